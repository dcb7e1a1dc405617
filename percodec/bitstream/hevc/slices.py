"""Reads a slice segment (7.3.6): its header, and the substreams that its entry points mark."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

from percodec.bitstream import nal
from percodec.bitstream.bits import BitReader
from percodec.bitstream.hevc.order import OrderCounter, is_idr, is_key
from percodec.bitstream.hevc.pps import MAX_PPS_ID, Pps, read_deblocking, read_qp_offsets, with_deblocking
from percodec.bitstream.hevc.references import (
    Kept,
    candidates,
    read_index,
    read_slice_long_term,
    read_slice_set,
)
from percodec.bitstream.hevc.sps import Sps, unsupported
from percodec.bitstream.params import (
    B_SLICE,
    I_SLICE,
    MAX_MERGE_CANDIDATES,
    Position,
    Segment,
    Sequence,
    SliceHeader,
)
from percodec.bitstream.weights import read_weights
from percodec.errors import StreamError
from percodec.picture import Chroma

_MAX_QP_DELTA = 99  # the sum is checked exactly, with the picture
_MAX_LIST_SIZE = 15


class StraySliceError(StreamError):
    """A slice that does not open a picture, and is no part of the one before it."""

    def __init__(self) -> None:
        super().__init__("a picture's first slice is missing: the stream is damaged")


@dataclass(frozen=True)
class ParameterSets:
    """Those that a slice refers to, parsed and validated."""

    sequence: Sequence
    sps: Sps
    pps: Pps


@dataclass(frozen=True)
class Slice:
    segment: Segment
    position: Position
    shown: bool  # pic_output_flag


def opens_picture(unit: nal.NalUnit) -> bool:
    """first_slice_segment_in_pic_flag."""
    return len(unit.data) <= nal.HEADER_BYTES or unit.data[nal.HEADER_BYTES] >= 0x80


def open_slice(unit: nal.NalUnit) -> tuple[BitReader, int]:
    """Read as far as the PPS id, which the rest depends on."""
    bits = BitReader(unit.payload, "slice header")
    bits.u(1 + is_key(unit.type))  # the first segment's flag, and no_output_of_prior_pics_flag
    return bits, bits.ue("slice_pic_parameter_set_id", MAX_PPS_ID)


def read_slice(
    bits: BitReader, unit: nal.NalUnit, sets: ParameterSets, counter: OrderCounter, previous: Slice | None
) -> Slice:
    """Go on from open_slice. `previous` is the segment before, unless this one opens the picture."""
    columns, rows = sets.sequence.ctu_grid
    dependent, address = False, 0
    if previous:
        dependent = sets.pps.dependent_segments and bits.flag()
        address = read_index(bits, "slice_segment_address", columns * rows)
    if previous and dependent:
        header, position, shown = previous.segment.header, previous.position, previous.shown
    else:
        bits.u(sets.pps.extra_bits)
        kind = bits.ue("slice_type", I_SLICE)
        shown = bits.flag() if sets.pps.output_flag else True
        position, kept = _read_position(bits, unit, sets, counter)
        temporal = not is_idr(unit.type) and sets.sequence.inter.temporal_motion and bits.flag()
        header = _read_header(bits, sets, kind, position, kept, temporal)
    if previous and position != previous.position:
        raise StraySliceError
    return Slice(Segment(header, _read_substreams(bits, unit, sets), address, dependent), position, shown)


def _read_position(
    bits: BitReader, unit: nal.NalUnit, sets: ParameterSets, counter: OrderCounter
) -> tuple[Position, Kept]:
    inter, listed = sets.sequence.inter, sets.sps.long_term
    if is_idr(unit.type):
        return Position(), Kept()
    order = counter.order(unit.type, bits.u(inter.order_bits), inter.order_bits)
    kept = Kept(tuple((order + delta, used) for delta, used in read_slice_set(bits, inter.sets)))
    if listed is not None:
        kept = replace(
            kept, long_term=read_slice_long_term(bits, listed, order, inter.order_bits, counter.held)
        )
    position = Position(
        order=order,
        key=is_key(unit.type),
        open=unit.type in (nal.CRA, nal.RASL_N, nal.RASL_R) and not counter.restarts(unit.type),
        leading=nal.RADL_N <= unit.type <= nal.RASL_R,
        layer=unit.sub_layer,
        kept=tuple(other for other, _ in (*kept.short_term, *kept.long_term)),
        long_term=tuple(other for other, _ in kept.long_term),
    )
    return position, kept if not position.key else Kept()


def _read_header(
    bits: BitReader, sets: ParameterSets, kind: int, position: Position, kept: Kept, temporal: bool
) -> SliceHeader:
    sequence, pps = sets.sequence, sets.pps
    fields: dict[str, Any] = {"type": kind, "sao_luma": sequence.sao and bits.flag()}
    fields["sao_chroma"] = sequence.sao and sequence.format.chroma is not Chroma.MONO and bits.flag()
    if kind != I_SLICE:
        if sets.sps.explicit_rdpcm:
            raise unsupported("range-extension tools (explicit RDPCM)")
        choices = [candidates(position.order, kept, side) for side in range(1 + (kind == B_SLICE))]
        fields |= read_prediction(
            bits,
            sequence,
            choices,
            temporal=temporal,
            modifies=pps.list_modification,
            precise=sets.sps.precise_offsets,
        )
    fields["qp"] = pps.qp + bits.se("slice_qp_delta", -_MAX_QP_DELTA, _MAX_QP_DELTA)
    if pps.slice_qp_offsets:
        fields["cb_qp_offset"], fields["cr_qp_offset"] = read_qp_offsets(bits)
    deblocking = read_deblocking(bits) if pps.deblocking_override and bits.flag() else pps.deblocking
    header = with_deblocking(SliceHeader(**fields), deblocking)
    filters = header.sao_luma or header.sao_chroma or header.deblock
    return replace(header, filter_across=pps.filter_across_slices and (not filters or bits.flag()))


def read_prediction(
    bits: BitReader,
    sequence: Sequence,
    choices: list[list[int]],
    *,
    temporal: bool,
    modifies: bool,
    precise: bool,
) -> dict[str, Any]:
    """The fields of a P or B slice's header. `choices` has the candidates for each of its lists."""
    inter, both = sequence.inter, len(choices) == 2
    if not choices[0]:
        raise StreamError("a slice is predicted from no reference picture: the stream is damaged")
    sizes: tuple[int, ...] = inter.list_sizes[: len(choices)]
    if bits.flag():
        sizes = tuple(bits.ue("num_ref_idx_active_minus1", _MAX_LIST_SIZE - 1) + 1 for _ in choices)
    lists: list[tuple[int, ...]] = [(), ()]
    for side, (size, own) in enumerate(zip(sizes, choices, strict=True)):
        listed = modifies and len(own) > 1 and bits.flag()
        places = (read_index(bits, "list_entry", len(own)) if listed else place for place in range(size))
        lists[side] = tuple(own[place % len(own)] for place in places)
    fields: dict[str, Any] = {"lists": tuple(lists), "mvd_l1_zero": both and bits.flag()}
    fields["cabac_init"] = inter.cabac_init and bits.flag()
    if temporal:
        side = int(both and not bits.flag())
        fields["collocated"] = side, bits.ue("collocated_ref_idx", sizes[side] - 1) if sizes[side] > 1 else 0
    if inter.weighted_b if both else inter.weighted_p:
        fields["weights"] = read_weights(bits, sequence.format, sizes, precise=precise)
    fewer = bits.ue("five_minus_max_num_merge_cand", MAX_MERGE_CANDIDATES - 1)
    return fields | {"merge_candidates": MAX_MERGE_CANDIDATES - fewer}


def _read_substreams(bits: BitReader, unit: nal.NalUnit, sets: ParameterSets) -> tuple[bytes, ...]:
    sequence, sizes = sets.sequence, []
    most = sequence.ctu_grid[1] * (len(sequence.tiles.widths) if sequence.tiles else 1)
    if (sequence.wavefronts or sequence.tiles) and (count := bits.ue("num_entry_point_offsets", most - 1)):
        width = bits.ue("offset_len_minus1", 31) + 1
        sizes = [bits.u(width) + 1 for _ in range(count)]
    if sets.pps.header_extension:
        bits.raw(bits.ue("slice_segment_header_extension_length", 256))
    data = unit.data[nal.HEADER_BYTES :]
    starts = list(accumulate(sizes, initial=nal.escaped_length(data, bits.align())))
    if len(data) in starts[1:]:  # kvazaar lists the rows of later segments too; the decoder counts them
        starts = starts[: starts.index(len(data))]
    if starts[-1] >= len(data):
        raise StreamError("the slice data ends early: the stream is cut or damaged")
    substreams = [nal.unescape(data[start:end]) for start, end in pairwise((*starts, len(data)))]
    substreams[-1] = substreams[-1].rstrip(b"\0")  # cabac_zero_words
    return tuple(substreams)
