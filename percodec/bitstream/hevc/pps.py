"""The picture parameter set (7.3.2.3)."""

from __future__ import annotations

from dataclasses import dataclass, replace

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.hevc.sps import unsupported
from percodec.bitstream.params import (
    MAX_FILTER_OFFSET,
    MAX_QP,
    MAX_QP_OFFSET,
    Sequence,
    SliceHeader,
    lowest_qp,
)
from percodec.bitstream.scaling import read_scaling_lists

MAX_PPS_ID = 63
_WHAT = "picture parameter set"
_BASE_QP = 26

Deblocking = tuple[bool, int, int]  # on, beta_offset_div2, tc_offset_div2
_PLAIN_DEBLOCKING = (True, 0, 0)


@dataclass(frozen=True, kw_only=True)
class Pps:
    """What the PPS says about slice headers. The rest of it is part of Sequence."""

    qp: int
    deblocking: Deblocking
    deblocking_override: bool = False
    slice_qp_offsets: bool = False
    # The rest is only read; our own streams keep these values.
    output_flag: bool = False
    extra_bits: int = 0
    filter_across_slices: bool = False
    header_extension: bool = False


def deblocking_of(header: SliceHeader) -> Deblocking:
    return (True, header.beta_offset_div2, header.tc_offset_div2) if header.deblock else (False, 0, 0)


def with_deblocking(header: SliceHeader, deblocking: Deblocking) -> SliceHeader:
    on, beta, tc = deblocking
    return replace(header, deblock=on, beta_offset_div2=beta, tc_offset_div2=tc)


def write_deblocking(bits: BitWriter, deblocking: Deblocking) -> None:
    on, beta, tc = deblocking
    if not bits.flag(not on):
        bits.se(beta)
        bits.se(tc)


def read_deblocking(bits: BitReader) -> Deblocking:
    if bits.flag():
        return False, 0, 0
    limit = MAX_FILTER_OFFSET
    return True, bits.se("beta_offset_div2", -limit, limit), bits.se("tc_offset_div2", -limit, limit)


def read_qp_offsets(bits: BitReader) -> tuple[int, int]:
    limit = MAX_QP_OFFSET
    return bits.se("cb_qp_offset", -limit, limit), bits.se("cr_qp_offset", -limit, limit)


def write_pps(sequence: Sequence, pps: Pps) -> bytes:
    bits = BitWriter()
    bits.ue(0)  # pps_pic_parameter_set_id
    bits.ue(0)  # pps_seq_parameter_set_id
    bits.u(5, 0)  # no dependent slices, output flag or extra header bits
    bits.flag(sequence.sign_hiding)
    bits.flag(False)  # cabac_init_present_flag
    bits.ue(0)  # num_ref_idx_l0_default_active_minus1
    bits.ue(0)  # num_ref_idx_l1_default_active_minus1
    bits.se(pps.qp - _BASE_QP)
    bits.flag(False)  # constrained_intra_pred_flag
    bits.flag(sequence.transform_skip)
    bits.flag(sequence.qp_group_log2 is not None)
    if sequence.qp_group_log2 is not None:
        bits.ue(sequence.ctu_log2 - sequence.qp_group_log2)
    bits.se(sequence.cb_qp_offset)
    bits.se(sequence.cr_qp_offset)
    bits.flag(pps.slice_qp_offsets)
    bits.u(2, 0)  # no weighted prediction
    bits.flag(sequence.transquant_bypass)
    bits.flag(False)  # tiles_enabled_flag
    bits.flag(sequence.wavefronts)
    bits.flag(False)  # pps_loop_filter_across_slices_enabled_flag
    if bits.flag(pps.deblocking_override or pps.deblocking != _PLAIN_DEBLOCKING):
        bits.flag(pps.deblocking_override)
        write_deblocking(bits, pps.deblocking)
    bits.u(2, 0)  # no scaling lists, no list modification
    bits.ue(0)  # log2_parallel_merge_level_minus2
    bits.u(2, 0)  # no slice header extension, no PPS extension
    return bits.finish()


def _read_ids(bits: BitReader) -> tuple[int, int]:
    return bits.ue("pps_pic_parameter_set_id", MAX_PPS_ID), bits.ue("pps_seq_parameter_set_id", 15)


def read_pps_ids(payload: bytes) -> tuple[int, int]:
    """Its own, and that of its SPS."""
    return _read_ids(BitReader(payload, _WHAT))


def read_pps(payload: bytes, sequence: Sequence) -> tuple[Sequence, Pps]:
    """Completes the `sequence` of the SPS."""
    bits = BitReader(payload, _WHAT)
    _read_ids(bits)
    bits.flag()  # dependent_slice_segments_enabled_flag
    output_flag, extra_bits, sign_hiding = bits.flag(), bits.u(3), bits.flag()
    bits.flag()  # cabac_init_present_flag
    for _ in range(2):
        bits.ue("num_ref_idx_default_active_minus1", 14)
    lowest = lowest_qp(sequence.format.bit_depth)
    qp = _BASE_QP + bits.se("init_qp_minus26", lowest - _BASE_QP, MAX_QP - _BASE_QP)
    bits.flag()  # constrained_intra_pred_flag changes nothing where every block is intra
    transform_skip = bits.flag()
    qp_group_log2 = sequence.ctu_log2 - bits.ue("diff_cu_qp_delta_depth", 3) if bits.flag() else None
    cb_qp_offset, cr_qp_offset = read_qp_offsets(bits)
    slice_qp_offsets = bits.flag()
    bits.u(2)  # weighted prediction
    transquant_bypass = bits.flag()
    if bits.flag():
        raise unsupported("tiles")
    wavefronts, filter_across_slices = bits.flag(), bits.flag()
    override, deblocking = (bits.flag(), read_deblocking(bits)) if bits.flag() else (False, _PLAIN_DEBLOCKING)
    lists = read_scaling_lists(bits, inter=True) if bits.flag() else sequence.scaling_lists
    bits.flag()  # lists_modification_present_flag
    bits.ue("log2_parallel_merge_level_minus2", 4)
    pps = Pps(
        qp=qp,
        deblocking=deblocking,
        deblocking_override=override,
        slice_qp_offsets=slice_qp_offsets,
        output_flag=output_flag,
        extra_bits=extra_bits,
        filter_across_slices=filter_across_slices,
        header_extension=bits.flag(),
    )
    _read_extensions(bits, transform_skip)
    sequence = replace(
        sequence,
        sign_hiding=sign_hiding,
        transform_skip=transform_skip,
        transquant_bypass=transquant_bypass,
        qp_group_log2=qp_group_log2,
        cb_qp_offset=cb_qp_offset,
        cr_qp_offset=cr_qp_offset,
        scaling_lists=lists if sequence.scaling_lists else None,
        wavefronts=wavefronts,
    )
    return sequence, pps


def _read_extensions(bits: BitReader, transform_skip: bool) -> None:
    if not bits.flag():
        bits.finish()
        return
    ranged, layered, screen, later = bits.flag(), bits.u(2), bits.flag(), bits.u(4)
    if screen:
        raise unsupported("the screen content coding extension")
    if ranged:
        if transform_skip and bits.ue("log2_max_transform_skip_block_size_minus2", 3):
            raise unsupported("range-extension tools (transform skip above 4x4)")
        if bits.flag():
            raise unsupported("range-extension tools (cross-component prediction)")
        if bits.flag():
            raise unsupported("range-extension tools (chroma QP offset lists)")
        if bits.ue("log2_sao_offset_scale_luma", 6) + bits.ue("log2_sao_offset_scale_chroma", 6):
            raise unsupported("range-extension tools (scaled SAO offsets)")
    if not (layered or later):  # these do not touch the base layer
        bits.finish()
