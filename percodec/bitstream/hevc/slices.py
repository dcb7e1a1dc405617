"""The slice segment (7.3.6): its header, and the substreams that its entry points mark."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise

from percodec.bitstream import nal
from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.hevc.pps import (
    MAX_PPS_ID,
    Pps,
    deblocking_of,
    read_deblocking,
    read_qp_offsets,
    with_deblocking,
    write_deblocking,
)
from percodec.bitstream.hevc.references import References, skip_slice_references
from percodec.bitstream.hevc.sps import unsupported
from percodec.bitstream.params import CodedPicture, Sequence, SliceHeader
from percodec.bitstream.validate import substream_count
from percodec.errors import StreamError
from percodec.picture import Chroma

_B_SLICE, _I_SLICE = 0, 2
_MAX_QP_DELTA = 99  # the sum is checked exactly, with the picture


@dataclass(frozen=True)
class Slice:
    coded: CodedPicture
    order: int  # slice_pic_order_cnt_lsb
    shown: bool  # pic_output_flag


def write_slice(sequence: Sequence, pps: Pps, coded: CodedPicture) -> bytes:
    """The payload of an IDR picture's only slice."""
    if not all(substream[-1] for substream in coded.substreams):
        raise StreamError("a substream does not end in its stop bit")
    header = coded.header
    bits = BitWriter()
    bits.flag(True)  # first_slice_segment_in_pic_flag
    bits.flag(False)  # no_output_of_prior_pics_flag
    bits.ue(0)  # slice_pic_parameter_set_id
    bits.ue(_I_SLICE)
    if sequence.sao:
        bits.flag(header.sao_luma)
        if sequence.format.chroma is not Chroma.MONO:
            bits.flag(header.sao_chroma)
    bits.se(header.qp - pps.qp)
    if pps.slice_qp_offsets:
        bits.se(header.cb_qp_offset)
        bits.se(header.cr_qp_offset)
    if pps.deblocking_override and bits.flag(deblocking_of(header) != pps.deblocking):
        write_deblocking(bits, deblocking_of(header))
    if sequence.wavefronts:
        # No part ends in a zero byte, so each gains the same emulation prevention bytes alone as joined.
        offsets = [len(nal.escape(substream)) - 1 for substream in coded.substreams[:-1]]
        bits.ue(len(offsets))
        if offsets:
            width = max(1, max(offsets).bit_length())
            bits.ue(width - 1)
            for offset in offsets:
                bits.u(width, offset)
    return b"".join((bits.finish(), *coded.substreams))


def opens_picture(unit: nal.NalUnit) -> bool:
    """first_slice_segment_in_pic_flag."""
    return len(unit.data) <= nal.HEADER_BYTES or unit.data[nal.HEADER_BYTES] >= 0x80


def open_slice(unit: nal.NalUnit) -> tuple[BitReader, int]:
    """Read as far as the PPS id, which the rest depends on."""
    bits = BitReader(unit.payload, "slice header")
    bits.flag()
    if unit.type >= nal.BLA_W_LP:
        bits.flag()  # no_output_of_prior_pics_flag
    return bits, bits.ue("slice_pic_parameter_set_id", MAX_PPS_ID)


def read_slice(
    bits: BitReader, unit: nal.NalUnit, sequence: Sequence, pps: Pps, references: References
) -> Slice:
    """Go on from open_slice."""
    bits.u(pps.extra_bits)
    if (slice_type := bits.ue("slice_type", _I_SLICE)) != _I_SLICE:
        raise unsupported(f"{'B' if slice_type == _B_SLICE else 'P'} slices (inter prediction)")
    shown = bits.flag() if pps.output_flag else True
    order = 0
    if unit.type not in (nal.IDR_W_RADL, nal.IDR_N_LP):
        order = bits.u(references.order_bits)
        skip_slice_references(bits, references)
    header = _read_header(bits, sequence, pps)
    sizes = []
    if sequence.wavefronts and (count := bits.ue("num_entry_point_offsets", substream_count(sequence) - 1)):
        width = bits.ue("offset_len_minus1", 31) + 1
        sizes = [bits.u(width) + 1 for _ in range(count)]
    if pps.header_extension:
        bits.raw(bits.ue("slice_segment_header_extension_length", 256))
    data = unit.data[nal.HEADER_BYTES :]
    starts = list(accumulate(sizes, initial=nal.escaped_length(data, bits.align())))
    if starts[-1] >= len(data):
        raise StreamError("the slice data ends early: the stream is cut or damaged")
    substreams = [nal.unescape(data[start:end]) for start, end in pairwise((*starts, len(data)))]
    substreams[-1] = substreams[-1].rstrip(b"\0")  # cabac_zero_words
    return Slice(CodedPicture(header, tuple(substreams)), order, shown)


def _read_header(bits: BitReader, sequence: Sequence, pps: Pps) -> SliceHeader:
    sao_luma = sequence.sao and bits.flag()
    sao_chroma = sequence.sao and sequence.format.chroma is not Chroma.MONO and bits.flag()
    qp = pps.qp + bits.se("slice_qp_delta", -_MAX_QP_DELTA, _MAX_QP_DELTA)
    blue, red = read_qp_offsets(bits) if pps.slice_qp_offsets else (0, 0)
    header = with_deblocking(
        SliceHeader(qp=qp, cb_qp_offset=blue, cr_qp_offset=red, sao_luma=sao_luma, sao_chroma=sao_chroma),
        read_deblocking(bits) if pps.deblocking_override and bits.flag() else pps.deblocking,
    )
    if pps.filter_across_slices and (sao_luma or sao_chroma or header.deblock):
        bits.flag()  # slice_loop_filter_across_slices_enabled_flag
    return header
