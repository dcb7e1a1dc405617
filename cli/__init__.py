"""The commands: parse, call the library, print. Installed as percodec.cli."""
