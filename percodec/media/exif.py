"""EXIF orientation. It is applied to the samples and then reset, since most outputs could not carry it."""

from __future__ import annotations

import struct
from dataclasses import replace

from percodec.picture import Format, Picture, Plane

PREFIX = b"Exif\0\0"  # JPEG and HEIF have it before the data, and PNG does not
ORIENTATION_TAG = 0x0112
_SHORT, _LONG = 3, 4
_ENTRY_BYTES = 12


def exif_of(format: Format) -> bytes:
    """Without the prefix; empty if there is none."""
    return dict(format.metadata).get("eXIf", b"").removeprefix(PREFIX)


def take_orientation(exif: bytes) -> tuple[int, bytes]:
    """The orientation, and the data with it set to 1. Rewriting the rest would break makers' notes."""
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
    return 1, exif


def turn(plane: Plane, orientation: int) -> Plane:
    plane = plane.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else plane
    return plane[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def upright(picture: Picture) -> Picture:
    """For grey and RGB pictures."""
    format = picture.format
    metadata = dict(format.metadata)
    orientation, reset = take_orientation(exif_of(format))
    if not 2 <= orientation <= 8:
        return picture
    metadata["eXIf"] = reset
    if orientation >= 5:
        aspect = 1 / format.aspect if format.aspect else None
        format = replace(format, width=format.height, height=format.width, aspect=aspect)
        if density := metadata.get("pHYs"):
            metadata["pHYs"] = density[4:8] + density[:4] + density[8:]
    planes = tuple(turn(plane, orientation) for plane in picture.planes)
    alpha = None if picture.alpha is None else turn(picture.alpha, orientation)
    return Picture(replace(format, metadata=tuple(metadata.items())), planes, alpha)
