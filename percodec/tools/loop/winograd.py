"""A 3x3 convolution by Winograd's minimal filtering, F(2x2, 3x3).

A patch of 2x2 cells takes 16 products for each pair of channels, not 36. The integers are exactly those of
the plain sums, for as long as the inputs keep within a limit.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I16, I32, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import LANES, load, load_pairs, mask_bits, pair_dot, repeat_pair, splat, store

TRUNK, NARROW = 32, 16  # the outputs of a cell, and its inputs at most
_TERMS = 16
_TAPS = np.array([(2, 0, 0), (1, 1, 1), (1, -1, 1), (0, 0, 2)])  # twice Winograd's G, so that they are whole
_GAIN_BITS = 2
_MAX_I16 = 32767
_SPREAD, _PRODUCTS = _TERMS * NARROW, _TERMS * TRUNK
_BOTH_SPREADS, _BOTH_PRODUCTS = 2 * _SPREAD, 2 * _PRODUCTS


class Patch(Struct):
    # By term, pair of inputs, output, and which of the pair.
    weights: Annotated[Ptr[I16], _TERMS * NARROW * TRUNK]
    limit: int  # of an input's magnitude


def new_patch(weights: NDArray[np.int32]) -> Patch:
    """`weights` go by output, row, column and input."""
    terms = np.einsum("ay,bx,oyxi->abio", _TAPS, _TAPS, weights).reshape(_TERMS, -1, TRUNK)
    terms = np.pad(terms, ((0, 0), (0, NARROW - terms.shape[1]), (0, 0)))
    largest_sum = int(np.abs(weights).sum((1, 2, 3)).max())
    limit = min(_MAX_I16 // 4, ((1 << 31 - _GAIN_BITS) - 1) // max(largest_sum, 1))
    return Patch(
        weights=terms.reshape(_TERMS, -1, 2, TRUNK).swapaxes(2, 3).ravel(),
        limit=limit if np.abs(terms).max() <= _MAX_I16 else -1,
    )


@kernel
def is_within(values: Ptr[I16], count: int, limit: int) -> bool:
    low = high = splat(0, I16, LANES)
    for i in range(0, count, LANES):
        low, high = min(low, load(values + i, LANES)), max(high, load(values + i, LANES))
    return mask_bits(low < -limit) | mask_bits(high > limit) == 0


@inline
def _spread_line(target: Ptr[I16], source: Ptr[I16], step: int) -> None:
    """Four cells of a line, to every fourth term."""
    first, second = load(source, NARROW), load(source + step, NARROW)
    third, fourth = load(source + 2 * step, NARROW), load(source + 3 * step, NARROW)
    store(target, first - third)
    store(target + 4 * NARROW, second + third)
    store(target + 8 * NARROW, third - second)
    store(target + 12 * NARROW, second - fourth)


@inline
def _spread(terms: Ptr[I16], corner: Ptr[I16], inputs: int, pitch: int) -> None:
    """Of the 4x4 cells round a patch: along the rows, and then down the columns."""
    turned = stack(I16, _SPREAD)
    for row in range(4):
        _spread_line(turned + row * NARROW, corner + row * pitch, inputs)
    for column in range(4):
        _spread_line(terms + column * NARROW, turned + 4 * column * NARROW, NARROW)


@inline
def _collect_line(target: Ptr[I32], target_step: int, source: Ptr[I32], step: int, shift: int) -> None:
    second, third = load(source + step, TRUNK), load(source + 2 * step, TRUNK)
    store(target, (load(source, TRUNK) + second + third) >> shift)
    store(target + target_step, (second - third - load(source + 3 * step, TRUNK)) >> shift)


@inline
def _collect(sums: Ptr[I32], products: Ptr[I32]) -> None:
    """Down the columns, and then along the rows."""
    lines = stack(I32, _PRODUCTS)
    for column in range(4):
        _collect_line(lines + column * TRUNK, 4 * TRUNK, products + column * TRUNK, 4 * TRUNK, 0)
    for row in range(2):
        _collect_line(sums + row * TRUNK, 2 * TRUNK, lines + 4 * row * TRUNK, TRUNK, _GAIN_BITS)


@inline
def convolve_patches(sums: Ptr[I32], cell: Ptr[I16], inputs: int, pitch: int, patch: Patch) -> None:
    """Two patches side by side, which share each load of weights. The sums go by column, and then by row."""
    terms, products = stack(I16, _BOTH_SPREADS), stack(I32, _BOTH_PRODUCTS)
    _spread(terms, cell - pitch - inputs, inputs, pitch)
    _spread(terms + _SPREAD, cell - pitch + inputs, inputs, pitch)
    for term in range(_TERMS):
        left = right = splat(0, I32, TRUNK)
        for i in range(term * NARROW, (term + 1) * NARROW, 2):
            pairs = load_pairs(patch.weights + i * TRUNK, TRUNK)
            left += pair_dot(repeat_pair(terms + i, TRUNK), pairs)
            right += pair_dot(repeat_pair(terms + _SPREAD + i, TRUNK), pairs)
        store(products + term * TRUNK, left)
        store(products + _PRODUCTS + term * TRUNK, right)
    _collect(sums, products)
    _collect(sums + 4 * TRUNK, products + _PRODUCTS)
