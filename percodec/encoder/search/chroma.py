"""Chooses the chroma mode of one prediction block, on the transform tree that luma chose."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import open_target, rough_distortion
from percodec.encoder.quantise.levels import flag_bits
from percodec.encoder.search.snapshots import CHROMA, RESTORE, SAVE, move_area
from percodec.encoder.search.trials import commit, start_trials, try_mode
from percodec.encoder.state import NO_COST, Search
from percodec.jit import F32, I16, Ptr, kernel, stack
from percodec.syntax.chroma_modes import AS_LUMA, MAX_CHOICES, chroma_choice, chroma_choices, code_chroma_mode
from percodec.syntax.transform_tree import code_chroma_flags, is_chroma_leaf
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import CHROMA_BITS, MAX_AREA, MAX_TU_LOG2, Frame, Unit, block_bit, quadrant, unit_at
from percodec.tools.reconstruct import predict


@kernel
def _code_tree(search: Search, frame: Frame, mode: int, x: int, y: int, log2: int) -> float:
    """The cost without the coded block flags."""
    stored, cost = unit_at(frame, x, y), 0.0
    if not is_chroma_leaf(frame, stored, log2):
        for index in range(4):
            part_x, part_y = quadrant(x, y, log2, index)
            cost += _code_tree(search, frame, mode, part_x, part_y, log2 - 1)
        return cost
    unit = stack(Unit, 1)
    stored.chroma_mode = mode
    stored.transform_skip &= ~CHROMA_BITS
    for plane in range(1, 3):
        for half in range(1 + frame.layers[1].shift_x - frame.layers[1].shift_y):
            unit[0] = stored
            open_target(search, frame, plane, half, x, y, log2)
            start_trials(search)
            try_mode(search, frame, unit[0], 0.0)
            cost += commit(search, frame)
            cost -= flag_bits(search, frame, stored, stored.coded & block_bit(plane, half) != 0)
    return cost


@kernel
def _count_flags(search: Search, frame: Frame, x: int, y: int, log2: int, parent: int) -> None:
    unit = unit_at(frame, x, y)
    coded = code_chroma_flags(search.stream.cabac, frame, x, y, log2, unit.tu_log2 < log2, parent)
    if coded and not is_chroma_leaf(frame, unit, log2):
        for index in range(4):
            part_x, part_y = quadrant(x, y, log2, index)
            _count_flags(search, frame, part_x, part_y, log2 - 1, coded)


@kernel
def code_chroma_tree(search: Search, frame: Frame, mode: int, x: int, y: int, log2: int) -> float:
    """Leaves it in the frame, and returns its cost."""
    cost = _code_tree(search, frame, mode, x, y, log2)
    _count_flags(search, frame, x, y, log2, CHROMA_BITS)
    return cost + take_bits(search.stream.cabac)


@kernel
def _rough_costs(costs: Ptr[F32], search: Search, frame: Frame, x: int, y: int, log2: int) -> None:
    """Of each choice, as if the area were one block (of a larger area, its first)."""
    units, prediction = stack(Unit, 1), stack(I16, MAX_AREA)
    units[0] = unit_at(frame, x, y)
    unit = units[0]
    for choice in range(chroma_choices(frame)):
        unit.chroma_mode = chroma_choice(unit.mode, choice)
        code_chroma_mode(search.stream.cabac, frame, x, y, unit)
        costs[choice] = take_bits(search.stream.cabac)
    for plane in range(1, 3):
        open_target(search, frame, plane, 0, x, y, min(log2, MAX_TU_LOG2))
        for choice in range(chroma_choices(frame)):
            unit.chroma_mode = chroma_choice(unit.mode, choice)
            predict(prediction, frame, search.target.block, unit)
            costs[choice] += rough_distortion(
                search.objective, search.target, prediction, frame.sequence.bit_depth
            )
        if plane == 1 and frame.tools.cross_plane:
            # The source stands in for the Cb that Cr is predicted from.
            block = search.target.block
            own = frame.layers[1].samples + block.offset
            copy_rows(own, block.stride, search.target.source, block.width, block.width, block.width)


@kernel
def search_chroma(search: Search, frame: Frame, x: int, y: int, log2: int) -> float:
    """Luma's own mode is always tried. Leaves the best choice in the frame, and returns its cost."""
    costs, unit = stack(F32, MAX_CHOICES), unit_at(frame, x, y)
    finalists = min(search.objective.effort.chroma_finalists, chroma_choices(frame))
    if finalists > 1:
        _rough_costs(costs, search, frame, x, y, log2)
    best, choice, latest_is_best = NO_COST, AS_LUMA, False
    for _ in range(finalists):
        if latest_is_best:
            move_area(search.mode_snapshot, frame, x, y, log2, CHROMA, SAVE)
        cost = code_chroma_tree(search, frame, chroma_choice(unit.mode, choice), x, y, log2)
        code_chroma_mode(search.stream.cabac, frame, x, y, unit)
        cost += take_bits(search.stream.cabac)
        best, latest_is_best = min(best, cost), cost < best
        costs[choice] = NO_COST
        for other in range(chroma_choices(frame) if finalists > 1 else 0):
            choice = other if costs[other] < costs[choice] else choice
    if not latest_is_best:
        move_area(search.mode_snapshot, frame, x, y, log2, CHROMA, RESTORE)
    return best
