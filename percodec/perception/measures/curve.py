"""Jin's StD with a gentler, fitted curve: about flat up to a knee, then the paper's parabola in log-log.

The constants were fitted on training pictures; docs/training.md has the recipe.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.fft import fft, fftfreq
from numpy.typing import NDArray

from percodec.bitstream import extensions
from percodec.perception.display import display_of
from percodec.perception.measures import Measure, register
from percodec.picture import Chroma, Format
from percodec.settings import Settings
from percodec.tools.quantise import BOOST_BELOW_KNEE
from percodec.tools.transform import BASES, SKIP, basis


class Shape(NamedTuple):
    """T = floor 10^(steepness log10(max(f, knee) / knee)^2) / sqrt(1 + boost / (1 + (3 f / knee)^2))."""

    knee: float  # cycles per degree
    steepness: float
    floor: float  # relative to the QP's step
    boost: float  # of the lowest frequencies, whose errors show over the widest area
    oblique: float  # how much higher a diagonal frequency seems, as r does in Jin eq. 5
    by_size: float  # T's growth each time a block doubles, since small blocks' errors line up


LUMA = Shape(knee=2.4, steepness=0.38, floor=0.8125, boost=1.0, oblique=1.0, by_size=1.028)
CHROMA = Shape(knee=2.4, steepness=0.0, floor=0.9375, boost=0.0, oblique=0.0, by_size=1.0)
# 4:4:4 has four times the chroma samples, and the finest detail among them is hardly seen.
FULL_CHROMA = Shape(knee=2.4, steepness=0.5, floor=1.25, boost=1.0, oblique=1.0, by_size=1.0)

_SPECTRUM = 128  # frequencies on which a basis function is weighed


@lru_cache(maxsize=64)
def _spectra(which: int | None, size: int) -> NDArray[np.float64]:
    """Returns how each function of a basis spreads its energy over the frequencies.

    None is single samples.
    """
    power = np.abs(fft(np.eye(size) if which is None else basis(which, size), _SPECTRUM)) ** 2
    return np.asarray(power / power.sum(1, keepdims=True))


@lru_cache(maxsize=16)
def _weights(degrees: tuple[float, float], shape: Shape) -> NDArray[np.float64]:
    """1 / T^2, by frequency."""
    frequencies = np.abs(fftfreq(_SPECTRUM)) / shape.knee
    across, down = frequencies[None, :] / degrees[0], frequencies[:, None] / degrees[1]
    radius = np.sqrt(across**2 + down**2 + 2 * shape.oblique * across * down)
    parabola = shape.floor * 10 ** (shape.steepness * np.log10(np.maximum(radius, 1)) ** 2)
    return np.asarray((1 + shape.boost / (1 + (BOOST_BELOW_KNEE * radius) ** 2)) / parabola**2)


@lru_cache(maxsize=256)
def _steps(size: int, kind: int, degrees: tuple[float, float], shape: Shape) -> NDArray[np.float64]:
    """A basis function is no pure wave, so it gets the mean of 1 / T^2 over its spectrum.

    That makes an error cost the same whatever the size and transform of the block that holds it.
    """
    down, across = (_spectra(None if kind == SKIP else which, size) for which in divmod(kind, BASES))
    weights = np.einsum("vy,yu->vu", down, np.einsum("yx,ux->yu", _weights(degrees, shape), across))
    return np.asarray(weights**-0.5 * shape.by_size ** math.log2(size / 16))


def _chroma_shape(picture: Format) -> Shape:
    return FULL_CHROMA if picture.chroma is Chroma.YUV444 and not picture.rgb else CHROMA


def curve(settings: Settings, picture: Format, plane: int, size: int, kind: int) -> NDArray[np.float64]:
    wide, high = display_of(settings).pixel_angles(picture.height)
    if plane:
        wide, high = wide * 2**picture.chroma.shift_x, high * 2**picture.chroma.shift_y
    return _steps(size, kind, (wide, high), _chroma_shape(picture) if plane else LUMA)


def curve_header(settings: Settings, picture: Format) -> extensions.Curve:
    """Returns the same curve, as a native stream sends it.

    Chroma's steps are flat, whatever its weights are.
    """
    wide, high = display_of(settings).pixel_angles(picture.height)
    return extensions.Curve(
        knee=min(max(round(-16 * math.log2(LUMA.knee * math.sqrt(wide * high))), 0), 255),
        steepness=round(128 * LUMA.steepness * math.log10(2)),
        oblique=round(8 * LUMA.oblique),
        boost=round(4 * LUMA.boost),
        luma_floor=round(16 * LUMA.floor),
        chroma_floor=round(16 * _chroma_shape(picture).floor),
    )


register(Measure(name="curve", curve=curve))
