"""A block that has levels: its transform, then the levels in the syntax of the entropy model."""

from percodec.bitstream.entropy.cabac import Cabac, code_hinted, hinted_logit
from percodec.bitstream.entropy.contexts import SECONDARY_BIN, TRANSFORM_BIN, TRANSFORM_SKIP
from percodec.bitstream.entropy.logits import (
    ACTIVITIES,
    ALL_MODES,
    DIRECTIONS,
    NEAR_COUNTS,
    SECONDARY_BY_ACTIVITY,
    SECONDARY_BY_MODE,
    SKIP_BY_MODE,
    SKIP_BY_NEIGHBOURS,
    TRANSFORM_ACTIVITIES,
    TRANSFORM_BY_MODE,
    TRANSFORM_BY_SIZE,
    TRANSFORM_NODES,
    TU_SIZES,
    logit_bits,
)
from percodec.jit import F32, Ptr, inline, kernel, stack
from percodec.jit.vector import copy
from percodec.syntax.learned_residual import CHROMA, LUMA, ROTATED_LUMA, SINE_LUMA, SKIPPED, code_levels
from percodec.syntax.neighbourhood import Hints, activity_near, direction_class, neighbours
from percodec.syntax.residual import Residual, code_residual
from percodec.syntax.scans import scan_for
from percodec.tools.frame import LUMA_BIT, Frame, Unit, block_bit, is_inter
from percodec.tools.reconstruct import block_mode
from percodec.tools.secondary import PRIMARIES, TRANSFORMS
from percodec.tools.tx_sizes import mean_log2

_TRANSFORM_BITS, _TREE = TRANSFORMS.bit_length() - 1, 2 * TRANSFORMS


@inline
def may_skip(frame: Frame, unit: Unit, log2: int) -> bool:
    is_open = frame.sequence.transform_skip and log2 <= frame.tools.max_skip_log2
    return is_open and not unit.bypass and not unit.splits


@kernel
def describe_residual(block: Residual, frame: Frame, unit: Unit, x: int, y: int) -> None:
    """Completes a block that has its plane, half and tx_size. (x, y) is its place, in luma samples."""
    block.log2 = mean_log2(block.tx_size)
    layer, mode = frame.layers[block.plane], block_mode(frame, block.plane, unit)
    offset = ((y >> layer.shift_y) + (block.half << block.log2)) * layer.stride + (x >> layer.shift_x)
    block.levels, block.stride = layer.levels + offset, layer.stride
    block.scan = scan_for(frame, block.plane, block.log2, mode)
    block.hiding = frame.sequence.sign_hiding and not unit.bypass
    block.direction = block.activity = block.skips_near = 0
    if frame.slice.model.learned:
        left, above = neighbours(frame, x, y)
        block.trellis = frame.tools.trellis_step > 0 and not unit.bypass
        block.direction = direction_class(mode)
        block.activity = unit.activity if block.plane else activity_near(frame, x, y)
        first, second = (unit, unit) if block.plane else (left, above)
        block.skips_near = (first.transform_skip & LUMA_BIT) + (second.transform_skip & LUMA_BIT)
        block.blue, block.blue_stride = frame.layers[min(block.plane, 1)].levels + offset, layer.stride


@inline
def _node_hints(unit: Unit, log2: int, activity: int) -> Hints:
    mode = ALL_MODES - 1 if is_inter(unit) else unit.mode
    by_mode = SECONDARY_BY_MODE + ((log2 - 2) * ALL_MODES + mode) * TRANSFORM_NODES
    return by_mode, SECONDARY_BY_ACTIVITY + ((log2 - 2) * ACTIVITIES + activity) * TRANSFORM_NODES


@kernel
def transform_bits(bits: Ptr[F32], cabac: Cabac, unit: Unit, log2: int, activity: int) -> None:
    """What `_code_luma_transform` would count, for all of them at once."""
    (by_mode, by_activity), paths = _node_hints(unit, log2, activity), stack(F32, _TREE)
    paths[1] = 0
    for node in range(1, TRANSFORMS):
        logit = hinted_logit(cabac, SECONDARY_BIN, by_mode + node, by_activity + node)
        paths[2 * node] = paths[node] + logit_bits(logit, 0)
        paths[2 * node + 1] = paths[node] + logit_bits(logit, 1)
    copy(bits, paths + TRANSFORMS, TRANSFORMS)


@inline
def _code_luma_transform(cabac: Cabac, unit: Unit, block: Residual, transform: int) -> int:
    """One of `secondary.TRANSFORMS`, from its highest bit down."""
    (by_mode, by_activity), node = _node_hints(unit, block.log2, block.activity), 1
    for bit in range(_TRANSFORM_BITS - 1, -1, -1):
        node += node + code_hinted(
            cabac, SECONDARY_BIN, by_mode + node, by_activity + node, transform >> bit & 1
        )
    return node - TRANSFORMS


@kernel
def code_transform(cabac: Cabac, frame: Frame, unit: Unit, block: Residual) -> None:
    """Also sets the block's family, which depends on it."""
    bit, chroma, size = block_bit(block.plane, block.half), block.plane > 0, block.log2 - 2
    if may_skip(frame, unit, block.log2):
        by_neighbours = SKIP_BY_NEIGHBOURS + (chroma * TU_SIZES + size) * NEAR_COUNTS + block.skips_near
        by_mode = SKIP_BY_MODE + chroma * DIRECTIONS + block.direction
        if code_hinted(
            cabac, TRANSFORM_SKIP + chroma, by_neighbours, by_mode, unit.transform_skip & bit != 0
        ):
            unit.transform_skip |= bit
    block.family = SKIPPED if unit.bypass or unit.transform_skip & bit else CHROMA if chroma else LUMA
    block.transform = 0
    if frame.tools.secondary_transforms and block.family == LUMA:
        unit.transform = _code_luma_transform(cabac, unit, block, unit.transform)
        block.transform = unit.transform % PRIMARIES
        block.family = ROTATED_LUMA if unit.transform >= PRIMARIES else SINE_LUMA if block.transform else LUMA
    elif frame.tools.sine_transforms and block.family == LUMA:
        index, activity = 0, block.activity * TRANSFORM_ACTIVITIES // ACTIVITIES
        while index < PRIMARIES - 1:
            by_mode = TRANSFORM_BY_MODE + index * DIRECTIONS + block.direction
            by_size = TRANSFORM_BY_SIZE + (index * TU_SIZES + size) * TRANSFORM_ACTIVITIES + activity
            if not code_hinted(cabac, TRANSFORM_BIN + index, by_mode, by_size, unit.transform > index):
                break
            index += 1
        unit.transform = block.transform = index
        block.family = SINE_LUMA if index else LUMA


@kernel
def code_block(cabac: Cabac, frame: Frame, unit: Unit, block: Residual) -> None:
    code_transform(cabac, frame, unit, block)
    if not frame.slice.model.learned:
        code_residual(cabac, block)
    elif block.plane:
        code_levels(cabac, block)
    else:
        unit.activity = code_levels(cabac, block)
