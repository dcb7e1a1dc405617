"""Logarithm and power from + - x / alone, so that every processor gives the same bits."""

from percodec.jit import F32, I32, inline, kernel
from percodec.jit.vector import LANES, Floats, cast, lowest, reinterpret, splat

LN_2 = 0.6931471805599453
_MANTISSA_BITS = 23
FLOAT_OCTAVE = 1 << _MANTISSA_BITS  # as an integer, a float32 rises by this each time it doubles
FLOAT_ONE = 127 * FLOAT_OCTAVE
_ROOT_HALF = 0x3F3504F3  # as the bits of a float32
_ROUNDING_BIAS = 128


@inline
def log2_lanes(value: Floats) -> Floats:
    """Of positive values, to about 1e-7: the series of 2 artanh((m - 1) / (m + 1))."""
    bits = reinterpret(value, I32)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = reinterpret(bits - (exponent << _MANTISSA_BITS), F32)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = ((square * (1 / 7) + 1 / 5) * square + 1 / 3) * square + 1
    return cast(exponent, F32) + series * ratio * (2 / LN_2)


@inline
def exp2_lanes(value: Floats) -> Floats:
    """Of values clipped to within 100 of 0, to about 2e-7 of the result: Taylor's series."""
    value = min(max(value, -100), 100)
    whole = cast(value + (_ROUNDING_BIAS + 0.5), I32) - _ROUNDING_BIAS
    x = (value - cast(whole, F32)) * LN_2
    series = (((((x * (1 / 720) + 1 / 120) * x + 1 / 24) * x + 1 / 6) * x + 1 / 2) * x + 1) * x + 1
    return reinterpret(reinterpret(series, I32) + (whole << _MANTISSA_BITS), F32)


@inline
def single(value: float) -> float:
    """Rounded to 32 bits."""
    return float(lowest(splat(value, F32, 1)))


@kernel
def log2(value: float) -> float:
    return float(lowest(log2_lanes(splat(max(value, 1e-30), F32, LANES))))


@kernel
def exp2(value: float) -> float:
    return float(lowest(exp2_lanes(splat(value, F32, LANES))))
