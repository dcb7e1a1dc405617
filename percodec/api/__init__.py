"""Whole streams and files."""
