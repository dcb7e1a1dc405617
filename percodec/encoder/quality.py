"""The one quality axis: QP and Jin's zeta, each from the other."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream import extensions
from percodec.perception import measures
from percodec.perception.display import display_of
from percodec.picture import Format
from percodec.settings import Settings
from percodec.tools.frame import Vision
from percodec.tools.jnd import Masker, thresholds
from percodec.tools.quantise import MAX_QP
from percodec.tools.setup import fill_vision

# A typical 16x16 block, whose rate stands for a picture's. Fitted by scripts/fit_zeta.py.
TYPICAL_AMPLITUDE = 60.0  # of the lowest frequency
TYPICAL_FALL = 1.0  # amplitude falls as this power of frequency
TYPICAL_MAGNITUDE = 12.0  # E(|X|)

_SIZE = 16
_LOG_ZETAS = np.linspace(-10, 10, 81)
_QPS = np.linspace(-24, 75, 100)


class Quality(NamedTuple):
    qp: float
    zeta: float | None  # None where nothing uses it


def vision_of(settings: Settings, picture: Format) -> extensions.Vision:
    display = display_of(settings)
    wide, high = (
        min(max(round(angle * 1e6), 1), (1 << 20) - 1) for angle in display.pixel_angles(picture.height)
    )
    return extensions.Vision(
        pixel_width=wide,
        pixel_height=high,
        min_luminance=round(display.l_min * 1000),
        luminance_range=max(round((display.l_max - display.l_min) * 100), 1),
        local_luminance=int(settings.local_luminance),
    )


def _rate(steps: NDArray[np.floating] | float) -> float:
    frequency = np.maximum(np.hypot(*np.ogrid[:_SIZE, :_SIZE]), 1)
    return float(np.log1p((TYPICAL_AMPLITUDE / frequency**TYPICAL_FALL / steps) ** 2).sum())


@lru_cache(maxsize=16)
def _equivalent_qps(parameters: extensions.Vision) -> NDArray[np.float64]:
    """For each of _LOG_ZETAS, the QP that gives a typical block the same rate."""
    vision, masker = Vision(), Masker(blocks=1, magnitude=TYPICAL_MAGNITUDE, grey=110)
    fill_vision(vision, parameters, 1)
    limits, rates = np.zeros((_SIZE, _SIZE), np.float32), []
    for log_zeta in _LOG_ZETAS:
        vision.zeta = 2**log_zeta
        thresholds(limits, vision, masker, _SIZE, 8)  # type: ignore[arg-type]
        rates.append(_rate(2 * limits.astype(np.float64)))
    return np.asarray(np.interp(-np.log(rates), [-np.log(_rate(2 ** ((qp - 4) / 6))) for qp in _QPS], _QPS))


def quality(settings: Settings, picture: Format) -> Quality:
    """`picture` is the coded format."""
    if settings.zeta is None and not settings.jnd and not measures.find(settings.distortion).weigh:
        return Quality(settings.qp, None)
    qps = _equivalent_qps(vision_of(settings, picture))
    if settings.zeta is None:
        return Quality(settings.qp, round(2 ** float(np.interp(settings.qp, qps, _LOG_ZETAS)), 3) or 0.001)
    qp = round(float(np.interp(np.log2(settings.zeta), _LOG_ZETAS, qps)))
    return Quality(min(max(qp, -6 * (picture.bit_depth - 8)), MAX_QP), settings.zeta)
