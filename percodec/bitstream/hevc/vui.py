"""Video usability information (E.2.1): what the samples mean."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.hevc.hrd import Buffer
from percodec.bitstream.nal import escape
from percodec.media.matrices import is_full_range
from percodec.picture import UNSPECIFIED, Chroma, Format

# Table E.1, from aspect_ratio_idc 1.
_ASPECT_TABLE = "1 12/11 10/11 16/11 40/33 24/11 20/11 32/11 80/33 18/11 15/11 64/33 160/99 4/3 3/2 2"
_ASPECTS = tuple(map(Fraction, _ASPECT_TABLE.split()))
_EXTENDED_SAR = 255
_UNSPECIFIED_VIDEO_FORMAT = 5
_NO_COLOUR = (UNSPECIFIED,) * 3
_TICK_SCALES = (1, 1000, 100_000)


def _colour(format: Format) -> tuple[int, int, int]:
    return format.primaries, format.transfer, format.matrix


def _fitting(ratio: Fraction | None, bits: int) -> Fraction | None:
    return ratio if ratio and max(ratio.as_integer_ratio()) < 1 << bits else None


def as_signalled(format: Format) -> Format:
    """Returns what a reader of the SPS learns of a format."""
    return replace(
        format,
        alpha=False,
        full_range=format.full_range if _colour(format) == _NO_COLOUR else is_full_range(format),
        siting=format.siting if format.chroma is Chroma.YUV420 else None,
        frame_rate=_fitting(format.frame_rate, 32),
        aspect=_fitting(format.aspect, 16),
        interlace="p" if format.interlace == "p" else "?",
        metadata=(),
    )


def has_fields(format: Format) -> bool:
    """Tells whether each picture states an order of fields, in a timing message."""
    return format.interlace in ("t", "b")


def write_vui(bits: BitWriter, format: Format, buffer: Buffer | None, sub_layers: int) -> None:
    """vui_parameters_present_flag, and the parameters if there is anything to say."""
    fields, format = has_fields(format), as_signalled(format)
    aspect, rate = format.aspect, format.frame_rate
    stated = (aspect, rate, format.full_range, format.siting)
    if not bits.flag(fields or any(value is not None for value in stated)):
        return
    bits.flag(aspect)
    if aspect in _ASPECTS:
        bits.u(8, _ASPECTS.index(aspect) + 1)
    elif aspect:
        bits.u(8, _EXTENDED_SAR)
        bits.u(16, aspect.numerator)
        bits.u(16, aspect.denominator)
    bits.flag(False)  # overscan_info_present_flag
    if bits.flag(format.full_range is not None):
        bits.u(3, _UNSPECIFIED_VIDEO_FORMAT)
        bits.flag(format.full_range)
        if bits.flag(_colour(format) != _NO_COLOUR):
            bits.raw(bytes(_colour(format)))
    if bits.flag(format.siting is not None):
        bits.ue(format.siting or 0)
        bits.ue(format.siting or 0)
    bits.u(2, 0)  # neutral chroma, field_seq_flag
    bits.flag(fields)  # frame_field_info_present_flag
    bits.flag(False)  # default_display_window_flag
    bits.flag(rate)
    if rate:
        bits.raw(_timing(rate))
        bits.flag(False)  # vui_poc_proportional_to_timing_flag
        bits.flag(buffer)
        if buffer:
            buffer.write_parameters(bits, sub_layers)
    bits.flag(False)  # bitstream_restriction_flag


def _timing(rate: Fraction) -> bytes:
    """num_units_in_tick and time_scale, scaled so that their zeros need no emulation prevention."""
    terms = max(rate.as_integer_ratio())
    scales = [scale for scale in _TICK_SCALES if scale == 1 or terms * scale < 1 << 31]
    codes = [(rate.denominator * scale << 32 | rate.numerator * scale) for scale in scales]
    return min(codes, key=_worst_length).to_bytes(8)


def _worst_length(code: int) -> int:
    """Over the places in a byte where the code might start."""
    return max(len(escape(((1 << 64 | code) << shift).to_bytes(9))) for shift in range(8))


def read_vui(bits: BitReader, format: Format, sub_layers: int, *, stray_hrd: bool) -> tuple[Format, bool]:
    """`format` with what the parameters add to it, and frame_field_info_present_flag.

    `stray_hrd` expects vui_hrd_parameters_present_flag even without timing, as some releases of x265 write.
    """
    if bits.flag():
        idc = bits.u(8)
        if idc == _EXTENDED_SAR:
            format = replace(format, aspect=_ratio(bits.u(16), bits.u(16)))
        elif 1 <= idc <= len(_ASPECTS):
            format = replace(format, aspect=_ASPECTS[idc - 1])
    if bits.flag():
        bits.flag()  # overscan_appropriate_flag
    if bits.flag():
        bits.u(3)  # video_format
        format = replace(format, full_range=bits.flag())
        if bits.flag():
            format = replace(format, primaries=bits.u(8), transfer=bits.u(8), matrix=bits.u(8))
    if bits.flag():
        format = replace(format, siting=bits.ue("chroma_sample_loc_type_top_field", 5))
        bits.ue("chroma_sample_loc_type_bottom_field", 5)
    bits.u(2)  # neutral chroma, field_seq_flag
    fields = bits.flag()
    if bits.flag():
        for _ in range(4):
            bits.ue("a default display window offset")
    if timed := bits.flag():
        ticks, scale = bits.u(32), bits.u(32)
        format = replace(format, frame_rate=_ratio(scale, ticks))
        if bits.flag():
            bits.ue("vui_num_ticks_poc_diff_one_minus1")
    if (timed or stray_hrd) and bits.flag():
        _skip_hrd(bits, sub_layers)
    if bits.flag():
        bits.u(3)
        for _ in range(5):
            bits.ue("a bitstream restriction")
    return format, fields


def _ratio(numerator: int, denominator: int) -> Fraction | None:
    return Fraction(numerator, denominator) if numerator and denominator else None


def _skip_hrd(bits: BitReader, sub_layers: int) -> None:
    """E.2.2 and E.2.3."""
    kinds = bits.flag() + bits.flag()  # NAL and VCL parameters
    sub_pictures = False
    if kinds:
        sub_pictures = bits.flag()
        bits.u(46 if sub_pictures else 23)  # scales and field lengths
    for _ in range(sub_layers):
        low_delay = False
        if bits.flag() or bits.flag():  # the picture rate is fixed in general, or within the sequence
            bits.ue("elemental_duration_in_tc_minus1", 2047)
        else:
            low_delay = bits.flag()
        buffers = 1 if low_delay else bits.ue("cpb_cnt_minus1", 31) + 1
        for _ in range(kinds * buffers):
            for _ in range(4 if sub_pictures else 2):
                bits.ue("a bit rate or buffer size")
            bits.flag()  # cbr_flag
