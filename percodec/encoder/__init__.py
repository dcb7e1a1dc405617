"""Encodes one picture."""

from percodec.encoder.picture import compile_all, encode_picture

__all__ = ["compile_all", "encode_picture"]
