"""Supra-threshold distortion over a picture (Jin eq. 13)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from percodec.jit import F32, Ptr, kernel, stack, table
from percodec.jit.vector import LANES, load, splat, store, total
from percodec.perception.display import Display
from percodec.perception.matrices import dct_matrix, transform
from percodec.perception.planes import block_row, checked_pair
from percodec.tools.frame import Vision
from percodec.tools.jnd import Masker, set_up_vision, thresholds

STD_BLOCK = 16
_AREA = STD_BLOCK * STD_BLOCK
_DCT, _DCT_TRANSPOSED = table(F32, dct_matrix(STD_BLOCK)), table(F32, dct_matrix(STD_BLOCK).T)


@kernel
def _squared_std(source: Ptr[F32], other: Ptr[F32], vision: Vision, grey_level: float) -> float:
    coefficients, limits, masker = stack(F32, _AREA), stack(F32, _AREA), stack(Masker, 1)[0]
    transform(coefficients, _DCT, source, _DCT_TRANSPOSED, STD_BLOCK)
    masker.blocks, masker.grey = 1, coefficients[0] / (STD_BLOCK * grey_level)
    magnitudes = squares = splat(0, F32, LANES)
    for i in range(0, _AREA, LANES):
        magnitudes += abs(load(coefficients + i, LANES))
        store(coefficients + i, load(source + i, LANES) - load(other + i, LANES))
    masker.magnitude = total(magnitudes) / (_AREA * grey_level)
    thresholds(limits, vision, masker, STD_BLOCK, 8)
    transform(coefficients, _DCT, coefficients, _DCT_TRANSPOSED, STD_BLOCK)
    for i in range(0, _AREA, LANES):
        visible = load(coefficients + i, LANES) / load(limits + i, LANES)
        squares += visible * visible
    return float(total(squares) / (grey_level * grey_level))


@kernel
def squared_stds(
    results: Ptr[F32], source: Ptr[F32], other: Ptr[F32], blocks: int, vision: Vision, grey_level: float
) -> None:
    for index in range(blocks):
        results[index] = _squared_std(source + index * _AREA, other + index * _AREA, vision, grey_level)


def std_map(
    reference: ArrayLike,
    test: ArrayLike,
    *,
    bit_depth: int = 8,
    display: Display = Display(),  # noqa: B008
) -> NDArray[np.float64]:
    """For each 16x16 block, the L2 norm of its DCT error over the reference's `jnd_thresholds`."""
    first, second = checked_pair(reference, test, bit_depth)
    height, width = first.shape
    vision = Vision(min_luminance=display.l_min, luminance_range=display.l_max - display.l_min, zeta=1)
    set_up_vision(vision, *display.pixel_angles(height))
    squares = np.empty((-(-height // STD_BLOCK), -(-width // STD_BLOCK)), np.float32)
    for index, row in enumerate(squares):
        source, other = (block_row(plane, index * STD_BLOCK, STD_BLOCK) for plane in (first, second))
        squared_stds(row, source, other, len(row), vision, 2.0 ** (bit_depth - 8))  # type: ignore[arg-type]
    return np.sqrt(squares, dtype=np.float64)


def std(
    reference: ArrayLike,
    test: ArrayLike,
    *,
    bit_depth: int = 8,
    display: Display = Display(),  # noqa: B008
) -> float:
    """Supra-threshold distortion, the sum of `std_map`: 0 for equal planes, and larger for larger ones."""
    return float(std_map(reference, test, bit_depth=bit_depth, display=display).sum())
