"""Libraries code a PNG's pixels; the chunks that say what the pixels mean are handled here."""

from __future__ import annotations

import logging
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from percodec.errors import MediaError
from percodec.media import exif, texts
from percodec.media.arrays import from_array, to_array
from percodec.media.colour import convert
from percodec.media.common import Warn, check_size, only_first, sample_type
from percodec.media.matrices import IDENTITY, is_full_range
from percodec.media.texts import Entry
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture, Plane

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_CHUNKS = ("iCCP", "sRGB", "gAMA", "cHRM", "cICP", "mDCV", "cLLI")
_REPEATABLE_CHUNKS = (*texts.CHUNKS, "sPLT")
CARRIED_CHUNKS = (*_COLOUR_CHUNKS, "pHYs", "eXIf", "sBIT", "tIME", "bKGD", *_REPEATABLE_CHUNKS)

FRAME_CONTROL = struct.Struct(">5I2H2B")  # fcTL: number, size, place, delay, disposal and blending

_PIXEL_CHUNKS = ("IHDR", "PLTE", "tRNS", "IDAT", "IEND")
_LAYOUT_CHUNKS = (*_PIXEL_CHUNKS, "acTL", "fcTL", "fdAT", "iDOT", "hIST")  # of this very file
_HEADER_END = len(SIGNATURE) + 12 + 13  # IHDR's framing and content
_MAX_PROFILE_BYTES = 1 << 22
_PALETTE = 3  # among the colour types
SRGB = (1, 13)  # H.273's primaries and transfer


def _is_news(record: logging.LogRecord) -> bool:
    """imagecodecs logs this for every interlaced file, though it reads them rightly."""
    return "Interlace handling" not in record.getMessage()


def chunk(kind: str, content: bytes) -> bytes:
    body = kind.encode("ascii") + content
    return struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body))


def split_chunks(name: str, data: bytes, warn: Warn) -> Iterator[tuple[str, memoryview]]:
    """Each chunk gives its kind, and its bytes with their framing."""
    view = memoryview(data)
    start, kind = len(SIGNATURE), ""
    while kind != "IEND":
        end = start + 12 + int.from_bytes(view[start : start + 4])
        if end > len(data):
            raise cut(name)
        kind = data[start + 4 : start + 8].decode("latin-1")
        if is_intact(name, kind, view[start:end], warn):
            yield kind, view[start:end]
        start = end


def cut(name: str) -> MediaError:
    return MediaError(f"{name} is a cut or damaged PNG; copy or make the file again")


def is_intact(name: str, kind: str, framed: memoryview, warn: Warn) -> bool:
    """Damage to a chunk that the pixels need is an error."""
    check = int.from_bytes(framed[-4:])
    if zlib.crc32(framed[4:-4]) == check:
        return True
    if not _is_dispensable(kind, framed[8:-4], check):
        raise MediaError(f"{name}: the PNG chunk {kind!a} is damaged; copy or make the file again")
    warn(f"{name}: the PNG chunk {kind} is damaged, and is left out")
    return False


def _is_dispensable(kind: str, content: memoryview, check: int) -> bool:
    """A damaged chunk must be ancillary, and not one of the pixels' whose name took the damage."""
    needed = (*_PIXEL_CHUNKS, "fcTL", "fdAT")
    is_ancillary = kind.isascii() and kind.isalpha() and kind[0].islower() and kind not in needed
    return is_ancillary and all(zlib.crc32(content, zlib.crc32(k.encode())) != check for k in needed)


def decode(name: str, data: bytes, warn: Warn) -> Picture:
    """Palettes become RGB, tRNS becomes alpha, and 1 to 4 bits become 8, all exactly."""
    import imagecodecs  # Pillow would cut 16-bit colour to 8 bits

    logging.getLogger("imagecodecs").addFilter(_is_news)
    if not data.startswith(SIGNATURE + b"\0\0\0\x0dIHDR"):
        raise MediaError(f"{name} has a damaged PNG header; copy the file again, in binary mode")
    chunks = list(split_chunks(name, data, warn))
    check_size(name, *struct.unpack_from(">II", chunks[0][1], 8))
    if any(kind == "acTL" for kind, _ in chunks):
        warn(only_first(name))
    samples = imagecodecs.png_decode(
        b"".join([SIGNATURE, *(c for kind, c in chunks if kind in _PIXEL_CHUNKS)])
    )
    if dropped := {kind for kind, _ in chunks} - {*CARRIED_CHUNKS, *_LAYOUT_CHUNKS}:
        warn(f"{name}: some PNG chunks are left out: {', '.join(map(ascii, sorted(dropped)))}")
    entries = [(kind, bytes(c[8:-4])) for kind, c in chunks if kind in CARRIED_CHUNKS]
    header, palette = (b"".join(c[8:-4] for kind, c in chunks if kind == k) for k in ("IHDR", "PLTE"))
    entries = [(kind, _background(c, header, palette) if kind == "bKGD" else c) for kind, c in entries]
    return with_metadata(from_array(samples), _unwrapped(entries))


def _background(content: bytes, header: bytes, palette: bytes) -> bytes:
    """bKGD is given as in a 16-bit RGB file, whatever this one is, and is empty if it is no colour."""
    depth, colour_type = header[8:10]
    if colour_type == _PALETTE:
        depth, values = 8, list(palette[3 * int.from_bytes(content) :][:3])
    else:
        values = [int.from_bytes(content[start : start + 2]) for start in range(0, len(content), 2)]
    peak = (1 << depth) - 1
    return b"".join(((value & peak) * (0xFFFF // peak)).to_bytes(2) for value in (values * 3)[:3])


def _unwrapped(entries: list[Entry]) -> Iterator[Entry]:
    """EXIF, XMP and ICC profiles from before PNG had chunks for them are given today's form."""
    present = {texts.keyword(entry) or entry[0] for entry in entries}
    for entry in entries:
        start, _, kind = texts.keyword(entry).lower().rpartition(b" ")
        block = texts.raw_profile(entry) if start + b" " == texts.RAW_PROFILE.lower() else b""
        if block and (kind == b"exif" or block.startswith(exif.PREFIX)):
            modern = "eXIf", block.removeprefix(exif.PREFIX)
        elif block and (kind == b"xmp" or block.startswith(exif.XMP_PREFIX)):
            modern = texts.xmp_entry(block.removeprefix(exif.XMP_PREFIX))
        else:
            modern = ("iCCP", profile_chunk(block)) if block and kind in (b"icc", b"icm") else entry
        key = texts.keyword(modern) or modern[0]
        yield entry if key in present else modern
        present.add(key)


def with_metadata(picture: Picture, entries: Iterable[Entry]) -> Picture:
    """Carry the chunks, and put what a standard stream can hold of them into the format's own fields."""
    format, planes = replace(picture.format, metadata=tuple(entries)), picture.planes
    metadata = dict(format.metadata)
    if len(code_points := metadata.get("cICP", b"")) == 4:
        format = replace(format, primaries=code_points[0], transfer=code_points[1])
    elif "sRGB" in metadata and "iCCP" not in metadata:
        format = replace(format, primaries=SRGB[0], transfer=SRGB[1])
    if says_narrow(format):
        format, planes = _narrow(format, format.bit_depth), planes[1:] + planes[:1]
    if len(density := metadata.get("pHYs", b"")) == 9:
        across, down = struct.unpack_from(">II", density)
        if across and down and across != down:
            format = replace(format, aspect=Fraction(down, across))
    return Picture(format, planes, picture.alpha)


def says_narrow(format: Format) -> bool:
    return dict(format.metadata).get("cICP", b"")[3:] == b"\0"


def _narrow(format: Format, bit_depth: int) -> Format:
    """An RGB Format always has full range, so a narrow-range picture is held as G, B, R."""
    format = replace(format, rgb=False, full_range=False, bit_depth=bit_depth)
    return format if format.chroma is Chroma.MONO else replace(format, chroma=Chroma.YUV444, matrix=IDENTITY)


def is_rgb(format: Format) -> bool:
    """An RGB picture of either range counts, and video that is to be coded as it is does not."""
    return format.rgb or (format.matrix == IDENTITY and says_narrow(format))


def relabelled(format: Format, earlier: Format) -> Format:
    """No chunk of the result still says what `earlier` did of the colours."""
    if all(
        getattr(format, name) == getattr(earlier, name) for name in ("primaries", "transfer", "full_range")
    ):
        return format
    code_points = bytes((format.primaries, format.transfer, 0, is_full_range(format)))
    entries = ((name, code_points if name == "cICP" else content) for name, content in format.metadata)
    return replace(format, metadata=tuple(entry for entry in entries if entry[0] != "sRGB"))


def significant(picture: Picture, warn: Warn) -> Picture:
    """A 16-bit picture gets the depth that its sBIT gives, if the other bits are indeed only filling."""
    format = picture.format
    depth = max(8, *dict(format.metadata).get("sBIT") or [16])
    if format.bit_depth != 16 or depth >= 16:
        return picture
    spare, codes = 16 - depth, np.arange(1 << depth)
    scaled = (codes * 2 * 0xFFFF // codes[-1] + 1) // 2
    fillings = np.array([scaled, codes << spare, codes << spare | codes >> depth - spare], np.uint16)
    wide = [plane for plane in (*picture.planes, picture.alpha) if plane is not None]
    planes: list[Plane] = [(plane >> spare).astype(sample_type(depth)) for plane in wide]
    fits = [all(np.array_equal(table[a], b) for a, b in zip(planes, wide, strict=True)) for table in fillings]
    if not any(fits):
        return picture
    if not fits[0 if is_full_range(format) else 1]:  # the one that is written
        warn(f"the picture's {depth} significant bits are kept; the bits that fill them to 16 will differ")
    alpha = planes.pop() if format.alpha else None
    metadata = tuple(entry for entry in format.metadata if entry[0] != "sBIT")
    return Picture(replace(format, bit_depth=depth, metadata=metadata), tuple(planes), alpha)


def profile_chunk(profile: bytes) -> bytes:
    """This is the content of an iCCP chunk."""
    return b"ICC profile\0\0" + zlib.compress(profile)


def icc_profile(format: Format) -> bytes:
    """The carried profile is unpacked. It is empty if there is none, or it is damaged or absurdly large."""
    packed = dict(format.metadata).get("iCCP", b"").partition(b"\0")[2][1:]
    return texts.inflated(packed, _MAX_PROFILE_BYTES)


def takes_profile_of(format: Format, source: Format) -> bool:
    """An ICC profile is for grey or for colour."""
    return (format.chroma is Chroma.MONO) == (source.chroma is Chroma.MONO)


def _metadata(format: Format) -> list[Entry]:
    # A stream is not trusted to name any other chunk.
    entries = [entry for entry in format.metadata if entry[0] in CARRIED_CHUNKS]
    chunks = {kind: content for kind, content in entries if kind not in _REPEATABLE_CHUNKS}
    colours = (format.primaries, format.transfer)
    if colours == SRGB and not chunks.keys() & {"iCCP", "cICP"}:
        chunks.setdefault("sRGB", b"\0")
    elif colours != (UNSPECIFIED, UNSPECIFIED):
        chunks.setdefault("cICP", bytes((*colours, 0, 1)))
    if format.aspect and format.aspect != 1 and max(format.aspect.as_integer_ratio()) < 1 << 31:
        chunks.setdefault("pHYs", struct.pack(">IIB", format.aspect.denominator, format.aspect.numerator, 0))
    chunks.pop("sBIT", None)  # the source's need not hold for decoded samples
    if 8 < format.bit_depth < 16:
        channels = (1 if format.chroma is Chroma.MONO else 3) + format.alpha
        chunks["sBIT"] = bytes([format.bit_depth] * channels)
    if len(background := chunks.pop("bKGD", b"")) == 6:
        values = [value if format.bit_depth > 8 else value >> 8 for value in struct.unpack(">3H", background)]
        chunks["bKGD"] = (
            struct.pack(">H", values[1]) if format.chroma is Chroma.MONO else struct.pack(">3H", *values)
        )
    return [*chunks.items(), *(entry for entry in entries if entry[0] in _REPEATABLE_CHUNKS)]


def _samples(picture: Picture, bit_depth: int) -> Plane:
    """They have full range, unless the picture came from a narrow-range PNG."""
    if is_full_range(picture.format) or not says_narrow(picture.format):
        return to_array(picture, bit_depth=bit_depth)
    narrow = convert(picture, _narrow(picture.format, bit_depth))
    as_stored = replace(narrow.format, rgb=len(narrow.planes) > 1, full_range=True)
    return to_array(Picture(as_stored, narrow.planes[-1:] + narrow.planes[:-1], narrow.alpha))


def encode(picture: Picture) -> bytes:
    """The file is grey or RGB, with any alpha, in 8 bits or, for deeper pictures, 16."""
    if picture.format.bit_depth <= 8:
        import imageio.v3 as iio

        data = iio.imwrite("<bytes>", _samples(picture, 8), plugin="pillow", extension=".png", is_batch=False)
    else:
        import imagecodecs

        data = bytes(imagecodecs.png_encode(_samples(picture, 16)))
    chunks = (chunk(kind, content) for kind, content in _metadata(picture.format))
    return b"".join((data[:_HEADER_END], *chunks, memoryview(data)[_HEADER_END:]))
