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
from percodec.syntax.modes import code_weight_changes
from percodec.syntax.neighbourhood import (
    activity_near,
    chroma_neighbours,
    direction_class,
    split_hints,
)
from percodec.syntax.qp import QpGroup, code_qp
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
    paint,
    quadrant,
    unit_at,
)
from percodec.tools.predict.parts import PART_2Nx2N
from percodec.tools.predict.template import WS

NEVER, OPTIONAL, ALWAYS = range(3)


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
def code_luma_flag(cabac: Cabac, frame: Frame, unit: Unit, x: int, y: int, coded: int) -> int:
    size = unit.tu_log2 - 2
    by_activity = LUMA_FLAG_BY_ACTIVITY + size * ACTIVITIES + activity_near(frame, x, y)
    by_mode = LUMA_FLAG_BY_MODE + size * DIRECTIONS + direction_class(unit.mode)
    return code_hinted(cabac, CBF_LUMA + (unit.tu_log2 == unit.cu_log2), by_activity, by_mode, coded)


@kernel
def code_chroma_flag(cabac: Cabac, frame: Frame, x: int, y: int, log2: int, which: int, coded: int) -> int:
    """`which` is 0 for Cb; and for Cr, 1 if Cb has no levels and 2 if it has."""
    unit, (left, above) = unit_at(frame, x, y), chroma_neighbours(frame, x, y)
    bit = block_bit(2 if which else 1, 0)
    near = (left.coded & bit != 0) + (above.coded & bit != 0)
    by_flags = CHROMA_FLAG_BY_FLAGS + (which * NEAR_COUNTS + near) * 2 + (unit.chroma_mode >= FROM_LUMA)
    by_activity = CHROMA_FLAG_BY_ACTIVITY + (log2 - 2) * ACTIVITIES + activity_near(frame, x, y)
    return code_hinted(cabac, CBF_CHROMA + unit.cu_log2 - log2, by_flags, by_activity, coded)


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
def _code_plane(cabac: Cabac, frame: Frame, x: int, y: int, log2: int, plane: int) -> None:
    unit, layer = unit_at(frame, x, y), frame.layers[plane]
    block = stack(Residual, 1)[0]
    for half in range(1 + layer.shift_x - layer.shift_y):
        if unit.coded & block_bit(plane, half):
            block.plane, block.half, block.log2 = plane, half, log2 - layer.shift_x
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


@kernel
def _code_unit(
    cabac: Cabac, frame: Frame, group: QpGroup, x: int, y: int, log2: int, chroma_coded: int
) -> None:
    unit = unit_at(frame, x, y)
    unit.tu_log2 = log2
    implied = is_inter(unit) and log2 == unit.cu_log2 and not chroma_coded  # by rqt_root_cbf
    luma_coded = LUMA_BIT if implied else code_luma_flag(cabac, frame, unit, x, y, unit.coded & LUMA_BIT)
    unit.coded |= luma_coded
    charge(cabac, RESIDUAL_BITS)
    if has_weight_changes(frame, unit):
        _code_stored_changes(cabac, frame, frame.work.extras + y * frame.layers[0].stride + x)
    if frame.sequence.qp_group_log2 and not group.coded and luma_coded | chroma_coded:
        code_qp(cabac, frame, group, unit.qp)
        charge(cabac, QP_BITS)
    if luma_coded:
        _code_plane(cabac, frame, x, y, log2, 0)
    chroma_x, chroma_y, chroma_log2 = x, y, log2
    if log2 == 2 and frame.sequence.chroma != YUV444:  # the fourth luma block brings the chroma of all four
        chroma_coded = chroma_coded if x & y & 4 else 0
        chroma_x, chroma_y, chroma_log2 = x - 4, y - 4, 3
    if chroma_coded:
        unit_at(frame, chroma_x, chroma_y).coded |= chroma_coded
        _code_plane(cabac, frame, chroma_x, chroma_y, chroma_log2, 1)
        _code_plane(cabac, frame, chroma_x, chroma_y, chroma_log2, 2)
    charge(cabac, RESIDUAL_BITS)
    if cabac.direction == READ:
        paint(frame, x, y, log2, unit)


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
