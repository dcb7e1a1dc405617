"""Predicts and codes rows of samples. docs/lossless.md is the specification."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I32, I64, U16, Ptr, Struct, inline, kernel, stack, table
from percodec.jit.vector import Vec, bit_length, cast, copy, gather, load, permute, store, total
from percodec.tools.lossless.coder import (
    NUMBER_COUNTERS,
    Coder,
    chance,
    code_bit,
    code_number,
    learn,
)

# The window holds three rows. Each has a line of samples and a line of errors for every plane,
# after those of two blank planes, which stand in for the references that the first planes lack.
ROWS, BLANK_PLANES, MARGIN = 3, 2, 3
MAX_PLANES = 4
_PLACES = {
    "C": (0, 0), "W": (0, -1), "N": (-1, 0), "E": (0, 1), "NW": (-1, -1), "NE": (-1, 1), "WW": (0, -2),
    "NN": (-2, 0), "NWW": (-1, -2), "NEE": (-1, 2), "NNW": (-2, -1), "NNE": (-2, 1), "WWW": (0, -3),
    "NNEE": (-2, 2),
}  # fmt: skip
# A term is a sample (s) or an error (e), how many planes back, and a place. A tap is a term less another.
TAPS = {
    "s0W": "s0N", "s0N": "s0NW", "s0NW": "s0W", "s0NE": "s0N", "s0WW": "s0W", "s0NN": "s0N",
    "s0NWW": "s0NW", "s0NEE": "s0NE", "s0NNW": "s0NW", "s0NNE": "s0NE", "s0WWW": "s0WW", "s0NNEE": "s0NNE",
    "s1C": "s1W", "s1W": "s1N", "s1N": "s1C", "s1NW": "s1W", "s1NE": "s1N", "s1E": "s1C", "s1WW": "s1W",
    "s1NN": "s1N", "s2C": "s2W", "s2W": "s2N", "s2N": "s2C", "s2NW": "s2W", "s2NE": "s2N", "s2E": "s2C",
    "e0W": "e0C", "e0N": "e0C", "e0NE": "e0C", "e1C": "e0C", "e2C": "e0C", "e0C": "e0C",
}  # fmt: skip
_LANES = len(TAPS)
_SUBTRACTED = tuple(list(TAPS).index(term) for term in TAPS.values())
Terms = Annotated[Vec, I32, _LANES]

# The surroundings by which a sample is remembered, the widest first.
PATTERNS = (
    [term for term in TAPS if term[0] == "s"],
    ["s0W", "s0N", "s0NW", "s0NE", "s1C", "s1W", "s1N", "s2C"],
    ["s1C", "s2C"],
)
_ORDERS = len(PATTERNS)
_HASH_FACTOR = 0x2F0B4C47
_FACTORS = table(
    I32,
    [
        [pow(_HASH_FACTOR, lane + 1, 1 << 31) * (term in pattern) for lane, term in enumerate(TAPS)]
        for pattern in PATTERNS
    ],
)
_HASH_MASK = (1 << 31) - 1
_CHECK_MASK = (1 << 12) - 1
_MAX_HITS = 3

_FRACTION = 4  # bits of a prediction, and of a stored error, below the sample's unit
_WEIGHT_BITS = 20
_MAX_WEIGHT = 8 << _WEIGHT_BITS
_ROUNDING = 1 << _WEIGHT_BITS - _FRACTION - 1
_SHIFTS = table(I32, [3 * (term[0] == 'e') for term in TAPS])
_LEVELS = 64  # of expected error
_SIDE_CONTEXTS = 64
_TRUST = 1 << 14  # a remembered value is offered if it has been right more often than this


class PlaneModel(Struct):
    """All that is learnt about one plane."""

    top: int  # the largest sample
    samples: Ptr[U16]
    memory: Ptr[I32]  # for each order and slot: a check, the hits in a row, and a sample
    weights: Annotated[Ptr[I32], _LANES]
    history: int
    recalls: Annotated[Ptr[I32], _ORDERS * (_MAX_HITS + 1) * 4 * 3 * 4]
    by_level: Annotated[Ptr[I32], _LEVELS * 4 * NUMBER_COUNTERS]
    by_side: Annotated[Ptr[I32], _LEVELS * _SIDE_CONTEXTS * NUMBER_COUNTERS]


class Guess(Struct):
    """What is known of the sample in hand."""

    prediction: int
    centre: int  # the prediction, rounded
    level: int
    energy: int  # of the taps
    refusals: int
    refused: Annotated[Ptr[I32], _ORDERS]


class Window(Struct):
    """The last rows of planes of one shape."""

    width: int
    planes: int
    line: int  # from a line to the next
    row: int
    slot_bits: int
    values: Ptr[I32]
    offsets: Annotated[Ptr[I32], _LANES]
    models: Annotated[Ptr[PlaneModel], MAX_PLANES]
    guess: Guess
    k: Annotated[Ptr[I64], 16]


K = [64, 16, 14, 3, 2, 16, 22, 0, 24000, 0, 0, 0, 0, 0, 0, 0]


def new_window(planes: list[tuple[NDArray[np.uint16], int]]) -> Window:
    height, width = planes[0][0].shape
    line = width + 2 * MARGIN
    row = 2 * line * (BLANK_PLANES + len(planes))
    offsets = [
        _PLACES[term[2:]][0] * row + _PLACES[term[2:]][1] + ((term[0] == "e") - 2 * int(term[1])) * line
        for term in TAPS
    ]
    slot_bits = min((height * width).bit_length() + 1, 16)
    window = Window(width=width, planes=len(planes), line=line, row=row, slot_bits=slot_bits, k=K)
    window.assign(values=np.zeros(ROWS * row, np.int32), offsets=offsets)
    for index, (plane, top) in enumerate(planes):
        window.models[index].assign(top=top, samples=plane, memory=np.zeros(_ORDERS << slot_bits, np.int32))
    return window


@inline
def _log_scale(value: int) -> int:
    """Four steps to the octave."""
    shift = max(bit_length(value) - 3, 0)
    return 4 * shift + (value >> shift)


@inline
def _level(window: Window, errors: Ptr[I32]) -> int:
    """How large the errors are round about."""
    above, reference = errors - window.row, errors - 2 * window.line
    near = abs(errors[-1]) + abs(above[0])
    middle = abs(above[-1]) + abs(above[1]) + abs(errors[-2]) + abs(above[-window.row])
    far = abs(above[-2]) + abs(above[2]) + abs(errors[-3]) + abs(above[1 - window.row])
    other = abs(reference[0]) + abs(reference[-2 * window.line])
    return min(_log_scale((window.k[3] * near + window.k[4] * middle + far + window.k[7] * other) >> 5), _LEVELS - 1)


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
def _code_residual(
    coder: Coder, window: Window, model: PlaneModel, guess: Guess, errors: Ptr[I32], sample: int
) -> int:
    """The sample's rank among those that have not been ruled out."""
    centre, top, level = guess.centre, model.top, guess.level
    offset = guess.prediction - (centre << _FRACTION)
    side = 1 if offset >= 0 else -1
    rank = number = _rank(sample, centre, side, top)
    for index in range(guess.refusals):
        number -= _rank(guess.refused[index], centre, side, top) < rank
    bits = max(level - window.k[2], 0) >> 2
    lean = 3 if guess.refusals else min(abs(offset) // 3, 2)
    other = (abs(errors[-2 * window.line]) + abs(errors[-4 * window.line])) >> 3
    context = 8 * min(bit_length(other >> bits), 7) + min(bit_length(guess.energy >> 2 * bits) >> 1, 7)
    first = model.by_level + (4 * level + lean) * NUMBER_COUNTERS
    second = model.by_side + ((level + 2 >> 1) * _SIDE_CONTEXTS + context) * NUMBER_COUNTERS
    rank = number = code_number(coder, first, second, bits, number)
    for _ in range(guess.refusals):
        skipped = 0
        for index in range(guess.refusals):
            skipped += _rank(guess.refused[index], centre, side, top) <= rank
        rank = number + skipped
    if rank > top:
        coder.damaged = True
        return 0
    return _unrank(rank, centre, side, top)


@inline
def _code_sample(
    coder: Coder, window: Window, model: PlaneModel, guess: Guess, terms: Terms, errors: Ptr[I32], sample: int
) -> int:
    """Offers the samples that came after the same surroundings before, and failing those codes a residual."""
    slots, checks = stack(I64, _ORDERS), stack(I64, _ORDERS)
    for order in range(_ORDERS):
        mixed = total(terms * load(_FACTORS + order * _LANES, _LANES)) & _HASH_MASK
        mixed = (mixed ^ mixed >> 15) * _HASH_FACTOR & _HASH_MASK
        slots[order] = order << window.slot_bits | mixed >> (31 - window.slot_bits)
        checks[order] = mixed & _CHECK_MASK | _CHECK_MASK + 1
    guess.refusals = 0
    tried, counters = stack(I64, _ORDERS), stack(I64, _ORDERS)
    trials, found = 0, False
    for order in range(_ORDERS):
        entry = model.memory[slots[order]]
        value, fresh = entry & 0xFFFF, entry >> 18 == checks[order]
        for index in range(guess.refusals):
            fresh &= guess.refused[index] != value
        if found or not fresh:
            continue
        context = (4 * order + (entry >> 16 & _MAX_HITS)) * 4 + (model.history & 3)
        context = (2 * context + (value == guess.centre)) * 2 + (guess.refusals > 0)
        context = 4 * context + min(guess.level >> 3, 3)
        tried[trials], counters[trials] = value, context
        trials += 1
        probability = chance(model.recalls + context)
        if probability > window.k[8]:
            found = code_bit(coder, probability, int(sample == value)) == 1
            if found:
                sample = value
            else:
                guess.refused[guess.refusals] = value
                guess.refusals += 1
    if not found:
        sample = _code_residual(coder, window, model, guess, errors, sample)
    model.history = (2 * model.history + found) & 3
    for index in range(trials):
        learn(model.recalls + counters[index], int(tried[index] == sample))
    for order in range(_ORDERS):
        entry, fresh_entry = model.memory[slots[order]], checks[order] << 18 | sample
        hits = min((entry >> 16 & _MAX_HITS) + 1, _MAX_HITS) if entry & ~(_MAX_HITS << 16) == fresh_entry else 0
        model.memory[slots[order]] = fresh_entry | hits << 16
    return sample


@kernel
def _code_line(coder: Coder, window: Window, model: PlaneModel, line: Ptr[I32], samples: Ptr[U16]) -> None:
    guess, offsets = window.guess, load(window.offsets, _LANES)
    shifts = load(_SHIFTS, _LANES)
    for x in range(1, MARGIN + 1):
        line[-x] = line[-window.row]
    for x in range(window.width):
        at, errors = line + x, line + window.line + x
        errors[0] = 0
        terms = gather(at, offsets)
        taps = cast((terms - permute(terms, _SUBTRACTED)) >> shifts, I64)
        weights = load(model.weights, _LANES)
        prediction = (at[-1] + at[-window.row] << _FRACTION - 1) + (
            total(taps * cast(weights, I64)) + _ROUNDING >> _WEIGHT_BITS - _FRACTION
        )
        guess.prediction = min(max(prediction, 0), model.top << _FRACTION)
        guess.centre = guess.prediction + (1 << _FRACTION - 1) >> _FRACTION
        guess.energy, guess.level = total(taps * taps), _level(window, errors)
        sample = _code_sample(coder, window, model, guess, terms, errors, samples[x])
        error = (sample << _FRACTION) - guess.prediction
        at[0], errors[0], samples[x] = sample, error, sample
        limit = window.k[5] << (guess.level >> 2)
        gain = (min(max(error, -limit), limit) * window.k[1] << 22) // (guess.energy + window.k[0])
        weights += cast(taps * gain + (1 << 15) >> 16, I32)
        store(model.weights, min(max(weights, -_MAX_WEIGHT), _MAX_WEIGHT))
    for x in range(MARGIN):
        line[window.width + x] = line[window.width - 1]


@kernel
def code_rows(coder: Coder, window: Window, first: int, end: int) -> None:
    """A row of each plane in turn."""
    for y in range(first, end):
        for row in range(ROWS - 1):
            copy(window.values + row * window.row, window.values + (row + 1) * window.row, window.row)
        for plane in range(window.planes):
            line = window.values + (ROWS - 1) * window.row + 2 * (BLANK_PLANES + plane) * window.line + MARGIN
            model = window.models[plane]
            _code_line(coder, window, model, line, model.samples + y * window.width)
