"""Chooses the luma mode and the transform tree of one prediction block."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import open_target
from percodec.encoder.search.blocks import try_modes, try_unit_mode
from percodec.encoder.search.rectangles import is_worth_splitting, search_splits, unsplit_bits
from percodec.encoder.search.shortlist import Shortlist, mode_bits, shortlist_modes, take_choice
from percodec.encoder.search.snapshots import LUMA, RESTORE, SAVE, move_area
from percodec.encoder.search.trials import best_trial, commit
from percodec.encoder.state import NO_COST, Search
from percodec.jit import inline, kernel, stack
from percodec.syntax.transform_tree import ALWAYS, NEVER, code_tu_split, tu_split_rule
from percodec.tools.frame import Frame, Unit, quadrant, unit_at


@inline
def _split_bits(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int, split: bool) -> float:
    code_tu_split(search.stream.cabac, frame, unit, x, y, log2, split)
    return take_bits(search.stream.cabac)


@inline
def _open(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int) -> float:
    """Starts on a block that is not split, and returns the bits of saying so."""
    unit.tu_log2 = log2
    open_target(search, frame, 0, 0, x, y, log2)
    return _split_bits(search, frame, unit, x, y, log2, False)


@inline
def _is_plain(search: Search) -> bool:
    best = best_trial(search)
    return best.level_bits <= search.objective.effort.tu_split_bits and not best.clipped


@kernel
def code_luma_tree(
    search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int, explore: bool
) -> float:
    """With the unit's mode. Splits where it must, and where that pays with `explore` or a clipped level."""
    if tu_split_rule(frame, unit, log2) == ALWAYS:
        return _code_quarters(search, frame, unit, x, y, log2, explore, NO_COST)
    bits = _open(search, frame, unit, x, y, log2)
    try_unit_mode(search, frame, unit, bits, explore)
    cost, level_bits = commit(search, frame), best_trial(search).level_bits
    cost += unsplit_bits(search, frame, x, y)
    if explore or best_trial(search).clipped:
        cost = _split_if_better(search, frame, unit, x, y, log2, cost)
    unit.tu_log2 = log2
    if explore and search.is_inter and is_worth_splitting(search, frame, unit, level_bits):
        return bits + search_splits(search, frame, unit, x, y, cost - bits)
    return cost


@kernel
def _code_quarters(
    search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int, explore: bool, bound: float
) -> float:
    """Gives up once the cost passes `bound`."""
    cost = _split_bits(search, frame, unit, x, y, log2, True)
    for index in range(4):
        if cost < bound:
            part_x, part_y = quadrant(x, y, log2, index)
            cost += code_luma_tree(search, frame, unit, part_x, part_y, log2 - 1, explore)
    return cost


@kernel
def _split_if_better(
    search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int, whole: float
) -> float:
    """The block has just been committed whole."""
    if tu_split_rule(frame, unit, log2) == NEVER or _is_plain(search):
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
    shortlist_modes(found, search, frame, unit, x, y)
    best = NO_COST
    for index in range(found.count):
        bits = take_choice(unit, found.choices[index])
        cost = bits + _code_quarters(search, frame, unit, x, y, log2, False, best - bits)
        if cost < best:
            best = cost
            move_area(search.mode_snapshot, frame, x, y, log2, LUMA, SAVE)
    move_area(search.mode_snapshot, frame, x, y, log2, LUMA, RESTORE)
    return best


@kernel
def search_luma(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int) -> float:
    """`unit` has the CU's own fields. Leaves the best choice in the frame, and returns its cost."""
    if log2 > frame.sequence.max_tu_log2:
        return _search_large(search, frame, unit, x, y, log2)
    found, whole_bits = stack(Shortlist, 1)[0], _open(search, frame, unit, x, y, log2)
    try_modes(found, search, frame, unit, whole_bits)
    cost = commit(search, frame)
    cost += unsplit_bits(search, frame, x, y)
    if _is_plain(search):
        return cost
    best = unit_at(frame, x, y)
    unit.mode, unit.variant, unit.dx, unit.dy = best.mode, best.variant, best.dx, best.dy
    bits = mode_bits(search, frame, found, unit)
    return bits + _split_if_better(search, frame, unit, x, y, log2, cost - bits)
