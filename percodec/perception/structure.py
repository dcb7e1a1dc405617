"""SSIM over a picture (Wang, Bovik, Sheikh and Simoncelli, 2004)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from percodec.jit import F32, Ptr, Struct, kernel
from percodec.jit.vector import LANES, load, ramp, splat, store, total, where
from percodec.perception.planes import checked_pair

_TAPS, _SIGMA = 11, 1.5
_C1, _C2 = 0.01**2, 0.03**2  # for samples from 0 to 1
_STRIP_ROWS = 64


class Strip(Struct):
    """Rows of the sum and the difference of two pictures: their four moments give all that SSIM needs."""

    sums: Ptr[F32]  # less the peak, so that their squares lose less precision
    differences: Ptr[F32]
    stride: int
    columns: int  # of windows
    peak: float
    down: Ptr[F32]  # the window's weights
    down_taps: int
    across: Ptr[F32]
    across_taps: int
    moments: Ptr[F32]  # a row for each


@kernel
def _filter_down(strip: Strip, top: int) -> None:
    stride = strip.stride
    for x in range(0, stride, LANES):
        sums = sum_squares = differences = difference_squares = splat(0, F32, LANES)
        for tap in range(strip.down_taps):
            at, weight = (top + tap) * stride + x, strip.down[tap]
            added, subtracted = load(strip.sums + at, LANES), load(strip.differences + at, LANES)
            sums += added * weight
            sum_squares += added * weight * added
            differences += subtracted * weight
            difference_squares += subtracted * weight * subtracted
        store(strip.moments + x, sums)
        store(strip.moments + stride + x, sum_squares)
        store(strip.moments + 2 * stride + x, differences)
        store(strip.moments + 3 * stride + x, difference_squares)


@kernel
def _row_loss(strip: Strip) -> float:
    """The sum of 1 - SSIM along the row."""
    stride, c1, c2 = strip.stride, 2 * _C1 * strip.peak * strip.peak, 2 * _C2 * strip.peak * strip.peak
    loss = splat(0, F32, LANES)
    for x in range(0, strip.columns, LANES):
        sums = sum_squares = differences = difference_squares = splat(0, F32, LANES)
        for tap in range(strip.across_taps):
            moments, weight = strip.moments + x + tap, strip.across[tap]
            sums += load(moments, LANES) * weight
            sum_squares += load(moments + stride, LANES) * weight
            differences += load(moments + 2 * stride, LANES) * weight
            difference_squares += load(moments + 3 * stride, LANES) * weight
        light, light_error = (sums + strip.peak) * (sums + strip.peak) + c1, differences * differences
        detail, detail_error = sum_squares - sums * sums + c2, difference_squares - light_error
        agreement = (light - light_error) * (detail - detail_error)
        score = agreement / ((light + light_error) * (detail + detail_error))
        loss += where(ramp(F32, LANES) < strip.columns - x, 1 - score, splat(0, F32, LANES))
    return float(total(loss))


@kernel
def strip_loss(strip: Strip, rows: int) -> float:
    loss = 0.0
    for top in range(rows):
        _filter_down(strip, top)
        loss += _row_loss(strip)
    return loss


def _window(side: int) -> NDArray[np.float32]:
    taps = min(side, _TAPS)
    weights = np.exp(-0.5 * ((np.arange(taps) - (taps - 1) / 2) / _SIGMA) ** 2)
    return np.asarray(weights / weights.sum(), np.float32)


def ssim(reference: ArrayLike, test: ArrayLike, *, bit_depth: int = 8) -> float:
    """Structural similarity: 1 for equal planes.

    It is the mean over every 11x11 Gaussian window that fits, as scikit-image gives with
    gaussian_weights=True and use_sample_covariance=False. A smaller picture cuts the window to its size.
    """
    first, second = checked_pair(reference, test, bit_depth)
    (height, width), peak = first.shape, 2**bit_depth - 1
    down, across = _window(height), _window(width)
    rows, columns = height - len(down) + 1, width - len(across) + 1
    stride = (width // LANES + 2) * LANES
    sums, differences = np.zeros((2, _STRIP_ROWS + len(down) - 1, stride), np.float32)
    strip = Strip(sums=sums, differences=differences, moments=np.zeros((4, stride), np.float32))
    strip.assign(stride=stride, columns=columns, peak=peak)
    strip.assign(down=down, down_taps=len(down), across=across, across_taps=len(across))
    loss = 0.0
    for top in range(0, rows, _STRIP_ROWS):
        one, other = (plane[top : top + len(sums)].astype(np.float32) for plane in (first, second))
        np.subtract(one, other, out=differences[: len(one), :width])
        np.add(one, other - peak, out=sums[: len(one), :width])
        loss += strip_loss(strip, min(_STRIP_ROWS, rows - top))
    return float(1 - loss / (rows * columns))
