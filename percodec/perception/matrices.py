"""Separable transforms of flat blocks, in floating point."""

import numpy as np
from numpy.typing import NDArray

from percodec.jit import F32, Ptr, Size, kernel, stack
from percodec.jit.vector import fused, load, splat, store
from percodec.tools.frame import MAX_AREA


def dct_matrix(size: int) -> NDArray[np.float64]:
    """Orthonormal, with one function a row."""
    frequency, position = np.ogrid[:size, :size]
    cosines = np.cos(np.pi * frequency * (position + 0.5) / size)
    return np.asarray(cosines * np.sqrt(np.where(frequency, 2, 1) / size))


@kernel
def _multiply(product: Ptr[F32], left: Ptr[F32], right: Ptr[F32], size: Size) -> None:
    for start in range(0, size * size, 4 * size):
        first = second = third = fourth = splat(0, F32, size)
        for term in range(size):
            row, factors = load(right + term * size, size), left + start + term
            first, second = fused(row, factors[0], first), fused(row, factors[size], second)
            third, fourth = fused(row, factors[2 * size], third), fused(row, factors[3 * size], fourth)
        store(product + start, first)
        store(product + start + size, second)
        store(product + start + 2 * size, third)
        store(product + start + 3 * size, fourth)


@kernel
def transform(target: Ptr[F32], left: Ptr[F32], block: Ptr[F32], right: Ptr[F32], size: Size) -> None:
    """The matrix product of the three. The target may be the block."""
    half_way = stack(F32, MAX_AREA)
    _multiply(half_way, block, right, size)
    _multiply(target, left, half_way, size)
