"""SSIM over a picture (Wang, Bovik, Sheikh and Simoncelli, 2004)."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray

from percodec.jit import F32, I32, U16, Ptr, Struct, array_of, inline, kernel, stack
from percodec.jit.vector import LANES, cast, clear, fused, load, ramp, splat, store, total, where
from percodec.perception.planes import STRIP_ROWS, checked_pair, in_whole_blocks

_TAPS, _SIGMA = 11, 1.5
_C1, _C2 = 0.01**2, 0.03**2  # for samples from 0 to 1
_BAND = 256  # columns of windows, whose rows then stay in the cache
_PITCH = _BAND + LANES
_RING_ROWS = 16  # the latest, of which a window takes _TAPS
_RING_AREA, _MOMENTS_AREA = 2 * _PITCH * _RING_ROWS, 4 * _PITCH


class Comparison(Struct):
    """The four moments of two pictures' sum and difference give all that SSIM needs."""

    first: Ptr[U16]
    second: Ptr[U16]
    stride: int
    rows: int  # of samples
    columns: int  # of windows
    peak: int
    down: Annotated[Ptr[F32], _TAPS]  # the window's weights, after zeros if the picture is too low
    down_taps: int
    across: Annotated[Ptr[F32], _TAPS]  # likewise, before zeros


@inline
def _filter_down(moments: Ptr[F32], ring: Ptr[F32], weights: Ptr[F32], last: int, width: int) -> None:
    for x in range(0, width, LANES):
        sums = sum_squares = differences = difference_squares = splat(0, F32, LANES)
        for tap in range(_TAPS):
            at = ring + 2 * _PITCH * ((last + 1 - _TAPS + tap) % _RING_ROWS) + x
            added, subtracted = load(at, LANES), load(at + _PITCH, LANES)
            weighed_sum, weighed_difference = added * weights[tap], subtracted * weights[tap]
            sums, differences = sums + weighed_sum, differences + weighed_difference
            sum_squares = fused(weighed_sum, added, sum_squares)
            difference_squares = fused(weighed_difference, subtracted, difference_squares)
        store(moments + x, sums)
        store(moments + _PITCH + x, sum_squares)
        store(moments + 2 * _PITCH + x, differences)
        store(moments + 3 * _PITCH + x, difference_squares)


@inline
def _row_loss(moments: Ptr[F32], weights: Ptr[F32], columns: int, peak: int) -> float:
    """Sums 1 - SSIM along the row."""
    c1, c2, loss = 2 * _C1 * peak * peak, 2 * _C2 * peak * peak, splat(0, F32, LANES)
    for x in range(0, columns, LANES):
        sums = sum_squares = differences = difference_squares = splat(0, F32, LANES)
        for tap in range(_TAPS):
            at, weight = moments + x + tap, weights[tap]
            sums = fused(load(at, LANES), weight, sums)
            sum_squares = fused(load(at + _PITCH, LANES), weight, sum_squares)
            differences = fused(load(at + 2 * _PITCH, LANES), weight, differences)
            difference_squares = fused(load(at + 3 * _PITCH, LANES), weight, difference_squares)
        light, light_error = (sums + peak) * (sums + peak) + c1, differences * differences
        detail, detail_error = sum_squares - sums * sums + c2, difference_squares - light_error
        agreement = (light - light_error) * (detail - detail_error)
        score = agreement / ((light + light_error) * (detail + detail_error))
        loss += where(ramp(F32, LANES) < columns - x, 1 - score, splat(0, F32, LANES))
    return float(total(loss))


@kernel
def summed_loss(pair: Comparison) -> float:
    ring, moments, loss = stack(F32, _RING_AREA), stack(F32, _MOMENTS_AREA), 0.0
    clear(ring, _RING_AREA)
    for left in range(0, pair.columns, _BAND):
        columns = min(pair.columns - left, _BAND)
        for y in range(pair.rows):
            row, start = ring + 2 * _PITCH * (y % _RING_ROWS), y * pair.stride + left
            for x in range(0, columns + LANES, LANES):
                a = cast(load(pair.first + start + x, LANES), I32)
                b = cast(load(pair.second + start + x, LANES), I32)
                store(row + x, a + b - pair.peak)  # so that its square loses less precision
                store(row + _PITCH + x, a - b)
            if y + 1 >= pair.down_taps:
                _filter_down(moments, ring, pair.down, y, columns + LANES)
                loss += _row_loss(moments, pair.across, columns, pair.peak)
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
    pair, loss = Comparison(columns=columns, peak=peak, down_taps=len(down)), 0.0
    array_of(pair.down)[-len(down) :], array_of(pair.across)[: len(across)] = down, across
    for top in range(0, rows, STRIP_ROWS):
        strip = slice(top, min(top + STRIP_ROWS, rows) + len(down) - 1)
        one, other = (in_whole_blocks(plane[strip], LANES, spare=LANES) for plane in (first, second))
        pair.assign(first=one, second=other, stride=one.shape[1], rows=strip.stop - top)
        loss += summed_loss(pair)
    return float(1 - loss / (rows * columns))
