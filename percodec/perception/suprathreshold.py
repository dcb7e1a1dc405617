"""Supra-threshold distortion over a picture (Jin eq. 13)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from percodec.jit import F32, I32, U16, Ptr, kernel, stack, table
from percodec.jit.vector import LANES, cast, load, splat, store, total
from percodec.perception.display import Display
from percodec.perception.matrices import dct_matrix, transform
from percodec.perception.planes import STRIP_ROWS, checked_pair, in_whole_blocks
from percodec.tools.frame import Vision
from percodec.tools.jnd import Masker, set_up_vision, thresholds

STD_BLOCK = 16
_AREA = STD_BLOCK * STD_BLOCK
_DCT, _DCT_TRANSPOSED = table(F32, dct_matrix(STD_BLOCK)), table(F32, dct_matrix(STD_BLOCK).T)


@kernel
def _squared_std(source: Ptr[F32], error: Ptr[F32], vision: Vision, grey_level: float) -> float:
    coefficients, limits, masker = stack(F32, _AREA), stack(F32, _AREA), stack(Masker, 1)[0]
    transform(coefficients, _DCT, source, _DCT_TRANSPOSED, STD_BLOCK)
    masker.blocks, masker.grey = 1, coefficients[0] / (STD_BLOCK * grey_level)
    magnitudes = squares = splat(0, F32, LANES)
    for i in range(0, _AREA, LANES):
        magnitudes += abs(load(coefficients + i, LANES))
    masker.magnitude = total(magnitudes) / (_AREA * grey_level)
    thresholds(limits, vision, masker, STD_BLOCK, 8)
    transform(coefficients, _DCT, error, _DCT_TRANSPOSED, STD_BLOCK)
    for i in range(0, _AREA, LANES):
        visible = load(coefficients + i, LANES) / load(limits + i, LANES)
        squares += visible * visible
    return float(total(squares) / (grey_level * grey_level))


@kernel
def squared_stds(
    results: Ptr[F32], source: Ptr[U16], other: Ptr[U16], rows: int, columns: int, vision: Vision,
    grey_level: float,
) -> None:  # fmt: skip
    """The planes have so many rows and columns of blocks."""
    block, error, stride = stack(F32, _AREA), stack(F32, _AREA), columns * STD_BLOCK
    for index in range(rows * columns):
        corner = STD_BLOCK * (index // columns * stride + index % columns)
        for y in range(STD_BLOCK):
            own = cast(load(source + corner + y * stride, STD_BLOCK), I32)
            store(block + y * STD_BLOCK, own)
            store(error + y * STD_BLOCK, own - cast(load(other + corner + y * stride, STD_BLOCK), I32))
        results[index] = _squared_std(block, error, vision, grey_level)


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
    squares: Any = np.empty((-(-height // STD_BLOCK), -(-width // STD_BLOCK)), np.float32)
    for top in range(0, height, STRIP_ROWS):
        strip = slice(top, top + STRIP_ROWS)
        source, other = in_whole_blocks(first[strip], STD_BLOCK), in_whole_blocks(second[strip], STD_BLOCK)
        own = squares[top // STD_BLOCK : (top + STRIP_ROWS) // STD_BLOCK]
        squared_stds(own, source, other, len(own), own.shape[1], vision, 2.0 ** (bit_depth - 8))
    return np.asarray(np.sqrt(squares, dtype=np.float64))


def std(
    reference: ArrayLike,
    test: ArrayLike,
    *,
    bit_depth: int = 8,
    display: Display = Display(),  # noqa: B008
) -> float:
    """Supra-threshold distortion, the sum of `std_map`: 0 for equal planes, and larger for larger ones."""
    return float(std_map(reference, test, bit_depth=bit_depth, display=display).sum())
