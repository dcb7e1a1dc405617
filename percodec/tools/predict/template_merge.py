"""A richer merge list, which the decoder puts in order by template matching.

This is Jin's idea across frames. A candidate that predicts the samples above and left of a block is likely to
predict the block, and the decoder has those samples too.
"""

from typing import Annotated

from percodec.jit import I8, I16, I32, Ptr, Struct, kernel, stack, table
from percodec.jit.vector import cast, load, load_rows, splat, total
from percodec.tools.frame import MAX_CTU, Frame, motion_at
from percodec.tools.predict.inter import predict_area
from percodec.tools.predict.merge import MERGE_ROOM, merge_candidates
from percodec.tools.predict.parts import Part, allows_bidirectional, has_motion
from percodec.tools.references import (
    LISTS,
    UNUSED,
    Motion,
    drop_side,
    is_bidirectional,
    same_motion,
    set_vector,
)

MAX_POOL = 10
THICKNESS = 2
_TEMPLATE_AREA = THICKNESS * MAX_CTU
_TAKEN = 1 << 30  # above any cost
_STANDARD = 5  # H.265's candidates, which come first

# Further neighbours: so many half widths right and half heights down, from the sample above left of the part.
_PLACES = ((-2, 1), (1, -2), (4, -2), (-2, 4), (-2, -2), (-4, 1), (1, -4), (6, -4), (-4, 6), (-4, -4))
_PLACE, _PLACE_COUNT = table(I8, _PLACES), len(_PLACES)


class _Pool(Struct):
    count: int
    motions: Annotated[Ptr[Motion], MAX_POOL]


@kernel
def _add(pool: _Pool, part: Part, motion: Motion) -> None:
    """Unless it is there already, or there is no room."""
    if pool.count == MAX_POOL:
        return
    pool.motions[pool.count] = motion
    new, is_new = pool.motions[pool.count], True
    if is_bidirectional(new) and not allows_bidirectional(part):
        drop_side(new, 1)
    for index in range(pool.count):
        is_new &= not same_motion(pool.motions[index], new)
    pool.count += is_new


@kernel
def _add_mean(pool: _Pool, part: Part) -> None:
    """Of the first two, in each list where they point into one picture."""
    mean, second = stack(Motion, 1), pool.motions[1]
    mean[0] = pool.motions[0]
    own = mean[0]
    for side in range(LISTS):
        if own.index[side] == UNUSED:
            set_vector(own, side, second.index[side], second.x[side], second.y[side])
        elif own.index[side] == second.index[side]:
            own.x[side] = (own.x[side] + second.x[side]) >> 1
            own.y[side] = (own.y[side] + second.y[side]) >> 1
    _add(pool, part, own)


@kernel
def _gather(pool: _Pool, frame: Frame, part: Part) -> None:
    standard = stack(Motion, MERGE_ROOM)
    merge_candidates(standard, frame, part, _STANDARD)
    pool.count = 0
    for index in range(_STANDARD):
        _add(pool, part, standard[index])
    if pool.count > 1:
        _add_mean(pool, part)
    for index in range(_PLACE_COUNT):
        x = part.x - 1 + _PLACE[2 * index] * max(part.width, 8) // 2
        y = part.y - 1 + _PLACE[2 * index + 1] * max(part.height, 8) // 2
        outside = (x - part.cu_x | y - part.cu_y) >> part.cu_log2 != 0
        if outside and has_motion(frame, part, x, y):
            _add(pool, part, motion_at(frame, x, y))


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


@kernel
def ordered_candidates(found: Ptr[Motion], frame: Frame, part: Part) -> None:
    """The slice's number of them, from the best match on. The earlier wins a tie, and the last fills up."""
    pool, costs = stack(_Pool, 1)[0], stack(I32, MAX_POOL)
    _gather(pool, frame, part)
    for index in range(pool.count):
        costs[index] = template_cost(frame, part, pool.motions[index]) if pool.count > 1 else 0
    best = 0
    for place in range(frame.slice.merge_candidates):
        for index in range(pool.count if place < pool.count else 0):
            best = index if index == 0 or costs[index] < costs[best] else best
        found[place] = pool.motions[best]
        found[place].merge, costs[best] = 1 + place, _TAKEN
