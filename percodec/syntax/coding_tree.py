"""CTUs, their quadtree and its coding units (7.3.8.1 to 7.3.8.5)."""

from percodec.bitstream.entropy.cabac import (
    FILTER_BITS,
    MODE_BITS,
    MOTION_BITS,
    PARTITION_BITS,
    READ,
    Cabac,
    charge,
    code_bin,
    code_end,
    code_hinted,
    reset_contexts,
    start_substream,
)
from percodec.bitstream.entropy.contexts import BYPASS, PART_MODE, PROBABLE_MODE, SPLIT_CU
from percodec.bitstream.params import I_SLICE
from percodec.jit import I32, Struct, inline, kernel, stack
from percodec.syntax.chroma_modes import code_chroma_mode
from percodec.syntax.modes import code_listed_mode, code_luma_mode, is_probable, probable_modes
from percodec.syntax.motion import (
    code_affine,
    code_merge_index,
    code_pred_mode,
    code_prediction_unit,
    code_root_flag,
    code_shape,
)
from percodec.syntax.neighbourhood import inter_hints, inter_split_hint, split_hints
from percodec.syntax.pcm import code_pcm, may_be_pcm
from percodec.syntax.qp import QpGroup, settle_qp, start_qp_group
from percodec.syntax.restoration import code_strengths
from percodec.syntax.sao import code_sao
from percodec.syntax.transform_tree import ALWAYS, NEVER, OPTIONAL, code_transform_tree
from percodec.tools.availability import has_above, has_left
from percodec.tools.frame import (
    CHROMA_BITS,
    DC,
    FROM_ROW_ABOVE,
    HEVC_CTU_LOG2,
    KEPT,
    MODE_INTER,
    MODE_INTRA,
    MODE_NO_RESIDUAL,
    MODE_PCM,
    MODE_SKIP,
    MONO,
    YUV444,
    Frame,
    Unit,
    is_inter,
    motion_at,
    paint,
    quadrant,
    unit_at,
)
from percodec.tools.predict.parts import Part, PART_2Nx2N, part_count, place_part


class Substream(Struct):
    """What runs on from one CTU to the next."""

    cabac: Cabac
    qp_group: QpGroup


@inline
def cu_split_rule(frame: Frame, x: int, y: int, log2: int) -> int:
    if log2 == frame.sequence.min_cu_log2:
        return NEVER
    if log2 > HEVC_CTU_LOG2 and frame.slice.type == I_SLICE:
        return ALWAYS
    return (
        OPTIONAL
        if x + (1 << log2) <= frame.sequence.width and y + (1 << log2) <= frame.sequence.height
        else ALWAYS
    )


@kernel
def code_cu_split(cabac: Cabac, frame: Frame, x: int, y: int, log2: int, split: bool) -> bool:
    rule = cu_split_rule(frame, x, y, log2)
    if rule != OPTIONAL:
        return rule == ALWAYS
    finer_left = has_left(frame, x, y) and unit_at(frame, x - 1, y).cu_log2 < log2
    finer_above = has_above(frame, x, y) and unit_at(frame, x, y - 1).cu_log2 < log2
    by_sizes, by_activity = split_hints(frame, x, y, log2, False)
    if frame.slice.type != I_SLICE and frame.slice.model.learned:
        by_sizes, by_activity = inter_hints(frame, x, y, log2)[0], inter_split_hint(frame, x, y, log2)
    return code_hinted(cabac, SPLIT_CU + finer_left + finer_above, by_sizes, by_activity, split) != 0


@kernel
def code_cu_flags(cabac: Cabac, frame: Frame, x: int, y: int, unit: Unit) -> None:
    if frame.sequence.transquant_bypass:
        unit.bypass = code_bin(cabac, BYPASS, unit.bypass)
    if frame.slice.type != I_SLICE:
        code_pred_mode(cabac, frame, x, y, unit)
    if is_inter(unit):
        if unit.pred_mode != MODE_SKIP:
            unit.shape = code_shape(cabac, frame, x, y, unit.cu_log2, unit.shape)
    elif unit.cu_log2 == frame.sequence.min_cu_log2:
        by_sizes, by_activity = split_hints(frame, x, y, 3, False)
        unit.four_parts = 1 - code_hinted(cabac, PART_MODE, by_sizes, by_activity, 1 - unit.four_parts)


@kernel
def _code_modes(cabac: Cabac, frame: Frame, x: int, y: int, log2: int) -> None:
    """H.265 sends the flags of all parts before the rest of any mode."""
    four_parts = unit_at(frame, x, y).four_parts
    parts, flags = 1 + 3 * four_parts, stack(I32, 4)
    for index in range(0 if frame.tools.interleaved_modes else parts):
        part_x, part_y = quadrant(x, y, log2, index)
        probable, mode = probable_modes(frame, part_x, part_y), unit_at(frame, part_x, part_y).mode
        flags[index] = code_bin(cabac, PROBABLE_MODE, is_probable(probable, mode))
    for index in range(parts):
        part_x, part_y = quadrant(x, y, log2, index)
        unit, probable = unit_at(frame, part_x, part_y), probable_modes(frame, part_x, part_y)
        if frame.tools.interleaved_modes:
            code_luma_mode(cabac, frame, part_x, part_y, probable, unit)
        else:
            unit.mode = code_listed_mode(cabac, probable, flags[index], unit.mode)
        if cabac.direction == READ and four_parts:
            paint(frame, part_x, part_y, log2 - 1, unit)
    for index in range(parts):
        part_x, part_y = quadrant(x, y, log2, index)
        unit = unit_at(frame, part_x, part_y)
        if frame.sequence.chroma == YUV444 or (frame.sequence.chroma != MONO and index == 0):
            code_chroma_mode(cabac, frame, part_x, part_y, unit)
        else:
            unit.chroma_mode = unit_at(frame, x, y).chroma_mode
        if cabac.direction == READ:
            paint(frame, part_x, part_y, log2 - four_parts, unit)


@kernel
def code_motions(cabac: Cabac, frame: Frame, x: int, y: int, unit: Unit) -> None:
    """An inter CU's prediction units, each kept at its corner, and whether a transform tree follows."""
    part, hints, first = stack(Part, 1)[0], inter_hints(frame, x, y, unit.cu_log2), motion_at(frame, x, y)
    if unit.pred_mode == MODE_SKIP:
        code_merge_index(cabac, frame, hints, True, first)
        code_affine(cabac, frame, hints, unit.cu_log2, True, first)
    for index in range(0 if unit.pred_mode == MODE_SKIP else part_count(unit.shape)):
        place_part(part, x, y, unit.cu_log2, unit.shape, index)
        code_prediction_unit(cabac, frame, part, motion_at(frame, part.x, part.y))
    merges = unit.shape == PART_2Nx2N and first.merge > 0  # then it has a residual unless it is skipped
    if not merges and not code_root_flag(cabac, hints, unit, unit.pred_mode == MODE_INTER):
        unit.pred_mode = MODE_NO_RESIDUAL


@kernel
def _code_coding_unit(stream: Substream, frame: Frame, x: int, y: int, log2: int) -> None:
    cabac, unit = stream.cabac, unit_at(frame, x, y)
    unit.cu_log2 = log2
    code_cu_flags(cabac, frame, x, y, unit)
    charge(cabac, PARTITION_BITS)
    if cabac.direction == READ:
        unit.qp = frame.slice.qp
        if unit.four_parts:
            paint(frame, x, y, log2, unit)
    if is_inter(unit):
        code_motions(cabac, frame, x, y, unit)
        charge(cabac, MOTION_BITS)
    elif may_be_pcm(frame, unit) and code_pcm(cabac, frame, x, y, log2):
        unit.pred_mode = MODE_PCM
        unit.bypass |= not frame.sequence.pcm.filtered
    else:
        _code_modes(cabac, frame, x, y, log2)
        charge(cabac, MODE_BITS)
    if cabac.direction == READ and unit.pred_mode != MODE_INTRA:
        unit.mode, unit.chroma_mode, unit.tu_log2 = DC, DC, log2
        paint(frame, x, y, log2, unit)
    if unit.pred_mode == MODE_INTRA or unit.pred_mode == MODE_INTER:
        chroma = 0 if frame.sequence.chroma == MONO else CHROMA_BITS
        code_transform_tree(cabac, frame, stream.qp_group, x, y, log2, chroma)
    if frame.sequence.qp_group_log2:
        settle_qp(frame, x, y, log2, stream.qp_group.qp)


@kernel
def code_quadtree(stream: Substream, frame: Frame, x: int, y: int, log2: int) -> None:
    split = code_cu_split(stream.cabac, frame, x, y, log2, unit_at(frame, x, y).cu_log2 < log2)
    if frame.sequence.qp_group_log2 == log2 or (0 < frame.sequence.qp_group_log2 < log2 and not split):
        start_qp_group(stream.qp_group, frame, x, y)
    if not split:
        _code_coding_unit(stream, frame, x, y, log2)
        return
    for index in range(4):
        part_x, part_y = quadrant(x, y, log2, index)
        if part_x < frame.sequence.width and part_y < frame.sequence.height:
            code_quadtree(stream, frame, part_x, part_y, log2 - 1)


@kernel
def start_ctu(stream: Substream, frame: Frame, column: int, row: int) -> None:
    """9.3.1: the contexts run on, start afresh, or with wavefronts come from the row above."""
    ctu = frame.work.ctus[row * frame.sequence.columns + column]
    if ctu.opens:
        stream.cabac.model = frame.slice.model
        start_substream(stream.cabac)
    if ctu.contexts == KEPT:
        return
    stream.qp_group.qp = frame.slice.qp
    if ctu.contexts == FROM_ROW_ABOVE:
        stream.cabac.contexts = frame.work.row_contexts[0]
    elif frame.slice.model.learned:
        stream.cabac.contexts = frame.slice.initial[0]
    else:
        reset_contexts(stream.cabac, frame.slice.init_type, frame.slice.qp)


@kernel
def code_ctu(stream: Substream, frame: Frame, column: int, row: int) -> None:
    """Follows `start_ctu`."""
    cabac = stream.cabac
    if frame.layers[0].sao or frame.layers[1].sao:
        code_sao(cabac, frame, column, row)
    if frame.tools.restoration:
        code_strengths(cabac, frame, column, row)
    charge(cabac, FILTER_BITS)
    log2, ctu = frame.sequence.ctu_log2, frame.work.ctus[row * frame.sequence.columns + column]
    code_quadtree(stream, frame, column << log2, row << log2, log2)
    # One place serves: each row reads it before it writes. Later pictures take the last state.
    if ctu.saves or (ctu.ends_segment and frame.slice.model.learned):
        frame.work.row_contexts[0] = cabac.contexts
    code_end(cabac, ctu.ends_segment)
    if ctu.ends_substream and not ctu.ends_segment:
        code_end(cabac, 1)
