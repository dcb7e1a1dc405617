"""Whole streams: the drivers that take pictures through the encoder and packets through the decoder."""
