"""The shipped config files. Installed as percodec.configs."""
