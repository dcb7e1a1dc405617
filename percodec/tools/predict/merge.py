"""The merge candidates of a prediction block (8.5.3.2.2 to 8.5.3.2.5)."""

from percodec.bitstream.params import B_SLICE
from percodec.jit import U8, Ptr, inline, kernel, stack, table
from percodec.jit.vector import clear
from percodec.tools.frame import Frame, motion_at
from percodec.tools.predict.parts import (
    Part,
    PART_2Nx2N,
    allows_bidirectional,
    has_motion,
    is_side_by_side,
    is_stacked,
    place_part,
)
from percodec.tools.predict.temporal import take_temporal
from percodec.tools.references import (
    TERMS,
    UNUSED,
    Motion,
    copy_side,
    drop_side,
    is_bidirectional,
    same_motion,
    set_vector,
)

MERGE_ROOM = 8  # for a list of candidates, which may grow past those that are wanted
_PAIRS = table(U8, [0, 1, 1, 0, 0, 2, 2, 0, 1, 2, 2, 1, 0, 3, 3, 0, 1, 3, 3, 1, 2, 3, 3, 2])  # Table 8-7


@inline
def _may_merge(frame: Frame, part: Part, x: int, y: int) -> bool:
    """Blocks of one merge estimation region do not look at each other."""
    log2 = frame.sequence.merge_log2
    return (x >> log2 != part.x >> log2 or y >> log2 != part.y >> log2) and has_motion(frame, part, x, y)


@inline
def _append(found: Ptr[Motion], count: int, motion: Motion) -> int:
    found[count] = motion
    return count + 1


@kernel
def _add_spatial(found: Ptr[Motion], frame: Frame, part: Part) -> int:
    """A second part does not merge with the first, which would only make the CU whole again."""
    left, top, right, bottom = part.x - 1, part.y - 1, part.x + part.width, part.y + part.height
    has_a1 = not (part.index and is_side_by_side(part.shape)) and _may_merge(frame, part, left, bottom - 1)
    has_b1 = not (part.index and is_stacked(part.shape)) and _may_merge(frame, part, right - 1, top)
    a1 = motion_at(frame, left, bottom - 1) if has_a1 else found[0]
    b1 = motion_at(frame, right - 1, top) if has_b1 else found[0]
    count = _append(found, 0, a1) if has_a1 else 0
    if has_b1 and not (has_a1 and same_motion(a1, b1)):
        count = _append(found, count, b1)
    if _may_merge(frame, part, right, top) and not (has_b1 and same_motion(b1, motion_at(frame, right, top))):
        count = _append(found, count, motion_at(frame, right, top))
    if _may_merge(frame, part, left, bottom):
        a0 = motion_at(frame, left, bottom)
        count = count if has_a1 and same_motion(a1, a0) else _append(found, count, a0)
    if count < 4 and _may_merge(frame, part, left, top):
        b2 = motion_at(frame, left, top)
        if not (has_a1 and same_motion(a1, b2)) and not (has_b1 and same_motion(b1, b2)):
            count = _append(found, count, b2)
    return count


@kernel
def _add_temporal(found: Ptr[Motion], count: int, frame: Frame, part: Part) -> int:
    motion = found[count]
    drop_side(motion, 0)
    drop_side(motion, 1)
    any_side = take_temporal(motion, frame, part, 0, 0)
    if frame.slice.type == B_SLICE:
        any_side |= take_temporal(motion, frame, part, 1, 0)
    return count + any_side


@kernel
def _add_combined(found: Ptr[Motion], count: int, frame: Frame, wanted: int) -> int:
    """List 0 of one candidate with list 1 of another."""
    for pair in range(count * (count - 1)):
        first, second = found[_PAIRS[2 * pair]], found[_PAIRS[2 * pair + 1]]
        if count == wanted or first.index[0] == UNUSED or second.index[1] == UNUSED:
            continue
        slots = frame.slice.lists[0].slots[first.index[0]], frame.slice.lists[1].slots[second.index[1]]
        if slots[0] != slots[1] or first.x[0] != second.x[1] or first.y[0] != second.y[1]:
            copy_side(found[count], 0, first)
            copy_side(found[count], 1, second)
            count += 1
    return count


@kernel
def _add_zeros(found: Ptr[Motion], count: int, frame: Frame, wanted: int) -> None:
    lists, both = frame.slice.lists, frame.slice.type == B_SLICE
    references = min(lists[0].count, lists[1].count) if both else lists[0].count
    for place in range(count, wanted):
        index = place - count if place - count < references else 0
        set_vector(found[place], 0, index, 0, 0)
        set_vector(found[place], 1, index if both else UNUSED, 0, 0)


@kernel
def merge_candidates(found: Ptr[Motion], frame: Frame, part: Part, wanted: int) -> None:
    """The first `wanted` of them. `found` has MERGE_ROOM."""
    origin = part
    if frame.sequence.merge_log2 > 2 and part.cu_log2 == 3:  # all parts share the CU's list
        origin = stack(Part, 1)[0]
        place_part(origin, part.cu_x, part.cu_y, part.cu_log2, PART_2Nx2N, 0)
    count = _add_spatial(found, frame, origin)
    if count < wanted:
        count = _add_temporal(found, count, frame, origin)
    if count < wanted and frame.slice.type == B_SLICE:
        count = _add_combined(found, count, frame, wanted)
    _add_zeros(found, count, frame, wanted)
    for place in range(wanted):
        found[place].merge = 1 + place
        clear(found[place].terms, TERMS)
        if is_bidirectional(found[place]) and not allows_bidirectional(part):
            drop_side(found[place], 1)
