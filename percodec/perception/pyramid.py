"""Castleman's steerable pyramid with two orientations, as tables for each block size.

Blocks are periodic. Every filter is even or odd along each axis, so the real, separable Hartley
transform serves in place of the DFT, and a band's second moments are weighted sums of its squares.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from percodec.jit import F32, Ptr, table
from percodec.tools.frame import BLOCK_SIZES

TWO_SCALES_FROM = 16
ORIENTED, BANDS = 4, 6  # at most. The low-pass and high-pass residuals come first, then the oriented bands.
MOMENTS = 3  # variance, and covariance with the next sample across and down

_TOP_EDGE = 0.25  # cycles a sample, where the high-pass residual begins


def _low_pass(frequency: NDArray[np.float64], edge: float) -> NDArray[np.float64]:
    return np.asarray(np.sqrt((1 + np.cos(np.pi * np.clip(frequency / edge - 1, 0, 1))) / 2))


def _frequencies(size: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Across and down."""
    steps = ((np.arange(size) + size // 2) % size - size // 2) / size
    return steps[None, :], steps[:, None]


def _bands(size: int) -> list[tuple[NDArray[np.float64], int]]:
    """The gain of each band, and how far apart its samples would be in a decimated pyramid."""
    across, down = _frequencies(size)
    radius, angle = np.hypot(across, down), np.arctan2(down, across)
    scales = 2 if size >= TWO_SCALES_FROM else 1
    lows = [_low_pass(radius, _TOP_EDGE / 2**scale) for scale in range(scales + 1)]
    bands = [(lows[-1], 2**scales), (np.sqrt(1 - lows[0] ** 2), 1)]
    for scale in range(scales):
        ring = lows[scale] * np.sqrt(1 - lows[scale + 1] ** 2)
        bands += [(ring * np.cos(angle), 2**scale), (ring * np.sin(angle), 2**scale)]
    return bands + [(np.zeros((size, size)), 1)] * (BANDS - len(bands))


def _moment_weights(size: int) -> ArrayLike:
    across, down = _frequencies(size)
    return [
        (gain / size) ** 2 * np.cos(2 * np.pi * frequency * spacing)
        for gain, spacing in _bands(size)
        for frequency in (0, across, down)
    ]


def _hartley(size: int, sign: int) -> NDArray[np.float64]:
    phase = 2 * np.pi * np.outer(np.arange(size), np.arange(size)) / size
    return np.asarray((np.cos(phase) + sign * np.sin(phase)) / np.sqrt(size))


def _for_all_sizes(values: Callable[[int], ArrayLike]) -> Ptr[F32]:
    return table(F32, np.concatenate([np.ravel(values(size)) for size in BLOCK_SIZES]))


HARTLEY = _for_all_sizes(lambda size: _hartley(size, 1))  # its own inverse
ODD_HARTLEY = _for_all_sizes(lambda size: _hartley(size, -1))  # the inverse along a filter's odd axis
ORIENTED_GAINS = _for_all_sizes(lambda size: [gain for gain, _ in _bands(size)[-ORIENTED:]])
MOMENT_WEIGHTS = _for_all_sizes(_moment_weights)
