"""Searches for the affine difference that best mends a CU's prediction.

Its terms come from a least-squares fit of the error to the source's gradients, as in `flow.py`.
"""

from percodec.encoder.cost.differences import Samples
from percodec.encoder.inter.flow import SUMS, XE, XX, XY, YE, YY, sum_products
from percodec.encoder.inter.state import InterSearch
from percodec.encoder.inter.vectors import source_of
from percodec.encoder.state import NO_COST, Search
from percodec.jit import F32, I16, Ptr, inline, kernel, stack
from percodec.jit.vector import bit_length, clear, copy, load, store
from percodec.tools.frame import CTU_AREA, Frame
from percodec.tools.predict.affine import MAX_TERM, TERM_BITS, add_difference, has_difference
from percodec.tools.predict.inter import predict_unrefined_luma
from percodec.tools.predict.parts import Part
from percodec.tools.references import TERMS, Motion

_ROW = 8  # of the normal equations: a factor for each term, and then the right side
_EQUATIONS = TERMS * _ROW
_CELLS = 4  # a side; the gradients are summed over each
_ROUNDS = 3
_RIDGE = 0.3  # in bits for a squared term, so that a flat block stays as it is
_BITS_PER_DOUBLING = 1.5  # of a term


@inline
def _observe(equations: Ptr[F32], u: float, v: float, sums: Ptr[F32], scale: float) -> None:
    """Adds one cell, which lies so many half sides from the centre. A gradient spans two samples."""
    across, down, step = stack(F32, _ROW), stack(F32, _ROW), 0.5 / (1 << TERM_BITS)
    clear(across, _ROW)
    clear(down, _ROW)
    across[0], across[2], across[3], across[4], across[5] = 1.0, u, -v, u, v
    down[1], down[2], down[3], down[4], down[5] = 1.0, v, u, -v, u
    first = (load(across, _ROW) * sums[XX] + load(down, _ROW) * sums[XY]) * (scale * step * step)
    second = (load(across, _ROW) * sums[XY] + load(down, _ROW) * sums[YY]) * (scale * step * step)
    for term in range(TERMS):
        row = equations + term * _ROW
        store(row, load(row, _ROW) + first * across[term] + second * down[term])
        row[TERMS] += (across[term] * sums[XE] + down[term] * sums[YE]) * scale * step


@kernel
def _gather(
    equations: Ptr[F32], search: Search, frame: Frame, part: Part, motion: Motion, prediction: Samples,
    scale: float,
) -> None:  # fmt: skip
    """Sets up the equations for the terms that should be added to the motion's own."""
    (source, stride), sums = source_of(search, frame, part), stack(F32, SUMS)
    cell, depth = part.width // _CELLS, frame.sequence.bit_depth
    clear(equations, _EQUATIONS)
    for y in range(_CELLS):
        for x in range(_CELLS):
            own = source + (y * stride + x) * cell, stride
            predicted = prediction[0] + (y * prediction[1] + x) * cell, prediction[1]
            sum_products(sums, own, own, predicted, (cell, cell), depth)
            _observe(equations, (2 * x + 1) / _CELLS - 1, (2 * y + 1) / _CELLS - 1, sums, scale)
    for term in range(TERMS):
        equations[term * _ROW + term] += _RIDGE
        equations[term * _ROW + TERMS] -= _RIDGE * motion.terms[term]


@kernel
def _solve(steps: Ptr[F32], equations: Ptr[F32]) -> None:
    """Eliminates by Gauss and Jordan."""
    rows = stack(F32, _EQUATIONS)
    copy(rows, equations, _EQUATIONS)
    for term in range(TERMS):
        pivot = load(rows + term * _ROW, _ROW) / max(rows[term * _ROW + term], _RIDGE)
        for other in range(TERMS):
            row = rows + other * _ROW
            store(row, pivot if other == term else load(row, _ROW) - pivot * row[term])
    for term in range(TERMS):
        steps[term] = rows[term * _ROW + TERMS]


@kernel
def _round_terms(motion: Motion, steps: Ptr[F32], equations: Ptr[F32]) -> int:
    """Adds the steps to the terms, rounded by their bits too. Returns the largest change."""
    ideals, misses, largest = stack(F32, TERMS), stack(F32, TERMS), 0
    for term in range(TERMS):
        ideals[term] = min(max(motion.terms[term] + steps[term], 1 - MAX_TERM), MAX_TERM - 1)
        misses[term] = 0.0
    for term in range(TERMS - 1, -1, -1):
        row, slope, nearest = equations + term * _ROW, 0.0, int(ideals[term] + MAX_TERM + 0.5) - MAX_TERM
        for other in range(TERMS):
            slope += row[other] * misses[other]
        best, lowest = 0, NO_COST
        for option in range(4):
            value = nearest + option - 1 if option < 3 else 0
            miss = value - ideals[term]
            cost = miss * (2 * slope + row[term] * miss) + _BITS_PER_DOUBLING * bit_length(abs(value))
            if cost < lowest:
                best, lowest = value, cost
        largest = max(largest, abs(best - motion.terms[term]))
        motion.terms[term], misses[term] = best, best - ideals[term]
    return largest


@kernel
def find_difference(
    found: Ptr[Motion], search: Search, inter: InterSearch, frame: Frame, part: Part, given: Motion,
    prediction: Samples,
) -> bool:  # fmt: skip
    """Gives the motion with its difference, and returns whether there is one. `prediction` is without it."""
    equations, steps, start = stack(F32, _EQUATIONS), stack(F32, TERMS), stack(Motion, 1)
    scale = inter.rough_scale * inter.rough_scale * (1 << 2 * (frame.sequence.bit_depth - 8))
    found[0] = start[0] = given
    room = stack(I16, CTU_AREA)
    for turn in range(_ROUNDS):
        if turn:
            predict_unrefined_luma(room, part.width, frame, part, found[0])
        _gather(equations, search, frame, part, found[0], (room, part.width) if turn else prediction, scale)
        _solve(steps, equations)
        largest = _round_terms(start[0], steps, equations)
        found[0] = start[0]
        add_difference(found[0], part)
        if largest < 2:
            break
    return has_difference(found[0], 0)
