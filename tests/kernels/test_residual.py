"""Scaling and transforms against 8.6.1 to 8.6.4."""

import itertools

import numpy as np
import pytest
from kernels.frames import SIZES, chroma_qp, dct_matrix, hard_blocks, make_frame

from percodec.bitstream.params import ScalingLists
from percodec.jit import I16, I32, Ptr, kernel
from percodec.picture import Chroma
from percodec.tools.frame import Unit, block_bit
from percodec.tools.reconstruct import Block, add_levels, derive_steps, open_block
from percodec.tools.transform import DCT, DST, SKIP, forward, inverse

DST_MATRIX = np.array([[29, 55, 74, 84], [74, 74, 0, -74], [84, -29, -74, 55], [55, -84, 74, -29]])
LOWEST, HIGHEST = -32768, 32767
TRANSFORMS = [*((size, DCT) for size in SIZES), (4, DST), (4, SKIP)]


def matrix_for(size, kind):
    return DST_MATRIX if kind == DST else dct_matrix(size)


def plain_inverse(scaled, kind, bit_depth):
    scaled, shift = scaled.astype(np.int64), 20 - bit_depth
    if kind == SKIP:
        residual = scaled << 7
    else:
        matrix = matrix_for(len(scaled), kind)
        residual = np.clip((matrix.T @ scaled + 64) >> 7, LOWEST, HIGHEST) @ matrix
    return (residual + (1 << shift - 1)) >> shift


def plain_scaling(levels, factors, qp, bit_depth):
    shift = bit_depth + len(levels).bit_length() - 1 - 5
    scaled = levels.astype(np.int64) * factors * (40, 45, 51, 57, 64, 72)[qp % 6] << qp // 6
    return np.clip((scaled + (1 << shift - 1)) >> shift, LOWEST, HIGHEST)


@kernel
def call_inverse(
    out: Ptr[I32], scaled: Ptr[I16], size: int, kind: int, rows: int, columns: int, depth: int
) -> None:
    inverse(out, scaled, size, size, kind, (rows, columns), depth)


@pytest.mark.parametrize("bit_depth", range(8, 13))
@pytest.mark.parametrize(("size", "kind"), TRANSFORMS)
def test_forward(size, kind, bit_depth):
    peak, matrix = (1 << bit_depth) - 1, matrix_for(size, kind) / (64 * size**0.5)
    worst = [(peak * np.sign(np.outer(row, row))).astype(np.int16) for row in matrix]
    for residual in hard_blocks(np.random.default_rng(size), size, -peak, peak) + worst:
        coefficients = np.zeros((size, size), np.float32)
        forward(coefficients, residual, size, kind, bit_depth)
        expected = residual if kind == SKIP else matrix @ residual @ matrix.T
        # The first pass is rounded to 16 bits, and a column adds up `size` such errors.
        np.testing.assert_allclose(
            coefficients, expected, rtol=1e-6, atol=size * 2.0 ** (bit_depth - 16) * 1.01
        )


@pytest.mark.parametrize("bit_depth", [8, 12])
@pytest.mark.parametrize(("size", "kind"), TRANSFORMS)
def test_inverse_at_every_extent(size, kind, bit_depth):
    rng = np.random.default_rng(size)
    blocks = itertools.cycle(hard_blocks(rng, size, LOWEST, HIGHEST) + hard_blocks(rng, size, -300, 300)[:2])
    extents = [*itertools.product(range(1, size + 1), (1, 2, size - 1, size)), *[(size, size)] * 7]
    for rows, columns in extents + [extent[::-1] for extent in extents]:
        scaled, residual = next(blocks).copy(), np.zeros((size, size), np.int32)
        scaled[rows:] = scaled[:, columns:] = 0
        call_inverse(residual, scaled, size, kind, rows, columns, bit_depth)
        np.testing.assert_array_equal(residual, plain_inverse(scaled, kind, bit_depth))


def random_lists(rng):
    factors = [rng.integers(1, 256, (3, 64 if index else 16)) for index in range(4)]
    dc = [rows[:, 0] if index < 2 else rng.integers(1, 256, 3) for index, rows in enumerate(factors)]
    return ScalingLists(tuple(tuple(map(tuple, rows)) for rows in factors), tuple(map(tuple, dc)))


def plain_factors(lists, size, plane):
    """7.4.5."""
    if lists is None:
        return 16
    index, side = SIZES.index(size), min(size, 8)
    y, x = np.indices((size, size)) * side // size
    factors = np.take(lists.factors[index][plane], y * side + x)
    factors[0, 0] = lists.dc[index][plane]
    return factors


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(
    ("chroma", "bit_depth"), [(Chroma.YUV420, 8), (Chroma.YUV420, 11), (Chroma.YUV444, 12)]
)
def test_levels_to_samples_at_every_qp(chroma, bit_depth, listed):
    rng, peak, lowest = np.random.default_rng(bit_depth), (1 << bit_depth) - 1, -6 * (bit_depth - 8)
    lists, block = random_lists(rng) if listed else None, Block()
    frame = make_frame(64, 64, chroma, bit_depth, scaling_lists=lists, cb_qp_offset=12, cr_qp_offset=-12)
    for qp, size, plane in itertools.product(range(lowest, 52), SIZES, range(3)):
        skip, bypass = size == 4 and rng.random() < 0.4, rng.random() < 0.1
        unit = Unit(qp=qp, bypass=bypass, transform_skip=skip * block_bit(plane, 0))
        limit = int(rng.choice([2, 30, -LOWEST]))
        levels = rng.integers(-limit, limit, (size, size), np.int16) * (rng.random((size, size)) < 3 / size)
        prediction = rng.integers(0, peak + 1, (size, size), np.int16)
        samples = prediction.copy()
        open_block(block, frame, plane, 0, 0, 0, size.bit_length() - 1)
        derive_steps(block, frame, unit)
        add_levels(samples, frame, block, unit, levels, size)

        own_qp = chroma_qp(chroma, min(max(qp + (0, 12, -12)[plane], lowest), 57)) if plane else qp
        scaled = plain_scaling(levels, plain_factors(lists, size, plane), own_qp - lowest, bit_depth)
        kind = SKIP if skip else DST if (size, plane) == (4, 0) else DCT
        residual = levels.astype(int) if bypass else plain_inverse(scaled, kind, bit_depth)
        np.testing.assert_array_equal(
            samples, np.clip(prediction + residual, 0, peak), f"{qp} {size} {plane}"
        )
