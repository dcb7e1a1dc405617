"""Chooses the binary splits of a transform unit's luma."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import open_rectangle_target
from percodec.encoder.quantise.exact_transform import has_fine_steps
from percodec.encoder.search.blocks import try_modes, try_unit_mode
from percodec.encoder.search.shortlist import Shortlist
from percodec.encoder.search.snapshots import LUMA, RESTORE, SAVE, move_area
from percodec.encoder.search.trials import best_trial, commit
from percodec.encoder.state import Search
from percodec.jit import inline, kernel, stack
from percodec.syntax.rectangles import code_split
from percodec.syntax.transform_tree import code_luma_flag
from percodec.tools.frame import LUMA_BIT, Frame, Unit, unit_at
from percodec.tools.rectangles import (
    SIDE_BY_SIDE,
    STACKED,
    UNSPLIT,
    can_halve,
    half_corner,
    luma_tx_size,
    may_split,
    split_depth,
    with_split,
)

_HOPELESS = 1.15  # a block that costs so many times what it may is not split further
_FIRST_SHARE = 0.9  # of what two halves may cost: the most that the first may take


@inline
def unsplit_bits(search: Search, frame: Frame, x: int, y: int) -> float:
    """Returns what it takes to say that a block which has just been committed is not split."""
    unit = unit_at(frame, x, y)
    if unit.coded & LUMA_BIT or not search.is_inter:
        code_split(search.stream.cabac, frame, unit, x, y, unit.splits, UNSPLIT)
    return take_bits(search.stream.cabac)


@inline
def is_worth_splitting(search: Search, frame: Frame, unit: Unit, level_bits: float) -> bool:
    """The finest steps need the exact transform, which has only squares."""
    is_open = may_split(frame, unit, unit.splits) and not has_fine_steps(unit)
    return is_open and level_bits > search.objective.effort.rectangle_bits


@kernel
def _search_rectangle(search: Search, frame: Frame, unit: Unit, x: int, y: int, bound: float) -> float:
    """Searches the block that the unit's splits lead to, whole and split further."""
    open_rectangle_target(search, frame, unit, x, y)
    if search.is_inter:
        try_unit_mode(search, frame, unit, 0.0, True)
    else:
        try_modes(stack(Shortlist, 1)[0], search, frame, unit, 0.0)
    whole = commit(search, frame)
    whole += unsplit_bits(search, frame, x, y)
    if whole > bound * _HOPELESS or not is_worth_splitting(
        search, frame, unit, best_trial(search).level_bits
    ):
        return whole
    split = search_splits(search, frame, unit, x, y, min(whole, bound))
    return split if split < bound else whole


@kernel
def search_splits(search: Search, frame: Frame, unit: Unit, x: int, y: int, bound: float) -> float:
    """Tries both ways to split a block. The frame stays as it is unless one costs less than `bound`.

    Returns the lowest of those costs and `bound`.
    """
    cabac, splits, corner = search.stream.cabac, unit.splits, -1 << unit.tu_log2
    tx_size, snapshot = luma_tx_size(unit, splits), search.split_snapshots[split_depth(splits)]
    move_area(snapshot, frame, x & corner, y & corner, unit.tu_log2, LUMA, SAVE)
    for direction in range(STACKED, SIDE_BY_SIDE + 1):
        if not can_halve(tx_size, direction):
            continue
        if search.is_inter:
            code_luma_flag(cabac, frame, unit, x, y, splits, 1)
        code_split(cabac, frame, unit, x, y, splits, direction)
        cost, unit.splits = take_bits(cabac), with_split(splits, direction)
        cost += _search_rectangle(search, frame, unit, x, y, bound * _FIRST_SHARE - cost)
        if cost < bound * _FIRST_SHARE:
            half_x, half_y = half_corner(x, y, tx_size, direction, 1)
            cost += _search_rectangle(search, frame, unit, half_x, half_y, bound - cost)
            if cost < bound:
                bound = cost
                move_area(snapshot, frame, x & corner, y & corner, unit.tu_log2, LUMA, SAVE)
        unit.splits = splits
    move_area(snapshot, frame, x & corner, y & corner, unit.tu_log2, LUMA, RESTORE)
    return bound
