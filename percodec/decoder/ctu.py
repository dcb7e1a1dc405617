"""Parses CTUs, and builds their samples from what was parsed."""

from percodec.jit import I16, inline, kernel, stack
from percodec.syntax.coding_tree import Substream, code_ctu, start_ctu
from percodec.syntax.transform_tree import has_weight_changes
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import (
    LUMA_BIT,
    MATCH,
    MAX_AREA,
    MODE_PCM,
    YUV444,
    Frame,
    Unit,
    block_bit,
    is_inter,
    paint,
    quadrant,
    unit_at,
)
from percodec.tools.reconstruct import (
    Block,
    add_levels,
    derive_steps,
    open_block,
    open_rectangle,
    place_block,
    predict,
)
from percodec.tools.rectangles import UNSPLIT, half_corner, luma_tx_size, next_split, with_split


@kernel
def _build_block(frame: Frame, block: Block, unit: Unit) -> None:
    """An inter block's prediction is in the picture already."""
    layer, samples = frame.layers[block.plane], stack(I16, MAX_AREA)
    block.compensated, block.compensated_stride = layer.samples + block.offset, block.stride
    if block.plane == 0 and has_weight_changes(frame, unit):
        copy_rows(block.changes, 4, frame.work.extras + block.offset, block.stride, 4, 4)
    predict(samples, frame, block, unit)
    if block.plane == 0 and unit.mode == MATCH:
        paint(frame, block.x, block.y, block.log2, unit)
    if unit.coded & block_bit(block.plane, block.half):
        derive_steps(block, frame, unit)
        add_levels(samples, frame, block, unit, layer.levels + block.offset, block.stride)
    copy_rows(layer.samples + block.offset, block.stride, samples, block.width, block.width, block.height)


@kernel
def _build_plane(frame: Frame, block: Block, x: int, y: int, log2: int, plane: int) -> None:
    layer, unit = frame.layers[plane], unit_at(frame, x, y)
    for half in range(1 + layer.shift_x - layer.shift_y):
        if not is_inter(unit):
            open_block(block, frame, plane, half, x, y, log2 - layer.shift_x)
            _build_block(frame, block, unit)
        elif unit.coded & block_bit(plane, half):
            place_block(block, frame, plane, half, x, y, log2 - layer.shift_x)
            _build_block(frame, block, unit)


@kernel
def _build_rectangles(frame: Frame, block: Block, x: int, y: int, splits: int) -> None:
    unit = unit_at(frame, x, y)
    direction = next_split(unit, splits)
    if direction != UNSPLIT:
        for index in range(2):
            half_x, half_y = half_corner(x, y, luma_tx_size(unit, splits), direction, index)
            _build_rectangles(frame, block, half_x, half_y, with_split(splits, direction))
    elif unit.coded & LUMA_BIT or not is_inter(unit):
        open_rectangle(block, frame, unit, x, y)
        _build_block(frame, block, unit)


@kernel
def _build_pcm(frame: Frame, x: int, y: int, size: int) -> None:
    for plane in range(frame.sequence.planes):
        layer = frame.layers[plane]
        at, stride = (y >> layer.shift_y) * layer.stride + (x >> layer.shift_x), layer.stride
        copy_rows(
            layer.samples + at,
            stride,
            layer.levels + at,
            stride,
            size >> layer.shift_x,
            size >> layer.shift_y,
        )


@kernel
def build_blocks(frame: Frame, block: Block, x: int, y: int, log2: int) -> None:
    """Coding and transform trees split alike, so one walk down to the transform units serves."""
    if x >= frame.sequence.width or y >= frame.sequence.height:
        return
    leaf = unit_at(frame, x, y).tu_log2 == log2
    if leaf and unit_at(frame, x, y).pred_mode == MODE_PCM:
        _build_pcm(frame, x, y, 1 << log2)
        return
    if leaf and unit_at(frame, x, y).splits:
        _build_rectangles(frame, block, x, y, 0)
    elif leaf:
        _build_plane(frame, block, x, y, log2, 0)
    else:
        for index in range(4):
            part_x, part_y = quadrant(x, y, log2, index)
            build_blocks(frame, block, part_x, part_y, log2 - 1)
    if leaf if frame.sequence.chroma == YUV444 else log2 == 3 or (leaf and log2 > 3):
        for plane in range(1, frame.sequence.planes):
            _build_plane(frame, block, x, y, log2, plane)


@inline
def parse_ctu(stream: Substream, frame: Frame, column: int, row: int) -> bool:
    """Returns whether it is sound. A CTU that is not is never built."""
    start_ctu(stream, frame, column, row)
    code_ctu(stream, frame, column, row)
    return not stream.cabac.fault


@kernel
def decode_ctus(stream: Substream, frame: Frame, row: int, first: int, end: int) -> int:
    """Of an I slice. Returns the reader's fault."""
    block, log2 = stack(Block, 1)[0], frame.sequence.ctu_log2
    for column in range(first, end):
        if not parse_ctu(stream, frame, column, row):
            break
        build_blocks(frame, block, column << log2, row << log2, log2)
    return stream.cabac.fault
