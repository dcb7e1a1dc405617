"""Fits the autoregression that gives grain its size, by Yule and Walker's equations."""

from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from percodec.encoder.grain.losses import BLOCK
from percodec.picture import Chroma, Plane
from percodec.tools.grain import MAX_LAG

LAG = MAX_LAG
_SIDE = 2 * BLOCK  # of a window, in luma samples
_MOST_WINDOWS = 48
_WHITE = 0.003  # of the mean power, at every frequency, which keeps the filter stable
_MOST_COHERENCE = 0.9  # of chroma with luma
_PLACES = np.array([(y, x) for y in range(-LAG, 1) for x in range(-LAG, LAG + 1) if (y, x) < (0, 0)])
TAPS = len(_PLACES)

Spectrum = NDArray[Any]


def windows_in(is_noise: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Returns the top left blocks of some windows, from among those with the most blocks of noise."""
    counts = sliding_window_view(is_noise, (2, 2)).sum((2, 3))
    least = np.sort(counts, None)[-min(counts.size, 4)]
    found = np.argwhere(counts >= max(least, 1))
    return found[:: len(found) // _MOST_WINDOWS + 1]


@cache
def _taper(rows: int, columns: int) -> NDArray[np.float32]:
    down, across = (np.sin(np.pi * (np.arange(side) + 0.5) / side) for side in (rows, columns))
    return np.outer(down, across).astype(np.float32)


def _cut(plane: Plane, windows: NDArray[np.intp], shifts: tuple[int, int]) -> NDArray[np.float32]:
    (rows, columns), corners = (_SIDE >> shift for shift in shifts), windows * BLOCK >> shifts
    return np.asarray(sliding_window_view(plane, (rows, columns))[tuple(corners.T)], np.float32)


def _spectra(cuts: NDArray[np.float32]) -> Spectrum:
    return np.fft.rfft2((cuts - cuts.mean((-2, -1), keepdims=True)) * _taper(*cuts.shape[-2:]))


def _lost(first: Spectrum, second: Spectrum) -> Spectrum:
    """Returns the cross-spectrum in the source, less that in the decoded picture."""
    source, decoded = (first * second.conj()).mean(1)
    return np.asarray(source - decoded)


def _power(own: Spectrum) -> Spectrum:
    power = np.maximum(_lost(own, own).real, 0)
    return np.asarray(power + _WHITE * power.mean() + 1e-9)


def _solved(power: Spectrum, with_luma: tuple[Spectrum, Spectrum] | None = None) -> NDArray[np.float64]:
    """Returns the taps. `with_luma` is the cross-spectrum with luma and luma's power, for a last tap."""
    covariance, gaps = np.fft.irfft2(power), _PLACES[:, None] - _PLACES
    matrix, wanted = covariance[gaps[..., 0], gaps[..., 1]], covariance[tuple(_PLACES.T)]
    if with_luma:
        cross, luma = map(np.fft.irfft2, with_luma)
        edge = np.append(cross[tuple(_PLACES.T)], luma[0, 0])
        matrix, wanted = (
            np.vstack([np.column_stack([matrix, edge[:-1]]), edge]),
            np.append(wanted, cross[0, 0]),
        )
    return np.asarray(np.linalg.solve(matrix, wanted), np.float64)


def fit_taps(
    source: tuple[Plane, ...], decoded: tuple[Plane, ...], windows: NDArray[np.intp], chroma: Chroma
) -> list[NDArray[np.float64]]:
    """Returns each plane's taps. Chroma's last is a factor on luma's grain, at the same strength as lost."""
    shifts = chroma.shift_y, chroma.shift_x
    luma, *others = (
        np.stack([_cut(plane, windows, shifts if index else (0, 0)) for plane in pair])
        for index, pair in enumerate(zip(source, decoded, strict=True))
    )
    taps = [_solved(_power(_spectra(luma)))]
    for axis in (axis for axis, shift in zip((2, 3), shifts, strict=True) if shift):
        luma = (luma.take(range(0, _SIDE, 2), axis) + luma.take(range(1, _SIDE, 2), axis)) / 2
    bright = _spectra(luma)
    for own in map(_spectra, others):
        power, cross, luma_power = _power(own), _lost(own, bright), _power(bright)
        cross *= np.minimum(_MOST_COHERENCE * np.sqrt(power * luma_power) / (abs(cross) + 1e-9), 1)
        taps.append(_solved(power, (cross, luma_power)))
    return taps
