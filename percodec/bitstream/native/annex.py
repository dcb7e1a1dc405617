"""The unit that says more of the picture after it. docs/format/container.md is the specification."""

from __future__ import annotations

import zlib
from fractions import Fraction
from typing import NamedTuple

from percodec.bitstream import nal
from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.formats import read_ratio, write_ratio
from percodec.bitstream.native import units as native
from percodec.bitstream.native.writer import sealed
from percodec.errors import UnsupportedError

EXACT_ALPHA, LOSSY_ALPHA = b"\0", b"\1"
_TIMED, _MARKED = 1, 2  # its flags


class Annex(NamedTuple):
    duration: Fraction | None = None
    marks_alpha: bool = False  # the alpha data opens with EXACT_ALPHA or LOSSY_ALPHA


def read_annex(payload: bytes) -> Annex:
    bits = BitReader(payload, "annex")
    flags = bits.ue("the annex's flags")
    if flags & ~(_TIMED | _MARKED):
        raise UnsupportedError("a picture's annex has a flag that this release lacks: upgrade percodec")
    annex = Annex(read_ratio(bits) if flags & _TIMED else None, bool(flags & _MARKED))
    bits.finish()
    return annex


def annexed(data: bytes, annex: Annex, header: bytes) -> bytes:
    """`data` ends in a picture's unit. That gets the annex in front, and a check that covers it."""
    if annex == Annex():
        return data
    bits = BitWriter()
    bits.ue(_TIMED * bool(annex.duration) | _MARKED * annex.marks_alpha)
    if annex.duration:
        write_ratio(bits, annex.duration)
    payload = bits.finish()
    before, _, last = data.rpartition(nal.START_CODE)
    unit = nal.NalUnit(last, len(last))
    body = unit.payload[: -native.check_size(unit.type)]
    seed = zlib.crc32(payload, zlib.crc32(header))
    return before + nal.pack(nal.NATIVE_ANNEX, payload) + sealed(seed, unit.type, body)
