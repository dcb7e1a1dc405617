"""The one quality axis: QP and Jin's zeta, each from the other."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream import extensions
from percodec.bitstream.params import lowest_qp
from percodec.encoder.control.ffmpeg_limits import highest_luma_qp
from percodec.perception import measures
from percodec.perception.display import display_of
from percodec.picture import Format
from percodec.settings import Settings
from percodec.tools.frame import Vision
from percodec.tools.jnd import Masker, thresholds
from percodec.tools.setup import fill_vision

LOG_ZETAS = np.linspace(-10, 10, 81)

_SIZE = 16
_FREQUENCIES = np.maximum(np.hypot(*np.ogrid[:_SIZE, :_SIZE]), 1)
_QPS = np.linspace(-24, 75, 100)


class Typical(NamedTuple):
    """A 16x16 block whose rate stands for a picture's."""

    amplitude: float  # of the residual's lowest frequency
    fall: float  # amplitude falls as this power of frequency
    magnitude: float  # E(|X|)
    step_gain: float  # a JND step saves as many bits as a flat step so many times its size


TYPICAL = Typical(amplitude=1150.0, fall=1.78, magnitude=19.1, step_gain=0.742)  # by scripts/fit_zeta.py


class QualityLevel(NamedTuple):
    qp: float
    zeta: float | None  # None where nothing uses it


def vision_of(settings: Settings, picture: Format) -> extensions.Viewing:
    display = display_of(settings)
    angles = display.pixel_angles(picture.height)
    wide, high = (min(max(round(angle * 1e6), 1), extensions.MAX_FINE_VALUE) for angle in angles)
    return extensions.Viewing(
        pixel_width=wide,
        pixel_height=high,
        min_luminance=round(display.l_min * 1000),
        luminance_range=max(round((display.l_max - display.l_min) * 100), 1),
        local_luminance=int(settings.local_luminance),
    )


def _rate(typical: Typical, steps: NDArray[np.floating] | float) -> float:
    return float(np.log1p((typical.amplitude / _FREQUENCIES**typical.fall / steps) ** 2).sum())


@lru_cache(maxsize=16)
def equivalent_qps(parameters: extensions.Viewing, typical: Typical = TYPICAL) -> NDArray[np.float64]:
    """For each of LOG_ZETAS, the QP that gives the typical block the same rate."""
    vision, masker = Vision(), Masker(blocks=1, magnitude=typical.magnitude, grey=110)
    fill_vision(vision, parameters, 1)
    limits, rates = np.zeros((_SIZE, _SIZE), np.float32), []
    for log_zeta in LOG_ZETAS:
        vision.zeta = 2**log_zeta
        thresholds(limits, vision, masker, _SIZE, 8)  # type: ignore[arg-type]
        rates.append(_rate(typical, 2 * typical.step_gain * limits.astype(np.float64)))
    flat_rates = [_rate(typical, 2 ** ((qp - 4) / 6)) for qp in _QPS]
    return np.asarray(np.interp(-np.log(rates), -np.log(flat_rates), _QPS))


def quality(settings: Settings, picture: Format) -> QualityLevel:
    """`picture` is the coded format."""
    highest = highest_luma_qp(picture, native=settings.native)
    asked = min(settings.qp, highest)
    if settings.zeta is None and not settings.jnd and not measures.find(settings.distortion).weigh:
        return QualityLevel(asked, None)
    qps = equivalent_qps(vision_of(settings, picture))
    if settings.zeta is None:
        return QualityLevel(asked, round(2 ** float(np.interp(asked, qps, LOG_ZETAS)), 3) or 0.001)
    qp = round(float(np.interp(np.log2(settings.zeta), LOG_ZETAS, qps)))
    return QualityLevel(min(max(qp, lowest_qp(picture.bit_depth)), highest), settings.zeta)
