"""What a native stream's headers add for prediction between pictures; see docs/format/inter.md."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle, islice
from typing import Any

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.hevc.references import Kept, candidates
from percodec.bitstream.hevc.slice_writer import write_prediction
from percodec.bitstream.hevc.slices import read_prediction
from percodec.bitstream.params import (
    B_SLICE,
    I_SLICE,
    MAX_REFERENCES,
    CodedPicture,
    Inter,
    Position,
    Sequence,
)

# Fields of Inter, in stream order: name -> (bits, lowest value).
_NUMBERS = {"buffers": (4, 1), "reorder": (4, 0), "max_tu_depth": (3, 0), "merge_log2": (3, 2)}
_FLAGS = ("amp", "temporal_motion", "weighted_p", "weighted_b")
_LIST_SIZE_BITS = 4
_LONGEST_STEP, _MAX_GAP = 32, 1 << 15


def write_inter(bits: BitWriter, inter: Inter) -> None:
    for name, (width, lowest) in _NUMBERS.items():
        bits.u(width, getattr(inter, name) - lowest)
    for name in _FLAGS:
        bits.flag(getattr(inter, name))
    for size in inter.list_sizes:
        bits.u(_LIST_SIZE_BITS, size - 1)


def read_inter(bits: BitReader) -> Inter:
    values: dict[str, Any] = {name: lowest + bits.u(width) for name, (width, lowest) in _NUMBERS.items()}
    values |= {name: bits.flag() for name in _FLAGS}
    values["list_sizes"] = tuple(bits.u(_LIST_SIZE_BITS) + 1 for _ in range(2))
    return Inter(**values)


def _usual_gap(order: int) -> int:
    """Returns the gap to the next picture on either side that a pyramid of aligned GOPs would keep."""
    return min(order & -order or _LONGEST_STEP, _LONGEST_STEP)


def _write_kept(bits: BitWriter, coded: CodedPicture) -> None:
    """Writes the earlier pictures, then the later ones, each from the nearest on."""
    own, listed = coded.position.order, []
    for sign in (-1, 1):
        last, side = own, [order for order in coded.position.kept if (order - own) * sign > 0]
        for order in sorted(side, reverse=sign < 0):
            if not bits.flag(abs(order - last) == _usual_gap(last)):
                bits.flag(True)
                bits.ue(abs(order - last) - 1)
            listed.append(last := order)
        bits.u(2, 0)
    every, lists = Kept(tuple((order, True) for order in listed)), coded.header.lists
    usual = [tuple(islice(cycle(candidates(own, every, which)), len(lists[which]))) for which in range(2)]
    if bits.flag(usual != list(lists)):
        for order in listed:
            bits.flag(order in coded.references)


def _read_kept(bits: BitReader, own: int) -> Kept:
    listed = []
    for sign in (-1, 1):
        order = own
        while (is_usual := bits.flag()) or bits.flag():
            gap = _usual_gap(order) if is_usual else bits.ue("a reference picture's gap", _MAX_GAP - 1) + 1
            order += sign * gap
            listed.append(order)
            bits.within("the size of a reference picture set", len(listed), 0, MAX_REFERENCES)
    marks = bits.flag()
    return Kept(tuple((order, not marks or bits.flag()) for order in listed))


def write_position(bits: BitWriter, sequence: Sequence, coded: CodedPicture) -> None:
    """Writes the picture's order, and what it is predicted from."""
    header, position, inter = coded.header, coded.position, sequence.inter
    bits.ue(position.order)
    if position.order == 0:  # a closed key frame
        return
    bits.ue(header.type)
    _write_kept(bits, coded)
    if header.type == I_SLICE:
        bits.flag(position.key)
        return
    if inter.temporal_motion:
        bits.flag(header.collocated)
    if inter.weighted_b if header.type == B_SLICE else inter.weighted_p:
        bits.flag(header.weights)
    write_prediction(bits, sequence, header)


def read_position(bits: BitReader, sequence: Sequence) -> tuple[Position, dict[str, Any]]:
    """Returns the position, and the fields that it gives a slice header."""
    order, inter = bits.ue("the picture's order"), sequence.inter
    if order == 0:
        return Position(), {}
    kind = bits.ue("the picture's type", I_SLICE)
    kept = _read_kept(bits, order)
    key = kind == I_SLICE and bits.flag()
    position = Position(order=order, key=key, open=key, kept=tuple(other for other, _ in kept.short_term))
    if kind == I_SLICE:
        return position, {}
    temporal = inter.temporal_motion and bits.flag()
    if not ((inter.weighted_b if kind == B_SLICE else inter.weighted_p) and bits.flag()):
        sequence = replace(sequence, inter=replace(inter, weighted_p=False, weighted_b=False))
    choices = [candidates(order, kept, side) for side in range(1 + (kind == B_SLICE))]
    fields = read_prediction(bits, sequence, choices, temporal=temporal, modifies=False, precise=False)
    return position, fields | {"type": kind}
