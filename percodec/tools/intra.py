"""Planar, DC and angular prediction (8.4.4.2)."""

from typing import Annotated

from percodec.jit import I16, I32, U8, Ptr, Size, Struct, inline, kernel, stack, table
from percodec.jit.vector import bit_length, load, ramp, splat, store, total
from percodec.tools.blocks import transpose_block
from percodec.tools.frame import (
    DC,
    DIAGONAL,
    HORIZONTAL,
    MAX_AREA,
    MAX_TU,
    PLANAR,
    VERTICAL,
    YUV444,
    Frame,
    is_coded,
)

_HALF_ANGLES = (32, 26, 21, 17, 13, 9, 5, 2, 0, -2, -5, -9, -13, -17, -21, -26)
_ANGLES = (0, 0, *_HALF_ANGLES, -32, *_HALF_ANGLES[::-1])
ANGLE = table(I16, _ANGLES)  # in 32nds of a sample a row
_INVERSE_ANGLE = table(I16, [round(8192 / abs(angle)) if angle else 0 for angle in _ANGLES])
_SMOOTHING_DISTANCE = table(U8, [0, 0, 32, 7, 1, 0])  # by log2 of the size

# A line of reference samples has the corner at CORNER, the side after it, and room before it for
# samples projected from the other side.
CORNER = MAX_TU + 7
_LINE = CORNER + 2 * MAX_TU + 9


class Lines(Struct):
    above: Annotated[Ptr[I32], _LINE]
    left: Annotated[Ptr[I32], _LINE]


class Border(Struct):
    """The samples round a block."""

    plain: Lines
    smooth: Lines
    smoothed: bool  # whether `smooth` has been made yet
    plane: int


@kernel
def gather_border(border: Border, frame: Frame, plane: int, x: int, y: int, size: Size) -> None:
    """With substitution (8.4.4.2.2). x and y count the plane's own samples."""
    layer = frame.layers[plane]
    stride, shift_x, shift_y = layer.stride, layer.shift_x, layer.shift_y
    origin = layer.samples + y * stride + x
    above, left = border.plain.above + CORNER, border.plain.left + CORNER
    luma_x, luma_y = x << shift_x, y << shift_y
    across = down = 0
    if y > 0:
        further = is_coded(frame, luma_x, luma_y, (x + size) << shift_x, luma_y - 1)
        across = min(2 * size, layer.width - x) if further else size
        store(above + 1, load(origin - stride, size))
        store(above + 1 + size, load(origin - stride + size, size) if further else splat(0, I16, size))
    if x > 0:
        further = is_coded(frame, luma_x, luma_y, luma_x - 1, (y + size) << shift_y)
        down = min(2 * size, layer.height - y) if further else size
        for i in range(down):
            left[1 + i] = origin[i * stride - 1]
    if across and down:
        corner = origin[-stride - 1]
    else:
        corner = above[1] if across else left[1] if down else 1 << (frame.bit_depth - 1)
    above[0] = left[0] = corner
    last_above, last_left = above[across], left[down]
    for i in range(across, 2 * size + 2):
        above[1 + i] = last_above
    for i in range(down, 2 * size + 2):
        left[1 + i] = last_left
    border.smoothed, border.plane = False, plane


@inline
def _smooth_line(target: Ptr[I32], line: Ptr[I32], straight: bool, size: Size) -> None:
    for start in range(1, 2 * size, size):
        if straight:
            along = ramp(I32, size) + start
            store(target + start, ((64 - along) * line[0] + along * line[2 * size] + 32) >> 6)
        else:
            ends = load(line + start - 1, size) + load(line + start + 1, size)
            store(target + start, (ends + 2 * load(line + start, size) + 2) >> 2)
    target[2 * size] = target[2 * size + 1] = target[2 * size + 2] = line[2 * size]


@kernel
def _smooth(border: Border, frame: Frame, size: int) -> None:
    """8.4.4.2.3."""
    above, left = border.plain.above + CORNER, border.plain.left + CORNER
    straight = False
    if size == 32 and frame.strong_smoothing and border.plane == 0:
        bend = max(abs(above[0] + above[64] - 2 * above[32]), abs(left[0] + left[64] - 2 * left[32]))
        straight = bend < 1 << (frame.bit_depth - 5)
    _smooth_line(border.smooth.above + CORNER, above, straight, size)
    _smooth_line(border.smooth.left + CORNER, left, straight, size)
    corner = above[0] if straight else (left[1] + 2 * above[0] + above[1] + 2) >> 2
    border.smooth.above[CORNER] = border.smooth.left[CORNER] = corner
    border.smoothed = True


@kernel
def _planar(target: Ptr[I16], above: Ptr[I32], left: Ptr[I32], size: Size) -> None:
    top, steps = load(above + 1, size), ramp(I32, size) + 1
    running = top * size + steps * above[size + 1] + size
    for row in range(size):
        running += left[size + 1] - top
        store(target + row * size, (running + (size - steps) * left[row + 1]) >> bit_length(size))


@kernel
def _flat(target: Ptr[I16], above: Ptr[I32], left: Ptr[I32], soften: bool, size: Size) -> None:
    top = load(above + 1, size)
    mean = (total(top + load(left + 1, size)) + size) >> bit_length(size)
    for row in range(size):
        store(target + row * size, splat(mean, I16, size))
    if soften:
        store(target, (top + (3 * mean + 2)) >> 2)
        for row in range(1, size):
            target[row * size] = (left[row + 1] + 3 * mean + 2) >> 2
        target[0] = (left[1] + 2 * mean + above[1] + 2) >> 2


@kernel
def _angular(target: Ptr[I16], main: Ptr[I32], side: Ptr[I32], mode: int, size: Size) -> None:
    """Down from `main`. The horizontal modes are these, transposed."""
    angle = ANGLE[mode]
    for i in range(1, -(size * angle >> 5)):
        main[-i] = side[(i * _INVERSE_ANGLE[mode] + 128) >> 8]
    for row in range(size):
        offset = (row + 1) * angle
        near, far = load(main + (offset >> 5) + 1, size), load(main + (offset >> 5) + 2, size)
        store(target + row * size, near + (((far - near) * (offset & 31) + 16) >> 5))


@kernel
def predict_intra(target: Ptr[I16], frame: Frame, border: Border, mode: int, size: int) -> None:
    lines = border.plain
    distance = min(abs(mode - HORIZONTAL), abs(mode - VERTICAL))
    may_smooth = mode != DC and (border.plane == 0 or frame.chroma == YUV444)
    if may_smooth and distance > _SMOOTHING_DISTANCE[bit_length(size) - 1]:
        if not border.smoothed:
            _smooth(border, frame, size)
        lines = border.smooth
    above, left = lines.above + CORNER, lines.left + CORNER
    soften = border.plane == 0 and size < 32
    if mode == PLANAR:
        _planar(target, above, left, size)
    elif mode == DC:
        _flat(target, above, left, soften, size)
    else:
        upright = mode >= DIAGONAL
        main, side = (above, left) if upright else (left, above)
        block = target if upright else stack(I16, MAX_AREA)
        _angular(block, main, side, mode, size)
        if soften and distance == 0:
            for row in range(size):
                block[row * size] = min(
                    max(main[1] + ((side[row + 1] - side[0]) >> 1), 0), (1 << frame.bit_depth) - 1
                )
        if not upright:
            transpose_block(target, block, size)
