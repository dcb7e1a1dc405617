"""The motion search's SAD and SATD of rectangles, against numpy."""

import numpy as np
import pytest
from scipy.linalg import hadamard

from percodec.encoder.cost.differences import area_sad, area_satd
from percodec.encoder.state import HADAMARD_ONE
from percodec.jit import I16, Ptr, kernel

# Of every prediction block, asymmetric ones included.
SHAPES = sorted(
    {
        shape
        for size in (8, 16, 32, 64)
        for part in (size // 4, size // 2, 3 * size // 4, size)
        for shape in ((size, part), (part, size))
        if part % 4 == 0
    }
)
STRIDES = (80, 71)


@kernel
def sad_of(first: Ptr[I16], second: Ptr[I16], width: int, height: int) -> int:
    return area_sad((first, STRIDES[0]), (second, STRIDES[1]), width, height)


@kernel
def satd_of(
    first: Ptr[I16], second: Ptr[I16], width: int, height: int, small: Ptr[I16], large: Ptr[I16], depth: int
) -> float:
    return area_satd((first, STRIDES[0]), (second, STRIDES[1]), width, height, (small, large), depth)


def pairs(rng, bit_depth):
    """Planes of two strides: noise, nearly equal, and the largest differences, flat and in a checkerboard."""
    peak, shape = (1 << bit_depth) - 1, (66, max(STRIDES))
    noise, board = rng.integers(0, peak + 1, (2, *shape)), np.indices(shape).sum(0) % 2 * peak
    near = np.clip(noise[0] + rng.integers(-9, 10, shape), 0, peak)
    white = np.full(shape, peak)
    for pair in (noise, (noise[0], near), (white, 0 * white), (0 * white, white), (board, peak - board)):
        yield [
            np.ascontiguousarray(each[:, :side], np.int16) for each, side in zip(pair, STRIDES, strict=True)
        ]


def difference(first, second, width, height):
    return first[:height, :width].astype(int) - second[:height, :width]


@pytest.mark.parametrize("bit_depth", range(8, 13))
def test_area_sad(bit_depth):
    for first, second in pairs(np.random.default_rng(bit_depth), bit_depth):
        for shape in SHAPES:
            assert sad_of(first, second, *shape) == abs(difference(first, second, *shape)).sum(), shape


def plain_satd(errors, weights, bit_depth):
    """Twice the weighted sum of orthonormal magnitudes, of errors cut to the bits whose transform fits 16."""
    side = len(weights)
    dropped = max(bit_depth - (10 if side == 4 else 9), 0)
    cut = np.clip(errors >> dropped, -511, 511) if side == 8 else errors >> dropped
    tiles = (cut << dropped).reshape(-1, side, errors.shape[1] // side, side).swapaxes(1, 2)
    return 2 * (abs(hadamard(side) @ tiles @ hadamard(side)) / side * weights / HADAMARD_ONE).sum()


@pytest.mark.parametrize("bit_depth", range(8, 13))
@pytest.mark.parametrize("weighted", ["flat", "uneven", "highest"])
def test_area_satd(bit_depth, weighted):
    rng, highest = np.random.default_rng(bit_depth), HADAMARD_ONE * 3 // 2
    low, high = {"flat": (HADAMARD_ONE,) * 2, "uneven": (0, highest), "highest": (highest,) * 2}[weighted]
    small, large = (rng.integers(low, high + 1, (side, side), np.int16) for side in (4, 8))
    for first, second in pairs(rng, bit_depth):
        for width, height in SHAPES:
            errors = difference(first, second, width, height)
            expected = plain_satd(errors, small if (width | height) & 4 else large, bit_depth)
            # Each pair of weighted magnitudes is rounded down to a whole number.
            rounding = (errors.size << max(bit_depth - 9, 0)) / (2 * HADAMARD_ONE) * (weighted == "uneven")
            found = satd_of(first, second, width, height, small, large, bit_depth)
            assert expected - rounding <= found <= expected, (width, height)
