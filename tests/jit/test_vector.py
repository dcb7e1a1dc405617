"""Every vector primitive against numpy."""

from typing import Annotated

import numpy as np
import pytest

from percodec.jit import F32, I16, I32, I64, U8, U16, OneOf, Ptr, Struct, kernel, stack, table, vector
from percodec.jit.vector import (
    bit_length,
    cast,
    clear,
    copy,
    fused,
    gather,
    interleave,
    load,
    load_pairs,
    load_rows,
    lookup,
    lowest,
    mask_bits,
    pair_dot,
    permute,
    prefetch,
    ramp,
    reinterpret,
    repeat_pair,
    splat,
    store,
    store_rows,
    swap,
    total,
    transpose,
    where,
)  # fmt: skip

LANES = (4, 16, 64)
Lanes = Annotated[int, OneOf(*LANES)]
ROW = 128
ORDER = (3, 3, 0, 2, 1, 0)
SQUARES = table(I32, [value * value for value in range(64)])
each_width = pytest.mark.parametrize("lanes", LANES)


def numbers(kind):
    """Two rows, with the type's extremes, and with equal lanes."""
    rng = np.random.default_rng(0)
    if kind is np.float32:
        rows = (rng.normal(size=(2, ROW)) * 10 ** rng.uniform(-3, 4, (2, ROW))).astype(kind)
    else:
        limits = np.iinfo(kind)
        rows = rng.integers(limits.min, limits.max, (2, ROW), kind)
        rows[:, :2] = limits.min, limits.max
        rows[1, 2], rows[0, 3] = limits.min, limits.min
    rows[1, 1] = rows[0, 1]
    return rows


def check(out, expected):
    """Row by row, and with nothing written past the lanes."""
    for index, (row, values) in enumerate(zip(out, expected, strict=True)):
        np.testing.assert_array_equal(row, np.pad(values, (0, ROW - len(values))), f"row {index}")


@kernel
def integer_operators(out: Ptr[I64], first: Ptr[I16], second: Ptr[I16], scalar: int, lanes: Lanes) -> None:
    a, b = load(first, lanes), load(second, lanes)
    store(out, a + b)
    store(out + ROW, scalar - a)
    store(out + 2 * ROW, a * b)
    store(out + 3 * ROW, (a << 3) ^ (b >> (a & 15)) | scalar)
    store(out + 4 * ROW, min(a, b))
    store(out + 5 * ROW, max(scalar, a))
    store(out + 6 * ROW, abs(a))
    store(out + 7 * ROW, where((a < b) | (a == scalar), a, -7))
    store(out + 8 * ROW, a / 7)
    a += b
    a *= 3
    store(out + 9 * ROW, a)


@each_width
def test_integer_operators_wrap_in_the_vectors_own_type(lanes):
    (a, b), out = numbers(np.int16)[:, :lanes], np.zeros((10, ROW), np.int64)
    integer_operators(out, a, b, 100, lanes)
    chosen = np.where((a < b) | (a == 100), a, -7)
    mixed = (a << 3) ^ (b >> (a & 15)) | 100
    extremes = np.minimum(a, b), np.maximum(a, 100)
    check(out, [a + b, 100 - a, a * b, mixed, *extremes, abs(a), chosen, np.trunc(a / 7), (a + b) * 3])


@kernel
def comparisons(out: Ptr[I64], signed: Ptr[I16], unsigned: Ptr[U16], real: Ptr[F32], lanes: Lanes) -> None:
    a, b = load(signed, lanes), load(signed + ROW, lanes)
    out[0], out[1], out[2] = mask_bits(a < b), mask_bits(a <= b), mask_bits(a > b)
    out[3], out[4], out[5] = mask_bits(a >= b), mask_bits(a == b), mask_bits(a != b)
    out[6] = mask_bits(load(unsigned, lanes) >> 1 < load(unsigned + ROW, lanes))
    out[7] = mask_bits(load(real, lanes) <= load(real + ROW, lanes))


@each_width
def test_comparisons(lanes):
    given, out = [numbers(kind) for kind in (np.int16, np.uint16, np.float32)], np.zeros(8, np.int64)
    comparisons(out, *given, lanes)
    (a, b), (c, d), (e, f) = (rows[:, :lanes] for rows in given)
    masks = a < b, a <= b, a > b, a >= b, a == b, a != b, c >> 1 < d, e <= f
    assert out.view(np.uint64).tolist() == [sum(1 << int(i) for i in np.flatnonzero(mask)) for mask in masks]


@kernel
def float_operators(out: Ptr[F32], first: Ptr[F32], second: Ptr[F32], lanes: Lanes) -> tuple[float, float]:
    a, b = load(first, lanes), load(second, lanes)
    store(out, a * b + a)
    store(out + ROW, (a - 0.1) / b)
    store(out + 2 * ROW, min(max(a, -1), b))
    store(out + 3 * ROW, abs(a))
    return total(a), lowest(a)


@each_width
def test_floats_round_after_every_operation(lanes):
    (a, b), out = numbers(np.float32)[:, :lanes], np.zeros((4, ROW), np.float32)
    summed, least = float_operators(out, a, b, lanes)
    check(out, [a * b + a, (a - np.float32(0.1)) / b, np.minimum(np.maximum(a, -1), b), abs(a)])
    assert least == a.min()
    while len(a) > 1:
        a = a[: len(a) // 2] + a[len(a) // 2 :]
    assert summed == a[0]


@kernel
def fuse(out: Ptr[F32], first: Ptr[F32], second: Ptr[F32], lanes: Lanes) -> None:
    a, b = load(first, lanes), load(second, lanes)
    store(out, fused(a, b, 0 - a * b))


@each_width
def test_a_fused_product_is_not_rounded(lanes):
    (a, b), out = numbers(np.float32)[:, :lanes], np.zeros(ROW, np.float32)
    fuse(out, a, b, lanes)
    assert out[:lanes].any()
    np.testing.assert_array_equal(out[:lanes], a.astype(float) * b - a * b)


@kernel
def conversions(out: Ptr[I64], whole: Ptr[I32], real: Ptr[F32], octets: Ptr[U8], lanes: Lanes) -> None:
    store(out, cast(load(whole, lanes), I16))
    store(out + ROW, cast(load(whole, lanes), U8))
    store(out + 2 * ROW, cast(load(whole, lanes), F32))
    store(out + 3 * ROW, cast(load(real, lanes), I32))
    store(out + 4 * ROW, reinterpret(load(real, lanes), I32))
    store(out + 5 * ROW, cast(load(octets, lanes), F32))
    store(out + 6 * ROW, splat(-3.9, I16, lanes))
    store(out + 7 * ROW, gather(SQUARES, 63 - ramp(I32, lanes)))


@each_width
def test_conversions_and_constants(lanes):
    whole, real, octets = (numbers(kind)[0, :lanes] for kind in (np.int32, np.float32, np.uint8))
    out = np.zeros((8, ROW), np.int64)
    conversions(out, whole, real, octets, lanes)
    casts = (whole.astype(kind) for kind in (np.int16, np.uint8, np.float32))
    check(
        out, [*casts, np.trunc(real), real.view(np.int32), octets, [-3] * lanes, (63 - np.arange(lanes)) ** 2]
    )


@kernel
def shuffles(out: Ptr[I32], first: Ptr[I16], second: Ptr[I16], lanes: Lanes) -> tuple[int, int]:
    a = load(first, lanes)
    store(out, interleave(a, load(second, lanes)))
    store(out + ROW, swap(a, 2))
    store(out + 2 * ROW, permute(a, ORDER))
    store(out + 3 * ROW, transpose(a))
    store(out + 6 * ROW, lookup(a, load(second, lanes)))
    store(out + 4 * ROW, repeat_pair(first + 1, lanes))
    store(out + 5 * ROW, pair_dot(load_pairs(first, lanes), load_pairs(second, lanes)))
    return total(a), lowest(a)


@each_width
def test_shuffles_and_sums(lanes):
    (first, second), out = numbers(np.int16), np.zeros((7, ROW), np.int32)
    a, side = first[:lanes], round(lanes**0.5)
    assert shuffles(out, first, second, lanes) == (a.sum(dtype=np.int16), a.min())
    orders = np.arange(lanes) ^ 2, list(ORDER)
    dots = (first.astype(np.int32) * second).reshape(-1, 2).sum(1, np.int32)[:lanes]
    moved = *(a[order] for order in orders), a.reshape(side, side).T.ravel(), np.tile(first[1:3], lanes)
    check(out, [np.stack([a, second[:lanes]], 1).ravel(), *moved, dots, a[second[:lanes] % lanes]])


@kernel
def move_rows(target: Ptr[I32], flat: Ptr[I16], source: Ptr[I16], stride: int) -> None:
    rows = load_rows(source, stride, 4, 8)
    store(flat, rows)
    store_rows(target, stride, 2, rows)


def test_rows():
    source = np.arange(-100, 100, dtype=np.int16).reshape(10, 20)
    target, flat = np.zeros((10, 20), np.int32), np.zeros((4, 8), np.int16)
    move_rows(target[1:, 3:], flat, source[2:, 5:], 20)
    np.testing.assert_array_equal(flat, source[2:6, 5:13])
    np.testing.assert_array_equal(target, np.pad(flat.reshape(2, 16), ((1, 7), (3, 1))))


class Pair(Struct):
    small: U8
    real: float


@kernel
def copy_and_clear(pairs: Ptr[Pair]) -> None:
    spare = stack(Pair, 2)
    copy(spare, pairs, 2)
    clear(pairs + 1, 2)
    copy(pairs + 3, spare, 2)


def test_copy_and_clear():
    pairs = np.array([(index, index / 2) for index in range(1, 7)], Pair.dtype)
    copy_and_clear(pairs)
    assert pairs.tolist() == [(index, index / 2) for index in (1, 0, 0, 1, 2, 6)]


@kernel
def scalars(value: int, other: float) -> tuple[int, int, float, float]:
    return bit_length(abs(value)), max(value, 3), min(value, other), abs(other)


def test_scalars():
    for value in (0, -5, *(2**power + near for power in range(63) for near in (-1, 0))):
        assert scalars(value, -2.5) == (value.bit_length(), max(value, 3), min(value, -2.5), 2.5)


def test_every_primitive_is_used_here():
    offered = {
        name for name, value in vars(vector).items() if getattr(value, "__module__", "") == vector.__name__
    }
    used = set()
    for each in [value for value in globals().values() if hasattr(value, "reachable")]:
        used |= set(each.named)
    assert offered - used == {"Vec", "Floats"}  # which are types


def test_python_is_told_what_it_did_wrong():
    row = np.zeros(ROW, np.int16)
    with pytest.raises(TypeError, match="only inside a kernel"):
        load(row, 4)
    with pytest.raises(TypeError, match="needs int32, and was given int16"):
        move_rows(row, row, row, 8)
    with pytest.raises(TypeError, match="without gaps"):
        move_rows(row.astype(np.int32), row[::2], row, 8)


@kernel
def _fill(target: Ptr[I16], lanes: Annotated[int, OneOf(4, 8)]) -> None:
    store(target, splat(1, I16, lanes))


@kernel
def _fill_twice(target: Ptr[I16], lanes: int) -> None:
    _fill(target, lanes)
    _fill(target + lanes, lanes)


def test_an_unlisted_size_runs_nothing_and_is_an_error():
    target = np.zeros(24, np.int16)
    for fill in (_fill, _fill_twice):
        with pytest.raises(IndexError, match="unlisted size"):
            fill(target, 12)
    assert not target.any()
    _fill_twice(target, 4)
    assert target.tolist() == [1] * 8 + [0] * 16


@kernel
def regroup(wide: Ptr[I32], narrow: Ptr[I16], source: Ptr[I16]) -> None:
    pairs = reinterpret(load(source, 16), I32)
    store(wide, pairs)
    store(narrow, reinterpret(pairs >> 16, I16))


def test_a_wider_lane_takes_two_narrower_ones():
    source = np.arange(-8, 8, dtype=np.int16) * 1001
    wide, narrow = np.zeros(8, np.int32), np.zeros(16, np.int16)
    regroup(wide, narrow, source)
    np.testing.assert_array_equal(wide, source[1::2].astype(int) * 65536 + source[::2].astype(np.uint16))
    np.testing.assert_array_equal(narrow[::2], source[1::2])


@kernel
def first_after_prefetch(data: Ptr[I16], distance: int) -> int:
    prefetch(data + distance)
    return data[0]


@pytest.mark.parametrize("distance", [0, -(1 << 40), 1 << 40])
def test_a_prefetch_may_point_anywhere(distance):
    assert first_after_prefetch(np.array([7], np.int16), distance) == 7
