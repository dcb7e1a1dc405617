"""Chooses the luma mode and the transform tree of one prediction block."""

from percodec.bitstream.cabac import take_bits
from percodec.encoder.distortion import open_target
from percodec.encoder.rough import Shortlist, shortlist_modes
from percodec.encoder.snapshots import LUMA, RESTORE, SAVE, move_area
from percodec.encoder.state import NO_COST, Search
from percodec.encoder.trials import commit, start_trials, try_mode
from percodec.jit import inline, kernel, stack
from percodec.syntax.transform_tree import ALWAYS, LUMA_BIT, NEVER, code_tu_split, tu_split_rule
from percodec.tools.frame import Frame, Unit, quadrant, unit_at


@inline
def _split_bits(search: Search, frame: Frame, unit: Unit, log2: int, split: bool) -> float:
    code_tu_split(search.stream.cabac, frame, unit, log2, split)
    return take_bits(search.stream.cabac)


@kernel
def _code_tree(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int, explore: bool) -> float:
    """With the unit's mode. Splits where it must, and with `explore` also where that pays."""
    if tu_split_rule(frame, unit, log2) == ALWAYS:
        return _code_quarters(search, frame, unit, x, y, log2, explore, NO_COST)
    unit.tu_log2 = log2
    open_target(search, frame, 0, 0, x, y, log2)
    start_trials(search)
    try_mode(search, frame, unit, _split_bits(search, frame, unit, log2, False))
    whole = commit(search, frame, x, y)
    return _split_if_better(search, frame, unit, x, y, log2, whole) if explore else whole


@kernel
def _code_quarters(
    search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int, explore: bool, bound: float
) -> float:
    """Gives up once the cost passes `bound`."""
    cost = _split_bits(search, frame, unit, log2, True)
    for index in range(4):
        if cost < bound:
            part_x, part_y = quadrant(x, y, log2, index)
            cost += _code_tree(search, frame, unit, part_x, part_y, log2 - 1, explore)
    return cost


@kernel
def _split_if_better(
    search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int, whole: float
) -> float:
    if tu_split_rule(frame, unit, log2) == NEVER or not unit_at(frame, x, y).coded & LUMA_BIT:
        return whole
    move_area(search.tu_snapshots[log2], frame, x, y, log2, LUMA, SAVE)
    split = _code_quarters(search, frame, unit, x, y, log2, True, whole)
    if split >= whole:
        move_area(search.tu_snapshots[log2], frame, x, y, log2, LUMA, RESTORE)
    return min(split, whole)


@kernel
def _search_large(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int) -> float:
    """A block above the largest transform: each mode has to be coded all through."""
    found = stack(Shortlist, 1)[0]
    shortlist_modes(found, search, frame, x, y, log2)
    best = NO_COST
    for index in range(found.count):
        unit.mode = found.modes[index]
        bits = found.bits[unit.mode]
        cost = bits + _code_quarters(search, frame, unit, x, y, log2, False, best - bits)
        if cost < best:
            best = cost
            move_area(search.mode_snapshot, frame, x, y, log2, LUMA, SAVE)
    move_area(search.mode_snapshot, frame, x, y, log2, LUMA, RESTORE)
    return best


@kernel
def search_luma(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int) -> float:
    """`unit` has the CU's own fields. Leaves the best choice in the frame, and returns its cost."""
    if log2 > frame.max_tu_log2:
        return _search_large(search, frame, unit, x, y, log2)
    found = stack(Shortlist, 1)[0]
    unit.tu_log2 = log2
    open_target(search, frame, 0, 0, x, y, log2)
    shortlist_modes(found, search, frame, x, y, log2)
    start_trials(search)
    whole_bits = _split_bits(search, frame, unit, log2, False)
    for index in range(found.count):
        unit.mode = found.modes[index]
        try_mode(search, frame, unit, found.bits[unit.mode] + whole_bits)
    cost = commit(search, frame, x, y)
    if not search.goal.effort.tu_splits:
        return cost
    unit.mode = unit_at(frame, x, y).mode
    bits = found.bits[unit.mode]
    return bits + _split_if_better(search, frame, unit, x, y, log2, cost - bits)
