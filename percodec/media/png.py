"""PNG. Libraries code the pixels; the chunks that say what the pixels mean are handled here."""

from __future__ import annotations

import logging
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from percodec.errors import MediaError
from percodec.media.arrays import from_array, to_array
from percodec.media.common import Warn, check_size, only_first
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture

SIGNATURE = b"\x89PNG\r\n\x1a\n"
COLOUR_CHUNKS = ("iCCP", "sRGB", "gAMA", "cHRM", "cICP")
CARRIED_CHUNKS = (*COLOUR_CHUNKS, "mDCV", "cLLI", "pHYs", "eXIf")

_PIXEL_CHUNKS = ("IHDR", "PLTE", "tRNS", "IDAT", "IEND")
_HEADER_END = len(SIGNATURE) + 12 + 13  # IHDR's framing and content
_MAX_PROFILE_BYTES = 1 << 22
_SRGB = (1, 13)  # H.273's primaries and transfer


def _is_news(record: logging.LogRecord) -> bool:
    """imagecodecs logs this for every interlaced file, though it reads them rightly."""
    return "Interlace handling" not in record.getMessage()


def _chunk(kind: str, content: bytes) -> bytes:
    body = kind.encode("ascii") + content
    return struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body))


def _chunks(name: str, data: bytes, warn: Warn) -> Iterator[tuple[str, memoryview]]:
    """Each chunk's kind, and its bytes with their framing."""
    view = memoryview(data)
    start, kind = len(SIGNATURE), ""
    while kind != "IEND":
        end = start + 12 + int.from_bytes(view[start : start + 4])
        if end > len(data):
            raise MediaError(f"{name} is a cut or damaged PNG; copy or make the file again")
        kind = data[start + 4 : start + 8].decode("latin-1")
        if zlib.crc32(view[start + 4 : end - 4]) == int.from_bytes(view[end - 4 : end]):
            yield kind, view[start:end]
        elif kind in _PIXEL_CHUNKS or kind not in (*CARRIED_CHUNKS, "tEXt", "zTXt", "iTXt", "tIME"):
            raise MediaError(f"{name}: the PNG chunk {kind!a} is damaged; copy or make the file again")
        else:
            warn(f"{name}: the PNG chunk {kind} is damaged, and is left out")
        start = end


def decode(name: str, data: bytes, warn: Warn) -> Picture:
    """Palettes become RGB, tRNS becomes alpha, and 1 to 4 bits become 8, all exactly."""
    import imagecodecs  # Pillow would cut 16-bit colour to 8 bits

    logging.getLogger("imagecodecs").addFilter(_is_news)
    if not data.startswith(SIGNATURE + b"\0\0\0\x0dIHDR"):
        raise MediaError(f"{name} has a damaged PNG header; copy the file again, in binary mode")
    chunks = list(_chunks(name, data, warn))
    check_size(name, *struct.unpack_from(">II", chunks[0][1], 8))
    if any(kind == "acTL" for kind, _ in chunks):
        warn(only_first(name))
    samples = imagecodecs.png_decode(
        b"".join([SIGNATURE, *(c for kind, c in chunks if kind in _PIXEL_CHUNKS)])
    )
    metadata = {kind: bytes(chunk[8:-4]) for kind, chunk in chunks if kind in CARRIED_CHUNKS}
    return with_metadata(from_array(samples), metadata)


def with_metadata(picture: Picture, metadata: dict[str, bytes]) -> Picture:
    """Carry the chunks, and put what a standard stream can hold of them into the format's own fields."""
    format = replace(picture.format, metadata=tuple(metadata.items()))
    if len(code_points := metadata.get("cICP", b"")) == 4:
        format = replace(format, primaries=code_points[0], transfer=code_points[1])
    elif "sRGB" in metadata and "iCCP" not in metadata:
        format = replace(format, primaries=_SRGB[0], transfer=_SRGB[1])
    if len(density := metadata.get("pHYs", b"")) == 9:
        across, down = struct.unpack_from(">II", density)
        if across and down and across != down:
            format = replace(format, aspect=Fraction(down, across))
    return replace(picture, format=format)


def profile_chunk(profile: bytes) -> bytes:
    """The content of an iCCP chunk."""
    return b"ICC profile\0\0" + zlib.compress(profile)


def icc_profile(format: Format) -> bytes:
    """The carried profile, unpacked; empty if there is none, or it is damaged or absurdly large."""
    packed, unpacker = dict(format.metadata).get("iCCP", b"").partition(b"\0")[2][1:], zlib.decompressobj()
    try:
        profile = unpacker.decompress(packed, _MAX_PROFILE_BYTES)
    except zlib.error:
        return b""
    return profile if unpacker.eof else b""


def takes_profile_of(format: Format, source: Format) -> bool:
    """An ICC profile is for grey or for colour."""
    return (format.chroma is Chroma.MONO) == (source.chroma is Chroma.MONO)


def _metadata(format: Format) -> dict[str, bytes]:
    # A stream is not trusted to name any other chunk.
    chunks = {kind: content for kind, content in format.metadata if kind in CARRIED_CHUNKS}
    colours = (format.primaries, format.transfer)
    if not chunks.keys() & COLOUR_CHUNKS and UNSPECIFIED not in colours:
        chunks |= {"sRGB": b"\0"} if colours == _SRGB else {"cICP": bytes((*colours, 0, 1))}
    if format.aspect and format.aspect != 1 and max(format.aspect.as_integer_ratio()) < 1 << 31:
        chunks.setdefault("pHYs", struct.pack(">IIB", format.aspect.denominator, format.aspect.numerator, 0))
    if 8 < format.bit_depth < 16:
        chunks["sBIT"] = bytes([format.bit_depth]) * (
            (1 if format.chroma is Chroma.MONO else 3) + format.alpha
        )
    return chunks


def encode(picture: Picture) -> bytes:
    """Grey or RGB, with any alpha, in 8 bits or, for deeper pictures, 16."""
    if picture.format.bit_depth <= 8:
        import imageio.v3 as iio

        samples = to_array(picture, bit_depth=8)
        data = iio.imwrite("<bytes>", samples, plugin="pillow", extension=".png", is_batch=False)
    else:
        import imagecodecs

        data = bytes(imagecodecs.png_encode(to_array(picture, bit_depth=16)))
    chunks = (_chunk(kind, content) for kind, content in _metadata(picture.format).items())
    return b"".join((data[:_HEADER_END], *chunks, memoryview(data)[_HEADER_END:]))
