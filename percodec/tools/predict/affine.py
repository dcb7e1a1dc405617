"""Affine motion has a vector that changes evenly from place to place, as when the camera turns or travels.

It is held as a plane over the whole picture. So a part that merges with a neighbour goes on with its motion.
"""

from percodec.jit import I16, I32, Ptr, inline, kernel
from percodec.jit.vector import cast, load, ramp, store
from percodec.tools.predict.interpolate import TILE
from percodec.tools.predict.parts import Part
from percodec.tools.references import LISTS, TERMS, UNUSED, Motion, Warp

Vector = tuple[int, int]

FINE_BITS = 12  # fraction bits of a vector, and of its slopes
_BELOW_QUARTER = FINE_BITS - 2
MAX_SLOPE = 1 << (FINE_BITS - 2)
AFFINE_LOG2 = 4  # of the smallest CU that sends an affine difference
TERM_BITS = 3  # a term counts eighths of a sample, by which it moves the middle of the CU's edges
MAX_TERM = 127

_SHIFT_BITS = 6  # fraction bits of how far a sample's vector is from that of its block
_MAX_SHIFT, _MAX_CHANGE = 40, 4096  # so that all fits 16 bits


@inline
def has_slopes(warp: Warp) -> bool:
    return warp.xx | warp.xy | warp.yx | warp.yy != 0


@inline
def steepness(motion: Motion) -> int:
    """Returns the most that a component of a vector changes along a sample's diagonal."""
    steepest = 0
    for side in range(LISTS):
        warp = motion.warps[side]
        steepest = max(steepest, max(abs(warp.xx) + abs(warp.xy), abs(warp.yx) + abs(warp.yy)))
    return steepest


@inline
def centre_of(part: Part) -> Vector:
    return part.x + part.width // 2, part.y + part.height // 2


@inline
def warped_vector(x: int, y: int, warp: Warp, place: Vector) -> Vector:
    x, y = (x << _BELOW_QUARTER) + warp.x, (y << _BELOW_QUARTER) + warp.y
    return x + warp.xx * place[0] + warp.xy * place[1], y + warp.yx * place[0] + warp.yy * place[1]


@inline
def vector_at(motion: Motion, side: int, place: Vector) -> Vector:
    """Returns the vector at the top left corner of a luma sample, with FINE_BITS."""
    return warped_vector(motion.x[side], motion.y[side], motion.warps[side], place)


@inline
def rounded_vector(motion: Motion, side: int, place: Vector, bits: int) -> Vector:
    """Returns the same with so many fraction bits."""
    (x, y), shift = vector_at(motion, side, place), FINE_BITS - bits
    return (x + (1 << shift >> 1)) >> shift, (y + (1 << shift >> 1)) >> shift


@inline
def _limited(slope: int) -> int:
    return min(max(slope, -MAX_SLOPE), MAX_SLOPE)


@kernel
def set_affine(
    motion: Motion, side: int, place: Vector, vector: Vector, across: Vector, down: Vector
) -> None:
    """Gives a side this vector at a place, and these changes with each column and each row."""
    warp, fraction = motion.warps[side], (1 << _BELOW_QUARTER) - 1
    warp.xx, warp.yx = _limited(across[0]), _limited(across[1])
    warp.xy, warp.yy = _limited(down[0]), _limited(down[1])
    x = vector[0] - warp.xx * place[0] - warp.xy * place[1]
    y = vector[1] - warp.yx * place[0] - warp.yy * place[1]
    motion.x[side], motion.y[side] = x >> _BELOW_QUARTER, y >> _BELOW_QUARTER
    warp.x, warp.y = x & fraction, y & fraction


@kernel
def add_affine(motion: Motion, side: int, place: Vector, shift: Vector, across: Vector, down: Vector) -> None:
    """Adds to what `set_affine` sets."""
    warp, (x, y) = motion.warps[side], vector_at(motion, side, place)
    across, down = (warp.xx + across[0], warp.yx + across[1]), (warp.xy + down[0], warp.yy + down[1])
    set_affine(motion, side, place, (x + shift[0], y + shift[1]), across, down)


@inline
def has_difference(motion: Motion, first: int) -> bool:
    """Says whether any term from `first` on is not zero."""
    used = 0
    for term in range(first, TERMS):
        used |= motion.terms[term]
    return used != 0


@kernel
def add_difference(motion: Motion, part: Part) -> None:
    """Both lists take the same. A camera's shake moves this picture alike against those on either side."""
    terms, unit = motion.terms, 1 << (FINE_BITS - TERM_BITS)
    shift, unit = (terms[0] * unit, terms[1] * unit), unit >> (part.cu_log2 - 1)
    zoom, rotation, stretch, skew = terms[2] * unit, terms[3] * unit, terms[4] * unit, terms[5] * unit
    across, down = (zoom + stretch, skew + rotation), (skew - rotation, zoom - stretch)
    for side in range(LISTS):
        if motion.index[side] != UNUSED:
            add_affine(motion, side, centre_of(part), shift, across, down)


@kernel
def follow_slopes(window: Ptr[I16], flat: Ptr[I16], rows: int, centre: Vector, warp: Warp) -> None:
    """Moves each sample of a window along its gradient, by how far its own vector is from the centre's.

    `flat` is predicted with the centre's vector, and has a sample more on each side.
    """
    shift = FINE_BITS + 1 - _SHIFT_BITS
    half, columns = 1 << shift >> 1, 2 * (ramp(I32, TILE) - centre[0]) + 1
    across = cast((columns * warp.xx + half) >> shift, I16)
    down = cast((columns * warp.yx + half) >> shift, I16)
    for row in range(rows):
        at, rise = flat + row * TILE, 2 * (row - centre[1]) + 1
        x = min(max(across + ((rise * warp.xy + half) >> shift), -_MAX_SHIFT), _MAX_SHIFT)
        y = min(max(down + ((rise * warp.yy + half) >> shift), -_MAX_SHIFT), _MAX_SHIFT)
        slope_x = (load(at + 1, TILE) >> _SHIFT_BITS) - (load(at - 1, TILE) >> _SHIFT_BITS)
        slope_y = (load(at + TILE, TILE) >> _SHIFT_BITS) - (load(at - TILE, TILE) >> _SHIFT_BITS)
        change = (slope_x * x >> 1) + (slope_y * y >> 1)
        store(window + row * TILE, load(at, TILE) + min(max(change, -_MAX_CHANGE), _MAX_CHANGE))
