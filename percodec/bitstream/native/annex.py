"""The unit that says more of the picture after it. docs/format/container.md is the specification."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.formats import read_ratio, write_ratio
from percodec.errors import UnsupportedError
from percodec.picture import DynamicHdr

EXACT_ALPHA, LOSSY_ALPHA = b"\0", b"\1"
_TIMED, _MARKED = 1, 2  # its flags
_MESSAGES = (4, 8, 16)  # those of the grain, of HDR10+ and of Dolby Vision


class Annex(NamedTuple):
    duration: Fraction | None = None
    marks_alpha: bool = False  # the alpha data opens with EXACT_ALPHA or LOSSY_ALPHA
    grain: bytes = b""  # an AFGS1 message
    dynamic_hdr: DynamicHdr = DynamicHdr()


def read_annex(payload: bytes) -> Annex:
    bits = BitReader(payload, "annex")
    flags = bits.ue("the annex's flags")
    if flags & ~(_TIMED | _MARKED | sum(_MESSAGES)):
        raise UnsupportedError("a picture's annex has a flag that this release lacks: upgrade percodec")
    duration = read_ratio(bits) if flags & _TIMED else None
    grain, *hdr = (bits.raw(bits.ue("a message's size")) if flags & flag else b"" for flag in _MESSAGES)
    bits.finish()
    return Annex(duration, bool(flags & _MARKED), grain, DynamicHdr(*hdr))


def write_annex(annex: Annex) -> bytes:
    """Returns the unit's payload, which is empty for a picture that needs no annex."""
    flags = (_TIMED if annex.duration else 0) | (_MARKED if annex.marks_alpha else 0)
    messages = {
        flag: own for flag, own in zip(_MESSAGES, (annex.grain, *annex.dynamic_hdr), strict=True) if own
    }
    flags |= sum(messages)
    if not flags:
        return b""
    bits = BitWriter()
    bits.ue(flags)
    if annex.duration:
        write_ratio(bits, annex.duration)
    for message in messages.values():
        bits.ue(len(message))
        bits.raw(message)
    return bits.finish()
