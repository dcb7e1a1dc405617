"""The mastering display and the light levels. A Format holds them as the PNG chunks mDCV and cLLI.

Here they have the layout of H.265's SEI messages (D.2.28, D.2.35), which HEIF's boxes share.
"""

from __future__ import annotations

import struct

from percodec.picture import Format

MASTERING = struct.Struct(">8H2I")  # x and y of green, blue, red and white; the most and least luminance
LIGHT = struct.Struct(">2H")  # MaxCLL and MaxFALL, in cd/m2

_PNG_LIGHT = struct.Struct(">2I")
_PNG_UNITS = 10_000  # in 1 cd/m2


def mastering_display(format: Format) -> bytes:
    """Empty if there is none. PNG has red first."""
    chunk = dict(format.metadata).get("mDCV", b"")
    return chunk[4:12] + chunk[:4] + chunk[12:] if len(chunk) == MASTERING.size else b""


def light_levels(format: Format) -> bytes:
    """Empty if there are none. They are upper bounds, so they round up."""
    chunk = dict(format.metadata).get("cLLI", b"")
    if len(chunk) != _PNG_LIGHT.size:
        return b""
    return LIGHT.pack(*(min(-(-level // _PNG_UNITS), 0xFFFF) for level in _PNG_LIGHT.unpack(chunk)))


def chunks(mastering: bytes, light: bytes) -> dict[str, bytes]:
    """The inverse of the two above. What is too short is left out."""
    found = {}
    if len(mastering) >= MASTERING.size:
        found["mDCV"] = mastering[8:12] + mastering[:8] + mastering[12 : MASTERING.size]
    if len(light) >= LIGHT.size:
        found["cLLI"] = _PNG_LIGHT.pack(*(level * _PNG_UNITS for level in LIGHT.unpack_from(light)))
    return found
