"""One HEVC picture in a HEIF file (ISO/IEC 23008-12). See docs/files.md."""
