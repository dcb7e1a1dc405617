"""How well an error shows at each level of an HDR picture, by its transfer function and by Jin's thresholds.

Nothing here is fitted. The constants are those of BT.2100 and of the JND model.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from percodec.media import hdr
from percodec.media.matrices import PQ, is_full_range
from percodec.perception.jnd import contrast_thresholds
from percodec.picture import Format

Floats = NDArray[np.float64]

WHITE = 203  # cd/m2: BT.2408's reference white, where an error counts as it does in SDR
_PQ_PEAK, _HLG_PEAK = 10_000, 1000
_REFLECTED = 0.05  # cd/m2 that the screen gives back in a dim room
_FREQUENCY = 6  # cycles a degree: about the middle of those that coding errors have
_LEAST = 1 / 16  # of a factor, so that what this display hides or clips is still coded for another


def _pq(signal: Floats) -> Floats:
    root = signal ** (32 / 2523)
    ratio = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
    return np.asarray(_PQ_PEAK * ratio ** (8192 / 1305))


def _hlg(signal: Floats, peak: float) -> Floats:
    a = 0.17883277
    upper = (np.exp((signal - 0.5) / a + np.log(4 * a)) + 1 - 4 * a) / 12
    scene = np.where(signal <= 0.5, signal**2 / 3, upper)
    return np.asarray(peak * scene ** (1.2 + 0.42 * np.log10(peak / _HLG_PEAK)))


def displayed(signal: Floats, format: Format) -> Floats:
    """Returns the luminance of greys from 0 to 1 on the source's mastering display, in cd/m2."""
    stated = hdr.mastering_display(format)
    peak, black = (level / 10_000 for level in hdr.MASTERING.unpack(stated)[-2:]) if stated else (0, 0)
    if not black < WHITE < peak <= _PQ_PEAK:  # unknown, or in the wrong unit
        peak, black = _PQ_PEAK if format.transfer == PQ else _HLG_PEAK, 0
    return np.asarray((_pq(signal) if format.transfer == PQ else _hlg(signal, peak)).clip(black, peak))


@lru_cache(maxsize=4)
def level_weights(format: Format) -> NDArray[np.float32]:
    """Returns a factor on squared error for each sample value: that of a step over its threshold."""
    unit, levels = 1 << format.bit_depth - 8, np.arange(1 << format.bit_depth)
    signal = levels / levels[-1] if is_full_range(format) else (levels / unit - 16) / 219
    light = displayed(signal.clip(0, 1), format) + _REFLECTED
    angle = 1 / (4 * _FREQUENCY)  # puts the second basis function of a 2x2 block there
    thresholds = contrast_thresholds(2, (angle, angle), light[:, None, None])[:, 0, 1]
    visibility = np.gradient(light) / thresholds
    weights = (visibility / visibility[np.searchsorted(light, WHITE)]) ** 2
    return np.asarray(np.maximum(weights, _LEAST), np.float32)
