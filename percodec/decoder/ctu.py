"""Parses CTUs, and builds their samples from what was parsed."""

from percodec.jit import I16, kernel, stack
from percodec.syntax.coding_tree import Substream, code_ctu, start_ctu
from percodec.syntax.transform_tree import has_weight_changes
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import MATCH, MAX_AREA, YUV444, Frame, block_bit, paint, quadrant, unit_at
from percodec.tools.reconstruct import Block, add_levels, derive_steps, open_block, predict


@kernel
def _build_plane(frame: Frame, block: Block, x: int, y: int, log2: int, plane: int) -> None:
    layer, unit = frame.layers[plane], unit_at(frame, x, y)
    samples = stack(I16, MAX_AREA)
    for half in range(1 + layer.shift_x - layer.shift_y):
        open_block(block, frame, plane, half, x, y, log2 - layer.shift_x)
        if plane == 0 and has_weight_changes(frame, unit):
            copy_rows(block.changes, 4, frame.work.extras + block.offset, block.stride, 4, 4)
        predict(samples, frame, block, unit)
        if plane == 0 and unit.mode == MATCH:
            paint(frame, x, y, log2, unit)
        if unit.coded & block_bit(plane, half):
            derive_steps(block, frame, unit)
            add_levels(samples, frame, block, unit, layer.levels + block.offset, block.stride)
        copy_rows(layer.samples + block.offset, block.stride, samples, block.size, block.size, block.size)


@kernel
def _build(frame: Frame, block: Block, x: int, y: int, log2: int) -> None:
    """Coding and transform trees split alike, so one walk down to the transform units serves."""
    if x >= frame.sequence.width or y >= frame.sequence.height:
        return
    leaf = unit_at(frame, x, y).tu_log2 == log2
    if leaf:
        _build_plane(frame, block, x, y, log2, 0)
    else:
        for index in range(4):
            part_x, part_y = quadrant(x, y, log2, index)
            _build(frame, block, part_x, part_y, log2 - 1)
    if leaf if frame.sequence.chroma == YUV444 else log2 == 3 or (leaf and log2 > 3):
        for plane in range(1, frame.sequence.planes):
            _build_plane(frame, block, x, y, log2, plane)


@kernel
def decode_ctus(stream: Substream, frame: Frame, row: int, first: int, end: int) -> int:
    """Returns the reader's fault. A CTU that has one is not built."""
    block = stack(Block, 1)[0]
    for column in range(first, end):
        start_ctu(stream, frame, column, row)
        code_ctu(stream, frame, column, row)
        if stream.cabac.fault:
            break
        _build(
            frame,
            block,
            column << frame.sequence.ctu_log2,
            row << frame.sequence.ctu_log2,
            frame.sequence.ctu_log2,
        )
    return stream.cabac.fault
