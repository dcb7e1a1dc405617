"""A block that has levels: its transform, then the levels in the syntax of the entropy model."""

from percodec.bitstream.entropy.cabac import Cabac, code_hinted
from percodec.bitstream.entropy.contexts import TRANSFORM_BIN, TRANSFORM_SKIP
from percodec.bitstream.entropy.logits import (
    ACTIVITIES,
    DIRECTIONS,
    NEAR_COUNTS,
    SKIP_BY_MODE,
    SKIP_BY_NEIGHBOURS,
    TRANSFORM_ACTIVITIES,
    TRANSFORM_BY_MODE,
    TRANSFORM_BY_SIZE,
    TU_SIZES,
)
from percodec.jit import inline, kernel
from percodec.syntax.learned_residual import CHROMA, LUMA, SINE_LUMA, SKIPPED, code_levels
from percodec.syntax.neighbourhood import activity_near, direction_class, neighbours
from percodec.syntax.residual import Residual, code_residual
from percodec.syntax.scans import scan_for
from percodec.tools.frame import LUMA_BIT, Frame, Unit, block_bit
from percodec.tools.reconstruct import LUMA_TRANSFORM_COUNT, block_mode


@inline
def may_skip(frame: Frame, unit: Unit, log2: int) -> bool:
    return frame.sequence.transform_skip and log2 <= frame.tools.max_skip_log2 and not unit.bypass


@kernel
def describe_residual(block: Residual, frame: Frame, unit: Unit, x: int, y: int) -> None:
    """Completes a block that has its plane, half and size. (x, y) is its transform unit, in luma samples."""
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
    if frame.tools.sine_transforms and block.family == LUMA:
        index, activity = 0, block.activity * TRANSFORM_ACTIVITIES // ACTIVITIES
        while index < LUMA_TRANSFORM_COUNT - 1:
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
