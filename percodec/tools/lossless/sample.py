"""Codes one sample: as one that came after the same surroundings before, or else as a residual."""

from typing import Annotated

from percodec.jit import I32, I64, Ptr, inline, stack, table
from percodec.jit.vector import Vec, bit_length, load, total
from percodec.tools.lossless.coder import NUMBER_COUNTERS, Coder, chance, code_bit, code_number, learn
from percodec.tools.lossless.window import (
    FRACTION,
    OFFERS,
    ORDERS,
    PATTERNS,
    TAPS,
    TERMS,
    Guess,
    SampleModel,
    Window,
)

Terms = Annotated[Vec, I32, TERMS]

_HASH_FACTOR, _HASH_BITS = 0x2F0B4C47, 31
_HASH_MASK = (1 << _HASH_BITS) - 1
_POWERS = {term: pow(_HASH_FACTOR, index + 1, 1 << _HASH_BITS) for index, term in enumerate(TAPS)}
_FACTORS = table(I32, [[_POWERS[term] * (term in pattern) for term in TAPS] for pattern in PATTERNS])

# An entry of the memory. The bit above the check tells it from an empty one.
_SAMPLE_MASK, _HITS_SHIFT, _MAX_HITS, _CHECK_SHIFT, _CHECK_MASK = 0xFFFF, 16, 3, 18, 0xFFF
_TURNS = table(I32, [0, ORDERS, *range(1, ORDERS)])  # the previous picture offers after the widest memory
_TRUST = 5 << 12  # an offer less likely than this costs more than it saves
_NARROW_LEVELS = 8  # up to about here, a residual's steps are one sample wide


@inline
def _rank(sample: int, centre: int, side: int, top: int) -> int:
    """Samples in order of their distance from the prediction, which lies to `side` of `centre`."""
    distance, room = abs(sample - centre), min(centre, top - centre)
    return distance + room if distance > room else 2 * distance - ((sample - centre) * side > 0)


@inline
def _unrank(rank: int, centre: int, side: int, top: int) -> int:
    room = min(centre, top - centre)
    if rank > 2 * room:
        return rank if room == centre else top - rank
    return centre + (side if rank & 1 else -side) * ((rank + 1) >> 1)


@inline
def _refused_up_to(rank: int, guess: Guess, side: int, top: int) -> int:
    count = 0
    for index in range(guess.refusals):
        count += _rank(guess.refused[index], guess.centre, side, top) <= rank
    return count


@inline
def _code_residual(coder: Coder, model: SampleModel, guess: Guess, sample: int) -> int:
    """The sample's rank among those that have not been refused."""
    offset, top = guess.prediction - (guess.centre << FRACTION), model.top
    side = 1 if offset >= 0 else -1
    bits = max(guess.level - _NARROW_LEVELS, 0) >> 2
    lean = 3 if guess.refusals else abs(offset) // 3
    crossing = min(bit_length(guess.crossing >> (bits + 3)), 7)
    detail = 8 * crossing + min(bit_length(guess.energy >> 2 * bits) >> 1, 7)
    first = model.by_level + (4 * guess.level + lean) * NUMBER_COUNTERS
    second = model.by_detail + (64 * (guess.level >> 1) + detail) * NUMBER_COUNTERS
    rank = _rank(sample, guess.centre, side, top)
    rank = number = code_number(coder, first, second, bits, rank - _refused_up_to(rank, guess, side, top))
    for _ in range(guess.refusals):
        rank = number + _refused_up_to(rank, guess, side, top)
    if rank > top:
        coder.damaged = True
        return 0
    return _unrank(rank, guess.centre, side, top)


@inline
def _offer_context(model: SampleModel, guess: Guess, order: int, entry: int) -> int:
    context = 4 * (4 * order + (entry >> _HITS_SHIFT & _MAX_HITS)) + model.history
    context = 2 * (2 * context + (entry & _SAMPLE_MASK == guess.centre)) + (guess.refusals > 0)
    context = 2 * context + (entry & _SAMPLE_MASK == guess.past)
    return 4 * context + min(guess.level >> 3, 3)


@inline
def _remember(slot: Ptr[I32], check: int, sample: int) -> None:
    entry, hits = check << _CHECK_SHIFT | sample, slot[0] >> _HITS_SHIFT & _MAX_HITS
    is_hit = slot[0] == entry | hits << _HITS_SHIFT
    slot[0] = entry | (min(hits + 1, _MAX_HITS) if is_hit else 0) << _HITS_SHIFT


@inline
def _address(window: Window, terms: Terms, slots: Ptr[I64], checks: Ptr[I64]) -> None:
    for order in range(ORDERS):
        mixed = total(terms * load(_FACTORS + order * TERMS, TERMS)) & _HASH_MASK
        mixed = (mixed ^ mixed >> 15) * _HASH_FACTOR & _HASH_MASK
        slots[order] = order << window.slot_bits | mixed >> (_HASH_BITS - window.slot_bits)
        checks[order] = (mixed & _CHECK_MASK) + _CHECK_MASK + 1


@inline
def note_sample(window: Window, model: SampleModel, terms: Terms, sample: int) -> None:
    """Of an unchanged block: what it shows may come again in one that has changed."""
    slots, checks = stack(I64, ORDERS), stack(I64, ORDERS)
    _address(window, terms, slots, checks)
    for order in range(ORDERS):
        _remember(model.memory + slots[order], checks[order], sample)


@inline
def code_sample(
    coder: Coder, window: Window, model: SampleModel, terms: Terms, has_past: int, sample: int
) -> int:
    guess = window.guess
    slots, checks = stack(I64, ORDERS), stack(I64, ORDERS)
    _address(window, terms, slots, checks)
    candidates, contexts = stack(I64, OFFERS), stack(I64, OFFERS)
    count, found, guess.refusals = 0, False, 0
    for turn in range(ORDERS + has_past):
        order = _TURNS[turn] if has_past else turn
        if order == ORDERS:
            entry, is_open = guess.likeness << _HITS_SHIFT | guess.past, guess.likeness > 0
        else:
            entry = model.memory[slots[order]]
            is_open = entry >> _CHECK_SHIFT == checks[order]
        candidate = entry & _SAMPLE_MASK
        for index in range(guess.refusals):
            is_open &= guess.refused[index] != candidate
        if found or not is_open:
            continue
        candidates[count], contexts[count] = candidate, _offer_context(model, guess, order, entry)
        probability = chance(model.offers + contexts[count])
        count += 1
        if probability <= _TRUST:
            continue
        if code_bit(coder, probability, int(sample == candidate)):
            sample, found = candidate, True
        else:
            guess.refused[guess.refusals] = candidate
            guess.refusals += 1
    if not found:
        sample = _code_residual(coder, model, guess, sample)
    model.history = (2 * model.history + found) & 3
    for index in range(count):
        learn(model.offers + contexts[index], int(candidates[index] == sample))
    for order in range(ORDERS):
        _remember(model.memory + slots[order], checks[order], sample)
    return sample
