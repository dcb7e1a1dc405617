"""Block operations, SATD, and the portable logarithm and power, against numpy."""

import itertools

import numpy as np
import pytest
from kernels.frames import SIZES, hard_blocks, ssim

from percodec.encoder.cost.differences import satd
from percodec.encoder.state import HADAMARD_ONE
from percodec.tools import blocks
from percodec.tools.floats import exp2, log2

each_size = pytest.mark.parametrize("size", SIZES)
each_depth = pytest.mark.parametrize("bit_depth", range(8, 13))


def pairs(size, bit_depth):
    rng, peak = np.random.default_rng(size), (1 << bit_depth) - 1
    return itertools.product(hard_blocks(rng, size, 0, peak), hard_blocks(rng, size, 0, peak))


def framed(block):
    """A view into a larger array of other values, and its stride."""
    plane = np.pad(block, 3, constant_values=777)
    return plane[3:-3, 3:-3], plane.shape[1]


@each_size
@each_depth
def test_sums(size, bit_depth):
    for first, second in pairs(size, bit_depth):
        difference = first.astype(int) - second
        assert blocks.block_sum(*framed(first), size) == first.sum(dtype=int)
        assert blocks.block_ssd(*framed(first), second, size, size) == np.square(difference).sum()
        assert blocks.block_sad(first, size, *framed(second), size) == abs(difference).sum()
        assert blocks.block_ssim(first, second, size, bit_depth) == pytest.approx(
            ssim(first, second, bit_depth)
        )


@each_size
def test_elementwise_operations(size):
    result = np.zeros((size, size), np.int16)
    for first, second in pairs(size, 12):
        blocks.subtract(result, first, second, size * size)
        np.testing.assert_array_equal(result, first - second)
        blocks.transpose_block(result, first, size, size)
        np.testing.assert_array_equal(result, first.T)
        for gain in (1, 1000):
            residual = (second.astype(np.int32) - 2000) * gain
            blocks.add_residual(result, first, residual, size * size, 12)
            np.testing.assert_array_equal(result, np.clip(first + residual, 0, 4095))


@pytest.mark.parametrize("width", [*SIZES, 64])
def test_copy_and_fill_touch_only_their_rows(width):
    source = np.arange(5 * width, dtype=np.int16).reshape(5, width)
    target, stride = framed(0 * source)
    blocks.copy_rows(target, stride, source, width, width, 5)
    np.testing.assert_array_equal(target.base, framed(source)[0].base)
    blocks.fill_rows(target, stride, -5, width, 5)
    np.testing.assert_array_equal(target.base, framed(0 * source - 5)[0].base)


@each_size
@each_depth
def test_satd(size, bit_depth):
    side, hadamard = min(size, 8), np.ones((1, 1), int)
    while len(hadamard) < side:
        hadamard = np.kron(hadamard, [[1, 1], [1, -1]])
    flat = np.full((side, side), HADAMARD_ONE, np.int16)
    uneven = np.random.default_rng(0).integers(0, 1.5 * HADAMARD_ONE, (side, side), np.int16)
    dropped_bits = max(bit_depth - (11 if size == 4 else 9), 0)  # so that the transform fits 16
    for (first, second), weights in itertools.product(pairs(size, bit_depth), (flat, uneven, flat * 3 // 2)):
        cut = np.maximum(first.astype(int) - second >> dropped_bits, -511 if size > 4 else -2047)
        tiles = (cut << dropped_bits).reshape(-1, side, size // side, side).swapaxes(1, 2)
        expected = 2 * (abs(hadamard @ tiles @ hadamard) / side * weights / HADAMARD_ONE).sum()
        assert satd(first, second, weights, size, bit_depth) == expected


def test_log2():
    values = np.concatenate([np.geomspace(1e-30, 1e38, 3001), np.linspace(0.5, 2, 3001)]).astype(np.float32)
    results = [log2(float(value)) for value in values]
    np.testing.assert_allclose(results, np.log2(values, dtype=float), rtol=1.2e-7, atol=2e-7)
    assert [log2(2.0**power) for power in range(-90, 91)] == list(range(-90, 91))
    assert log2(0) == log2(-1) == log2(1e-30)


def test_exp2():
    values = np.concatenate([np.linspace(-100, 100, 3001), np.linspace(-1, 1, 3001)]).astype(np.float32)
    np.testing.assert_allclose(
        [exp2(float(value)) for value in values], np.exp2(values, dtype=float), rtol=3e-7
    )
    assert all(exp2(power) == 2.0**power for power in range(-100, 101))
    assert (exp2(-1e30), exp2(1e30)) == (2.0**-100, 2.0**100)
