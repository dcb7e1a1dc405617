"""The transform tree and its units (7.3.8.8, 7.3.8.10)."""

from percodec.bitstream.cabac import (
    MODE_BITS,
    PARTITION_BITS,
    QP_BITS,
    READ,
    RESIDUAL_BITS,
    Cabac,
    charge,
    code_bin,
)
from percodec.bitstream.contexts import CBF_CHROMA, CBF_LUMA, SPLIT_TU, TRANSFORM_SKIP
from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.jit import I16, Ptr, inline, kernel, stack
from percodec.syntax.modes import code_weight_changes
from percodec.syntax.qp import QpGroup, code_qp
from percodec.syntax.residual import Residual, code_residual
from percodec.syntax.scans import scan_for
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import (
    MONO,
    TEMPLATE,
    YUV422,
    YUV444,
    Frame,
    Unit,
    block_bit,
    paint,
    quadrant,
    unit_at,
)
from percodec.tools.reconstruct import block_mode
from percodec.tools.template import WS

LUMA_BIT = 1
CHROMA_BITS = 0b11110
NEVER, OPTIONAL, ALWAYS = range(3)


@inline
def tu_split_rule(frame: Frame, unit: Unit, log2: int) -> int:
    depth = unit.cu_log2 - log2
    if log2 > frame.max_tu_log2 or (unit.four_parts and depth == 0):
        return ALWAYS
    return OPTIONAL if log2 > frame.min_tu_log2 and depth < frame.max_tu_depth + unit.four_parts else NEVER


@inline
def code_tu_split(cabac: Cabac, frame: Frame, unit: Unit, log2: int, split: bool) -> bool:
    rule = tu_split_rule(frame, unit, log2)
    return code_bin(cabac, SPLIT_TU + 5 - log2, split) != 0 if rule == OPTIONAL else rule == ALWAYS


@inline
def code_luma_flag(cabac: Cabac, unit: Unit, coded: int) -> int:
    return code_bin(cabac, CBF_LUMA + (unit.tu_log2 == unit.cu_log2), coded)


@inline
def chroma_context(unit: Unit, log2: int) -> int:
    return CBF_CHROMA + unit.cu_log2 - log2


@inline
def is_chroma_leaf(frame: Frame, unit: Unit, log2: int) -> bool:
    """Subsampled chroma stops at 4x4, which is an 8x8 luma area."""
    return unit.tu_log2 >= log2 or (log2 == 3 and frame.chroma != YUV444)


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
    if frame.chroma == MONO or (log2 == 2 and frame.chroma != YUV444):
        return parent
    wanted = 0 if cabac.direction == READ else _coded_within(frame, x, y, log2)
    context = chroma_context(unit_at(frame, x, y), log2)
    coded = 0
    for plane in range(1, 3):
        upper, lower = block_bit(plane, 0), block_bit(plane, 1)
        if parent & (upper | lower):
            if frame.chroma == YUV422 and (not split or log2 == 3):
                coded |= upper * code_bin(cabac, context, wanted & upper != 0)
                coded |= lower * code_bin(cabac, context, wanted & lower != 0)
            else:
                coded |= upper * code_bin(cabac, context, wanted & (upper | lower) != 0)
    return coded


@inline
def may_skip(frame: Frame, unit: Unit, log2: int) -> bool:
    return frame.transform_skip and log2 == 2 and not unit.bypass


@inline
def describe_residual(block: Residual, frame: Frame, unit: Unit, plane: int, log2: int) -> None:
    block.plane, block.log2 = plane, log2
    block.scan = scan_for(frame, plane, log2, block_mode(frame, plane, unit))
    block.hiding = frame.sign_hiding and not unit.bypass


@kernel
def code_block(cabac: Cabac, frame: Frame, unit: Unit, block: Residual, half: int) -> None:
    """A block that has levels."""
    if may_skip(frame, unit, block.log2):
        bit = block_bit(block.plane, half)
        unit.skipped |= bit * code_bin(cabac, TRANSFORM_SKIP + (block.plane > 0), unit.skipped & bit != 0)
    code_residual(cabac, block)


@kernel
def _code_plane(cabac: Cabac, frame: Frame, x: int, y: int, log2: int, plane: int) -> None:
    unit, layer = unit_at(frame, x, y), frame.layers[plane]
    block = stack(Residual, 1)[0]
    describe_residual(block, frame, unit, plane, log2 - layer.shift_x)
    block.stride = layer.stride
    for half in range(1 + layer.shift_x - layer.shift_y):
        if unit.coded & block_bit(plane, half):
            top = (y >> layer.shift_y) + (half << block.log2)
            block.levels = layer.levels + top * layer.stride + (x >> layer.shift_x)
            code_block(cabac, frame, unit, block, half)


@inline
def has_weight_changes(frame: Frame, unit: Unit) -> bool:
    return unit.mode == TEMPLATE and frame.matching.combiner == WS


@kernel
def _code_stored_changes(cabac: Cabac, frame: Frame, stored: Ptr[I16]) -> None:
    """They fill the first 4x4 extras of their block."""
    changes, stride = stack(I16, MAX_CANDIDATES), frame.layers[0].stride
    copy_rows(changes, 4, stored, stride, 4, 4)
    code_weight_changes(cabac, changes, frame.matching.candidates)
    copy_rows(stored, stride, changes, 4, 4, 4)
    charge(cabac, MODE_BITS)


@kernel
def _code_unit(
    cabac: Cabac, frame: Frame, group: QpGroup, x: int, y: int, log2: int, chroma_coded: int
) -> None:
    unit = unit_at(frame, x, y)
    unit.tu_log2 = log2
    luma_coded = code_luma_flag(cabac, unit, unit.coded & LUMA_BIT)
    unit.coded |= luma_coded
    charge(cabac, RESIDUAL_BITS)
    if has_weight_changes(frame, unit):
        _code_stored_changes(cabac, frame, frame.extras + y * frame.layers[0].stride + x)
    if cabac.direction == READ:
        paint(frame, x, y, log2, unit)
    if frame.qp_group_log2 and not group.coded and luma_coded | chroma_coded:
        code_qp(cabac, frame, group, unit.qp)
        charge(cabac, QP_BITS)
    if luma_coded:
        _code_plane(cabac, frame, x, y, log2, 0)
    if log2 == 2 and frame.chroma != YUV444:  # the fourth luma block brings the chroma of all four
        chroma_coded = chroma_coded if x & y & 4 else 0
        x, y, log2 = x - 4, y - 4, 3
    if chroma_coded:
        unit_at(frame, x, y).coded |= chroma_coded
        _code_plane(cabac, frame, x, y, log2, 1)
        _code_plane(cabac, frame, x, y, log2, 2)
    charge(cabac, RESIDUAL_BITS)


@kernel
def code_transform_tree(
    cabac: Cabac, frame: Frame, group: QpGroup, x: int, y: int, log2: int, parent: int
) -> None:
    """`parent` has the chroma flags of the node above."""
    unit = unit_at(frame, x, y)
    split = code_tu_split(cabac, frame, unit, log2, unit.tu_log2 < log2)
    charge(cabac, PARTITION_BITS)
    chroma_coded = code_chroma_flags(cabac, frame, x, y, log2, split, parent)
    charge(cabac, RESIDUAL_BITS)
    if not split:
        _code_unit(cabac, frame, group, x, y, log2, chroma_coded)
        return
    for index in range(4):
        part_x, part_y = quadrant(x, y, log2, index)
        code_transform_tree(cabac, frame, group, part_x, part_y, log2 - 1, chroma_coded)
