"""Chooses the luma mode and the transform tree of one prediction block."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import open_target
from percodec.encoder.search.likeliest import may_rotate, try_likeliest, try_likeliest_transforms
from percodec.encoder.search.shortlist import (
    Shortlist,
    add_half_angles,
    mode_bits,
    shortlist_modes,
    take_choice,
)
from percodec.encoder.search.snapshots import LUMA, RESTORE, SAVE, move_area
from percodec.encoder.search.trials import best_trial, commit, start_trials, try_mode, try_transforms
from percodec.encoder.state import NO_COST, Search
from percodec.jit import inline, kernel, stack
from percodec.syntax.transform_tree import ALWAYS, NEVER, code_tu_split, tu_split_rule
from percodec.tools.frame import Frame, Unit, quadrant, unit_at

_SINE = 1  # of `reconstruct.LUMA_TRANSFORMS`: the better first guess for a 4x4 block


@inline
def _split_bits(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int, split: bool) -> float:
    code_tu_split(search.stream.cabac, frame, unit, x, y, log2, split)
    return take_bits(search.stream.cabac)


@inline
def _open(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int) -> float:
    """Starts on a block that is not split, and returns the bits of saying so."""
    unit.tu_log2, unit.transform = log2, _SINE if log2 == 2 and frame.tools.sine_transforms else 0
    open_target(search, frame, 0, 0, x, y, log2)
    start_trials(search)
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
    if may_rotate(frame, unit) and (explore or not search.is_inter):
        try_likeliest_transforms(search, frame, unit, bits)
    else:
        try_mode(search, frame, unit, bits)
        if search.is_inter and explore:
            try_transforms(search, frame)
    whole = commit(search, frame)
    if explore or best_trial(search).clipped:
        return _split_if_better(search, frame, unit, x, y, log2, whole)
    return whole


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
def _try_all(search: Search, frame: Frame, unit: Unit, found: Shortlist, whole_bits: float) -> None:
    """Each mode, then the half angles beside the best, then the other transforms."""
    listed = found.count
    for index in range(listed):
        try_mode(search, frame, unit, take_choice(unit, found.choices[index]) + whole_bits)
    add_half_angles(found, search, frame, unit, best_trial(search).unit.mode)
    for index in range(listed, found.count):
        try_mode(search, frame, unit, take_choice(unit, found.choices[index]) + whole_bits)
    try_transforms(search, frame)


@kernel
def search_luma(search: Search, frame: Frame, unit: Unit, x: int, y: int, log2: int) -> float:
    """`unit` has the CU's own fields. Leaves the best choice in the frame, and returns its cost."""
    if log2 > frame.sequence.max_tu_log2:
        return _search_large(search, frame, unit, x, y, log2)
    found, whole_bits = stack(Shortlist, 1)[0], _open(search, frame, unit, x, y, log2)
    shortlist_modes(found, search, frame, unit, x, y)
    if may_rotate(frame, unit):
        try_likeliest(search, frame, unit, found, whole_bits)
    else:
        _try_all(search, frame, unit, found, whole_bits)
    cost = commit(search, frame)
    if _is_plain(search):
        return cost
    best = unit_at(frame, x, y)
    unit.mode, unit.variant, unit.dx, unit.dy = best.mode, best.variant, best.dx, best.dy
    bits = mode_bits(search, frame, found, unit)
    return bits + _split_if_better(search, frame, unit, x, y, log2, cost - bits)
