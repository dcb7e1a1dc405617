"""Wraps standard streams of one picture as a HEIF file."""

from __future__ import annotations

import io
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

from percodec.bitstream import nal
from percodec.bitstream.heif.boxes import ALPHA_TYPES, HEADER_BYTES, OPAQUE, XMP_TYPE, box, full_box
from percodec.errors import SettingsError
from percodec.media import hdr, texts
from percodec.media.exif import PREFIX, exif_of
from percodec.media.matrices import is_full_range
from percodec.media.png import icc_profile
from percodec.picture import UNSPECIFIED, Format
from percodec.settings.profiles import MAIN, MAIN_STILL

_PRIMARY = 1  # items are numbered from here
_PARAMETER_SETS = (nal.VPS, nal.SPS, nal.PPS)
_LENGTH_BYTES = 4  # in front of each NAL unit
_ESSENTIAL = 0x80  # a reader that does not know this property must not show the picture
_HEIC_PROFILES = (MAIN, MAIN_STILL)  # the others are of the brand heix
_MAX_FILE_BYTES = (1 << 32) - 1

_Property = tuple[bytes, bool]  # with whether it is essential


@dataclass
class _Item:
    kind: bytes
    data: bytes
    properties: list[_Property] = field(default_factory=list)
    references: dict[str, list[int]] = field(default_factory=dict)  # the items that it refers to, by kind
    content_type: bytes = b""  # of the kind mime


class Tiles(NamedTuple):
    """A picture is one stream, or one for each tile. Only the first needs parameter sets."""

    streams: tuple[bytes, ...]
    format: Format  # of each


def write_heif(
    picture: Tiles, size: tuple[int, int], *, alpha: Tiles | None = None, opaque: bool = False
) -> bytes:
    """`size` is what to show, from the top left corner. `opaque` stands for an alpha plane."""
    format = picture.format
    described = [(each, False) for each in _descriptions(format)]
    items = _pictures(picture, size, _PRIMARY, described + [(box(OPAQUE), False)] * opaque)
    if alpha:
        masks = _pictures(
            alpha, size, _PRIMARY + len(items), [(full_box("auxC", ALPHA_TYPES[0], b"\0"), True)]
        )
        masks[0].references["auxl"] = [_PRIMARY]
        items += masks
    if exif := exif_of(format):
        items.append(_Item(b"Exif", len(PREFIX).to_bytes(4) + PREFIX + exif, references={"cdsc": [_PRIMARY]}))
    if xmp := texts.xmp_of(format.metadata):
        items.append(_Item(b"mime", xmp, references={"cdsc": [_PRIMARY]}, content_type=XMP_TYPE + b"\0"))
    brand = _brand(picture.streams[0])
    opening = box("ftyp", brand, bytes(4), b"mif1", brand, b"miaf")
    start = len(opening) + len(_meta(items, [(0, 0)] * len(items))) + HEADER_BYTES
    extents = []
    for item in items:
        extents.append((start, len(item.data)))
        start += len(item.data)
    if start > _MAX_FILE_BYTES:
        raise SettingsError("the HEIF file would pass 4 GiB; raise the QP, or write a .pcv stream")
    return opening + _meta(items, extents) + box("mdat", *(item.data for item in items))


def _descriptions(format: Format) -> list[bytes]:
    """Returns the properties that say what the samples mean."""
    profile = icc_profile(format)
    # Beside a profile, nclx may give only the matrix and the range (6.5.5).
    colours = (UNSPECIFIED, UNSPECIFIED) if profile else (format.primaries, format.transfer)
    boxes = [box("colr", b"prof", profile)] if profile else []
    boxes.append(
        box("colr", b"nclx", struct.pack(">3HB", *colours, format.matrix, is_full_range(format) << 7))
    )
    if format.aspect and format.aspect != 1 and max(format.aspect.as_integer_ratio()) < 1 << 32:
        boxes.append(box("pasp", struct.pack(">II", *format.aspect.as_integer_ratio())))
    volume = {"mdcv": hdr.mastering_display(format), "clli": hdr.light_levels(format)}
    return boxes + [box(kind, content) for kind, content in volume.items() if content]


def _brand(stream: bytes) -> bytes:
    sps = next(unit for unit in nal.split(io.BytesIO(stream), len(stream)) if unit.type == nal.SPS)
    return b"heic" if sps.payload[1] & 31 in _HEIC_PROFILES else b"heix"


def _pictures(coded: Tiles, size: tuple[int, int], number: int, more: list[_Property]) -> list[_Item]:
    """The item that is shown, which will have this `number`, and then any tiles of it."""
    format, (width, height) = coded.format, size
    units = [list(nal.split(io.BytesIO(stream), len(stream))) for stream in coded.streams]
    planes = len(format.plane_shapes)
    depths = full_box("pixi", bytes([planes, *[format.bit_depth] * planes])), False
    whole = format.width, format.height
    properties = [
        (_configuration({unit.type: unit for unit in units[0]}, format), True),
        _extent(*whole),
        depths,
    ]
    items = [_Item(b"hvc1", _sample(own), properties + more) for own in units]
    if len(items) > 1:
        # ISO/IEC 23000-22 wants a grid of whole chroma samples.
        whole = width + (width & format.chroma.shift_x), height + (height & format.chroma.shift_y)
        columns = -(-width // format.width)
        layout = struct.pack(">4B2H", 0, 0, len(items) // columns - 1, columns - 1, *whole)
        tiles = list(range(number + 1, number + 1 + len(items)))
        items.insert(0, _Item(b"grid", layout, [_extent(*whole), depths, *more], {"dimg": tiles}))
    if size != whole:  # four fractions: the size, and the shift of the centre
        fractions = (width, 1, height, 1, width - whole[0], 2, height - whole[1], 2)
        items[0].properties.append((box("clap", struct.pack(">8i", *fractions)), True))
    return items


def _extent(width: int, height: int) -> _Property:
    return full_box("ispe", struct.pack(">II", width, height)), False


def _sample(units: list[nal.NalUnit]) -> bytes:
    kept = (unit.data for unit in units if unit.type not in _PARAMETER_SETS)
    return b"".join(len(data).to_bytes(_LENGTH_BYTES) + data for data in kept)


def _configuration(units: dict[int, nal.NalUnit], format: Format) -> bytes:
    """HEVCDecoderConfigurationRecord, of ISO/IEC 14496-15. Reserved bits are ones."""
    profile_tier_level = units[nal.SPS].payload[1:13]
    depth = 0xF8 | format.bit_depth - 8
    layers = 0b1100 | _LENGTH_BYTES - 1  # one temporal layer, nested
    fields = struct.pack(">H4BHB", 0xF000, 0xFC, 0xFC | format.chroma, depth, depth, 0, layers)
    arrays = [
        struct.pack(">BHH", 0x80 | kind, 1, len(units[kind].data)) + units[kind].data  # complete, one unit
        for kind in _PARAMETER_SETS
    ]
    return box("hvcC", b"\1", profile_tier_level, fields, bytes([len(arrays)]), *arrays)


def _meta(items: list[_Item], extents: list[tuple[int, int]]) -> bytes:
    properties = list(dict.fromkeys(content for item in items for content, _ in item.properties))
    locations, entries, references, associations = [], [], [], []
    for number, (item, extent) in enumerate(zip(items, extents, strict=True), _PRIMARY):
        locations.append(struct.pack(">3H2I", number, 0, 1, *extent))
        entry = struct.pack(">HH4sx", number, 0, item.kind) + item.content_type
        entries.append(full_box("infe", entry, version=2, flags=int(number != _PRIMARY)))  # 1 is hidden
        for kind, others in item.references.items():
            references.append(box(kind, struct.pack(f">{2 + len(others)}H", number, len(others), *others)))
        if item.properties:
            indices = [properties.index(content) + 1 | _ESSENTIAL * must for content, must in item.properties]
            associations.append(number.to_bytes(2) + bytes([len(indices), *indices]))
    count = len(items).to_bytes(2)
    return full_box(
        "meta",
        full_box("hdlr", bytes(4), b"pict", bytes(13)),
        full_box("pitm", _PRIMARY.to_bytes(2)),
        full_box("iloc", b"\x44\0", count, *locations),  # offsets and lengths of four bytes
        full_box("iinf", count, *entries),
        full_box("iref", *references) if references else b"",
        box("iprp", box("ipco", *properties), full_box("ipma", len(associations).to_bytes(4), *associations)),
    )
