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
_ROOTS = table(F32, np.sqrt(2.0 ** np.arange(MAX_AREA.bit_length())))  # of an area, by its log2


@inline
def _starts(kind: int, width: int, height: int) -> tuple[int, int]:
    """Of the horizontal and the vertical basis, in each of those tables."""
    across, down = SIZE_START[bit_length(width) - 1], SIZE_START[bit_length(height) - 1]
    return kind % BASES * ALL_SIZES_AREA + across, kind // BASES * ALL_SIZES_AREA + down


@inline
def _multiply(
    product: Ptr[I32], left: Ptr[I16], pitch: int, paired: Ptr[I16], terms: int, width: Size, height: int
) -> None:
    """The left-hand matrix has rows of `pitch`. Only the first `terms` rows of the right-hand one count."""
    for row in range(0, height, 4):
        first = second = third = fourth = splat(0, I32, width)
        for term in range(0, terms, 2):
            rows, factors = load_pairs(paired + term * width, width), left + row * pitch + term
            first += pair_dot(repeat_pair(factors, width), rows)
            second += pair_dot(repeat_pair(factors + pitch, width), rows)
            third += pair_dot(repeat_pair(factors + 2 * pitch, width), rows)
            fourth += pair_dot(repeat_pair(factors + 3 * pitch, width), rows)
        own = product + row * width
        store(own, first)
        store(own + width, second)
        store(own + 2 * width, third)
        store(own + 3 * width, fourth)


@inline
def _forward(
    coefficients: Ptr[F32], residual: Ptr[I16], width: Size, height: int, kind: int, depth: int
) -> None:
    area = width * height
    if kind == SKIP:
        for i in range(0, area, LANES):
            store(coefficients + i, load(residual + i, LANES))
        return
    product, paired = stack(I32, MAX_AREA), stack(I16, MAX_AREA)
    across, down = _starts(kind, width, height)
    _multiply(product, residual, width, _PAIRED_COLUMNS + across, width, width, height)
    shift = bit_length(width) + depth - 10
    for i in range(0, area, 2 * width):
        upper = (load(product + i, width) + (1 << shift >> 1)) >> shift
        lower = (load(product + i + width, width) + (1 << shift >> 1)) >> shift
        store(paired + i, interleave(cast(upper, I16), cast(lower, I16)))
    _multiply(product, _ROWS + down, height, paired, height, width, height)
    scale = (1 << shift) / (64 * 64 * _ROOTS[bit_length(area) - 1])
    for i in range(0, area, LANES):
        store(coefficients + i, cast(load(product + i, LANES), F32) * scale)


@kernel
def forward(coefficients: Ptr[F32], residual: Ptr[I16], size: Size, kind: int, bit_depth: int) -> None:
    """Gives orthonormal coefficients: they have the energy of the residual."""
    _forward(coefficients, residual, size, size, kind, bit_depth)


@kernel
def forward_rectangle(
    coefficients: Ptr[F32], residual: Ptr[I16], width: Size, height: int, kind: int, bit_depth: int
) -> None:
    """A square takes `forward`, whose loops are unrolled."""
    if width == height:
        forward(coefficients, residual, width, kind, bit_depth)
    else:
        _forward(coefficients, residual, width, height, kind, bit_depth)


@kernel
def inverse(
    residual: Ptr[I32],
    scaled: Ptr[I16],
    width: Size,
    height: int,
    kind: int,
    extent: tuple[int, int],
    depth: int,
) -> None:
    """`scaled` is zero outside its first `extent` rows and columns. Only a square skips its transform."""
    area = width * height
    if kind == SKIP:
        for i in range(0, area, LANES):
            store(residual + i, cast(load(scaled + i, LANES), I32) << (4 + bit_length(width)))
    else:
        (rows, columns), (across, down) = extent, _starts(kind, width, height)
        between = stack(I16, MAX_AREA)
        for i in range(0, rows * width, 2 * width):
            store(between + i, interleave(load(scaled + i, width), load(scaled + i + width, width)))
        _multiply(residual, _COLUMNS + down, height, between, rows, width, height)
        for i in range(0, area, LANES):
            value = (load(residual + i, LANES) + 64) >> 7
            store(between + i, min(max(value, COEFFICIENT_MIN), COEFFICIENT_MAX))
        _multiply(residual, between, width, _PAIRED_ROWS + across, columns, width, height)
    shift = 20 - depth
    for i in range(0, area, LANES):
        store(residual + i, (load(residual + i, LANES) + (1 << shift >> 1)) >> shift)
