"""The unit that says more of the picture after it. docs/format/container.md is the specification."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.formats import read_ratio, write_ratio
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


def write_annex(annex: Annex) -> bytes:
    """Returns the unit's payload, which is empty for a picture that needs no annex."""
    flags = (_TIMED if annex.duration else 0) | (_MARKED if annex.marks_alpha else 0)
    if not flags:
        return b""
    bits = BitWriter()
    bits.ue(flags)
    if annex.duration:
        write_ratio(bits, annex.duration)
    return bits.finish()
