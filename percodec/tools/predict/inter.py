"""Motion-compensated prediction (8.5.3.3)."""

from percodec.jit import I16, I32, Ptr, inline, kernel, stack
from percodec.jit.vector import cast, load, prefetch, store
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import MAX_PLANES, Frame
from percodec.tools.planes import Planes, plane_of
from percodec.tools.predict.affine import (
    Vector,
    follow_slopes,
    has_difference,
    has_slopes,
    rounded_vector,
    steepness,
)
from percodec.tools.predict.bilateral import (
    BLOCK,
    FLOW_REACH,
    REACH,
    SEARCH,
    WINDOW_AREA,
    WINDOW_ROWS,
    blend_sides,
    match_sides,
    straddles,
)
from percodec.tools.predict.interpolate import (
    BIAS,
    CHROMA_TAPS,
    LUMA_TAPS,
    PHASE_BITS,
    PRECISION,
    TILE,
    TILE_AREA,
    TileWidth,
    interpolate,
    locate,
    tile_width,
)
from percodec.tools.predict.parts import Part
from percodec.tools.references import LISTS, UNUSED, Motion, is_bidirectional

Area = tuple[int, int, int, int]  # left, top, width and height, in a plane's own samples
_BLOCK_AREA = BLOCK * BLOCK
_FLAT_AREA = WINDOW_AREA + 2 * TILE
_STEEP = 200  # affine motion that is steeper is predicted in blocks of half the side
_SMALLEST_REFINED = 8  # samples a side
_LEFT_OF_LINE = REACH + 1  # where a window may start, before a line of the cache
_AHEAD = 96  # luma samples to the right, where the next CTU is likely to be predicted from


@inline
def _locate(frame: Frame, plane: int, area: Area, slot: int, vector: Vector) -> tuple[Ptr[I16], int, int]:
    """A tile's first whole sample in its reference picture, and the two phases."""
    origin, across, down = locate(frame.layers[plane], (area[0], area[1]), vector[0], vector[1], plane > 0)
    return plane_of(frame.references[slot].planes, plane) + origin, across, down


@inline
def _slot(frame: Frame, motion: Motion, side: int) -> int:
    return frame.slice.lists[side].slots[motion.index[side]]


@kernel
def fetch_tile(tile: Ptr[I16], frame: Frame, plane: int, area: Area, slot: int, vector: Vector) -> None:
    """One side's prediction, before it is weighted."""
    source, across, down = _locate(frame, plane, area, slot, vector)
    stride = frame.layers[plane].stride
    taps = CHROMA_TAPS if plane else LUMA_TAPS
    starts_line = (area[0] + _LEFT_OF_LINE) % TILE <= _LEFT_OF_LINE  # so that each is asked for once
    for row in range(area[3] * starts_line):  # rows lie too far apart for the processor to foresee
        prefetch(source + row * stride + (_AHEAD >> frame.layers[plane].shift_x))
    interpolate(tile, source, stride, taps, (across, down), area[2], area[3], frame.sequence.bit_depth)


@kernel
def average(
    target: Ptr[I16], stride: int, first: Ptr[I16], second: Ptr[I16], depth: int, width: TileWidth, rows: int
) -> None:
    """8.5.3.3.4.2, which for one tile given twice is the rule for one list. Halving keeps to 16 bits."""
    shift = PRECISION - depth
    for row in range(rows):
        a, b = load(first + row * width, width), load(second + row * width, width)
        mean = (a & b) + ((a ^ b) >> 1)
        value = ((mean + (1 << shift >> 1)) >> shift) + (BIAS >> shift)
        store(target + row * stride, min(max(value, 0), (1 << depth) - 1))


@kernel
def weigh(
    target: Ptr[I16], stride: int, tiles: tuple[Ptr[I16], Ptr[I16]], weights: tuple[int, int],
    rounding: tuple[int, int, int], width: TileWidth, rows: int,
) -> None:  # fmt: skip
    """The weighted sum of two tiles. `rounding` is what to add, the shift, and the highest sample."""
    added, shift, peak = rounding
    added += (weights[0] + weights[1]) * BIAS
    for row in range(rows):
        value = cast(load(tiles[0] + row * width, width), I32) * weights[0]
        value += cast(load(tiles[1] + row * width, width), I32) * weights[1]
        store(target + row * stride, min(max((value + added) >> shift, 0), peak))


@kernel
def _weigh_explicitly(
    target: Ptr[I16], stride: int, frame: Frame, plane: int, area: Area, motion: Motion,
    tiles: tuple[Ptr[I16], Ptr[I16]],
) -> None:  # fmt: skip
    """8.5.3.3.4.3. One list counts as both, which comes to the same."""
    first, last = int(motion.index[0] == UNUSED), int(motion.index[1] != UNUSED)
    a, b = frame.slice.lists[first], frame.slice.lists[last]
    at_a, at_b = MAX_PLANES * motion.index[first] + plane, MAX_PLANES * motion.index[last] + plane
    depth = frame.sequence.bit_depth
    shift = frame.slice.weight_log2[plane] + PRECISION - depth
    rounding = (a.offsets[at_a] + b.offsets[at_b] + 1) << shift, shift + 1, (1 << depth) - 1
    weigh(target, stride, tiles, (a.weights[at_a], b.weights[at_b]), rounding, area[2], area[3])


@kernel
def _predict_tile(
    target: Ptr[I16], stride: int, frame: Frame, plane: int, area: Area, motion: Motion
) -> None:
    first, side = stack(I16, TILE_AREA), int(motion.index[0] == UNUSED)
    layer, second = frame.layers[plane], first
    centre = (2 * area[0] + area[2]) << layer.shift_x >> 1, (2 * area[1] + area[3]) << layer.shift_y >> 1
    slot, vector = _slot(frame, motion, side), rounded_vector(motion, side, centre, PHASE_BITS)
    if is_bidirectional(motion):
        second = stack(I16, TILE_AREA)
        other = rounded_vector(motion, 1, centre, PHASE_BITS)
        fetch_tile(second, frame, plane, area, _slot(frame, motion, 1), other)
    elif not frame.slice.weighted:
        source, across, down = _locate(frame, plane, area, slot, vector)
        if not across and not down:
            copy_rows(target, stride, source, frame.layers[plane].stride, area[2], area[3])
            return
    fetch_tile(first, frame, plane, area, slot, vector)
    if frame.slice.weighted:
        _weigh_explicitly(target, stride, frame, plane, area, motion, (first, second))
    else:
        average(target, stride, first, second, frame.sequence.bit_depth, area[2], area[3])


@kernel
def predict_area(target: Ptr[I16], stride: int, frame: Frame, plane: int, luma: Area, motion: Motion) -> None:
    layer = frame.layers[plane]
    left, top = luma[0] >> layer.shift_x, luma[1] >> layer.shift_y
    width, height = luma[2] >> layer.shift_x, luma[3] >> layer.shift_y
    widest = tallest = TILE
    if frame.tools.affine and steepness(motion):
        widest, tallest = BLOCK >> layer.shift_x, BLOCK >> layer.shift_y
    for y in range(0, height, tallest):
        x = 0
        while x < width:
            area = left + x, top + y, min(tile_width(width - x), widest), min(height - y, tallest)
            _predict_tile(target + y * stride + x, stride, frame, plane, area, motion)
            x += area[2]


@inline
def predict_motion(
    target: Ptr[I16], stride: int, frame: Frame, plane: int, part: Part, motion: Motion
) -> None:
    """One plane of a part, as H.265 does. `target` is where its first sample goes."""
    predict_area(target, stride, frame, plane, (part.x, part.y, part.width, part.height), motion)


@kernel
def _weigh_window(window: Ptr[I16], rows: int, frame: Frame, side: int, index: int) -> None:
    own, shift = frame.slice.lists[side], frame.slice.weight_log2[0]
    weight, offset = own.weights[MAX_PLANES * index], own.offsets[MAX_PLANES * index]
    offset = (offset << (PRECISION - frame.sequence.bit_depth)) - BIAS
    for at in range(0, rows * TILE, TILE):
        value = (cast(load(window + at, TILE), I32) + BIAS) * weight >> shift
        store(window + at, min(max(value + offset, -2 * BIAS), 2 * BIAS))


@kernel
def _fetch_window(window: Ptr[I16], frame: Frame, area: Area, reach: int, motion: Motion, side: int) -> None:
    """Predicts one side's luma for an area, and for `reach` samples round it."""
    left, top, rows = area[0] - reach, area[1] - reach, area[3] + 2 * reach
    centre, warp = (area[0] + area[2] // 2, area[1] + area[3] // 2), motion.warps[side]
    slot, vector = _slot(frame, motion, side), rounded_vector(motion, side, centre, PHASE_BITS)
    if has_slopes(warp):
        flat = stack(I16, _FLAT_AREA)
        fetch_tile(flat, frame, 0, (left - 1, top - 1, TILE, rows + 2), slot, vector)
        follow_slopes(window, flat + TILE + 1, rows, (centre[0] - left, centre[1] - top), warp)
    else:
        fetch_tile(window, frame, 0, (left, top, TILE, rows), slot, vector)
    if frame.slice.weighted:
        _weigh_window(window, rows, frame, side, motion.index[side])


@kernel
def _blend_block(
    target: Ptr[I16], stride: int, frame: Frame, area: Area, windows: tuple[Ptr[I16], Ptr[I16]],
    matches: bool, flows: bool,
) -> Vector:  # fmt: skip
    """Predicts the luma of one block. Returns how far bilateral matching moved the first vector."""
    (first, second), width, height, block = windows, area[2], area[3], stack(I16, _BLOCK_AREA)
    x, y = match_sides(first, second, width, height) if matches else (0, 0)
    shift = y * TILE + x
    blend_sides(block, first + shift, second - shift, height, flows, frame.sequence.bit_depth)
    while width:
        strip = tile_width(width)
        width -= strip
        copy_rows(target + width, stride, block + width, BLOCK, strip, height)
    return x, y


@inline
def is_matched(frame: Frame, motion: Motion) -> bool:
    """Says whether refining it takes in bilateral matching."""
    return frame.tools.bilateral and motion.merge > 0 and not has_difference(motion, 0)


@inline
def is_refined(frame: Frame, part: Part, motion: Motion) -> bool:
    has_tool = frame.tools.optical_flow or (frame.tools.bilateral and motion.merge > 0)
    return has_tool and min(part.width, part.height) >= _SMALLEST_REFINED and straddles(frame, motion)


@kernel
def _predict_column(
    targets: Planes, strides: tuple[int, int], frame: Frame, part: Part, motion: Motion, planes: int,
    column: Area, refines: bool,
) -> None:  # fmt: skip
    """Predicts the one or two blocks of a `column` within the part, by way of windows.

    Chroma that moves as the whole part does is there already.
    """
    (x, top, width, rows), moved, chroma = column, stack(Motion, 1), frame.layers[1]
    first = second = stack(I16, WINDOW_AREA)
    matches, flows = refines and is_matched(frame, motion), refines and frame.tools.optical_flow
    placed, reach = (part.x + x, part.y + top, width, rows), SEARCH * matches + FLOW_REACH * flows
    _fetch_window(first, frame, placed, reach, motion, int(motion.index[0] == UNUSED))
    if is_bidirectional(motion):
        second = stack(I16, WINDOW_AREA)
        _fetch_window(second, frame, placed, reach, motion, 1)
    for y in range(top, top + rows, BLOCK):
        area = part.x + x, part.y + y, width, min(top + rows - y, BLOCK)
        luma, at = targets.luma + y * strides[0] + x, (y - top + reach) * TILE + reach
        across, down = _blend_block(luma, strides[0], frame, area, (first + at, second + at), matches, flows)
        if not (across or down or steepness(motion)):
            continue
        moved[0] = motion
        for side in range(LISTS):
            moved[0].x[side] += -4 * across if side else 4 * across
            moved[0].y[side] += -4 * down if side else 4 * down
        for plane in range(1, planes):
            target = plane_of(targets, plane) + (y >> chroma.shift_y) * strides[1] + (x >> chroma.shift_x)
            predict_area(target, strides[1], frame, plane, area, moved[0])


@kernel
def _predict_planes(
    targets: Planes, strides: tuple[int, int], frame: Frame, part: Part, motion: Motion, planes: int,
    refines: bool,
) -> None:  # fmt: skip
    width, rows, steep = BLOCK, WINDOW_ROWS, steepness(motion)
    if steep:
        width = rows = BLOCK >> (steep > _STEEP)
    else:
        for plane in range(int(refines), planes):
            predict_motion(
                plane_of(targets, plane), strides[1] if plane else strides[0], frame, plane, part, motion
            )
    for y in range(0, part.height if steep or refines else 0, rows):
        for x in range(0, part.width, width):
            column = x, y, min(part.width - x, width), min(part.height - y, rows)
            _predict_column(targets, strides, frame, part, motion, planes, column, refines)


@inline
def predict_part(
    targets: Planes, strides: tuple[int, int], frame: Frame, part: Part, motion: Motion, planes: int
) -> None:
    """So many planes. `targets` are where the part's first samples go, with luma's and chroma's `strides`."""
    _predict_planes(targets, strides, frame, part, motion, planes, is_refined(frame, part, motion))


@inline
def predict_part_luma(target: Ptr[I16], stride: int, frame: Frame, part: Part, motion: Motion) -> None:
    targets = stack(Planes, 1)[0]
    targets.luma = target
    predict_part(targets, (stride, 0), frame, part, motion, 1)


@inline
def predict_unrefined_luma(target: Ptr[I16], stride: int, frame: Frame, part: Part, motion: Motion) -> None:
    """Follows affine motion, but leaves out bilateral matching and optical flow."""
    targets = stack(Planes, 1)[0]
    targets.luma = target
    _predict_planes(targets, (stride, 0), frame, part, motion, 1, False)
