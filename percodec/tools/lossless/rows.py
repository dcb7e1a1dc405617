"""Walks the rows, and predicts each sample with a linear filter that learns as it goes (normalised LMS)."""

from typing import Annotated

from percodec.jit import I32, I64, U16, OneOf, Ptr, inline, kernel, table
from percodec.jit.vector import Vec, bit_length, cast, copy, gather, load, permute, splat, store, total
from percodec.tools.lossless.blocks import BLOCK_LOG2
from percodec.tools.lossless.coder import Coder
from percodec.tools.lossless.sample import code_sample, note_sample
from percodec.tools.lossless.window import (
    BLANK_PLANES,
    FRACTION,
    LEVELS,
    MARGIN,
    PAST_TAPS,
    PAST_TERMS,
    ROWS,
    STRIP_LOG2,
    TAPS,
    TERMS,
    SampleModel,
    Window,
)

_Switch = Annotated[int, OneOf(0, 1)]  # so that a picture alone pays nothing for the other case

_SUBTRACTED = tuple(list(TAPS).index(term) for term in TAPS.values())
_PAST_SUBTRACTED = tuple(list(PAST_TAPS).index(term) for term in PAST_TAPS.values())
_TAP_SHIFTS = table(I32, [(FRACTION - 1) * (term[0] == "e") for term in TAPS])
_WEIGHT_BITS = 20
_MAX_WEIGHT = 8 << _WEIGHT_BITS
_GAIN_BITS = 16
_HALF_GAIN = 1 << (_GAIN_BITS - 1)
_STEP_SHIFT = _WEIGHT_BITS + _GAIN_BITS - FRACTION - 4  # a step removes a sixteenth of the error
_STRIP_RATE = 4  # a strip sees few samples, so its weights learn faster
_LEAST_ENERGY = 128  # keeps rounding noise from steering the weights


@inline
def _rounded(value: int, bits: int) -> int:
    return (value + (1 << (bits - 1))) >> bits


@inline
def _level(errors: Ptr[I32], row: int, crossing: int) -> int:
    """How large the errors are round about, in four steps to the octave."""
    above = errors - row
    near = abs(errors[-1]) + abs(above[0])
    middle = abs(above[-1]) + abs(above[1]) + abs(errors[-2]) + abs(above[-row])
    far = abs(above[-2]) + abs(above[2]) + abs(errors[-3]) + abs(above[1 - row])
    size = (4 * near + 2 * (middle + crossing) + far) >> 5
    shift = max(bit_length(size) - 3, 0)
    return min(4 * shift + (size >> shift), LEVELS - 1)


@inline
def _past_at(window: Window, model: SampleModel, block: int, y: int, x: int) -> Ptr[U16]:
    vector = window.blocks.vectors + 2 * block
    y = min(max(y + (vector[0] >> window.shift_y), 0), window.height - 1)
    x = min(max(x + (vector[1] >> window.shift_x), 0), window.width - 1)
    return model.past + y * window.past_row + x


@inline
def _likeness(window: Window, at: Ptr[I32], past: Ptr[U16]) -> int:
    above, past_above = at - window.row, past - window.past_row
    corners = above[-1] == past_above[-1] and above[1] == past_above[1]
    return int(at[-1] == past[-1]) + int(above[0] == past_above[0]) + int(corners)


@inline
def _learn_past(weights: Ptr[I32], steps: Annotated[Vec, I64, PAST_TERMS]) -> None:
    moved = load(weights, PAST_TERMS) + cast((steps + _HALF_GAIN) >> _GAIN_BITS, I32)
    store(weights, min(max(moved, -_MAX_WEIGHT), _MAX_WEIGHT))


@inline
def _code_at(
    coder: Coder,
    window: Window,
    model: SampleModel,
    at: Ptr[I32],
    past: Ptr[U16],
    has_past: int,
    x: int,
    sample: int,
) -> int:
    guess, errors = window.guess, at + window.line
    terms, weights = gather(at, load(window.offsets, TERMS)), load(model.weights, TERMS)
    taps = cast((terms - permute(terms, _SUBTRACTED)) >> load(_TAP_SHIFTS, TERMS), I64)
    weighted, guess.energy = total(taps * cast(weights, I64)), total(taps * taps)
    past_taps, strip = splat(0, I64, PAST_TERMS), model.past_weights
    guess.past, guess.likeness, energy = -1, 0, guess.energy
    if has_past:
        past_terms = cast(gather(past, load(window.past_offsets, PAST_TERMS)), I32)
        past_taps = cast(past_terms - permute(past_terms, _PAST_SUBTRACTED), I64)
        strip = model.strip_weights + (x >> STRIP_LOG2) * PAST_TERMS
        weighted += total(
            past_taps * cast(load(model.past_weights, PAST_TERMS) + load(strip, PAST_TERMS), I64)
        )
        energy += total(past_taps * past_taps)
        guess.past, guess.likeness = past[0], _likeness(window, at, past)
    prediction = ((at[-1] + at[-window.row]) << (FRACTION - 1)) + _rounded(weighted, _WEIGHT_BITS - FRACTION)
    guess.prediction = min(max(prediction, 0), model.top << FRACTION)
    guess.centre = _rounded(guess.prediction, FRACTION)
    guess.crossing = abs(errors[-2 * window.line]) + abs(errors[-4 * window.line])
    guess.level = _level(errors, window.row, guess.crossing)

    sample = code_sample(coder, window, model, terms, has_past, sample)

    errors[0] = error = (sample << FRACTION) - guess.prediction
    limit = 1 << (FRACTION + (guess.level >> 2))  # so that one surprise does not undo the weights
    gain = (min(max(error, -limit), limit) << _STEP_SHIFT) // (energy + _LEAST_ENERGY)
    weights += cast((taps * gain + _HALF_GAIN) >> _GAIN_BITS, I32)
    store(model.weights, min(max(weights, -_MAX_WEIGHT), _MAX_WEIGHT))
    if has_past:
        _learn_past(model.past_weights, past_taps * gain)
        _learn_past(strip, past_taps * (gain * _STRIP_RATE))
    return sample


@kernel
def _code_line(
    coder: Coder, window: Window, model: SampleModel, line: Ptr[I32], y: int, has_past: _Switch
) -> None:
    samples = model.samples + y * window.width
    first_block = ((y << window.shift_y >> BLOCK_LOG2) + 1) * (window.blocks.columns + 1) + 1
    for x in range(1, MARGIN + 1):
        line[-x] = line[-window.row]
    for x in range(window.width):
        line[window.line + x], past, unchanged = 0, samples, 0
        if has_past:
            block = first_block + (x << window.shift_x >> BLOCK_LOG2)
            past = _past_at(window, model, block, y, x)
            unchanged = window.blocks.unchanged[block] & model.flag
        if unchanged:
            sample = past[0]
            note_sample(window, model, gather(line + x, load(window.offsets, TERMS)), sample)
        else:
            sample = _code_at(coder, window, model, line + x, past, has_past, x, samples[x])
        line[x], samples[x] = sample, sample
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
            _code_line(coder, window, window.models[plane], line, y, int(window.has_past))
