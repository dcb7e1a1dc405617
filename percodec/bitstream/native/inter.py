"""What a native stream's headers add for prediction between pictures; see docs/format/inter.md."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.hevc.references import (
    Kept,
    candidates,
    read_sets,
    read_slice_set,
    reference_set,
    write_sets,
    write_slice_set,
)
from percodec.bitstream.hevc.slice_writer import write_prediction
from percodec.bitstream.hevc.slices import read_prediction
from percodec.bitstream.params import B_SLICE, I_SLICE, CodedPicture, Inter, Position, Sequence

# Fields of Inter, in stream order: name -> (bits, lowest value).
_NUMBERS = {"buffers": (4, 1), "reorder": (4, 0), "max_tu_depth": (3, 0), "merge_log2": (3, 2)}
_FLAGS = ("amp", "temporal_motion", "weighted_p", "weighted_b")
_LIST_SIZE_BITS = 4


def write_inter(bits: BitWriter, inter: Inter) -> None:
    for name, (width, lowest) in _NUMBERS.items():
        bits.u(width, getattr(inter, name) - lowest)
    for name in _FLAGS:
        bits.flag(getattr(inter, name))
    for size in inter.list_sizes:
        bits.u(_LIST_SIZE_BITS, size - 1)
    write_sets(bits, inter.sets)


def read_inter(bits: BitReader) -> Inter:
    values: dict[str, Any] = {name: lowest + bits.u(width) for name, (width, lowest) in _NUMBERS.items()}
    values |= {name: bits.flag() for name in _FLAGS}
    values["list_sizes"] = tuple(bits.u(_LIST_SIZE_BITS) + 1 for _ in range(2))
    return Inter(**values, sets=read_sets(bits))


def write_position(bits: BitWriter, sequence: Sequence, coded: CodedPicture) -> None:
    """And what the picture is predicted from."""
    header, position, inter = coded.header, coded.position, sequence.inter
    bits.ue(position.order)
    if position.order == 0:  # a closed key frame
        return
    bits.ue(header.type)
    write_slice_set(bits, reference_set(position, coded.references), inter.sets)
    if header.type == I_SLICE:
        bits.flag(position.key)
        return
    if inter.temporal_motion:
        bits.flag(header.collocated)
    if inter.weighted_b if header.type == B_SLICE else inter.weighted_p:
        bits.flag(header.weights)
    write_prediction(bits, sequence, header)


def read_position(bits: BitReader, sequence: Sequence) -> tuple[Position, dict[str, Any]]:
    """With the fields that it gives a slice header."""
    order, inter = bits.ue("the picture's order"), sequence.inter
    if order == 0:
        return Position(), {}
    kind = bits.ue("the picture's type", I_SLICE)
    kept = Kept(tuple((order + delta, used) for delta, used in read_slice_set(bits, inter.sets)))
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
