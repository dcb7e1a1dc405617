"""PNG's text chunks. A Format holds XMP, IPTC and comments as these, and may have several of a name."""

from __future__ import annotations

import zlib
from collections.abc import Iterable

Entry = tuple[str, bytes]  # a chunk's name and content

CHUNKS = ("tEXt", "zTXt", "iTXt")
XMP = b"XML:com.adobe.xmp"
RAW_PROFILE = b"Raw profile type "  # GIMP and ImageMagick keep blocks of other formats so, in hexadecimal
IPTC = RAW_PROFILE + b"iptc"

_MAX_BYTES = 1 << 24
_DIGITS_A_LINE = 72


def inflated(packed: bytes, limit: int = _MAX_BYTES) -> bytes:
    """Empty if it is damaged, or absurdly large."""
    unpacker = zlib.decompressobj()
    try:
        data = unpacker.decompress(packed, limit)
    except zlib.error:
        return b""
    return data if unpacker.eof else b""


def keyword(entry: Entry) -> bytes:
    """Empty if the entry is not text."""
    return entry[1][:80].partition(b"\0")[0] if entry[0] in CHUNKS else b""


def text(entry: Entry) -> bytes:
    name, body = entry[0], entry[1].partition(b"\0")[2]
    if name == "iTXt":  # two bytes on compression, a language and a translated keyword come first
        content = body[2:].split(b"\0", 2)[-1]
        return inflated(content) if body[:1] == b"\1" else content
    return inflated(body[1:]) if name == "zTXt" else body


def xmp_of(metadata: Iterable[Entry]) -> bytes:
    """Empty if there is none."""
    return next((text(entry) for entry in metadata if keyword(entry) == XMP), b"")


def xmp_entry(packet: bytes) -> Entry:
    return "iTXt", XMP + bytes(5) + packet


def comment_entry(comment: bytes) -> Entry:
    """Other formats do not say how a comment is encoded. iTXt is UTF-8, and tEXt Latin-1."""
    comment = comment.replace(b"\0", b"")
    try:
        comment.decode()
    except UnicodeDecodeError:
        return "tEXt", b"Comment\0" + comment
    return "iTXt", b"Comment" + bytes(5) + comment


def iptc_entry(block: bytes) -> Entry:
    lines = block.hex("\n", -_DIGITS_A_LINE // 2)
    return "zTXt", IPTC + bytes(2) + zlib.compress(f"\niptc\n{len(block):8}\n{lines}\n".encode())


def raw_profile(entry: Entry) -> bytes:
    """The block in a raw profile, which is a name, a length and the digits. Empty if it is damaged."""
    try:
        _, length, digits = text(entry).split(maxsplit=2)
        block = bytes.fromhex(b"".join(digits.split()).decode())
        return block if len(block) == int(length) else b""
    except ValueError:
        return b""
