"""The video and sequence parameter sets (7.3.2.1, 7.3.2.2)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.hevc.hrd import Buffer
from percodec.bitstream.hevc.levels import Level
from percodec.bitstream.hevc.profiles import read_profile_tier_level, write_profile_tier_level
from percodec.bitstream.hevc.references import LongTerm, read_long_term, read_sets, write_sets
from percodec.bitstream.hevc.vui import read_vui, write_vui
from percodec.bitstream.params import Inter, Pcm, Sequence
from percodec.bitstream.records import StreamInfo
from percodec.bitstream.scaling import DEFAULT_SCALING_LISTS, read_scaling_lists, write_scaling_lists
from percodec.errors import StreamError, UnsupportedError
from percodec.picture import Chroma, Format
from percodec.settings.profiles import Profile

_WHAT = "sequence parameter set"
_EXPLICIT_RDPCM, _PRECISE_OFFSETS = "explicit RDPCM", "high-precision offsets"
_RANGE_TOOLS = (
    "transform skip rotation",
    "transform skip contexts",
    "implicit RDPCM",
    _EXPLICIT_RDPCM,
    "extended precision",
    "disabled intra smoothing",
    _PRECISE_OFFSETS,
    "persistent Rice adaptation",
    "CABAC bypass alignment",
)


@dataclass(frozen=True)
class Sps:
    sequence: Sequence  # without what the PPS adds, and not yet validated
    info: StreamInfo
    long_term: LongTerm | None
    field_info: bool  # frame_field_info_present_flag
    explicit_rdpcm: bool  # not decoded, but it changes nothing in an I slice
    precise_offsets: bool


def unsupported(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"the stream uses {what}, which percodec does not decode: use a full HEVC decoder such as ffmpeg"
    )


def write_vps(sequence: Sequence, profile: Profile, level: Level) -> bytes:
    bits = BitWriter()
    bits.u(4, 0)  # vps_video_parameter_set_id
    bits.u(2, 0b11)  # the base layer is internal, and available
    bits.u(6, 0)  # vps_max_layers_minus1
    _write_sub_layers(bits, sequence.inter)
    bits.u(16, 0xFFFF)
    _write_profile(bits, sequence, profile, level)
    _write_ordering(bits, sequence.inter)
    bits.u(6, 0)  # vps_max_layer_id
    bits.ue(0)  # vps_num_layer_sets_minus1
    bits.u(2, 0)  # no timing, no extension
    return bits.finish()


def _write_sub_layers(bits: BitWriter, inter: Inter) -> None:
    bits.u(3, inter.layers - 1)
    bits.flag(inter.layers == 1)  # temporal_id_nesting_flag


def _write_profile(bits: BitWriter, sequence: Sequence, profile: Profile, level: Level) -> None:
    write_profile_tier_level(bits, profile, level, sequence.format.interlace)
    bits.u(16 * (sequence.inter.layers > 1), 0)  # no sub-layer has its own


def _write_ordering(bits: BitWriter, inter: Inter) -> None:
    bits.flag(inter.layers == 1)  # sub_layer_ordering_info_present_flag: one set of values serves all
    bits.ue(inter.buffers - 1)
    bits.ue(inter.reorder)
    bits.ue(0)  # no latency limit


def write_sps(sequence: Sequence, profile: Profile, level: Level, buffer: Buffer | None) -> bytes:
    format, inter = sequence.format, sequence.inter
    bits = BitWriter()
    bits.u(4, 0)  # sps_video_parameter_set_id
    _write_sub_layers(bits, inter)
    _write_profile(bits, sequence, profile, level)
    bits.ue(0)  # sps_seq_parameter_set_id
    bits.ue(format.chroma)
    if format.chroma is Chroma.YUV444:
        bits.flag(False)  # separate_colour_plane_flag
    bits.ue(sequence.coded_width)
    bits.ue(sequence.coded_height)
    if bits.flag(any(sequence.margins)):
        for margin, shift in zip(sequence.margins, margin_shifts(format.chroma), strict=True):
            bits.ue(margin >> shift)
    bits.ue(format.bit_depth - 8)
    bits.ue(format.bit_depth - 8)
    bits.ue(inter.order_bits - 4)
    _write_ordering(bits, inter)
    bits.ue(sequence.min_cu_log2 - 3)
    bits.ue(sequence.ctu_log2 - sequence.min_cu_log2)
    bits.ue(sequence.min_tu_log2 - 2)
    bits.ue(sequence.max_tu_log2 - sequence.min_tu_log2)
    bits.ue(inter.max_tu_depth)
    bits.ue(sequence.max_tu_depth)
    bits.flag(sequence.scaling_lists)
    if sequence.scaling_lists and bits.flag(sequence.scaling_lists != DEFAULT_SCALING_LISTS):
        write_scaling_lists(bits, sequence.scaling_lists, inter=True)
    bits.flag(inter.amp)
    bits.flag(sequence.sao)
    bits.flag(False)  # pcm_enabled_flag
    write_sets(bits, inter.sets)
    bits.flag(False)  # long_term_ref_pics_present_flag
    bits.flag(inter.temporal_motion)
    bits.flag(sequence.strong_smoothing)
    write_vui(bits, format, buffer, inter.layers)
    bits.flag(False)  # sps_extension_present_flag
    return bits.finish()


def margin_shifts(chroma: Chroma) -> tuple[int, int, int, int]:
    """The conformance window counts chroma samples."""
    return chroma.shift_x, chroma.shift_x, chroma.shift_y, chroma.shift_y


def _read_start(bits: BitReader) -> tuple[int, int, StreamInfo, bool]:
    bits.u(4)  # sps_video_parameter_set_id
    sub_layers = bits.within("sps_max_sub_layers_minus1", bits.u(3), 0, 6) + 1
    bits.flag()
    profile, level, progressive = read_profile_tier_level(bits, sub_layers)
    sps_id = bits.ue("sps_seq_parameter_set_id", 15)
    return sps_id, sub_layers, StreamInfo(profile=profile, level=level), progressive


def read_sps_id(payload: bytes) -> int:
    return _read_start(BitReader(payload, _WHAT))[0]


def read_sps(payload: bytes) -> Sps:
    try:
        return _read_sps(payload, stray_hrd=False)
    except StreamError:
        with suppress(StreamError):
            return _read_sps(payload, stray_hrd=True)
        raise


def _read_sps(payload: bytes, *, stray_hrd: bool) -> Sps:
    bits = BitReader(payload, _WHAT)
    _, sub_layers, info, progressive = _read_start(bits)
    sequence = _read_geometry(bits)
    order_bits = bits.ue("log2_max_pic_order_cnt_lsb_minus4", 12) + 4
    for _ in range(sub_layers if bits.flag() else 1):
        buffers = bits.ue("sps_max_dec_pic_buffering_minus1", 15) + 1
        reorder = bits.ue("sps_max_num_reorder_pics", 15)
        bits.ue("sps_max_latency_increase_plus1")
    inter = Inter(buffers=buffers, reorder=reorder, layers=sub_layers, order_bits=order_bits)
    sequence = _read_tools(bits, replace(sequence, inter=inter))
    sets, long_term = read_sets(bits), read_long_term(bits, order_bits)
    sequence = replace(sequence, inter=replace(sequence.inter, sets=sets, temporal_motion=bits.flag()))
    strong_smoothing = bits.flag()
    format = replace(sequence.format, interlace="p" if progressive else "?")
    field_info = False
    if bits.flag():
        format, field_info = read_vui(bits, format, sub_layers, stray_hrd=stray_hrd)
    tools = _read_extensions(bits)
    sequence = replace(
        sequence, format=format, source=plain_source(format), strong_smoothing=strong_smoothing
    )
    return Sps(sequence, info, long_term, field_info, _EXPLICIT_RDPCM in tools, _PRECISE_OFFSETS in tools)


def plain_source(format: Format) -> Format:
    """The source of a stream that does not describe one. Matrix 0 means that G, B and R were coded."""
    return replace(format, rgb=format.matrix == 0 and format.chroma is Chroma.YUV444)


def _read_geometry(bits: BitReader) -> Sequence:
    chroma = Chroma(bits.ue("chroma_format_idc", 3))
    if chroma is Chroma.YUV444 and bits.flag():
        raise unsupported("separate colour planes")
    width, height = bits.ue("pic_width_in_luma_samples"), bits.ue("pic_height_in_luma_samples")
    cropped = bits.flag()
    left, right, top, bottom = (
        bits.ue("a conformance window offset") << shift if cropped else 0 for shift in margin_shifts(chroma)
    )
    luma_depth, chroma_depth = (bits.ue("bit_depth_minus8", 8) + 8 for _ in range(2))
    if chroma is not Chroma.MONO and luma_depth != chroma_depth:
        raise unsupported(f"different luma and chroma bit depths ({luma_depth} and {chroma_depth})")
    format = Format(
        width=width - left - right, height=height - top - bottom, chroma=chroma, bit_depth=luma_depth
    )
    return Sequence(format=format, source=format, margins=(left, right, top, bottom))


def _read_tools(bits: BitReader, sequence: Sequence) -> Sequence:
    min_cu = bits.ue("log2_min_luma_coding_block_size_minus3", 3) + 3
    ctu = min_cu + bits.ue("log2_diff_max_min_luma_coding_block_size", 3)
    min_tu = bits.ue("log2_min_luma_transform_block_size_minus2", 3) + 2
    max_tu = min_tu + bits.ue("log2_diff_max_min_luma_transform_block_size", 3)
    inter_depth = bits.ue("max_transform_hierarchy_depth_inter", 4)
    depth = bits.ue("max_transform_hierarchy_depth_intra", 4)
    lists = None
    if bits.flag():
        lists = read_scaling_lists(bits, inter=True) if bits.flag() else DEFAULT_SCALING_LISTS
    amp, sao = bits.flag(), bits.flag()
    return replace(
        sequence,
        ctu_log2=ctu,
        min_cu_log2=min_cu,
        min_tu_log2=min_tu,
        max_tu_log2=max_tu,
        max_tu_depth=depth,
        scaling_lists=lists,
        sao=sao,
        inter=replace(sequence.inter, max_tu_depth=inter_depth, amp=amp),
        pcm=_read_pcm(bits, sequence.format.bit_depth) if bits.flag() else None,
    )


def _read_pcm(bits: BitReader, bit_depth: int) -> Pcm:
    luma, chroma = (bits.within("the bit depth of PCM", bits.u(4) + 1, 1, bit_depth) for _ in range(2))
    lowest = bits.ue("log2_min_pcm_luma_coding_block_size_minus3", 2) + 3
    highest = lowest + bits.ue("log2_diff_max_min_pcm_luma_coding_block_size", 5 - lowest)
    return Pcm(
        luma_depth=luma, chroma_depth=chroma, min_log2=lowest, max_log2=highest, filtered=not bits.flag()
    )


def _read_extensions(bits: BitReader) -> list[str]:
    """Returns the range-extension tools that are on."""
    flags = bits.u(8) if bits.flag() else 0
    ranged, screen, others = flags & 0x80, flags & 0x10, flags & 0x6F
    if screen:
        raise unsupported("the screen content coding extension")
    tools = [tool for tool in _RANGE_TOOLS if ranged and bits.flag()]
    if refused := [tool for tool in tools if tool not in (_EXPLICIT_RDPCM, _PRECISE_OFFSETS)]:
        raise unsupported(f"range-extension tools ({', '.join(refused)})")
    if not others:  # those do not touch the base layer
        bits.finish()
    return tools
