"""CTUs, their quadtree and its coding units (7.3.8.1 to 7.3.8.5)."""

from percodec.bitstream.entropy.cabac import (
    FILTER_BITS,
    MODE_BITS,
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
from percodec.jit import I32, Struct, inline, kernel, stack
from percodec.syntax.chroma_modes import code_chroma_mode
from percodec.syntax.modes import code_listed_mode, code_luma_mode, is_probable, probable_modes
from percodec.syntax.neighbourhood import split_hints
from percodec.syntax.qp import QpGroup, settle_qp, start_qp_group
from percodec.syntax.restoration import code_strengths
from percodec.syntax.sao import code_sao
from percodec.syntax.transform_tree import ALWAYS, NEVER, OPTIONAL, code_transform_tree
from percodec.tools.frame import CHROMA_BITS, MONO, YUV444, Frame, Unit, paint, quadrant, unit_at


class Substream(Struct):
    """What runs on from one CTU to the next."""

    cabac: Cabac
    qp_group: QpGroup


@inline
def cu_split_rule(frame: Frame, x: int, y: int, log2: int) -> int:
    if log2 == frame.sequence.min_cu_log2:
        return NEVER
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
    finer_left = x > 0 and unit_at(frame, x - 1, y).cu_log2 < log2
    finer_above = y > 0 and unit_at(frame, x, y - 1).cu_log2 < log2
    by_sizes, by_activity = split_hints(frame, x, y, log2, False)
    return code_hinted(cabac, SPLIT_CU + finer_left + finer_above, by_sizes, by_activity, split) != 0


@kernel
def code_cu_flags(cabac: Cabac, frame: Frame, x: int, y: int, unit: Unit) -> None:
    if frame.sequence.transquant_bypass:
        unit.bypass = code_bin(cabac, BYPASS, unit.bypass)
    if unit.cu_log2 == frame.sequence.min_cu_log2:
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
def _code_coding_unit(stream: Substream, frame: Frame, x: int, y: int, log2: int) -> None:
    cabac, unit = stream.cabac, unit_at(frame, x, y)
    unit.cu_log2 = log2
    code_cu_flags(cabac, frame, x, y, unit)
    charge(cabac, PARTITION_BITS)
    if cabac.direction == READ:
        unit.qp = frame.slice.qp
        if unit.four_parts:
            paint(frame, x, y, log2, unit)
    _code_modes(cabac, frame, x, y, log2)
    charge(cabac, MODE_BITS)
    code_transform_tree(
        cabac, frame, stream.qp_group, x, y, log2, 0 if frame.sequence.chroma == MONO else CHROMA_BITS
    )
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
    """9.3.1: a substream starts afresh, or with wavefronts from the contexts of the row above."""
    if column == 0 and (row == 0 or frame.sequence.wavefronts):
        stream.cabac.model = frame.slice.model
        start_substream(stream.cabac)
        stream.qp_group.qp = frame.slice.qp
        if row > 0 and frame.sequence.columns > 1:
            stream.cabac.contexts = frame.work.row_contexts[0]
        elif frame.slice.model.learned:
            stream.cabac.contexts = frame.slice.initial[0]
        else:
            reset_contexts(stream.cabac, frame.slice.qp)


@kernel
def code_ctu(stream: Substream, frame: Frame, column: int, row: int) -> None:
    """Follows `start_ctu`."""
    cabac = stream.cabac
    if frame.layers[0].sao or frame.layers[1].sao:
        code_sao(cabac, frame, column, row)
    if frame.tools.restoration:
        code_strengths(cabac, frame, column, row)
    charge(cabac, FILTER_BITS)
    code_quadtree(
        stream,
        frame,
        column << frame.sequence.ctu_log2,
        row << frame.sequence.ctu_log2,
        frame.sequence.ctu_log2,
    )
    if frame.sequence.wavefronts and column == 1:  # one place serves: each row reads it before it writes
        frame.work.row_contexts[0] = cabac.contexts
    row_ends, last_row = column == frame.sequence.columns - 1, row == frame.sequence.rows - 1
    code_end(cabac, row_ends and last_row)
    if frame.sequence.wavefronts and row_ends and not last_row:
        code_end(cabac, 1)
