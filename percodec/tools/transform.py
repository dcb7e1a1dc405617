"""The transforms of 8.6.4.2, as two matrix products each.

A product takes its right-hand matrix "paired": rows 2k and 2k + 1 interleaved, as `pair_dot` wants.
"""

import numpy as np

from percodec.jit import F32, I16, I32, Ptr, Size, inline, kernel, stack, table
from percodec.jit.vector import (
    LANES,
    bit_length,
    cast,
    interleave,
    load,
    load_pairs,
    pair_dot,
    repeat_pair,
    splat,
    store,
)
from percodec.picture import Plane
from percodec.tools.frame import ALL_SIZES_AREA, MAX_AREA, SIZE_START

# A kind of transform is its horizontal basis + BASES * its vertical basis, or SKIP.
BASES = 2
COSINE, SINE = range(BASES)
DCT, DST = 0, SINE + BASES * SINE
SKIP = BASES * BASES
KINDS = SKIP + 1

COEFFICIENT_MIN, COEFFICIENT_MAX = -32768, 32767

# H.265's values of 64 sqrt(2) cos(j pi / 64), and the first rows of DST-7 (from 8 up, those of H.266).
_COSINES = (
    64, 90, 90, 90, 89, 88, 87, 85, 83, 82, 80, 78, 75, 73, 70, 67,
    64, 61, 57, 54, 50, 46, 43, 38, 36, 31, 25, 22, 18, 13, 9, 4, 0,
)  # fmt: skip
_SINES = {
    4: (29, 55, 74, 84),
    8: (17, 32, 46, 60, 71, 78, 85, 86),
    16: (8, 17, 25, 33, 40, 48, 55, 62, 68, 73, 77, 81, 85, 87, 88, 88),
    32: (4, 9, 13, 17, 21, 26, 30, 34, 38, 42, 46, 50, 53, 56, 60, 63,
         66, 68, 72, 74, 77, 78, 80, 82, 84, 85, 86, 87, 88, 89, 90, 90),
}  # fmt: skip


def basis(which: int, size: int) -> Plane:
    """One function a row, each about 64 sqrt(size) long."""
    frequency, position = np.ogrid[:size, :size]
    if which == COSINE:
        half = np.array(_COSINES + tuple(-value for value in _COSINES[-2:0:-1]))
        return np.asarray(np.concatenate([half, -half])[32 // size * frequency * (2 * position + 1) % 128])
    half = np.array((0, *_SINES[size], *_SINES[size][::-1]))
    return np.asarray(np.concatenate([half, -half])[(2 * frequency + 1) * (position + 1) % (4 * size + 2)])


def _matrices(transposed: bool, paired: bool) -> Ptr[I16]:
    parts = []
    for which in range(BASES):
        for size in _SINES:
            matrix = basis(which, size).T if transposed else basis(which, size)
            parts.append((matrix.reshape(-1, 2, size).transpose(0, 2, 1) if paired else matrix).ravel())
    return table(I16, np.concatenate(parts))


_ROWS, _PAIRED_ROWS = _matrices(False, False), _matrices(False, True)
_COLUMNS, _PAIRED_COLUMNS = _matrices(True, False), _matrices(True, True)


@inline
def _starts(kind: int, log2: int) -> tuple[int, int]:
    """Of the horizontal and the vertical basis, in each of those tables."""
    return kind % BASES * ALL_SIZES_AREA + SIZE_START[log2], kind // BASES * ALL_SIZES_AREA + SIZE_START[log2]


@inline
def _multiply(product: Ptr[I32], left: Ptr[I16], paired: Ptr[I16], terms: int, size: Size) -> None:
    """Only the first `terms` rows of the right-hand matrix count."""
    for start in range(0, size * size, 4 * size):
        first = second = third = fourth = splat(0, I32, size)
        for term in range(0, terms, 2):
            rows, factors = load_pairs(paired + term * size, size), left + start + term
            first += pair_dot(repeat_pair(factors, size), rows)
            second += pair_dot(repeat_pair(factors + size, size), rows)
            third += pair_dot(repeat_pair(factors + 2 * size, size), rows)
            fourth += pair_dot(repeat_pair(factors + 3 * size, size), rows)
        store(product + start, first)
        store(product + start + size, second)
        store(product + start + 2 * size, third)
        store(product + start + 3 * size, fourth)


@kernel
def forward(coefficients: Ptr[F32], residual: Ptr[I16], size: Size, kind: int, bit_depth: int) -> None:
    """Gives orthonormal coefficients: they have the energy of the residual."""
    area, log2 = size * size, bit_length(size) - 1
    if kind == SKIP:
        for i in range(0, area, LANES):
            store(coefficients + i, load(residual + i, LANES))
        return
    product, paired = stack(I32, MAX_AREA), stack(I16, MAX_AREA)
    across, down = _starts(kind, log2)
    _multiply(product, residual, _PAIRED_COLUMNS + across, size, size)
    shift = log2 + bit_depth - 9
    for i in range(0, area, 2 * size):
        upper = (load(product + i, size) + (1 << shift >> 1)) >> shift
        lower = (load(product + i + size, size) + (1 << shift >> 1)) >> shift
        store(paired + i, interleave(cast(upper, I16), cast(lower, I16)))
    _multiply(product, _ROWS + down, paired, size, size)
    scale = (1 << shift) / (64 * 64 * size)
    for i in range(0, area, LANES):
        store(coefficients + i, cast(load(product + i, LANES), F32) * scale)


@kernel
def inverse(
    residual: Ptr[I32], scaled: Ptr[I16], size: Size, kind: int, extent: tuple[int, int], depth: int
) -> None:
    """`scaled` is zero outside its first `extent` rows and columns."""
    area, log2 = size * size, bit_length(size) - 1
    if kind == SKIP:
        for i in range(0, area, LANES):
            store(residual + i, cast(load(scaled + i, LANES), I32) << (5 + log2))
    else:
        (rows, columns), (across, down) = extent, _starts(kind, log2)
        between = stack(I16, MAX_AREA)
        for i in range(0, rows * size, 2 * size):
            store(between + i, interleave(load(scaled + i, size), load(scaled + i + size, size)))
        _multiply(residual, _COLUMNS + down, between, rows, size)
        for i in range(0, area, LANES):
            value = (load(residual + i, LANES) + 64) >> 7
            store(between + i, min(max(value, COEFFICIENT_MIN), COEFFICIENT_MAX))
        _multiply(residual, between, _PAIRED_ROWS + across, columns, size)
    shift = 20 - depth
    for i in range(0, area, LANES):
        store(residual + i, (load(residual + i, LANES) + (1 << shift >> 1)) >> shift)
