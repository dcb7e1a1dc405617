"""From the settings to the headers."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream import scaling
from percodec.bitstream.extensions import Extensions, PictureExtensions
from percodec.bitstream.params import (
    I_SLICE,
    MAX_FILTER_OFFSET,
    MAX_MERGE_CANDIDATES,
    MAX_QP,
    MAX_QP_OFFSET,
    ScalingLists,
    Sequence,
    SliceHeader,
    lowest_qp,
)
from percodec.encoder.control.content import is_screen_content
from percodec.encoder.control.effort import tries_rectangles
from percodec.encoder.control.extensions import extensions_for
from percodec.encoder.control.ffmpeg_limits import highest_block_qp, highest_chroma_index
from percodec.encoder.control.hdr import goes_by_level, wide_gamut_offsets
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.quality import quality
from percodec.errors import SettingsError
from percodec.perception import measures
from percodec.perception.measures.curve import curve
from percodec.picture import Chroma, Format, Plane
from percodec.settings import Settings
from percodec.tools.frame import BLOCK_SIZES
from percodec.tools.quantise import FLAT_FACTOR, chroma_qp_420
from percodec.tools.transform import DCT, DST

WAVEFRONT_AREA = 1_500_000  # luma samples from which a picture is worth sharing among threads
# Wavefronts cost some bytes in every row, which is much in a picture that is nearly all skipped. So they wait
# until a GOP's pictures are too large to be coded side by side.
_CLIP_WAVEFRONT_AREA = 3_000_000
_LAST_DIAGONAL = 10  # of a scaling list that gets its own factor; those beyond are all but never coded


def _curve_list(steps: NDArray[np.float64]) -> tuple[tuple[int, ...], int]:
    """Returns a block's factors, and its DC. Lists go as differences, so one factor a diagonal is cheap."""
    side = min(len(steps), 8)
    means = steps.reshape(side, -1, side, len(steps) // side).mean((1, 3)) * FLAT_FACTOR
    diagonals = np.minimum(np.add(*np.ogrid[:side, :side]), _LAST_DIAGONAL).ravel()
    factors = np.bincount(diagonals, means.ravel()) / np.bincount(diagonals)
    listed = tuple(np.clip(np.rint(factors[diagonals]), 1, 255).astype(int).tolist())
    return listed, max(round(steps[0, 0] * FLAT_FACTOR), 1) if len(steps) > side else listed[0]


def _curve_lists(settings: Settings, coded: Format) -> ScalingLists:
    def entry(plane: int, size: int) -> tuple[tuple[int, ...], int]:
        kind = DST if (plane, size) == (0, 4) else DCT
        return _curve_list(curve(settings, coded, plane, min(size, 16) if plane else size, kind))

    entries = [[entry(plane, size) for plane in range(3)] for size in BLOCK_SIZES]
    return ScalingLists(
        tuple(tuple(factors for factors, _ in row) for row in entries),
        tuple(tuple(dc for _, dc in row) for row in entries),
    )


def _scaling_lists(settings: Settings, coded: Format, inter: bool) -> ScalingLists | None:
    if settings.scaling_list == "file":
        return scaling.parse_scaling_lists(
            Path(settings.scaling_list_file or "").read_text("latin-1"), inter=inter
        )
    if settings.scaling_list == "curve" and not settings.native and settings.tune != "psnr":
        lists = _curve_lists(settings, coded)
        return replace(lists, inter=lists) if inter else lists
    return scaling.DEFAULT_SCALING_LISTS if settings.scaling_list == "default" else None


def _chroma_offset(wanted: int, coded: Format, qp: int) -> int:
    """The offset that comes nearest to giving chroma the QP asked for."""

    def miss(offset: int) -> int:
        reached = chroma_qp_420(qp + offset) if coded.chroma is Chroma.YUV420 else min(qp + offset, MAX_QP)
        return abs(reached - wanted)

    offset = min(sorted(range(-MAX_QP_OFFSET, MAX_QP_OFFSET + 1), key=abs), key=miss)
    if miss(offset):
        raise SettingsError(f"ChromaQP {wanted} is too far from QP {qp}: H.265 allows an offset of up to 12")
    return offset


def _chroma_offsets(settings: Settings, coded: Format, qp: float) -> tuple[int, int]:
    pairs = zip(
        (settings.cb_qp_offset, settings.cr_qp_offset), wide_gamut_offsets(settings, coded, qp), strict=True
    )
    blue, red = (max(own + added, -MAX_QP_OFFSET) for own, added in pairs)
    if settings.chroma_qp is not None:
        blue = red = _chroma_offset(settings.chroma_qp, coded, round(qp))
    room = highest_chroma_index(coded, native=settings.native) - math.ceil(qp)
    return min(blue, room), min(red, room)


def is_screen(settings: Settings, first: Plane, bit_depth: int) -> bool:
    """`first` is the first picture's luma, in the coded format."""
    if settings.native and settings.lossless:  # it has no tools for screens, and may have under 8 bits
        return False
    return is_screen_content(first, bit_depth) if settings.content == "auto" else settings.content == "screen"


def plan_sequence(
    settings: Settings,
    source: Format,
    coded: Format,
    *,
    screen: bool,
    inter: bool = False,
    single: bool = False,
) -> Sequence:
    """`structure.with_inter` completes it for `inter` pictures, whose header a `single` one may need too."""
    if settings.native and settings.lossless:
        return Sequence(format=coded, source=source, native=True, extensions=Extensions(lossless=True))
    qp, lowest = quality(settings, coded).qp, lowest_qp(coded.bit_depth)
    if qp < lowest:
        raise SettingsError(f"QP {qp:g} is below {lowest}, the lowest at {coded.bit_depth} bits")
    measures.find(settings.distortion)
    varies = (
        settings.masking > 0
        or goes_by_level(settings, coded)
        or qp != round(qp)
        or settings.finds_qp
        or (inter and settings.looks_ahead and settings.propagation > 0)
    ) and not settings.lossless
    cb_offset, cr_offset = _chroma_offsets(settings, coded, qp)
    in_gops = inter and settings.looks_ahead and not (screen or single)
    grid = 1 << settings.min_cu_log2
    large = coded.width * coded.height >= (_CLIP_WAVEFRONT_AREA if in_gops else WAVEFRONT_AREA)
    extensions = extensions_for(settings, source, coded, screen, inter and settings.native)
    return Sequence(
        format=coded,
        source=source,
        native=settings.native,
        extensions=extensions,
        margins=(0, -coded.width % grid, 0, -coded.height % grid),
        ctu_log2=settings.ctu_log2 + extensions.large_ctus,
        min_cu_log2=settings.min_cu_log2,
        min_tu_log2=settings.min_tu_log2,
        max_tu_log2=settings.max_tu_log2,
        max_tu_depth=settings.tu_levels - 1,
        strong_smoothing=settings.strong_smoothing,
        sign_hiding=settings.sign_hiding,
        transform_skip=screen if settings.transform_skip is None else settings.transform_skip,
        transquant_bypass=settings.transquant_bypass or settings.lossless,
        qp_group_log2=settings.ctu_log2 - settings.qp_group_depth if varies else None,
        cb_qp_offset=cb_offset,
        cr_qp_offset=cr_offset,
        scaling_lists=_scaling_lists(settings, coded, inter),
        sao=(screen or inter if settings.sao is None else settings.sao) and not settings.lossless,
        wavefronts=large if settings.wavefronts is None else settings.wavefronts,
    )


def picture_qp(settings: Settings, sequence: Sequence, plan: Plan) -> float:
    qp = quality(settings, sequence.format).qp
    highest = max(highest_block_qp(sequence), qp)
    return min(max(qp + plan.qp_offset, lowest_qp(sequence.format.bit_depth)), highest)


def with_intra_offset(plan: Plan, settings: Settings) -> Plan:
    is_intra = plan.type == I_SLICE
    return replace(plan, qp_offset=plan.qp_offset + settings.intra_qp_offset) if is_intra else plan


def slice_chroma_offsets(settings: Settings, sequence: Sequence, plan: Plan) -> tuple[int, int]:
    """Returns those of Cb and Cr, cut so that the sums with the sequence's stay in range (7.4.7.1)."""
    period, (blue, red) = settings.slice_chroma_qp_period, plan.chroma_offsets
    if plan.type == I_SLICE or (period and plan.index % period == 0):
        blue, red = settings.slice_cb_qp_offset, settings.slice_cr_qp_offset
    qp = math.ceil(picture_qp(settings, sequence, plan))
    highest = min(highest_chroma_index(sequence.format, native=sequence.native) - qp, MAX_QP_OFFSET)

    def cut(own: int, base: int) -> int:
        return min(max(own, -MAX_QP_OFFSET - base), max(highest - base, 0))

    return cut(blue, sequence.cb_qp_offset), cut(red, sequence.cr_qp_offset)


def _collocated(sequence: Sequence, plan: Plan) -> tuple[int, int] | None:
    if not sequence.inter.temporal_motion or plan.type == I_SLICE:
        return None
    if plan.collocated or sequence.native or plan.position.layer:
        return plan.collocated
    # In layer 0, none would forbid later pictures all earlier motion (7.4.7.1). An intra one gives none too.
    return 0, 0


def plan_slice(settings: Settings, sequence: Sequence, plan: Plan) -> SliceHeader:
    """SAO is turned on later, where it pays."""
    own = settings.beta_offset_div2, settings.tc_offset_div2
    beta, tc = (
        min(max(a + b, -MAX_FILTER_OFFSET), MAX_FILTER_OFFSET)
        for a, b in zip(own, plan.filter_offsets, strict=True)
    )
    blue, red = slice_chroma_offsets(settings, sequence, plan)
    splits = bool(sequence.extensions.rectangles) and tries_rectangles(settings, plan)
    return SliceHeader(
        qp=round(picture_qp(settings, sequence, plan)),
        cb_qp_offset=blue,
        cr_qp_offset=red,
        deblock=settings.deblock,
        beta_offset_div2=beta,
        tc_offset_div2=tc,
        type=plan.type,
        lists=plan.lists,
        collocated=_collocated(sequence, plan),
        merge_candidates=MAX_MERGE_CANDIDATES if plan.type == I_SLICE else settings.merge_candidates,
        weights=plan.weights,
        extensions=PictureExtensions(rectangles=splits),
    )
