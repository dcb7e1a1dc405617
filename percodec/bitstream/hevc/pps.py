"""The picture parameter set (7.3.2.3)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.hevc.sps import unsupported
from percodec.bitstream.params import (
    MAX_FILTER_OFFSET,
    MAX_QP,
    MAX_QP_OFFSET,
    Sequence,
    SliceHeader,
    Tiles,
    lowest_qp,
)
from percodec.bitstream.scaling import read_scaling_lists

MAX_PPS_ID = 63
_WHAT = "picture parameter set"
_BASE_QP = 26
_MAX_TILES = 64  # to a side; the highest level allows 22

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
    dependent_segments: bool = False
    list_modification: bool = False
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


def write_pps(sequence: Sequence, pps: Pps, *, weighted: bool = False) -> bytes:
    """Slices with weights have a PPS of their own, so that the others need not send a table."""
    bits, inter = BitWriter(), sequence.inter
    bits.ue(weighted)  # pps_pic_parameter_set_id
    bits.ue(0)  # pps_seq_parameter_set_id
    bits.u(5, 0)  # no dependent slices, output flag or extra header bits
    bits.flag(sequence.sign_hiding)
    bits.flag(inter.cabac_init)
    for size in inter.list_sizes:
        bits.ue(size - 1)
    bits.se(pps.qp - _BASE_QP)
    bits.flag(sequence.constrained_intra)
    bits.flag(sequence.transform_skip)
    bits.flag(sequence.qp_group_log2 is not None)
    if sequence.qp_group_log2 is not None:
        bits.ue(sequence.ctu_log2 - sequence.qp_group_log2)
    bits.se(sequence.cb_qp_offset)
    bits.se(sequence.cr_qp_offset)
    bits.flag(pps.slice_qp_offsets)
    bits.flag(weighted and inter.weighted_p)
    bits.flag(weighted and inter.weighted_b)
    bits.flag(sequence.transquant_bypass)
    bits.flag(False)  # tiles_enabled_flag
    bits.flag(sequence.wavefronts)
    bits.flag(False)  # pps_loop_filter_across_slices_enabled_flag
    if bits.flag(pps.deblocking_override or pps.deblocking != _PLAIN_DEBLOCKING):
        bits.flag(pps.deblocking_override)
        write_deblocking(bits, pps.deblocking)
    bits.u(2, 0)  # no scaling lists, no list modification
    bits.ue(inter.merge_log2 - 2)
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
    own: dict[str, Any] = {
        "dependent_segments": bits.flag(),
        "output_flag": bits.flag(),
        "extra_bits": bits.u(3),
    }
    shared: dict[str, Any] = {"sign_hiding": bits.flag()}
    inter: dict[str, Any] = {"cabac_init": bits.flag()}
    inter["list_sizes"] = tuple(bits.ue("num_ref_idx_default_active_minus1", 14) + 1 for _ in range(2))
    lowest = lowest_qp(sequence.format.bit_depth)
    own["qp"] = _BASE_QP + bits.se("init_qp_minus26", lowest - _BASE_QP, MAX_QP - _BASE_QP)
    shared |= {"constrained_intra": bits.flag(), "transform_skip": bits.flag()}
    if bits.flag():
        shared["qp_group_log2"] = sequence.ctu_log2 - bits.ue("diff_cu_qp_delta_depth", 3)
    shared["cb_qp_offset"], shared["cr_qp_offset"] = read_qp_offsets(bits)
    own["slice_qp_offsets"] = bits.flag()
    inter |= {"weighted_p": bits.flag(), "weighted_b": bits.flag()}
    shared["transquant_bypass"], tiled, shared["wavefronts"] = bits.flag(), bits.flag(), bits.flag()
    if tiled:
        shared["tiles"] = _read_tiles(bits, sequence)
    own["filter_across_slices"] = bits.flag()
    own["deblocking_override"], own["deblocking"] = (
        (bits.flag(), read_deblocking(bits)) if bits.flag() else (False, _PLAIN_DEBLOCKING)
    )
    lists = read_scaling_lists(bits, inter=True) if bits.flag() else sequence.scaling_lists
    shared["scaling_lists"] = lists if sequence.scaling_lists else None
    own["list_modification"] = bits.flag()
    inter["merge_log2"] = bits.ue("log2_parallel_merge_level_minus2", 4) + 2
    own["header_extension"] = bits.flag()
    _read_extensions(bits, shared["transform_skip"])
    return replace(sequence, inter=replace(sequence.inter, **inter), **shared), Pps(**own)


def _read_tiles(bits: BitReader, sequence: Sequence) -> Tiles:
    """6.5.1."""
    sides = sequence.ctu_grid
    counts = [bits.ue("the number of tiles, less one", min(side, _MAX_TILES) - 1) + 1 for side in sides]
    uniform, sizes = bits.flag(), []
    for side, count in zip(sides, counts, strict=True):
        edges = [0]
        for index in range(1, count):
            edge = index * side // count if uniform else edges[-1] + bits.ue("a tile's size, less one") + 1
            edges.append(bits.within("a tile's edge", edge, 1, side - 1))
        sizes.append(tuple(end - start for start, end in pairwise((*edges, side))))
    return Tiles(widths=sizes[0], heights=sizes[1], filter_across=bits.flag())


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
