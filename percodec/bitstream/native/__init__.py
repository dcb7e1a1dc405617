"""The units of a native stream, and its reader and writer."""
