"""A richer merge list, which the decoder puts in order by template matching.

This is Jin's idea across frames. A candidate that predicts the samples above and left of a block is likely to
predict the block, and the decoder has those samples too.
"""

from typing import Annotated

from percodec.jit import I8, I16, I32, Ptr, Struct, inline, kernel, stack, table
from percodec.jit.vector import cast, clear, load, load_rows, splat, total
from percodec.tools.frame import MAX_CTU, Frame, motion_at
from percodec.tools.predict.affine import FINE_BITS, centre_of, set_affine, vector_at
from percodec.tools.predict.inter import predict_area
from percodec.tools.predict.merge import MERGE_ROOM, merge_candidates
from percodec.tools.predict.parts import Part, PART_2Nx2N, allows_bidirectional, has_motion
from percodec.tools.predict.regression import fit_to_neighbours
from percodec.tools.references import (
    LISTS,
    TERMS,
    UNUSED,
    Motion,
    copy_side,
    drop_side,
    is_bidirectional,
    same_motion,
)

MAX_POOL = 10
_ROOM = MAX_POOL + 1  # with the candidate that is fitted to the neighbours
_ALIKE = 1 << (FINE_BITS - 3)  # affine candidates that differ by less count as one
THICKNESS = 2
_TEMPLATE_AREA = THICKNESS * MAX_CTU
_TAKEN = 1 << 30  # above any cost
_STANDARD = 5  # H.265's candidates, which come first

# Further neighbours: so many half widths right and half heights down, from the sample above left of the part.
_PLACES = ((-2, 1), (1, -2), (4, -2), (-2, 4), (-2, -2), (-4, 1), (1, -4), (6, -4), (-4, 6), (-4, -4))
_PLACE, _PLACE_COUNT = table(I8, _PLACES), len(_PLACES)


class _Pool(Struct):
    count: int
    motions: Annotated[Ptr[Motion], _ROOM]


@kernel
def _is_alike(first: Motion, second: Motion, part: Part) -> bool:
    """Compares them half way from the part's centre to its corners."""
    for side in range(LISTS):
        if first.index[side] != second.index[side]:
            return False
        p, q = vector_at(first, side, centre_of(part)), vector_at(second, side, centre_of(part))
        a, b = first.warps[side], second.warps[side]
        x = abs(p[0] - q[0]) + (abs(a.xx - b.xx) * part.width + abs(a.xy - b.xy) * part.height) // 4
        y = abs(p[1] - q[1]) + (abs(a.yx - b.yx) * part.width + abs(a.yy - b.yy) * part.height) // 4
        if max(x, y) >= _ALIKE:
            return False
    return True


@kernel
def _add(pool: _Pool, frame: Frame, part: Part, motion: Motion) -> None:
    """Appends a motion, unless it is there already."""
    pool.motions[pool.count] = motion
    new = pool.motions[pool.count]
    if is_bidirectional(new) and not allows_bidirectional(part):
        drop_side(new, 1)
    for index in range(pool.count):
        old = pool.motions[index]
        if _is_alike(old, new, part) if frame.tools.affine else same_motion(old, new):
            return
    pool.count += 1


@inline
def _blend_affine(own: Motion, other: Motion, side: int, part: Part) -> None:
    centre, a, b = centre_of(part), own.warps[side], other.warps[side]
    p, q = vector_at(own, side, centre), vector_at(other, side, centre)
    across, down = ((a.xx + b.xx) >> 1, (a.yx + b.yx) >> 1), ((a.xy + b.xy) >> 1, (a.yy + b.yy) >> 1)
    set_affine(own, side, centre, ((p[0] + q[0]) >> 1, (p[1] + q[1]) >> 1), across, down)


@kernel
def _add_mean(pool: _Pool, frame: Frame, part: Part) -> None:
    """Of the first two, in each list where they point into one picture."""
    mean, second = stack(Motion, 1), pool.motions[1]
    mean[0] = pool.motions[0]
    own = mean[0]
    for side in range(LISTS):
        if own.index[side] == UNUSED:
            copy_side(own, side, second)
        elif own.index[side] == second.index[side] and frame.tools.affine:
            _blend_affine(own, second, side, part)
        elif own.index[side] == second.index[side]:
            own.x[side] = (own.x[side] + second.x[side]) >> 1
            own.y[side] = (own.y[side] + second.y[side]) >> 1
    _add(pool, frame, part, own)


@kernel
def _gather(pool: _Pool, frame: Frame, part: Part) -> None:
    standard = stack(Motion, MERGE_ROOM)
    merge_candidates(standard, frame, part, _STANDARD)
    pool.count = 0
    for index in range(_STANDARD):
        _add(pool, frame, part, standard[index])
    if pool.count > 1:
        _add_mean(pool, frame, part)
    for index in range(_PLACE_COUNT):
        x = part.x - 1 + _PLACE[2 * index] * max(part.width, 8) // 2
        y = part.y - 1 + _PLACE[2 * index + 1] * max(part.height, 8) // 2
        outside = (x - part.cu_x | y - part.cu_y) >> part.cu_log2 != 0
        if outside and pool.count < MAX_POOL and has_motion(frame, part, x, y):
            _add(pool, frame, part, motion_at(frame, x, y))


@kernel
def template_cost(frame: Frame, part: Part, motion: Motion) -> int:
    """The SAD of THICKNESS lines above the part and left of it, where those lie outside its CU."""
    predicted, stride, cost = stack(I16, _TEMPLATE_AREA), frame.layers[0].stride, 0
    origin = frame.layers[0].samples + part.y * stride + part.x
    if 0 < part.y == part.cu_y:
        predict_area(
            predicted, part.width, frame, 0, (part.x, part.y - THICKNESS, part.width, THICKNESS), motion
        )
        sums = splat(0, I32, 8)
        for x in range(0, part.width, 4):
            there = load_rows(origin - THICKNESS * stride + x, stride, THICKNESS, 4)
            sums += cast(abs(there - load_rows(predicted + x, part.width, THICKNESS, 4)), I32)
        cost += total(sums)
    if 0 < part.x == part.cu_x:
        predict_area(
            predicted, THICKNESS, frame, 0, (part.x - THICKNESS, part.y, THICKNESS, part.height), motion
        )
        sums = splat(0, I32, 8)
        for y in range(0, part.height, 4):
            there = load_rows(origin + y * stride - THICKNESS, stride, 4, THICKNESS)
            sums += cast(abs(there - load(predicted + y * THICKNESS, 8)), I32)
        cost += total(sums)
    return cost


@inline
def _best_match(costs: Ptr[I32], count: int) -> int:
    best = 0
    for index in range(1, count):
        best = index if costs[index] < costs[best] else best
    return best


@kernel
def _add_fitted(pool: _Pool, costs: Ptr[I32], frame: Frame, part: Part) -> None:
    """Adds the best match once more, as it is when fitted to the neighbours."""
    fitted, count = stack(Motion, 1), pool.count
    fitted[0] = pool.motions[_best_match(costs, count)]
    fit_to_neighbours(fitted[0], frame, part)
    _add(pool, frame, part, fitted[0])
    if pool.count > count:
        for index in range(count if count > 1 else 0, pool.count):
            costs[index] = template_cost(frame, part, pool.motions[index])


@kernel
def ordered_candidates(found: Ptr[Motion], frame: Frame, part: Part) -> None:
    """The slice's number of them, from the best match on. The earlier wins a tie, and the last fills up."""
    pool, costs = stack(_Pool, 1)[0], stack(I32, _ROOM)
    _gather(pool, frame, part)
    for index in range(pool.count):
        costs[index] = template_cost(frame, part, pool.motions[index]) if pool.count > 1 else 0
    if frame.tools.affine and part.shape == PART_2Nx2N:
        _add_fitted(pool, costs, frame, part)
    best = 0
    for place in range(frame.slice.merge_candidates):
        best = _best_match(costs, pool.count) if place < pool.count else best
        found[place] = pool.motions[best]
        found[place].merge, costs[best] = 1 + place, _TAKEN
        clear(found[place].terms, TERMS)
