"""Cheap measures of a prediction's error: SAD, and SATD with weights by frequency."""

from typing import Annotated

from percodec.encoder.state import HADAMARD_ONE
from percodec.jit import I16, I32, U16, OneOf, Ptr, Size, inline, kernel
from percodec.jit.vector import (
    Vec,
    cast,
    load,
    load_rows,
    pair_dot,
    ramp,
    reinterpret,
    splat,
    swap,
    total,
    where,
)

_Square4 = Annotated[Vec, I16, 16]
_Square8 = Annotated[Vec, I16, 64]
_WIDEST = 64
_Strip = Annotated[int, OneOf(4, 8, 16, 32, 64)]

Samples = tuple[Ptr[I16], int]  # the first of a block, and the stride


@inline
def _hadamard_4x4(block: _Square4) -> _Square4:
    lanes = ramp(I16, 16)
    block = swap(block, 1) + where(lanes & 1 != 0, 0 - block, block)
    block = swap(block, 2) + where(lanes & 2 != 0, 0 - block, block)
    block = swap(block, 4) + where(lanes & 4 != 0, 0 - block, block)
    return swap(block, 8) + where(lanes & 8 != 0, 0 - block, block)


@inline
def hadamard_8x8(block: _Square8) -> _Square8:
    lanes = ramp(I16, 64)
    block = swap(block, 1) + where(lanes & 1 != 0, 0 - block, block)
    block = swap(block, 2) + where(lanes & 2 != 0, 0 - block, block)
    block = swap(block, 4) + where(lanes & 4 != 0, 0 - block, block)
    block = swap(block, 8) + where(lanes & 8 != 0, 0 - block, block)
    block = swap(block, 16) + where(lanes & 16 != 0, 0 - block, block)
    return swap(block, 32) + where(lanes & 32 != 0, 0 - block, block)


@kernel
def satd(first: Ptr[I16], second: Ptr[I16], weights: Ptr[I16], size: Size, bit_depth: int) -> float:
    """Twice the weighted sum of orthonormal Hadamard magnitudes, which is HM's scale.

    Differences are cut to the 9 or 11 bits whose transform fits 16.
    """
    if size == 4:
        shift = max(bit_depth - 11, 0)
        square = _hadamard_4x4(max((load(first, 16) - load(second, 16)) >> shift, -2047))
        return float(total(pair_dot(abs(square), load(weights, 16))) * (1 << shift) / (2 * HADAMARD_ONE))
    shift, sums = max(bit_depth - 9, 0), splat(0, I32, 32)
    for y in range(0, size * size, 8 * size):
        for i in range(y, y + size, 8):
            difference = load_rows(first + i, size, 8, 8) - load_rows(second + i, size, 8, 8)
            sums += pair_dot(abs(hadamard_8x8(max(difference >> shift, -511))), load(weights, 64))
    return float(total(sums) * (1 << shift) / (4 * HADAMARD_ONE))


@kernel
def area_satd(
    first: Samples, second: Samples, width: int, height: int, weights: tuple[Ptr[I16], Ptr[I16]], depth: int
) -> float:
    """As `satd`, of any rectangle of 4x4 blocks. `weights` are for those and for 8x8 ones."""
    (a, a_stride), (b, b_stride) = first, second
    if (width | height) & 4:
        shift, small = max(depth - 10, 0), splat(0, I32, 8)
        for y in range(0, height, 4):
            for x in range(0, width, 4):
                square = load_rows(a + y * a_stride + x, a_stride, 4, 4) - load_rows(
                    b + y * b_stride + x, b_stride, 4, 4
                )
                small += pair_dot(abs(_hadamard_4x4(square >> shift)), load(weights[0], 16)) >> 1
        return float(total(small) * (1 << shift) / HADAMARD_ONE)
    shift, sums = max(depth - 9, 0), splat(0, I32, 32)
    for y in range(0, height, 8):
        for x in range(0, width, 8):
            block = load_rows(a + y * a_stride + x, a_stride, 8, 8) - load_rows(
                b + y * b_stride + x, b_stride, 8, 8
            )
            sums += (
                pair_dot(abs(hadamard_8x8(min(max(block >> shift, -511), 511))), load(weights[1], 64)) >> 2
            )
    return float(total(sums) * (1 << shift) / HADAMARD_ONE)


@kernel
def _strip_sad(first: Samples, second: Samples, width: _Strip, height: int) -> int:
    """Four rows of 13-bit differences fit an unsigned lane."""
    (a, a_stride), (b, b_stride), sums = first, second, splat(0, I32, width)
    for y in range(0, height, 4):
        rows = splat(0, I16, width)
        for row in range(y, y + 4):
            rows += abs(load(a + row * a_stride, width) - load(b + row * b_stride, width))
        sums += cast(reinterpret(rows, U16), I32)
    return int(total(sums))


@inline
def area_sad(first: Samples, second: Samples, width: int, height: int) -> int:
    """Of any rectangle of 4x4 blocks."""
    if not width & (width - 1) and width <= _WIDEST:
        return _strip_sad(first, second, width, height)
    summed = 0
    while width:
        strip = min(width & -width, _WIDEST)
        width -= strip
        summed += _strip_sad((first[0] + width, first[1]), (second[0] + width, second[1]), strip, height)
    return summed
