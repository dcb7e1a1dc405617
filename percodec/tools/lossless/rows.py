"""Walks the rows, and predicts each sample with a linear filter that learns as it goes (normalised LMS)."""

from percodec.jit import I32, I64, U16, Ptr, inline, kernel, table
from percodec.jit.vector import bit_length, cast, copy, gather, load, permute, store, total
from percodec.tools.lossless.coder import Coder
from percodec.tools.lossless.sample import code_sample
from percodec.tools.lossless.window import (
    BLANK_PLANES,
    FRACTION,
    LEVELS,
    MARGIN,
    ROWS,
    TAPS,
    TERMS,
    SampleModel,
    Window,
)

_SUBTRACTED = tuple(list(TAPS).index(term) for term in TAPS.values())
_TAP_SHIFTS = table(I32, [(FRACTION - 1) * (term[0] == "e") for term in TAPS])
_WEIGHT_BITS = 20
_MAX_WEIGHT = 8 << _WEIGHT_BITS
_GAIN_BITS = 16
_STEP_SHIFT = _WEIGHT_BITS + _GAIN_BITS - FRACTION - 4  # a step removes a sixteenth of the error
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


@kernel
def _code_line(coder: Coder, window: Window, model: SampleModel, line: Ptr[I32], samples: Ptr[U16]) -> None:
    guess, offsets, shifts = window.guess, load(window.offsets, TERMS), load(_TAP_SHIFTS, TERMS)
    for x in range(1, MARGIN + 1):
        line[-x] = line[-window.row]
    for x in range(window.width):
        at, errors = line + x, line + window.line + x
        errors[0] = 0
        terms, weights = gather(at, offsets), load(model.weights, TERMS)
        taps = cast((terms - permute(terms, _SUBTRACTED)) >> shifts, I64)
        prediction = (at[-1] + at[-window.row]) << (FRACTION - 1)
        prediction += _rounded(total(taps * cast(weights, I64)), _WEIGHT_BITS - FRACTION)
        guess.prediction = min(max(prediction, 0), model.top << FRACTION)
        guess.centre, guess.energy = _rounded(guess.prediction, FRACTION), total(taps * taps)
        guess.crossing = abs(errors[-2 * window.line]) + abs(errors[-4 * window.line])
        guess.level = _level(errors, window.row, guess.crossing)

        sample = code_sample(coder, window, model, terms, samples[x])

        error = (sample << FRACTION) - guess.prediction
        at[0], errors[0], samples[x] = sample, error, sample
        limit = 1 << (FRACTION + (guess.level >> 2))  # so that one surprise does not undo the weights
        gain = (min(max(error, -limit), limit) << _STEP_SHIFT) // (guess.energy + _LEAST_ENERGY)
        weights += cast((taps * gain + (1 << (_GAIN_BITS - 1))) >> _GAIN_BITS, I32)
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
