"""Jin's model of just-noticeable distortion, in plain numpy. `tools.jnd` has it as a kernel."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from percodec.errors import SettingsError
from percodec.perception.display import Display
from percodec.perception.matrices import dct_matrix
from percodec.perception.planes import block_row, check_block_size, checked_plane
from percodec.tools import jnd as constants

Floats = NDArray[np.float64]


def contrast_thresholds(size: int, angles: tuple[float, float], luminance: ArrayLike) -> Floats:
    """T_CSF (eq. 5, 7, 8), in cd/m2. `angles` are a pixel's width and height in degrees."""
    rows, columns = np.ogrid[:size, :size]
    across, down = columns / (2 * size * angles[0]), rows / (2 * size * angles[1])
    frequency = np.hypot(across, down)
    sine = 2 * across * down / np.where(frequency, frequency, 1) ** 2
    oblique = constants.OBLIQUE + (1 - constants.OBLIQUE) * (1 - sine**2)

    light = np.asarray(luminance, np.float64)
    dimness = np.minimum(light / constants.BRIGHT, 1)
    peak = constants.PEAK_FREQUENCY * dimness**constants.FREQUENCY_POWER
    steepness = constants.STEEPNESS * dimness**constants.STEEPNESS_POWER
    excess = np.maximum(constants.THRESHOLD_KNEE / light, 1) ** (1 - constants.THRESHOLD_POWER)
    lowest = light * excess / constants.PEAK_SENSITIVITY
    return np.asarray(lowest / oblique * 10 ** (steepness * np.log10(np.maximum(frequency, 1) / peak) ** 2))


def dct_thresholds(size: int, display: Display, picture_height: int, background: ArrayLike = 1) -> Floats:
    """T_DCT (eq. 6), in 8-bit grey levels. The paper's L is that of a background of grey level 1."""
    span = display.l_max - display.l_min
    luminance = display.l_min + span * np.asarray(background) / constants.GREY_LEVELS
    alphas = np.sqrt(np.where(np.arange(size), 2, 1) / size)
    contrast = contrast_thresholds(size, display.pixel_angles(picture_height), luminance)
    return np.asarray(constants.GREY_LEVELS * contrast / (2 * np.outer(alphas, alphas) * span))


def dc_threshold(grey: Floats) -> Floats:
    """Eq. 9."""
    return np.where(grey <= 127, 17 * (1 - np.sqrt(grey / 127)) + 3, 3 * (grey - 127) / 128 + 3)


def masked(thresholds: Floats, magnitude: Floats) -> Floats:
    """Thresholds times a_CM (eq. 10, 19). `magnitude` is E(|X|)."""
    return np.asarray(thresholds * np.maximum(magnitude / thresholds, 1) ** constants.MASKING_POWER)


def jnd_thresholds(
    picture: ArrayLike,
    *,
    block_size: int = 16,
    bit_depth: int = 8,
    display: Display = Display(),  # noqa: B008
    zeta: float = 1,
    local_luminance: bool = False,
) -> Floats:
    """The least visible change to each orthonormal DCT coefficient of each block (Jin eq. 4, 18).

    The result is in samples, and its axes are block row, block column, vertical frequency and horizontal
    frequency. Each block is its own masker. With `local_luminance` its mean sets the background too.
    """
    plane = checked_plane(picture, bit_depth, "picture")
    check_block_size(block_size)
    if not 0 < zeta < math.inf:
        raise SettingsError(f"zeta is {zeta!r}; give a number above 0")
    (height, width), grey_level, dct = plane.shape, 2.0 ** (bit_depth - 8), dct_matrix(block_size)
    result = np.empty((-(-height // block_size), -(-width // block_size), block_size, block_size))
    for index, row in enumerate(result):
        blocks = block_row(plane, index * block_size, block_size, np.float64) / grey_level
        grey = blocks.mean((1, 2), keepdims=True)
        base = dct_thresholds(block_size, display, height, np.maximum(grey, 1) if local_luminance else 1)
        row[:] = masked(zeta * base, np.abs(dct @ blocks @ dct.T).mean((1, 2), keepdims=True))
        row[:, :1, :1] = zeta * dc_threshold(grey)
        row *= grey_level
    return result
