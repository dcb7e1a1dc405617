"""The transform tree and its units (7.3.8.8, 7.3.8.10)."""

from percodec.bitstream.entropy.cabac import (
    MODE_BITS,
    PARTITION_BITS,
    QP_BITS,
    READ,
    RESIDUAL_BITS,
    Cabac,
    charge,
    code_hinted,
)
from percodec.bitstream.entropy.contexts import CBF_CHROMA, CBF_LUMA, SPLIT_TU
from percodec.bitstream.entropy.logits import (
    ACTIVITIES,
    CHROMA_FLAG_BY_ACTIVITY,
    CHROMA_FLAG_BY_FLAGS,
    DIRECTIONS,
    LUMA_FLAG_BY_ACTIVITY,
    LUMA_FLAG_BY_MODE,
    NEAR_COUNTS,
)
from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.jit import I16, Ptr, inline, kernel, stack
from percodec.syntax.block import code_block, describe_residual
from percodec.syntax.modes import code_luma_mode, code_weight_changes, probable_modes
from percodec.syntax.neighbourhood import (
    activity_near,
    chroma_neighbours,
    direction_class,
    split_hints,
)
from percodec.syntax.qp import QpGroup, code_qp
from percodec.syntax.rectangles import code_split, rectangle_flag_context
from percodec.syntax.residual import Residual
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import (
    FROM_LUMA,
    LUMA_BIT,
    MONO,
    TEMPLATE,
    YUV422,
    YUV444,
    Frame,
    Unit,
    block_bit,
    is_inter,
    quadrant,
    unit_at,
)
from percodec.tools.predict.parts import PART_2Nx2N
from percodec.tools.predict.template import WS
from percodec.tools.rectangles import (
    UNSPLIT,
    half_corner,
    is_later_rectangle,
    luma_tx_size,
    next_split,
    paint_luma_block,
    spread_chroma,
    with_split,
)
from percodec.tools.tx_sizes import mean_log2, tx_size_of

NEVER, OPTIONAL, ALWAYS = range(3)
_DEEPEST = 4  # that has a context of its own


@inline
def tu_split_rule(frame: Frame, unit: Unit, log2: int) -> int:
    depth = unit.cu_log2 - log2
    if log2 > frame.sequence.max_tu_log2 or (unit.four_parts and depth == 0):
        return ALWAYS
    deepest = frame.sequence.max_tu_depth + unit.four_parts
    if is_inter(unit):
        deepest = frame.sequence.max_inter_tu_depth
        if deepest == depth == 0 and unit.shape != PART_2Nx2N:  # interSplitFlag
            return ALWAYS
    return OPTIONAL if log2 > frame.sequence.min_tu_log2 and depth < deepest else NEVER


@kernel
def code_tu_split(cabac: Cabac, frame: Frame, unit: Unit, x: int, y: int, log2: int, split: bool) -> bool:
    rule = tu_split_rule(frame, unit, log2)
    if rule != OPTIONAL:
        return rule == ALWAYS
    by_sizes, by_activity = split_hints(frame, x, y, log2, True)
    return code_hinted(cabac, SPLIT_TU + 5 - log2, by_sizes, by_activity, split) != 0


@inline
def code_luma_flag(cabac: Cabac, frame: Frame, unit: Unit, x: int, y: int, splits: int, coded: int) -> int:
    """Codes cbf_luma of the block that `splits` lead to."""
    size, context = mean_log2(luma_tx_size(unit, splits)) - 2, CBF_LUMA + (unit.tu_log2 == unit.cu_log2)
    if splits:
        context = rectangle_flag_context(frame, unit, x, y, splits)
    by_activity = LUMA_FLAG_BY_ACTIVITY + size * ACTIVITIES + activity_near(frame, x, y)
    by_mode = LUMA_FLAG_BY_MODE + size * DIRECTIONS + direction_class(unit.mode)
    return code_hinted(cabac, context, by_activity, by_mode, coded)


@kernel
def code_chroma_flag(cabac: Cabac, frame: Frame, x: int, y: int, log2: int, which: int, coded: int) -> int:
    """`which` is 0 for Cb; and for Cr, 1 if Cb has no levels and 2 if it has."""
    unit, (left, above) = unit_at(frame, x, y), chroma_neighbours(frame, x, y)
    bit = block_bit(2 if which else 1, 0)
    near = (left.coded & bit != 0) + (above.coded & bit != 0)
    by_flags = CHROMA_FLAG_BY_FLAGS + (which * NEAR_COUNTS + near) * 2 + (unit.chroma_mode >= FROM_LUMA)
    by_activity = CHROMA_FLAG_BY_ACTIVITY + (log2 - 2) * ACTIVITIES + activity_near(frame, x, y)
    return code_hinted(cabac, CBF_CHROMA + min(unit.cu_log2 - log2, _DEEPEST), by_flags, by_activity, coded)


@inline
def is_chroma_leaf(frame: Frame, unit: Unit, log2: int) -> bool:
    """Subsampled chroma stops at 4x4, which is an 8x8 luma area."""
    return unit.tu_log2 >= log2 or (log2 == 3 and frame.sequence.chroma != YUV444)


@kernel
def _coded_within(frame: Frame, x: int, y: int, log2: int) -> int:
    unit = unit_at(frame, x, y)
    if is_chroma_leaf(frame, unit, log2):
        return unit.coded
    coded = 0
    for index in range(4):
        part_x, part_y = quadrant(x, y, log2, index)
        coded |= _coded_within(frame, part_x, part_y, log2 - 1)
    return coded


@kernel
def code_chroma_flags(cabac: Cabac, frame: Frame, x: int, y: int, log2: int, split: bool, parent: int) -> int:
    """cbf_cb and cbf_cr of one node, as `block_bit`s."""
    if frame.sequence.chroma == MONO or (log2 == 2 and frame.sequence.chroma != YUV444):
        return parent
    wanted = 0 if cabac.direction == READ else _coded_within(frame, x, y, log2)
    coded = 0
    for plane in range(1, 3):
        upper, lower = block_bit(plane, 0), block_bit(plane, 1)
        which = (plane == 2) + (coded != 0)
        if parent & (upper | lower):
            if frame.sequence.chroma == YUV422 and (not split or log2 == 3):
                coded |= upper * code_chroma_flag(cabac, frame, x, y, log2, which, wanted & upper != 0)
                coded |= lower * code_chroma_flag(cabac, frame, x, y, log2, which, wanted & lower != 0)
            else:
                either = wanted & (upper | lower) != 0
                coded |= upper * code_chroma_flag(cabac, frame, x, y, log2, which, either)
    return coded


@kernel
def _code_plane(cabac: Cabac, frame: Frame, x: int, y: int, tx_size: int, plane: int) -> None:
    unit, layer = unit_at(frame, x, y), frame.layers[plane]
    block = stack(Residual, 1)[0]
    for half in range(1 + layer.shift_x - layer.shift_y):
        if unit.coded & block_bit(plane, half):
            block.plane, block.half, block.tx_size = plane, half, tx_size
            describe_residual(block, frame, unit, x, y)
            code_block(cabac, frame, unit, block)


@inline
def has_weight_changes(frame: Frame, unit: Unit) -> bool:
    return unit.mode == TEMPLATE and frame.tools.matching.combiner == WS


@kernel
def _code_stored_changes(cabac: Cabac, frame: Frame, stored: Ptr[I16]) -> None:
    """They fill the first 4x4 extras of their block."""
    changes, stride = stack(I16, MAX_CANDIDATES), frame.layers[0].stride
    copy_rows(changes, 4, stored, stride, 4, 4)
    code_weight_changes(cabac, changes, frame.tools.matching.candidates)
    copy_rows(stored, stride, changes, 4, 4, 4)
    charge(cabac, MODE_BITS)


@inline
def _code_luma_block(
    cabac: Cabac, frame: Frame, group: QpGroup, unit: Unit, x: int, y: int, chroma_coded: int
) -> None:
    """An inter block's flag has been coded."""
    if not is_inter(unit):
        if is_later_rectangle(unit, x, y):
            code_luma_mode(cabac, frame, x, y, probable_modes(frame, x, y), unit)
            charge(cabac, MODE_BITS)
        unit.coded |= code_luma_flag(cabac, frame, unit, x, y, unit.splits, unit.coded & LUMA_BIT)
        charge(cabac, RESIDUAL_BITS)
    if has_weight_changes(frame, unit):
        _code_stored_changes(cabac, frame, frame.work.extras + y * frame.layers[0].stride + x)
    if frame.sequence.qp_group_log2 and not group.coded and unit.coded & LUMA_BIT | chroma_coded:
        code_qp(cabac, frame, group, unit.qp)
        charge(cabac, QP_BITS)
    if unit.coded & LUMA_BIT:
        _code_plane(cabac, frame, x, y, luma_tx_size(unit, unit.splits), 0)
        charge(cabac, RESIDUAL_BITS)


@kernel
def _code_luma(
    cabac: Cabac, frame: Frame, group: QpGroup, x: int, y: int, log2: int, splits: int, chroma_coded: int
) -> None:
    """Codes a transform unit's luma, or what `splits` lead to. An inter block splits only with levels."""
    unit = unit_at(frame, x, y)
    unit.tu_log2, direction, coded = log2, next_split(unit, splits), LUMA_BIT
    implied = log2 == unit.cu_log2 and not splits and not chroma_coded  # by rqt_root_cbf
    if is_inter(unit) and not implied:
        coded = code_luma_flag(cabac, frame, unit, x, y, splits, unit.coded & LUMA_BIT | (direction > 0))
        charge(cabac, RESIDUAL_BITS)
    if coded and frame.tools.intra_splits | frame.tools.inter_splits:
        direction = code_split(cabac, frame, unit, x, y, splits, direction)
        charge(cabac, PARTITION_BITS)
    if direction != UNSPLIT:
        for index in range(2):
            half_x, half_y = half_corner(x, y, luma_tx_size(unit, splits), direction, index)
            _code_luma(cabac, frame, group, half_x, half_y, log2, with_split(splits, direction), chroma_coded)
        return
    unit.splits, unit.coded = splits, unit.coded | coded * is_inter(unit)
    _code_luma_block(cabac, frame, group, unit, x, y, chroma_coded)
    if cabac.direction == READ and splits:
        paint_luma_block(frame, x, y, unit)


@kernel
def _code_unit(
    cabac: Cabac, frame: Frame, group: QpGroup, x: int, y: int, log2: int, chroma_coded: int
) -> None:
    _code_luma(cabac, frame, group, x, y, log2, 0, chroma_coded)
    unit, chroma_x, chroma_y, chroma_log2 = unit_at(frame, x, y), x, y, log2 - frame.layers[1].shift_x
    if log2 == 2 and frame.sequence.chroma != YUV444:  # the fourth luma block brings the chroma of all four
        chroma_coded = chroma_coded if x & y & 4 else 0
        chroma_x, chroma_y, chroma_log2 = x - 4, y - 4, 2
    if chroma_coded:
        unit_at(frame, chroma_x, chroma_y).coded |= chroma_coded
        for plane in range(1, 3):
            _code_plane(cabac, frame, chroma_x, chroma_y, tx_size_of(chroma_log2, chroma_log2), plane)
        charge(cabac, RESIDUAL_BITS)
    if cabac.direction == READ and unit.splits:
        spread_chroma(frame, x, y)
    elif cabac.direction == READ:
        paint_luma_block(frame, x, y, unit)


@kernel
def code_transform_tree(
    cabac: Cabac, frame: Frame, group: QpGroup, x: int, y: int, log2: int, parent: int
) -> None:
    """`parent` has the chroma flags of the node above."""
    unit = unit_at(frame, x, y)
    split = code_tu_split(cabac, frame, unit, x, y, log2, unit.tu_log2 < log2)
    charge(cabac, PARTITION_BITS)
    chroma_coded = code_chroma_flags(cabac, frame, x, y, log2, split, parent)
    charge(cabac, RESIDUAL_BITS)
    if not split:
        _code_unit(cabac, frame, group, x, y, log2, chroma_coded)
        return
    for index in range(4):
        part_x, part_y = quadrant(x, y, log2, index)
        code_transform_tree(cabac, frame, group, part_x, part_y, log2 - 1, chroma_coded)
