"""Motion-compensated prediction (8.5.3.3)."""

from percodec.jit import I16, I32, Ptr, inline, kernel, stack
from percodec.jit.vector import cast, load, prefetch, store
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import MAX_PLANES, Frame
from percodec.tools.planes import Planes, plane_of
from percodec.tools.predict.bilateral import (
    BLOCK,
    REACH,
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
_SMALLEST_REFINED = 8  # samples a side
_AHEAD = 96  # luma samples to the right, where the next CTU is likely to be predicted from


@inline
def _locate(frame: Frame, plane: int, area: Area, motion: Motion, side: int) -> tuple[Ptr[I16], int, int]:
    """A tile's first whole sample in its reference picture, and the two phases."""
    layer, slot = frame.layers[plane], frame.slice.lists[side].slots[motion.index[side]]
    origin, across, down = locate(layer, (area[0], area[1]), motion.x[side], motion.y[side], plane > 0)
    return plane_of(frame.references[slot].planes, plane) + origin, across, down


@kernel
def fetch_tile(tile: Ptr[I16], frame: Frame, plane: int, area: Area, motion: Motion, side: int) -> None:
    """One side's prediction, before it is weighted."""
    source, across, down = _locate(frame, plane, area, motion, side)
    stride = frame.layers[plane].stride
    taps = CHROMA_TAPS if plane else LUMA_TAPS
    for row in range(area[3]):  # rows lie too far apart for the processor to foresee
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
    second = first
    if is_bidirectional(motion):
        second = stack(I16, TILE_AREA)
        fetch_tile(second, frame, plane, area, motion, 1)
    elif not frame.slice.weighted:
        source, across, down = _locate(frame, plane, area, motion, side)
        if not across and not down:
            copy_rows(target, stride, source, frame.layers[plane].stride, area[2], area[3])
            return
    fetch_tile(first, frame, plane, area, motion, side)
    if frame.slice.weighted:
        _weigh_explicitly(target, stride, frame, plane, area, motion, (first, second))
    else:
        average(target, stride, first, second, frame.sequence.bit_depth, area[2], area[3])


@kernel
def predict_area(target: Ptr[I16], stride: int, frame: Frame, plane: int, luma: Area, motion: Motion) -> None:
    layer = frame.layers[plane]
    left, top = luma[0] >> layer.shift_x, luma[1] >> layer.shift_y
    width, height = luma[2] >> layer.shift_x, luma[3] >> layer.shift_y
    for y in range(0, height, TILE):
        x = 0
        while x < width:
            area = left + x, top + y, tile_width(width - x), min(height - y, TILE)
            _predict_tile(target + y * stride + x, stride, frame, plane, area, motion)
            x += area[2]


@inline
def predict_motion(
    target: Ptr[I16], stride: int, frame: Frame, plane: int, part: Part, motion: Motion
) -> None:
    """One plane of a part, as H.265 does. `target` is where its first sample goes."""
    predict_area(target, stride, frame, plane, (part.x, part.y, part.width, part.height), motion)


@kernel
def _refine_block(
    target: Ptr[I16], stride: int, frame: Frame, area: Area, windows: tuple[Ptr[I16], Ptr[I16]], matches: bool
) -> tuple[int, int]:
    """Predicts the luma of one block. Returns how far bilateral matching moved the first vector."""
    (first, second), width, height, block = windows, area[2], area[3], stack(I16, _BLOCK_AREA)
    x, y = match_sides(first, second, width, height) if matches else (0, 0)
    shift = y * TILE + x
    blend_sides(
        block, first + shift, second - shift, height, frame.tools.optical_flow, frame.sequence.bit_depth
    )
    while width:
        strip = tile_width(width)
        width -= strip
        copy_rows(target + width, stride, block + width, BLOCK, strip, height)
    return x, y


@kernel
def _refine_column(
    targets: Planes, strides: tuple[int, int], frame: Frame, part: Part, motion: Motion, planes: int,
    corner: tuple[int, int],
) -> None:  # fmt: skip
    """The one or two blocks from a `corner` within the part."""
    (x, top), moved, chroma = corner, stack(Motion, 1), frame.layers[1]
    first = stack(I16, WINDOW_AREA)
    second = stack(I16, WINDOW_AREA)
    rows = min(part.height - top, WINDOW_ROWS)
    window = part.x + x - REACH, part.y + top - REACH, TILE, rows + 2 * REACH
    fetch_tile(first, frame, 0, window, motion, 0)
    fetch_tile(second, frame, 0, window, motion, 1)
    for y in range(top, top + rows, BLOCK):
        area = part.x + x, part.y + y, min(part.width - x, BLOCK), min(part.height - y, BLOCK)
        at, matches = (y - top + REACH) * TILE + REACH, frame.tools.bilateral and motion.merge > 0
        luma = targets.luma + y * strides[0] + x
        across, down = _refine_block(luma, strides[0], frame, area, (first + at, second + at), matches)
        moved[0] = motion
        for side in range(LISTS):
            moved[0].x[side] += -4 * across if side else 4 * across
            moved[0].y[side] += -4 * down if side else 4 * down
        for plane in range(1, planes):
            target = plane_of(targets, plane) + (y >> chroma.shift_y) * strides[1] + (x >> chroma.shift_x)
            predict_area(target, strides[1], frame, plane, area, moved[0])


@kernel
def predict_part(
    targets: Planes, strides: tuple[int, int], frame: Frame, part: Part, motion: Motion, planes: int
) -> None:
    """So many planes. `targets` are where the part's first samples go, with luma's and chroma's `strides`."""
    refines = frame.tools.optical_flow or (frame.tools.bilateral and motion.merge > 0)
    if not (refines and min(part.width, part.height) >= _SMALLEST_REFINED and straddles(frame, motion)):
        for plane in range(planes):
            predict_motion(
                plane_of(targets, plane), strides[1] if plane else strides[0], frame, plane, part, motion
            )
        return
    for y in range(0, part.height, WINDOW_ROWS):
        for x in range(0, part.width, BLOCK):
            _refine_column(targets, strides, frame, part, motion, planes, (x, y))


@inline
def predict_part_luma(target: Ptr[I16], stride: int, frame: Frame, part: Part, motion: Motion) -> None:
    targets = stack(Planes, 1)[0]
    targets.luma = target
    predict_part(targets, (stride, 0), frame, part, motion, 1)
