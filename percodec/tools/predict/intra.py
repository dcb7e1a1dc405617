"""Planar, DC and angular prediction (8.4.4.2)."""

from typing import Annotated

from percodec.jit import I16, I32, U8, Ptr, Size, Struct, inline, kernel, stack, table
from percodec.jit.vector import bit_length, cast, load, ramp, splat, store, total
from percodec.tools.availability import is_coded
from percodec.tools.blocks import transpose_block
from percodec.tools.frame import (
    DC,
    DIAGONAL,
    HORIZONTAL,
    LAST_ANGLE,
    MAX_AREA,
    MAX_TU,
    PLANAR,
    VERTICAL,
    YUV444,
    Frame,
    is_inter,
    unit_at,
)

_HALF_ANGLES = (32, 26, 21, 17, 13, 9, 5, 2, 0, -2, -5, -9, -13, -17, -21, -26)
ANGLES = (0, 0, *_HALF_ANGLES, -32, *_HALF_ANGLES[::-1])
# In 64ths of a sample a row, by direction: twice the mode, plus one for half way to the next.
_SLOPES = [ANGLES[direction // 2] + ANGLES[(direction + 1) // 2] for direction in range(2 * LAST_ANGLE + 1)]
_SLOPE = table(I16, _SLOPES)
_INVERSE_SLOPE = table(I16, [(32768 // abs(slope) + 1) // 2 if slope else 0 for slope in _SLOPES])


def _cubic_taps(phase: int) -> list[int]:
    """Catmull and Rom's, in 64ths, for a position `phase` 64ths past the second sample."""
    before, after = -phase * (64 - phase) ** 2, -(64 - phase) * phase**2
    far = phase * (64 * 64 + 4 * 64 * phase - 3 * phase**2)
    before, far, after = ((tap + 4096) >> 13 for tap in (before, far, after))
    return [before, 64 - before - far - after, far, after]


_CUBIC = table(I32, [_cubic_taps(phase) for phase in range(64)])
_SMOOTHING_DISTANCE = table(U8, [0, 0, 32, 7, 1, 0])  # by log2 of the size

# A line of reference samples has the corner at CORNER, the side after it, and room before it for
# samples projected from the other side.
CORNER = MAX_TU + 7
_LINE = CORNER + 2 * MAX_TU + 9
_ROUND = 4 * MAX_TU + 1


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
def _gather_piecewise(border: Border, frame: Frame, plane: int, x: int, y: int, size: int) -> None:
    """Where slices, tiles or inter CUs may leave gaps. Walks up the left side, then along the top."""
    layer, line = frame.layers[plane], stack(I32, _ROUND)
    first, luma_x, luma_y = -1, x << layer.shift_x, y << layer.shift_y
    for i in range(4 * size + 1):
        column, row = x - 1 + max(i - 2 * size, 0), y - 1 + max(2 * size - i, 0)
        other_x, other_y = column << layer.shift_x, row << layer.shift_y
        if is_coded(frame, luma_x, luma_y, other_x, other_y) and not (
            frame.sequence.constrained_intra and is_inter(unit_at(frame, other_x, other_y))
        ):
            line[i] = layer.samples[row * layer.stride + column]
            first = i if first < 0 else first
        elif first >= 0:
            line[i] = line[i - 1]
    for i in range(first if first >= 0 else 4 * size + 1):
        line[i] = line[first] if first >= 0 else 1 << (frame.sequence.bit_depth - 1)
    for i in range(2 * size + 3):
        border.plain.above[CORNER + i] = line[min(2 * size + i, 4 * size)]
        border.plain.left[CORNER + i] = line[max(2 * size - i, 0)]


@inline
def gather_border(border: Border, frame: Frame, plane: int, x: int, y: int, size: int) -> None:
    """With substitution (8.4.4.2.2). x and y count the plane's own samples."""
    if frame.sequence.divided or frame.sequence.constrained_intra:
        _gather_piecewise(border, frame, plane, x, y, size)
    else:
        _gather_whole(border, frame, plane, x, y, size)
    border.smoothed, border.plane = False, plane


@kernel
def _gather_whole(border: Border, frame: Frame, plane: int, x: int, y: int, size: Size) -> None:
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
        corner = above[1] if across else left[1] if down else 1 << (frame.sequence.bit_depth - 1)
    above[0] = left[0] = corner
    last_above, last_left = above[across], left[down]
    for i in range(across, 2 * size + 2):
        above[1 + i] = last_above
    for i in range(down, 2 * size + 2):
        left[1 + i] = last_left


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
    if size == 32 and frame.sequence.strong_smoothing and border.plane == 0:
        bend = max(abs(above[0] + above[64] - 2 * above[32]), abs(left[0] + left[64] - 2 * left[32]))
        straight = bend < 1 << (frame.sequence.bit_depth - 5)
    _smooth_line(border.smooth.above + CORNER, above, straight, size)
    _smooth_line(border.smooth.left + CORNER, left, straight, size)
    corner = above[0] if straight else (left[1] + 2 * above[0] + above[1] + 2) >> 2
    border.smooth.above[CORNER] = border.smooth.left[CORNER] = corner
    border.smoothed = True


@kernel
def _planar(target: Ptr[I16], above: Ptr[I32], left: Ptr[I32], width: Size, height: int) -> None:
    top, steps = load(above + 1, width), ramp(I32, width) + 1
    running = (top * width + steps * above[width + 1] + width) * height
    rise = (left[height + 1] - top) * width
    left_weights, shift = (width - steps) * height, bit_length(width * height)
    for row in range(height):
        running += rise
        store(target + row * width, (running + left_weights * left[row + 1]) >> shift)


@kernel
def _flat(target: Ptr[I16], above: Ptr[I32], left: Ptr[I32], soften: bool, width: Size, height: int) -> None:
    top = load(above + 1, width)
    summed = total(top)
    for row in range(0, height, 4):
        summed += total(load(left + 1 + row, 4))
    mean = (summed + (width + height) // 2) // (width + height)
    for row in range(height):
        store(target + row * width, splat(mean, I16, width))
    if soften:
        store(target, (top + (3 * mean + 2)) >> 2)
        for row in range(1, height):
            target[row * width] = (left[row + 1] + 3 * mean + 2) >> 2
        target[0] = (left[1] + 2 * mean + above[1] + 2) >> 2


@kernel
def _angular(
    target: Ptr[I16], main: Ptr[I32], side: Ptr[I32], direction: int, peak: int, width: Size, height: int
) -> None:
    """Down from `main`; the horizontal modes are these, transposed. With a `peak`, by cubic interpolation."""
    slope, inverse = _SLOPE[direction], _INVERSE_SLOPE[direction]
    main[-1] = main[0]
    for i in range(1, (peak > 0) - (height * slope >> 6) if slope < 0 else 0):
        main[-i] = side[min((i * inverse + 128) >> 8, 2 * height)]
    for row in range(height):
        offset = (row + 1) * slope
        line, phase = main + (offset >> 6), offset & 63
        near, far = load(line + 1, width), load(line + 2, width)
        if peak:
            taps = _CUBIC + 4 * phase
            before, after = load(line, width), load(line + 3, width)
            value = before * taps[0] + near * taps[1] + far * taps[2] + after * taps[3]
            store(target + row * width, min(max((value + 32) >> 6, 0), peak))
        else:
            store(target + row * width, near + (((far - near) * phase + 32) >> 6))


@inline
def _nearness(distance: int, reach: int) -> int:
    """The weight of a border sample, in 64ths."""
    return 32 >> min(2 * distance >> reach, 6)


@inline
def _reach(width: int, height: int) -> int:
    return (bit_length(width * height) - 3) >> 2


@kernel
def _blend_borders(target: Ptr[I16], above: Ptr[I32], left: Ptr[I32], width: Size, height: int) -> None:
    """Draws planar and DC toward the samples straight above and to the left."""
    reach = _reach(width, height)
    left_weights = 32 >> min(2 * ramp(I32, width) >> reach, 6)
    for row in range(height):
        value = cast(load(target + row * width, width), I32)
        pull = (left[row + 1] - value) * left_weights
        pull += (load(above + 1, width) - value) * _nearness(row, reach)
        store(target + row * width, value + ((pull + 32) >> 6))


@kernel
def _blend_side(
    turned: Ptr[I16], side: Ptr[I32], direction: int, peak: int, width: Size, height: int
) -> None:
    """Draws an angle toward the far end of its line, on `side`, which runs along the rows of `turned`."""
    inverse = _INVERSE_SLOPE[direction]
    reach = min(bit_length(width) + 8 - bit_length(6 * inverse - 2), 2) if inverse else _reach(width, height)
    for row in range(min(3 << reach, height) if reach >= 0 else 0):
        value = cast(load(turned + row * width, width), I32)
        other = load(side + 1 + (((row + 1) * inverse + 128) >> 8), width)
        pull = other - value if inverse else other - side[0]
        store(turned + row * width, min(max(value + ((pull * _nearness(row, reach) + 32) >> 6), 0), peak))


@inline
def _lines_for(border: Border, frame: Frame, direction: int, width: int, height: int) -> tuple[Lines, bool]:
    distance = min(abs(direction - 2 * HORIZONTAL), abs(direction - 2 * VERTICAL))
    may_smooth = direction != 2 * DC and (border.plane == 0 or frame.sequence.chroma == YUV444)
    if not may_smooth or distance <= 2 * _SMOOTHING_DISTANCE[(bit_length(width * height) - 1) >> 1]:
        return border.plain, False
    if not border.smoothed:
        _smooth(border, frame, max(width, height))
    return border.smooth, True


@kernel
def predict_intra(target: Ptr[I16], frame: Frame, border: Border, mode: int, size: int) -> None:
    """As H.265 does."""
    lines, _ = _lines_for(border, frame, 2 * mode, size, size)
    above, left = lines.above + CORNER, lines.left + CORNER
    soften = border.plane == 0 and size < 32
    if mode == PLANAR:
        _planar(target, above, left, size, size)
    elif mode == DC:
        _flat(target, above, left, soften, size, size)
    else:
        upright = mode >= DIAGONAL
        main, side = (above, left) if upright else (left, above)
        block = target if upright else stack(I16, MAX_AREA)
        _angular(block, main, side, 2 * mode, 0, size, size)
        if soften and _SLOPE[2 * mode] == 0:
            peak = (1 << frame.sequence.bit_depth) - 1
            for row in range(size):
                block[row * size] = min(max(main[1] + ((side[row + 1] - side[0]) >> 1), 0), peak)
        if not upright:
            transpose_block(target, block, size, size)


@kernel
def predict_finely(
    target: Ptr[I16], frame: Frame, border: Border, direction: int, width: int, height: int
) -> None:
    """With half angles, cubic interpolation where the border is not smoothed, and blending by position."""
    lines, smoothed = _lines_for(border, frame, direction, width, height)
    above, left = lines.above + CORNER, lines.left + CORNER
    if direction <= 2 * DC:
        if direction == 2 * PLANAR:
            _planar(target, above, left, width, height)
        else:
            _flat(target, above, left, False, width, height)
        _blend_borders(target, above, left, width, height)
        return
    upright = direction >= 2 * DIAGONAL
    blended = _SLOPE[direction] >= 0
    peak = (1 << frame.sequence.bit_depth) - 1
    main, side = (above, left) if upright else (left, above)
    along, away = (width, height) if upright else (height, width)
    other = stack(I16, MAX_AREA)
    block, turned = (target, other) if upright else (other, target)
    _angular(block, main, side, direction, 0 if smoothed else peak, along, away)
    if blended or not upright:
        transpose_block(turned, block, along, away)
    if blended:
        _blend_side(turned, side, direction, peak, away, along)
        if upright:
            transpose_block(target, turned, away, along)
