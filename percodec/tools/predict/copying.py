"""Prediction from elsewhere in the picture: by a vector that is sent, or that a thin template finds."""

from percodec.jit import I16, I32, Ptr, Size, inline, kernel, stack
from percodec.jit.vector import bit_length, cast, load, splat, store
from percodec.tools.availability import is_coded
from percodec.tools.blocks import copy_rows, fill_rows
from percodec.tools.frame import COPY, MATCH, Frame, Unit, unit_at
from percodec.tools.predict.matching import Pattern, Ranking, Window, add_probe, scan_for_best, set_window

THICKNESS = 2  # of the template
BLEND = 0  # the choice that mixes the best candidates; choice n is the n-th best alone


@inline
def may_copy(frame: Frame, x: int, y: int, size: int, dx: int, dy: int) -> bool:
    """Whether the block at (x, y) may copy one that far away."""
    return x + dx >= 0 and y + dy >= 0 and is_coded(frame, x, y, x + dx + size - 1, y + dy + size - 1)


@inline
def as_vector(offset: int, stride: int, x: int) -> tuple[int, int]:
    """Of an offset in the luma plane, from a block in column x."""
    dy = (offset + x) // stride
    return offset - dy * stride, dy


@inline
def _wanted(frame: Frame, matches: Ranking, unit: Unit) -> int:
    """How many of the best candidates matter. An encoder has yet to choose."""
    if not frame.work.parsed:
        return matches.capacity
    return frame.tools.thin.blended if unit.variant == BLEND else unit.variant


@kernel
def find_thin_matches(matches: Ranking, frame: Frame, x: int, y: int, size: int) -> None:
    stride, pattern, window = frame.layers[0].stride, stack(Pattern, 1)[0], stack(Window, 1)[0]
    origin, reach = frame.layers[0].samples + y * stride + x, frame.tools.thin.reach
    matches.count, matches.capacity = 0, max(frame.tools.thin.choices - 1, frame.tools.thin.blended)
    pattern.count = 0
    pattern.likeness = frame.tools.thin.likeness * size * size << (frame.sequence.bit_depth - 8)
    for line in range(1, THICKNESS + 1):
        for along in range(size):
            if y > 0:
                add_probe(pattern, along - line * stride, origin[along - line * stride])
            if x > 0:
                add_probe(pattern, along * stride - line, origin[along * stride - line])
    row = y >> frame.sequence.ctu_log2
    if pattern.count and not (frame.work.parsed and frame.work.searched[row] > 0):  # a decoder counts up to 0
        set_window(window, x, y, size, (2 * reach - 1, reach, reach), THICKNESS)
        scan_for_best(matches, pattern, frame, window, _wanted(frame, matches, unit_at(frame, x, y)))
        frame.work.searched[row] += matches.work


@kernel
def predict_match(
    target: Ptr[I16], frame: Frame, matches: Ranking, offset: int, unit: Unit, size: Size
) -> None:
    """Sets the unit's vector too. With too few candidates the last one serves; with none, mid-grey."""
    stride = frame.layers[0].stride
    origin = frame.layers[0].samples + offset
    unit.dx = unit.dy = 0
    if matches.count == 0:
        fill_rows(target, size, 1 << (frame.sequence.bit_depth - 1), size, size)
        return
    chosen = matches.offsets[min(max(unit.variant - 1, 0), matches.count - 1)]
    unit.dx, unit.dy = as_vector(chosen, stride, offset % stride)
    if unit.variant != BLEND:
        copy_rows(target, size, origin + chosen, stride, size, size)
        return
    count = frame.tools.thin.blended
    for row in range(size):
        sums = splat(count // 2, I32, size)
        for index in range(count):
            sums += cast(load(origin + matches.offsets[index % matches.count] + row * stride, size), I32)
        store(target + row * size, sums >> (bit_length(count) - 1))


@kernel
def copy_chroma(target: Ptr[I16], frame: Frame, plane: int, x: int, y: int, size: int) -> None:
    """Each unit follows its luma vector, averaging for half samples. One that cannot is left alone."""
    layer = frame.layers[plane]
    shift_x, shift_y, stride = layer.shift_x, layer.shift_y, layer.stride
    left, top = x << shift_x, y << shift_y
    for luma_y in range(top, top + (size << shift_y), 4):
        for luma_x in range(left, left + (size << shift_x), 4):
            unit = unit_at(frame, luma_x, luma_y)
            odd_x, odd_y = unit.dx & shift_x, unit.dy & shift_y
            far_x, far_y = luma_x + unit.dx + 3 + odd_x, luma_y + unit.dy + 3 + odd_y
            if MATCH <= unit.mode <= COPY and is_coded(frame, left & -8, top & -8, far_x, far_y):
                from_x, from_y = (luma_x + unit.dx) >> shift_x, (luma_y + unit.dy) >> shift_y
                source = layer.samples + from_y * stride + from_x
                own = target + ((luma_y - top) >> shift_y) * size + ((luma_x - left) >> shift_x)
                for row in range(4 >> shift_y):
                    for column in range(4 >> shift_x):
                        at, below = source + row * stride + column, odd_y * stride
                        summed = at[0] + at[odd_x] + at[below] + at[below + odd_x]
                        own[row * size + column] = (summed + 2) >> 2
