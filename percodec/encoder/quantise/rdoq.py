"""Chooses levels for H.265's residual syntax: rate-distortion optimised quantisation, and sign hiding."""

from typing import Annotated

from percodec.bitstream.entropy.cabac import Cabac, bin_cost, take_bits
from percodec.bitstream.entropy.contexts import LAST_X, LAST_Y
from percodec.encoder.state import NO_COST, SIZES
from percodec.jit import F32, I16, I32, Ptr, Size, Struct, inline, kernel, stack
from percodec.jit.vector import (
    LANES,
    bit_length,
    cast,
    clear,
    load,
    mask_bits,
    ramp,
    splat,
    store,
    total,
    where,
)
from percodec.syntax.learned_residual import furthest_diagonal, sides_of
from percodec.syntax.residual import (
    HIDING_DISTANCE,
    MAX_GREATER_1_FLAGS,
    RICE_PREFIX,
    Residual,
    code_last_prefix,
    code_last_suffix,
    greater_contexts,
    group_context,
    group_has_levels,
    group_neighbours,
    last_prefix,
    last_rank,
    next_rice,
    significance_contexts,
)
from percodec.syntax.scans import DOWN, GROUP, scan_places
from percodec.tools.frame import MAX_AREA, MAX_TU
from percodec.tools.quantise import STEP_ONE
from percodec.tools.transform import COEFFICIENT_MAX

NEAREST, DEAD_ZONE = 0.5, 1 / 3  # what is added before rounding down
MAX_IDEAL = COEFFICIENT_MAX - 4  # leaves room for the trellis and sign hiding to raise a level


class Quantising(Struct):
    """A block on its way from coefficients to levels. Until `apply_signs`, levels are magnitudes."""

    coefficients: Annotated[Ptr[F32], MAX_AREA]
    ideal: Annotated[Ptr[F32], MAX_AREA]  # magnitudes, in steps
    prices: Annotated[Ptr[F32], MAX_AREA]  # bits per squared step of error
    raise_bits: Annotated[Ptr[F32], MAX_AREA]  # what one level more or less would add, by rank
    lower_bits: Annotated[Ptr[F32], MAX_AREA]
    clipped: bool  # whether any of `ideal` was cut to MAX_IDEAL


class _Group(Struct):
    """Where the coding of one group's levels stands."""

    greater_1: int  # contexts
    greater_2: int
    state: int
    count: int
    rice: int


@kernel
def refresh_last_bits(last_bits: Ptr[F32], cabac: Cabac) -> None:
    block = stack(Residual, 1)[0]
    for chroma in range(2):
        for axis in range(2):
            for log2 in range(2, 6):
                block.plane, block.log2 = chroma, log2
                for position in range(1 << log2):
                    prefix = code_last_prefix(cabac, LAST_Y if axis else LAST_X, block, last_prefix(position))
                    code_last_suffix(cabac, prefix, position)
                    last_bits[((2 * chroma + axis) * SIZES + log2) * MAX_TU + position] = take_bits(cabac)


@inline
def last_position_bits(last_bits: Ptr[F32], block: Residual, place: int) -> float:
    x, y = place & ((1 << block.log2) - 1), place >> block.log2
    if block.scan == DOWN:
        x, y = y, x
    bits = last_bits + (2 * SIZES * (block.plane > 0) + block.log2) * MAX_TU
    return bits[x] + bits[SIZES * MAX_TU + y]


@kernel
def round_levels(
    work: Quantising, block: Residual, steps: Ptr[I32], weights: Ptr[F32], rounding: float
) -> bool:
    """Returns whether any level is not zero."""
    used, largest, (width, height) = 0, splat(0, F32, LANES), sides_of(block)
    for i in range(0, width * height, LANES):
        step = cast(load(steps + i, LANES), F32) * (1 / STEP_ONE)
        ideal = min(abs(load(work.coefficients + i, LANES)) / step, MAX_IDEAL)
        largest = max(largest, ideal)
        store(work.ideal + i, ideal)
        store(work.prices + i, load(weights + i, LANES) * step * step)
        levels = cast(ideal + rounding, I32)
        store(block.levels + i, levels)
        used |= mask_bits(levels != 0)
    work.clipped = mask_bits(largest == MAX_IDEAL) != 0
    return used != 0


@kernel
def last_worth_trying(work: Quantising, point: float, end_bits: float, width: Size, height: int) -> int:
    """The furthest diagonal on which the smallest level, at so many steps, would save `end_bits`; or -1."""
    last = -1
    for y in range(height):
        ideal, price = load(work.ideal + y * width, width), load(work.prices + y * width, width)
        last = furthest_diagonal(last, y, mask_bits((ideal * 2 - point) * price * point > end_bits))
    return last


@kernel
def clear_beyond(levels: Ptr[I16], diagonal: int, width: Size, height: int) -> None:
    for y in range(height):
        row = levels + y * width
        store(row, where(ramp(I16, width) > diagonal - y, 0, load(row, width)))


@inline
def _level_bits(cabac: Cabac, group: _Group, level: int) -> float:
    """Of a level that is known not to be zero, with its sign."""
    bits, base = 1.0, 1
    if group.count < MAX_GREATER_1_FLAGS:
        bits += bin_cost(cabac, group.greater_1 + group.state, level > 1)
        base = 2
        if group.state and level > 1:
            bits += bin_cost(cabac, group.greater_2, level > 2)
            base = 3
    if level < base:
        return bits
    prefix = (level - base) >> group.rice
    if prefix >= RICE_PREFIX:
        prefix = RICE_PREFIX - 1 + 2 * bit_length(((prefix - RICE_PREFIX) >> 1) + 1)
    return bits + prefix + 1 + group.rice


@inline
def _advance(group: _Group, level: int) -> None:
    group.rice = next_rice(group.rice, level)
    if group.count < MAX_GREATER_1_FLAGS:
        group.state = 0 if level > 1 or group.state == 0 else min(group.state + 1, 3)
    group.count += 1


@inline
def _choose_level(
    work: Quantising, block: Residual, cabac: Cabac, group: _Group, rank: int, context: int
) -> float:
    """The nearest level, the one below, or zero. Returns its cost over that of an unsent zero."""
    place = scan_places(block.scan, block.log2)[rank]
    level, zero_bits = block.levels[place], bin_cost(cabac, context, 0)
    flag_bits = bin_cost(cabac, context, 1)
    if level == 0:
        work.raise_bits[rank] = flag_bits + _level_bits(cabac, group, 1) - zero_bits
        return zero_bits
    ideal, price = work.ideal[place], work.prices[place]
    bits = flag_bits + _level_bits(cabac, group, level)
    bits_below = flag_bits + _level_bits(cabac, group, level - 1) if level > 1 else zero_bits
    cost = bits + price * level * (level - 2 * ideal)
    cost_below = bits_below + price * (level - 1) * (level - 1 - 2 * ideal)
    if cost_below < cost:
        level, cost = level - 1, cost_below
        work.raise_bits[rank] = bits - bits_below
        bits_further = flag_bits + _level_bits(cabac, group, level - 1) if level > 1 else zero_bits
        work.lower_bits[rank] = bits_further - bits_below
    else:
        work.raise_bits[rank] = flag_bits + _level_bits(cabac, group, level + 1) - bits
        work.lower_bits[rank] = bits_below - bits
    block.levels[place] = level
    if level:
        _advance(group, level)
    return cost


@kernel
def optimise_levels(
    work: Quantising, block: Residual, cabac: Cabac, last_bits: Ptr[F32], flag_bits: float
) -> float:
    """Goes once through the levels. Returns their cost over that of none, or 0 if none are left.

    `flag_bits` is what having levels at all costs.
    `spent` is the cost of the ranks passed, so ending the block at a rank saves what was spent before it.
    """
    places, top = scan_places(block.scan, block.log2), last_rank(block)
    group = stack(_Group, 1)[0]
    spent, best_end, best_last = 0.0, NO_COST, -1
    coded_groups, had_large = 0, False
    for index in range(top >> 4, -1, -1):
        start = GROUP * index
        bit, neighbours = group_neighbours(coded_groups, places[start], block.log2)
        flagged, flag = 0 < index < top >> 4, group_context(block, neighbours)
        if_empty = spent + flagged * bin_cost(cabac, flag, 0)
        if index and not group_has_levels(block, places[start]):
            spent = if_empty
            continue
        end_before, last_before = best_end, best_last
        spent += flagged * bin_cost(cabac, flag, 1)
        group.greater_1, group.greater_2 = greater_contexts(block, index, had_large)
        group.state, group.count, group.rice = 1, 0, 0
        first, base, patterns = significance_contexts(block, index, neighbours)
        for rank in range(start + GROUP - 1, start - 1, -1):
            context = base + patterns[rank - start] if rank > start else first
            cost = _choose_level(work, block, cabac, group, rank, context)
            if block.levels[places[rank]]:
                end = last_position_bits(last_bits, block, places[rank]) - bin_cost(cabac, context, 1) - spent
                if end < best_end:
                    best_end, best_last = end, rank
            spent += cost if rank <= top else 0.0
        if index and (group.count == 0 or (flagged and if_empty < spent)):
            spent, best_end, best_last = if_empty, end_before, last_before
            for rank in range(start, start + GROUP):
                block.levels[places[rank]] = 0
        else:
            coded_groups |= bit
            had_large = group.state == 0
    if spent + best_end + flag_bits >= 0:
        return 0.0
    for rank in range(best_last + 1, top + 1):
        block.levels[places[rank]] = 0
    return spent + best_end + flag_bits


@kernel
def forget_rates(work: Quantising, block: Residual) -> None:
    """Without RDOQ, signs are hidden by distortion alone."""
    clear(work.raise_bits, 1 << 2 * block.log2)
    clear(work.lower_bits, 1 << 2 * block.log2)


@inline
def _fix_parity(work: Quantising, block: Residual, start: int, first: int, end: int) -> None:
    """Makes the cheapest change of one level after which the first level's sign matches the parity."""
    places = scan_places(block.scan, block.log2)
    negative = work.coefficients[places[first]] < 0
    best_cost, best_place, best_change = NO_COST, 0, 0
    for rank in range(start, end):
        place = places[rank]
        level, price = block.levels[place], work.prices[place]
        error = work.ideal[place] - level
        cost = work.raise_bits[rank] + price * (1 - 2 * error)
        if cost < best_cost and (rank >= first or (work.coefficients[place] < 0) == negative):
            best_cost, best_place, best_change = cost, place, 1
        if level > (rank == first):
            cost = work.lower_bits[rank] + price * (1 + 2 * error)
            if cost < best_cost:
                best_cost, best_place, best_change = cost, place, -1
    block.levels[best_place] += best_change


@kernel
def hide_signs(work: Quantising, block: Residual) -> None:
    places, last = scan_places(block.scan, block.log2), last_rank(block)
    for start in range(0, last + 1, GROUP):
        if group_has_levels(block, places[start]):
            used = parity = 0
            for rank in range(GROUP):
                level = block.levels[places[start + rank]]
                used |= (level != 0) << rank
                parity ^= level & 1
            first = bit_length(used & -used) - 1
            hidden = bit_length(used) - 1 - first >= HIDING_DISTANCE
            if hidden and parity != (work.coefficients[places[start + first]] < 0):
                _fix_parity(work, block, start, start + first, min(start + GROUP, last + 1))


@kernel
def saved_distortion(work: Quantising, levels: Ptr[I16], area: int) -> float:
    sums = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        level = cast(load(levels + i, LANES), F32)
        sums += level * (load(work.ideal + i, LANES) * 2 - level) * load(work.prices + i, LANES)
    return float(total(sums))


@kernel
def apply_signs(work: Quantising, levels: Ptr[I16], area: int) -> float:
    """Returns the distortion."""
    sums = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        level = load(levels + i, LANES)
        error = load(work.ideal + i, LANES) - cast(level, F32)
        sums += error * error * load(work.prices + i, LANES)
        store(levels + i, where(load(work.coefficients + i, LANES) < 0, 0 - level, level))
    return float(total(sums))
