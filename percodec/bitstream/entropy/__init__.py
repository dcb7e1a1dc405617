"""The arithmetic coder, and its two probability models."""
