"""The slice data (7.3.8), written once: it reads into a Frame, or writes or counts what a Frame holds."""
