"""With secondary transforms: guesses every pair of a mode and a transform, and tries the likeliest."""

from typing import Annotated

from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.encoder.search.guesses import Guesser, guess_costs, open_guesser
from percodec.encoder.search.shortlist import (
    MAX_CHOICES,
    Shortlist,
    add_half_angles,
    keep_choice,
    take_choice,
)
from percodec.encoder.search.trials import try_mode
from percodec.encoder.state import NO_COST, Search
from percodec.jit import F32, I16, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import bit_length, clear, load, lowest, mask_bits, store
from percodec.tools.frame import MAX_AREA, Frame, Unit
from percodec.tools.reconstruct import predict
from percodec.tools.secondary import TRANSFORMS

_GUESS_ERROR = 1.02  # widens the margin for blocks of many bits
_PAIRS = MAX_CHOICES * TRANSFORMS


class _Pairs(Struct):
    guesser: Guesser
    count: int  # of the choices that have been guessed
    costs: Annotated[Ptr[F32], _PAIRS]


@inline
def may_rotate(frame: Frame, unit: Unit) -> bool:
    return frame.tools.secondary_transforms and not unit.bypass


@kernel
def _guess_new(pairs: _Pairs, search: Search, frame: Frame, unit: Unit, found: Shortlist) -> None:
    block, prediction = search.target.block, stack(I16, MAX_AREA)
    clear(block.changes, MAX_CANDIDATES)
    for index in range(pairs.count, found.count):
        bits, costs = take_choice(unit, found.choices[index]), pairs.costs + index * TRANSFORMS
        predict(prediction, frame, block, unit)
        if index == 0:
            open_guesser(pairs.guesser, search, frame, unit)
        guess_costs(costs, pairs.guesser, search, frame, unit, prediction)
        store(costs, load(costs, TRANSFORMS) + bits)
    pairs.count = found.count


@kernel
def _likeliest(pairs: _Pairs) -> int:
    best = 0
    for start in range(0, pairs.count * TRANSFORMS, TRANSFORMS):
        costs = load(pairs.costs + start, TRANSFORMS)
        if lowest(costs) < pairs.costs[best]:
            best = start + bit_length(mask_bits(costs == lowest(costs))) - 1
    return best


@kernel
def _try_pairs(
    pairs: _Pairs, search: Search, frame: Frame, unit: Unit, found: Shortlist, bits: float
) -> None:
    effort, limit = search.objective.effort, NO_COST / 2
    for _ in range(effort.pairs):
        pair = _likeliest(pairs)
        if pairs.costs[pair] > limit:
            return
        limit = min(limit, pairs.costs[pair] * _GUESS_ERROR + effort.pair_bits)
        unit.transform, pairs.costs[pair] = pair % TRANSFORMS, NO_COST
        try_mode(search, frame, unit, take_choice(unit, found.choices[pair // TRANSFORMS]) + bits)


@kernel
def try_likeliest(search: Search, frame: Frame, unit: Unit, found: Shortlist, bits: float) -> None:
    """Of a shortlist's modes, and the half angles beside the best. `bits` come on top of a mode's own."""
    pairs = stack(_Pairs, 1)[0]
    pairs.count = 0
    _guess_new(pairs, search, frame, unit, found)
    add_half_angles(found, search, frame, unit, found.choices[_likeliest(pairs) // TRANSFORMS].mode)
    _guess_new(pairs, search, frame, unit, found)
    _try_pairs(pairs, search, frame, unit, found, bits)


@kernel
def try_likeliest_transforms(search: Search, frame: Frame, unit: Unit, bits: float) -> None:
    """With the unit's own mode."""
    pairs, found = stack(_Pairs, 1)[0], stack(Shortlist, 1)[0]
    pairs.count, found.count = 0, 1
    keep_choice(found.choices[0], unit, 0.0, 0.0)
    _guess_new(pairs, search, frame, unit, found)
    _try_pairs(pairs, search, frame, unit, found, bits)
