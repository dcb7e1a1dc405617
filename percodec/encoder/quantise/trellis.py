"""Chooses levels for the learned entropy model, by a Viterbi search over the quantiser's eight states.

The states run side by side in the lanes of a vector. Each keeps the magnitudes of its own last three
diagonals, two bits a column, so that the nearest neighbours pick the right logits for each path. Without
the trellis tool all states share one quantiser, and the search merely keeps eight candidates.
"""

from typing import Annotated

from percodec.bitstream.entropy.cabac import Cabac, take_bits
from percodec.bitstream.entropy.logits import FAR_SUMS, LOGIT_BITS, NEAR_LIMIT, ROW, logit_bits
from percodec.encoder.quantise.rdoq import Quantising
from percodec.encoder.state import NO_COST
from percodec.jit import F32, I16, I32, U8, U64, Ptr, Struct, inline, kernel, stack, table
from percodec.jit.vector import (
    Vec,
    bit_length,
    cast,
    clear,
    gather,
    load,
    lookup,
    lowest,
    mask_bits,
    permute,
    ramp,
    splat,
    store,
    where,
)
from percodec.syntax.learned_residual import (
    MAX_WIDE,
    NEXT_STATE,
    QUANTISER_ROWS,
    STATES,
    TRANSITIONS,
    Levels,
    code_end_bin,
    diagonal_of,
    first_level_row,
    magnitude_class,
    neighbour_rows,
    place_logits,
    plain_bits,
    sides_of,
    start_diagonal,
    start_levels,
)
from percodec.syntax.residual import Residual
from percodec.tools.frame import MAX_AREA, MAX_TU

Costs = Annotated[Vec, F32, STATES]
Wholes = Annotated[Vec, I32, STATES]

# Each state has one predecessor by an even magnitude, and one by an odd.
_FROM_EVEN, _FROM_ODD = (
    tuple([pair[odd] for pair in TRANSITIONS].index(s) for s in range(STATES)) for odd in (0, 1)
)
_BEFORE = table(U8, list(zip(_FROM_EVEN, _FROM_ODD, strict=True)))

# In half steps of one quantiser.
_WORTH_STARTING = 1.15
_ZERO_BELOW_FIRST, _ZERO_BELOW_SECOND = 2.2, 1.6  # up to here the candidates are 0 and 1, not 1 and 2
_ONLY_ZERO_BELOW = 0.25  # and up to here there is only 0
_GUESS_ROUNDING = 0.35

_DIAGONALS = 2 * MAX_TU
_FRESH = STATES  # the origin of a path that began on this diagonal


class _Paths(Struct):
    costs: Annotated[Ptr[F32], STATES]
    own: Annotated[Ptr[U64], STATES]  # the magnitudes of this diagonal
    latest: Annotated[Ptr[I32], STATES]  # the last of those
    origins: Annotated[Ptr[I32], STATES]  # the state of each path at the start of this diagonal, or _FRESH
    near: Annotated[Ptr[U64], STATES + 1]  # by origin: the magnitudes of the diagonal beyond,
    far: Annotated[Ptr[U64], STATES + 1]  # and of the one beyond that
    steps: int
    places: Annotated[Ptr[I16], MAX_AREA]
    chosen: Annotated[Ptr[I16], MAX_AREA * STATES]  # the magnitude that led to a state; negative if the first


@inline
def _zero_bits(logits: Costs) -> Costs:
    """log2(1 + 2^logit), to within 0.01."""
    tail = max(1 - abs(logits) * (1 / 15.5), 0)
    tail *= tail
    tail *= tail
    return max(logits, 0) + tail * tail


@inline
def _by_quantiser(second: Wholes, first_value: int, second_value: int) -> Wholes:
    return where(second != 0, second_value, splat(first_value, I32, STATES))


@inline
def _logits_at(logits: Ptr[I32], fixed: Ptr[I32], rows: Wholes, index: int) -> Costs:
    return cast(gather(logits + index, rows) + fixed[index], F32) * (1 / (1 << LOGIT_BITS))


@inline
def _rates(
    logits: Ptr[I32], fixed: Ptr[I32], rows: Wholes, second: Wholes, low: tuple[int, int]
) -> tuple[Costs, Costs]:
    """The bits of each state's lower candidate, and of the one above it."""
    if not low[0] | low[1]:  # as at most places
        first = _logits_at(logits, fixed, rows, 0)
        zero = _zero_bits(first)
        return zero, zero - first + _zero_bits(_logits_at(logits, fixed, rows, 1)) + plain_bits(1)
    low_class = _by_quantiser(second, magnitude_class(low[0]), magnitude_class(low[1]))
    high_class = _by_quantiser(second, magnitude_class(low[0] + 1), magnitude_class(low[1] + 1))
    low_bits = cast(_by_quantiser(second, plain_bits(low[0]), plain_bits(low[1])), F32)
    high_bits = cast(_by_quantiser(second, plain_bits(low[0] + 1), plain_bits(low[1] + 1)), F32)
    for index in range(min(magnitude_class(max(low[0], low[1]) + 1) + 1, ROW)):
        logit = _logits_at(logits, fixed, rows, index)
        stop = _zero_bits(logit)
        low_bits += where(low_class > index, stop - logit, where(low_class == index, stop, 0))
        high_bits += where(high_class > index, stop - logit, where(high_class == index, stop, 0))
    return low_bits, high_bits


@inline
def _rows_of(paths: _Paths, second: Wholes, x: int) -> Wholes:
    """Picks each path's logits by its nearest magnitudes."""
    near, far = cast(load(paths.near, STATES) >> 2 * x, I32), cast(load(paths.far, STATES) >> 2 * x, I32)
    beyond = ((near & 3) + (near >> 2 & 3)) * FAR_SUMS + (far & 3) + (far >> 2 & 3) + (far >> 4 & 3)
    origins = load(paths.origins, STATES)
    beyond = where(origins == _FRESH, 0, lookup(beyond, origins))
    return (second * QUANTISER_ROWS + beyond + load(paths.latest, STATES)) * ROW


@inline
def _follow(paths: _Paths, chosen: Wholes, x: int) -> None:
    """Gives each state the past of the one that its `chosen` magnitude leads from."""
    own, origins, by_odd = load(paths.own, STATES), load(paths.origins, STATES), chosen & 1 != 0
    own = where(by_odd, permute(own, _FROM_ODD), permute(own, _FROM_EVEN))
    store(paths.own, own | cast(min(chosen, NEAR_LIMIT), U64) << 2 * x)
    store(paths.latest, min(chosen, NEAR_LIMIT))
    store(paths.origins, where(by_odd, permute(origins, _FROM_ODD), permute(origins, _FROM_EVEN)))
    store(paths.chosen + paths.steps * STATES, chosen)


@inline
def _advance(
    paths: _Paths, logits: Ptr[I32], fixed: Ptr[I32], x: int, ideal: float, price: float, trellis: bool
) -> None:
    """Extends every path by one place. `logits` starts at the block's neighbour rows."""
    second = ramp(I32, STATES) & int(trellis)
    rows = _rows_of(paths, second, x)
    if ideal < _ONLY_ZERO_BELOW:
        costs = load(paths.costs, STATES) + _zero_bits(_logits_at(logits, fixed, rows, 0))
        store(paths.costs, permute(costs, _FROM_EVEN))
        _follow(paths, splat(0, I32, STATES), x)
        return
    low_first = int(ideal / 2) if ideal > _ZERO_BELOW_FIRST else 0
    low_second = int((ideal + 1) / 2) if ideal > _ZERO_BELOW_SECOND else 0
    low_cost, high_cost = _rates(logits, fixed, rows, second, (low_first, low_second))
    low = _by_quantiser(second, low_first, low_second)
    low_point, high_point = cast(max(2 * low - second, 0), F32), cast(2 * low + 2 - second, F32)
    low_cost += load(paths.costs, STATES) + low_point * (low_point - 2 * ideal) * price
    high_cost += load(paths.costs, STATES) + high_point * (high_point - 2 * ideal) * price
    low_is_odd = low & 1 != 0
    even_cost = permute(where(low_is_odd, high_cost, low_cost), _FROM_EVEN)
    odd_cost = permute(where(low_is_odd, low_cost, high_cost), _FROM_ODD)
    chosen = where(odd_cost < even_cost, permute(low | 1, _FROM_ODD), permute((low + 1) & -2, _FROM_EVEN))
    store(paths.costs, min(even_cost, odd_cost))
    _follow(paths, chosen, x)


@inline
def _start_path(paths: _Paths, x: int, magnitude: int, cost: float) -> None:
    """Lets a path begin here, if it beats the one that reached the same state."""
    state = NEXT_STATE[magnitude & 1]
    if cost < paths.costs[state]:
        here = ramp(I32, STATES) == state
        store(paths.costs, where(here, cost, load(paths.costs, STATES)))
        paths.chosen[paths.steps * STATES + state] = -magnitude
        store(paths.own, where(here, min(magnitude, NEAR_LIMIT) << 2 * x, load(paths.own, STATES)))
        store(paths.latest, where(here, min(magnitude, NEAR_LIMIT), load(paths.latest, STATES)))
        store(paths.origins, where(here, _FRESH, load(paths.origins, STATES)))


@inline
def _first_level_bits(fixed: Ptr[I32], row: Ptr[I32], magnitude: int, forced: bool) -> float:
    bits, found = float(plain_bits(magnitude)), magnitude_class(magnitude)
    for index in range(forced, min(found + 1, ROW)):
        bits += logit_bits(fixed[index] + row[index], found > index)
    return bits


@kernel
def _search_diagonal(
    paths: _Paths,
    model: Levels,
    work: Quantising,
    block: Residual,
    cabac: Cabac,
    diagonal: int,
    waiting: float,
) -> None:
    """`waiting` is the cost of a path that has this as its last diagonal, and no level yet."""
    (width, height), logits, fixed = sides_of(block), cabac.contexts.logits, stack(I32, ROW)
    half_steps = 1.0 if block.trellis else 2.0
    leftmost, guesses = max(diagonal - height + 1, 0), diagonal_of(model, diagonal)
    start_diagonal(model, block, cabac, diagonal)
    clear(paths.own, STATES)
    clear(paths.latest, STATES)
    store(paths.origins, ramp(I32, STATES))
    for x in range(min(diagonal, width - 1), leftmost - 1, -1):
        place = (diagonal - x) * width + x
        ideal, price = work.ideal[place] * half_steps, work.prices[place] / (half_steps * half_steps)
        store(fixed, place_logits(model, block, cabac, x, diagonal - x))
        _advance(paths, logits + neighbour_rows(block), fixed, x, ideal, price, block.trellis)
        first_row = logits + first_level_row(block, x - leftmost)
        if ideal > _WORTH_STARTING:
            for magnitude in range(max(int(ideal / 2), 1), int(ideal / 2) + 2):
                cost = waiting + _first_level_bits(fixed, first_row, magnitude, x == leftmost)
                _start_path(paths, x, magnitude, cost + 4 * magnitude * (magnitude - ideal) * price)
        waiting += logit_bits(fixed[0] + first_row[0], 0)
        guesses[x] = min(int(ideal / 2 + _GUESS_ROUNDING), MAX_WIDE)
        paths.places[paths.steps] = place
        paths.steps += 1
    store(paths.far, gather(paths.near, load(paths.origins, STATES)))
    store(paths.near, load(paths.own, STATES))


@kernel
def _trace_back(paths: _Paths, block: Residual, state: int) -> None:
    width, height = sides_of(block)
    clear(block.levels, width * height)
    for step in range(paths.steps - 1, -1, -1):
        chosen = paths.chosen[step * STATES + state]
        state = _BEFORE[2 * state + (chosen & 1)] if chosen >= 0 else 0
        point = max(2 * abs(chosen) - (state & 1), 0) if block.trellis else abs(chosen)
        block.levels[paths.places[step]] = point
        if chosen < 0:
            return


@kernel
def search_levels(work: Quantising, block: Residual, cabac: Cabac, last: int, flag_bits: float) -> float:
    """Sets the magnitudes, and returns their cost over that of no levels; or 0, if they are no gain.

    None lies beyond the diagonal `last`. `flag_bits` is what having levels at all costs.
    """
    width, height = sides_of(block)
    paths, model, ends = stack(_Paths, 1)[0], stack(Levels, 1)[0], stack(F32, _DIAGONALS)
    passed = 0.0
    for diagonal in range(last + 1):
        if diagonal < width + height - 2:
            code_end_bin(cabac, block, diagonal, 0)
        ends[diagonal] = passed + take_bits(cabac)
        code_end_bin(cabac, block, diagonal, 1)
        passed += take_bits(cabac)
    start_levels(model, last)
    store(paths.costs, splat(NO_COST, F32, STATES))
    clear(paths.near, STATES + 1)
    clear(paths.far, STATES + 1)
    paths.steps = 0
    for diagonal in range(last, -1, -1):
        _search_diagonal(paths, model, work, block, cabac, diagonal, ends[diagonal])
    costs = load(paths.costs, STATES)
    best = lowest(costs)
    if best + flag_bits >= 0:
        return 0.0
    _trace_back(paths, block, bit_length(mask_bits(costs == best)) - 1)
    return float(best)
