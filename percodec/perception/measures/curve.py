"""Jin's StD with a gentler, fitted curve: flat up to a frequency, then the paper's parabola in log-log.

The constants were fitted on training pictures; docs/compression.md has the recipe.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream import extensions
from percodec.perception.display import display_of
from percodec.perception.measures import Measure, register
from percodec.picture import Format
from percodec.settings import Settings
from percodec.tools.transform import BASES, SKIP, basis

# For luma, then chroma. The threshold is FLOOR * 10^(STEEPNESS * log10(max(f, KNEE) / KNEE)^2).
QUANTISER_SHARE = 1.0
KNEE = (3.0, 3.0)  # cycles per degree
STEEPNESS = (0.55, 0.0)
FLOOR = (0.8125, 0.875)
OBLIQUE = 0.75  # how much higher a diagonal frequency seems, as r does in Jin eq. 5

_SPECTRUM = 128  # frequencies on which a basis function is weighed


@lru_cache(maxsize=64)
def _spectra(which: int | None, size: int) -> NDArray[np.float64]:
    """How each function of a basis spreads its energy over the frequencies. None is single samples."""
    power = np.abs(np.fft.fft(np.eye(size) if which is None else basis(which, size), _SPECTRUM)) ** 2
    return np.asarray(power / power.sum(1, keepdims=True))


@lru_cache(maxsize=16)
def _weights(degrees: tuple[float, float], shape: tuple[float, ...]) -> NDArray[np.float64]:
    """1 / T^2, by frequency."""
    knee, steepness, floor, oblique = shape
    frequencies = np.abs(np.fft.fftfreq(_SPECTRUM))
    across, down = frequencies[None, :] / degrees[0], frequencies[:, None] / degrees[1]
    radius = np.sqrt(across**2 + down**2 + 2 * oblique * across * down)
    return np.asarray((floor * 10 ** (steepness * np.log10(np.maximum(radius, knee) / knee) ** 2)) ** -2)


@lru_cache(maxsize=256)
def _steps(
    size: int, kind: int, degrees: tuple[float, float], shape: tuple[float, ...]
) -> NDArray[np.float64]:
    """A basis function is no pure wave, so it gets the mean of 1 / T^2 over its spectrum.

    That makes an error cost the same whatever the size and transform of the block that holds it.
    """
    down, across = (_spectra(None if kind == SKIP else which, size) for which in divmod(kind, BASES))
    return np.asarray(
        np.einsum("vy,yu->vu", down, np.einsum("yx,ux->yu", _weights(degrees, shape), across)) ** -0.5
    )


def curve(settings: Settings, picture: Format, plane: int, size: int, kind: int) -> NDArray[np.float64]:
    wide, high = display_of(settings).pixel_angles(picture.height)
    if plane:
        wide, high = wide * 2**picture.chroma.shift_x, high * 2**picture.chroma.shift_y
    chroma = int(plane > 0)
    return _steps(size, kind, (wide, high), (KNEE[chroma], STEEPNESS[chroma], FLOOR[chroma], OBLIQUE))


def curve_header(settings: Settings, picture: Format) -> extensions.Curve:
    """The same curve, as a native stream sends it."""
    wide, high = display_of(settings).pixel_angles(picture.height)
    return extensions.Curve(
        knee=min(max(round(-16 * math.log2(KNEE[0] * math.sqrt(wide * high))), 0), 255),
        steepness=round(128 * STEEPNESS[0] * math.log10(2) * QUANTISER_SHARE),
        oblique=round(8 * OBLIQUE),
        luma_floor=round(16 * FLOOR[0]),
        chroma_floor=round(16 * FLOOR[1]),
    )


register(Measure(name="curve", curve=curve))
