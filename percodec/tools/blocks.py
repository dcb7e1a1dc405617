"""Small operations on blocks. A block without a stride is flat: its rows follow each other."""

from typing import Annotated

from percodec.jit import I16, I32, I64, OneOf, Ptr, Size, kernel
from percodec.jit.vector import (
    LANES,
    cast,
    load,
    load_rows,
    pair_dot,
    splat,
    store,
    store_rows,
    total,
    transpose,
)

Width = Annotated[int, OneOf(4, 8, 16, 32, 64)]


@kernel
def copy_rows(
    target: Ptr[I16], target_stride: int, source: Ptr[I16], stride: int,
    width: Annotated[int, OneOf(2, 4, 8, 16, 32, 64, 128)], rows: int,
) -> None:  # fmt: skip
    for row in range(rows):
        store(target + row * target_stride, load(source + row * stride, width))


@kernel
def fill_rows(target: Ptr[I16], stride: int, value: int, width: Width, rows: int) -> None:
    for row in range(rows):
        store(target + row * stride, splat(value, I16, width))


@kernel
def transpose_block(target: Ptr[I16], source: Ptr[I16], width: Size, height: int) -> None:
    """The sides are those of the source."""
    if width == 4 or height == 4:
        for y in range(0, height, 4):
            for x in range(0, width, 4):
                square = load_rows(source + y * width + x, width, 4, 4)
                store_rows(target + x * height + y, height, 4, transpose(square))
        return
    for y in range(0, height, 8):
        for x in range(0, width, 8):
            tile = load_rows(source + y * width + x, width, 8, 8)
            store_rows(target + x * height + y, height, 8, transpose(tile))


@kernel
def subtract(target: Ptr[I16], first: Ptr[I16], second: Ptr[I16], area: int) -> None:
    for i in range(0, area, LANES):
        store(target + i, load(first + i, LANES) - load(second + i, LANES))


@kernel
def add_residual(
    target: Ptr[I16], prediction: Ptr[I16], residual: Ptr[I32], area: int, bit_depth: int
) -> None:
    for i in range(0, area, LANES):
        value = cast(load(prediction + i, LANES), I32) + load(residual + i, LANES)
        store(target + i, min(max(value, 0), (1 << bit_depth) - 1))


@kernel
def block_sum(source: Ptr[I16], stride: int, size: Size) -> int:
    sums = splat(0, I32, size)
    for row in range(size):
        sums += cast(load(source + row * stride, size), I32)
    return int(total(sums))


@kernel
def block_ssd(first: Ptr[I16], first_stride: int, second: Ptr[I16], stride: int, size: Size) -> int:
    """No lane passes 64 squares of 12-bit differences, so none overflows."""
    sums = splat(0, I32, size)
    for row in range(0, size, 2):
        difference = load_rows(first + row * first_stride, first_stride, 2, size)
        difference -= load_rows(second + row * stride, stride, 2, size)
        sums += pair_dot(difference, difference)
    return int(total(cast(sums, I64)))


@kernel
def block_sad(first: Ptr[I16], first_stride: int, second: Ptr[I16], stride: int, size: Size) -> int:
    sums = splat(0, I32, size)
    for row in range(size):
        sums += cast(abs(load(first + row * first_stride, size) - load(second + row * stride, size)), I32)
    return int(total(sums))


@kernel
def block_ssim(first: Ptr[I16], second: Ptr[I16], size: Size, bit_depth: int) -> float:
    """Jin eq. 1, with one window over the whole of two flat blocks."""
    squares = splat(0, I64, size)
    for i in range(0, size * size, size):
        a, b = cast(load(first + i, size), I32), cast(load(second + i, size), I32)
        squares += cast(a * a + b * b, I64)
    area, peak = size * size, (1 << bit_depth) - 1
    mean_a, mean_b = block_sum(first, size, size) / area, block_sum(second, size, size) / area
    mean_squares = mean_a * mean_a + mean_b * mean_b
    variances = total(squares) / area - mean_squares
    products_twice = total(squares) - block_ssd(first, size, second, size, size)
    covariance_twice = products_twice / area - 2 * mean_a * mean_b
    c1, c2 = 0.0001 * peak * peak, 0.0009 * peak * peak
    return float(
        (2 * mean_a * mean_b + c1) * (covariance_twice + c2) / ((mean_squares + c1) * (variances + c2))
    )
