"""Decodes one picture."""

from percodec.decoder.picture import compile_all, decode_picture

__all__ = ["compile_all", "decode_picture"]
