"""Writes a picture as one slice segment (7.3.6)."""

from __future__ import annotations

from percodec.bitstream import nal
from percodec.bitstream.bits import BitWriter
from percodec.bitstream.hevc.pps import Pps, deblocking_of, write_deblocking
from percodec.bitstream.hevc.references import reference_set, write_slice_set
from percodec.bitstream.params import (
    B_SLICE,
    I_SLICE,
    MAX_MERGE_CANDIDATES,
    CodedPicture,
    Sequence,
    SliceHeader,
)
from percodec.bitstream.weights import write_weights
from percodec.errors import StreamError
from percodec.picture import Chroma


def write_slice(sequence: Sequence, pps: Pps, coded: CodedPicture) -> bytes:
    """Returns the payload.

    The reference lists must be those that H.265 makes by itself, and none long-term.
    """
    if not all(substream[-1] for substream in coded.substreams):
        raise StreamError("a substream does not end in its stop bit")
    header, position, inter = coded.header, coded.position, sequence.inter
    bits = BitWriter()
    bits.flag(True)  # first_slice_segment_in_pic_flag
    bits.u(position.key, 0)  # no_output_of_prior_pics_flag
    bits.ue(header.weights is not None)  # slice_pic_parameter_set_id
    bits.ue(header.type)
    if position.open or not position.key:
        bits.u(inter.order_bits, position.order % (1 << inter.order_bits))
        write_slice_set(bits, reference_set(position, coded.references), inter.sets)
        if inter.temporal_motion:
            # A 0 would forbid later pictures the motion from before this one (7.4.7.1).
            bits.flag(header.collocated or header.type == I_SLICE)
    if sequence.sao:
        bits.flag(header.sao_luma)
        if sequence.format.chroma is not Chroma.MONO:
            bits.flag(header.sao_chroma)
    if header.type != I_SLICE:
        write_prediction(bits, sequence, header)
    bits.se(header.qp - pps.qp)
    if pps.slice_qp_offsets:
        bits.se(header.cb_qp_offset)
        bits.se(header.cr_qp_offset)
    if pps.deblocking_override and bits.flag(deblocking_of(header) != pps.deblocking):
        write_deblocking(bits, deblocking_of(header))
    if sequence.wavefronts:
        _write_entry_points(bits, coded.substreams)
    return b"".join((bits.finish(), *coded.substreams))


def write_prediction(bits: BitWriter, sequence: Sequence, header: SliceHeader) -> None:
    """Writes the fields from num_ref_idx_active_override_flag to five_minus_max_num_merge_cand."""
    sizes = tuple(len(entries) for entries in header.lists if entries)
    if bits.flag(sizes != sequence.inter.list_sizes[: len(sizes)]):
        for size in sizes:
            bits.ue(size - 1)
    if header.type == B_SLICE:
        bits.flag(header.mvd_l1_zero)
    if sequence.inter.cabac_init:
        bits.flag(header.cabac_init)
    if header.collocated:
        side, index = header.collocated
        if header.type == B_SLICE:
            bits.flag(side == 0)
        if sizes[side] > 1:
            bits.ue(index)
    if header.weights:
        write_weights(bits, sequence.format, header.weights)
    bits.ue(MAX_MERGE_CANDIDATES - header.merge_candidates)


def _write_entry_points(bits: BitWriter, substreams: tuple[bytes, ...]) -> None:
    # No part ends in a zero byte, so each gains the same emulation prevention bytes alone as joined.
    offsets = [len(nal.escape(substream)) - 1 for substream in substreams[:-1]]
    bits.ue(len(offsets))
    if offsets:
        width = max(1, max(offsets).bit_length())
        bits.ue(width - 1)
        for offset in offsets:
            bits.u(width, offset)
