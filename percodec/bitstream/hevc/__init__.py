"""The headers of a standard stream, and its reader and writer."""
