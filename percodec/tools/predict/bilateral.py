"""Refines a prediction from two pictures, one on each side, by how well its two halves agree.

Motion that is steady moves the two vectors by opposite amounts. Bilateral matching finds that amount in whole
samples for each 16x16 block, and optical flow finds the fraction for each 4x4. Both work on windows: the
block with REACH samples round it, interpolated once, in rows of TILE.
"""

from typing import Annotated

from percodec.jit import F32, I16, I32, Ptr, inline, kernel, stack
from percodec.jit.vector import (
    LANES,
    Floats,
    Vec,
    cast,
    load,
    pair_dot,
    permute,
    ramp,
    splat,
    store,
    total,
    where,
)
from percodec.tools.frame import Frame, reference_of
from percodec.tools.predict.interpolate import BIAS, PRECISION, TILE
from percodec.tools.references import Motion, is_bidirectional

BLOCK = 16
Wholes = Annotated[Vec, I32, BLOCK]
SEARCH = 2  # samples each way
_BORDER = 2  # of the 8x8 samples that give a 4x4 block its flow
FLOW_REACH = _BORDER + 1
REACH = SEARCH + FLOW_REACH
WINDOW_ROWS = 2 * BLOCK  # two blocks, one above the other, share their windows
WINDOW_AREA = TILE * (WINDOW_ROWS + 2 * REACH + 1)

_COARSE_BITS = PRECISION - 10  # matching and flow work on 10 bits, so that sums fit
_ALIKE = 4  # a mean difference, in those 10 bits, below which the vectors stay
_DAMPING = 2048.0  # added to the squared gradients, so that a flat block has no flow
_MAX_FLOW = 1.0
_HERMITE = 0.25  # of flow times slopes: the cubic through both sides corrects half as much as their tangents
_SUMS = 5  # the products of the gradients across and down, with each other and with the difference
_ROW_SUMS = 2 * LANES  # room for a vector of them, and for reading past its end
_ALL_SUMS = _SUMS * _ROW_SUMS * (BLOCK // 4 + 1)
_FLOW_AREA = TILE * (BLOCK + 2 * FLOW_REACH + 1)
_BY_BLOCK = tuple(lane // 4 * 2 for lane in range(LANES))


@inline
def straddles(frame: Frame, motion: Motion) -> bool:
    """Whether its pictures lie on either side of this one, neither more than twice as far as the other."""
    if not is_bidirectional(motion) or frame.slice.weighted:
        return False
    first, second = reference_of(frame, 0, motion.index[0]), reference_of(frame, 1, motion.index[1])
    return 3 * abs(first.distance + second.distance) <= abs(first.distance - second.distance)


@inline
def _mismatch(first: Ptr[I16], second: Ptr[I16], width: int, height: int) -> int:
    """The SAD of every other row."""
    sums = splat(0, I16, BLOCK)
    for at in range(0, height * TILE, 2 * TILE):
        sums += abs((load(first + at, BLOCK) >> _COARSE_BITS) - (load(second + at, BLOCK) >> _COARSE_BITS))
    return int(total(cast(where(ramp(I16, BLOCK) < width, sums, 0), I32)))


@kernel
def match_sides(first: Ptr[I16], second: Ptr[I16], width: int, height: int) -> tuple[int, int]:
    """The shift of the first window that, with the opposite shift of the second, makes them most alike."""
    best_x = best_y = 0
    lowest = 3 * _mismatch(first, second, width, height) >> 2
    if 2 * lowest < _ALIKE * width * height:
        return 0, 0
    for y in range(-SEARCH, SEARCH + 1):
        for x in range(-SEARCH, SEARCH + 1):
            cost = _mismatch(first + y * TILE + x, second - y * TILE - x, width, height)
            if cost < lowest:
                best_x, best_y, lowest = x, y, cost
    return best_x, best_y


@kernel
def _sum_products(sums: Ptr[I32], added: Ptr[I16], changes: Ptr[I16]) -> None:
    """Over four rows, and pairs of columns, of the two sides' sums and differences."""
    xx = xy = yy = xt = yt = splat(0, I32, LANES)
    for at in range(0, 4 * TILE, TILE):
        across = load(added + at + 1, TILE) - load(added + at - 1, TILE)
        down, change = load(added + at + TILE, TILE) - load(added + at - TILE, TILE), load(changes + at, TILE)
        xx += pair_dot(across, across)
        xy += pair_dot(across, down)
        yy += pair_dot(down, down)
        xt += pair_dot(across, change)
        yt += pair_dot(down, change)
    store(sums, xx)
    store(sums + _ROW_SUMS, xy)
    store(sums + 2 * _ROW_SUMS, yy)
    store(sums + 3 * _ROW_SUMS, xt)
    store(sums + 4 * _ROW_SUMS, yt)


@inline
def _sum_groups(sums: Ptr[I32], first: Ptr[I16], second: Ptr[I16], height: int) -> None:
    added, changes, corner = stack(I16, _FLOW_AREA), stack(I16, _FLOW_AREA), FLOW_REACH * (TILE + 1)
    for at in range(0, (height + 2 * FLOW_REACH) * TILE, TILE):
        a = load(first + at - corner, TILE) >> _COARSE_BITS
        b = load(second + at - corner, TILE) >> _COARSE_BITS
        store(added + at, a + b)
        store(changes + at, b - a)
    for group in range(height // 4 + 1):
        at = (4 * group + 1) * TILE + 1
        _sum_products(sums + group * _SUMS * _ROW_SUMS, added + at, changes + at)


@inline
def _window(sums: Ptr[I32], which: int) -> Floats:
    """One product over the 8x8 samples round each 4x4 block of a row, in that block's four lanes."""
    upper, summed = sums + which * _ROW_SUMS, splat(0, I32, LANES)
    for pair in range(4):
        summed += load(upper + pair, LANES) + load(upper + _SUMS * _ROW_SUMS + pair, LANES)
    return cast(permute(summed, _BY_BLOCK), F32)


@inline
def _wide(samples: Ptr[I16]) -> Wholes:
    return cast(load(samples, BLOCK), I32)


@kernel
def blend_sides(
    block: Ptr[I16], first: Ptr[I16], second: Ptr[I16], height: int, flow: bool, depth: int
) -> None:
    """The mean of two windows, in rows of BLOCK. With `flow`, each side first moves half way to the other."""
    sums, shift = stack(I32, _ALL_SUMS), PRECISION + 1 - depth
    if flow:
        _sum_groups(sums, first, second, height)
    across = down = splat(0, F32, LANES)
    for y in range(height):
        a, b = first + y * TILE, second + y * TILE
        value = _wide(a) + _wide(b) + (2 * BIAS + (1 << shift >> 1))
        if flow and y % 4 == 0:  # least squares for: (gradient of a + gradient of b) . flow = b - a
            own = sums + y // 4 * _SUMS * _ROW_SUMS
            xx, xy, yy = _window(own, 0) + _DAMPING, _window(own, 1), _window(own, 2) + _DAMPING
            xt, yt, scale = _window(own, 3), _window(own, 4), 2 / max(xx * yy - xy * xy, 1)
            across = min(max((yy * xt - xy * yt) * scale, -_MAX_FLOW), _MAX_FLOW) * _HERMITE
            down = min(max((xx * yt - xy * xt) * scale, -_MAX_FLOW), _MAX_FLOW) * _HERMITE
        if flow:
            slope_x = _wide(a + 1) - _wide(a - 1) - _wide(b + 1) + _wide(b - 1)
            slope_y = _wide(a + TILE) - _wide(a - TILE) - _wide(b + TILE) + _wide(b - TILE)
            value += cast(cast(slope_x, F32) * across + cast(slope_y, F32) * down, I32)
        store(block + y * BLOCK, min(max(value >> shift, 0), (1 << depth) - 1))
