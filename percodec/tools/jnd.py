"""Jin's JND thresholds as the decoder derives them. `perception.jnd` has the same model in plain numpy."""

from percodec.jit import F32, I16, I32, Ptr, Struct, kernel, stack
from percodec.jit.vector import LANES, bit_length, load, splat, store, total
from percodec.tools.blocks import copy_rows
from percodec.tools.floats import exp2, exp2_lanes, log2, log2_lanes
from percodec.tools.frame import MAX_AREA, SIZE_START, Vision
from percodec.tools.quantise import STEP_ONE
from percodec.tools.transform import DCT, forward

# Ahumada and Peterson's constants, as under eq. 8.
GREY_LEVELS = 256
OBLIQUE = 0.7  # r
PEAK_SENSITIVITY, THRESHOLD_KNEE, THRESHOLD_POWER = 94.7, 13.45, 0.649  # S0, LT, alpha T
PEAK_FREQUENCY, FREQUENCY_POWER = 6.78, 0.182  # f0, alpha f
STEEPNESS, STEEPNESS_POWER = 3.125, 0.0706  # K0, alpha K
BRIGHT = 300.0  # Lf and LK
MASKING_POWER = 0.6  # epsilon of eq. 10

_LOG10_OF_2 = 0.30102999566398120
_MIN_STEP, _MAX_STEP = 0.625, 32768.0  # in grey levels: QP 0's, and one that zeroes everything


class Masker(Struct):
    """Sums over the blocks that stand in for one that the decoder has not yet seen."""

    blocks: int
    magnitude: float  # of E(|X|), in 8-bit grey levels
    grey: float


@kernel
def set_up_vision(vision: Vision, pixel_width: float, pixel_height: float) -> None:
    """The parts of eq. 5 to 8 that do not depend on luminance. Pixel sizes are in degrees."""
    for size_log2 in range(2, 6):
        size, start = 1 << size_log2, SIZE_START[size_log2]
        for i in range(size * size):
            row, column = i >> size_log2, i & (size - 1)
            across, down = column / (2 * size * pixel_width), row / (2 * size * pixel_height)
            square = max(across * across + down * down, 1e-12)
            sine = 2 * across * down / square
            alphas = exp2(((row > 0) + (column > 0)) / 2) / size
            oblique = OBLIQUE + (1 - OBLIQUE) * (1 - sine * sine)
            vision.log_frequency[start + i] = max(square, 1.0)
            vision.log_gain[start + i] = GREY_LEVELS / (2 * alphas * vision.luminance_range * oblique)
        for i in range(start, start + size * size, LANES):
            store(vision.log_frequency + i, log2_lanes(load(vision.log_frequency + i, LANES)) * 0.5)
            store(vision.log_gain + i, log2_lanes(load(vision.log_gain + i, LANES)))


@kernel
def clear_masker(masker: Masker) -> None:
    masker.blocks, masker.magnitude, masker.grey = 0, 0.0, 0.0


@kernel
def add_masker(masker: Masker, samples: Ptr[I16], stride: int, size: int, bit_depth: int) -> None:
    block, coefficients = stack(I16, MAX_AREA), stack(F32, MAX_AREA)
    copy_rows(block, size, samples, stride, size, size)
    forward(coefficients, block, size, DCT, bit_depth)
    sums = splat(0, F32, LANES)
    for i in range(0, size * size, LANES):
        sums += abs(load(coefficients + i, LANES))
    masker.blocks += 1
    masker.magnitude += total(sums) / (size * size << (bit_depth - 8))
    masker.grey += coefficients[0] / (size << (bit_depth - 8))


@kernel
def _dc_threshold(grey: float) -> float:
    """Eq. 9."""
    return 17 * (1 - exp2(log2(grey / 127) / 2)) + 3 if grey <= 127 else 3 * (grey - 127) / 128 + 3


@kernel
def thresholds(target: Ptr[F32], vision: Vision, masker: Masker, size: int, bit_depth: int) -> None:
    """zeta T_DCT a'_CM (eq. 18, 19), in samples. With no blocks, the masker is flat mid-grey."""
    grey = masker.grey / masker.blocks if masker.blocks else 128.0
    magnitude = masker.magnitude / masker.blocks if masker.blocks else grey / size
    background = max(grey, 1.0) if vision.local_luminance else 1.0
    luminance = log2(vision.min_luminance + vision.luminance_range * background / GREY_LEVELS)
    dim = min(luminance - log2(BRIGHT), 0.0)
    floor = luminance + (1 - THRESHOLD_POWER) * max(log2(THRESHOLD_KNEE) - luminance, 0.0)
    floor += log2(vision.zeta / PEAK_SENSITIVITY)
    peak = log2(PEAK_FREQUENCY) + FREQUENCY_POWER * dim
    steepness = STEEPNESS * exp2(STEEPNESS_POWER * dim) * _LOG10_OF_2
    excitation = log2(magnitude)
    start = SIZE_START[bit_length(size) - 1]
    for i in range(0, size * size, LANES):
        distance = load(vision.log_frequency + start + i, LANES) - peak
        threshold = load(vision.log_gain + start + i, LANES) + floor + distance * distance * steepness
        threshold += max(excitation - threshold, 0) * MASKING_POWER
        store(target + i, exp2_lanes(min(threshold, 40) + (bit_depth - 8)))
    target[0] = vision.zeta * _dc_threshold(grey) * (1 << (bit_depth - 8))


@kernel
def jnd_steps(
    steps: Ptr[I32], vision: Vision, masker: Masker, size: int, bit_depth: int, gain: float
) -> None:
    """Eq. 3, times a `gain`."""
    limits = stack(F32, MAX_AREA)
    thresholds(limits, vision, masker, size, bit_depth)
    grey_level = 1 << (bit_depth - 8)
    for i in range(0, size * size, LANES):
        step = min(max(load(limits + i, LANES) * (2 * gain), _MIN_STEP * grey_level), _MAX_STEP * grey_level)
        store(steps + i, step * STEP_ONE + 0.5)
