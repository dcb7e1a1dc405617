"""Frames the side units, which pictures do not depend on. docs/format/movie.md is the specification."""

from __future__ import annotations

import zlib

from percodec.bitstream import nal
from percodec.bitstream.validate import MAX_HEADER_BYTES

MAX_BODY_BYTES = MAX_HEADER_BYTES // 2  # so that a unit fits, with its emulation prevention
TAIL_BYTES = 8  # the unit's size, and its check
DAMAGED = "some of its sound, subtitles or tags are damaged, and are left out"

_FIELD_BYTES, _FIELD_BITS, _MARK = 4, 7, 0x80


def _field(value: int) -> bytes:
    """Each byte has its top bit set, so a tail needs no emulation prevention and can be read from the end."""
    return bytes(_MARK | value >> _FIELD_BITS * place & _MARK - 1 for place in reversed(range(_FIELD_BYTES)))


def pack(nal_type: int, body: bytes) -> bytes:
    unit = nal.pack(nal_type, body)
    unit += _field(len(unit) + TAIL_BYTES)
    return unit + _field(zlib.crc32(unit[len(nal.START_CODE) :]))


def stated_size(data: bytes) -> int:
    """Returns the size of the side unit that `data` seems to end with, start code included, or else 0."""
    tail = data[-TAIL_BYTES:]
    if len(tail) < TAIL_BYTES or min(tail) < _MARK:
        return 0
    return sum(
        byte - _MARK << _FIELD_BITS * place for place, byte in enumerate(reversed(tail[:_FIELD_BYTES]))
    )


def is_side(unit: nal.NalUnit) -> bool:
    """Its tail tells a side unit whose header is damaged."""
    return unit.type in nal.NATIVE_SIDE_TYPES or stated_size(unit.data) == len(nal.START_CODE) + len(
        unit.data
    )


def is_sound(unit: nal.NalUnit) -> bool:
    check = _field(zlib.crc32(unit.data[:-_FIELD_BYTES]))
    return len(unit.data) >= nal.HEADER_BYTES + TAIL_BYTES and unit.data.endswith(check)


def body_of(unit: nal.NalUnit) -> bytes:
    return nal.unescape(unit.data[nal.HEADER_BYTES : -TAIL_BYTES])


def unit_before(unit: nal.NalUnit) -> nal.NalUnit | None:
    """Cuts off a side unit that has lost its start code, and so has run into the unit before it."""
    size = stated_size(unit.data)
    return nal.NalUnit(unit.data[:-size], unit.size - size) if 0 < size < len(unit.data) - 1 else None
