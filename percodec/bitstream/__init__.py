"""NAL units, headers, HEIF, and the arithmetic coder with its two probability models."""
