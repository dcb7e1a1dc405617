"""The orientation in EXIF and XMP. It is applied to the samples and reset, since few outputs carry it."""

from __future__ import annotations

import re
import struct
from dataclasses import replace

from percodec.media import texts
from percodec.picture import Format, Picture, Plane

PREFIX = b"Exif\0\0"  # JPEG and HEIF have it before the data, and PNG does not
XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"  # likewise, in JPEG
ORIENTATION_TAG = 0x0112
_SHORT, _LONG = 3, 4
_ENTRY_BYTES = 12
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>\s*))([1-8])""")


def exif_of(format: Format) -> bytes:
    """Without the prefix; empty if there is none."""
    return dict(format.metadata).get("eXIf", b"").removeprefix(PREFIX)


def take_orientation(exif: bytes) -> tuple[int, bytes]:
    """The orientation or 0, and the data with it set to 1. Rewriting the rest would break makers' notes."""
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (directory,) = struct.unpack_from(order + "I", exif, 4)
        (entries,) = struct.unpack_from(order + "H", exif, directory)
        for entry in range(directory + 2, directory + 2 + entries * _ENTRY_BYTES, _ENTRY_BYTES):
            tag, kind = struct.unpack_from(order + "HH", exif, entry)
            if tag == ORIENTATION_TAG and kind in (_SHORT, _LONG):
                field = struct.Struct(order + ("H" if kind == _SHORT else "I"))
                (orientation,) = field.unpack_from(exif, entry + 8)
                return orientation, exif[: entry + 8] + field.pack(1) + exif[entry + 8 + field.size :]
    except struct.error:  # viewers ignore damaged EXIF too
        pass
    return 0, exif


def take_xmp_orientation(packet: bytes) -> tuple[int, bytes]:
    """As `take_orientation`."""
    found = _XMP_ORIENTATION.search(packet)
    return int(found[2]) if found else 0, _XMP_ORIENTATION.sub(rb"\g<1>1", packet)


def turn(plane: Plane, orientation: int) -> Plane:
    plane = plane.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else plane
    return plane[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def upright(picture: Picture) -> Picture:
    """For pictures without subsampled chroma. XMP's orientation counts only where EXIF has none."""
    format = picture.format
    in_exif, block = take_orientation(exif_of(format))
    in_xmp, packet = take_xmp_orientation(texts.xmp_of(format.metadata))
    orientation = in_exif or in_xmp
    is_swapped = 5 <= orientation <= 8

    def reset(entry: texts.Entry) -> texts.Entry:
        name, content = entry
        if name == "eXIf" and 2 <= in_exif <= 8:
            return name, block
        if name == "pHYs" and is_swapped:
            return name, content[4:8] + content[:4] + content[8:]
        return texts.xmp_entry(packet) if in_xmp > 1 and texts.keyword(entry) == texts.XMP else entry

    format = replace(format, metadata=tuple(map(reset, format.metadata)))
    if is_swapped:
        aspect = 1 / format.aspect if format.aspect else None
        format = replace(format, width=format.height, height=format.width, aspect=aspect)
    planes = tuple(turn(plane, orientation) for plane in picture.planes)
    alpha = None if picture.alpha is None else turn(picture.alpha, orientation)
    return Picture(format, planes, alpha)
