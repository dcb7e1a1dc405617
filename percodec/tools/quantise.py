"""Quantiser steps from a QP, and scaling (8.6.1 to 8.6.3).

A step is in 1024ths of a sample, for orthonormal coefficients, and there is one for each coefficient.
"""

from percodec.bitstream.params import MAX_QP
from percodec.jit import F32, I16, I32, I64, U8, Ptr, Size, inline, kernel, table
from percodec.jit.vector import LANES, bit_length, cast, load, mask_bits, ramp, splat, store
from percodec.tools.floats import exp2_lanes, log2_lanes
from percodec.tools.frame import SIZE_START, YUV420, Frame, Unit, is_inter
from percodec.tools.transform import COEFFICIENT_MAX, COEFFICIENT_MIN
from percodec.tools.tx_sizes import ALL_TX_AREA, TX_START, height_log2, width_log2

STEP_BITS = 10
STEP_ONE = 1 << STEP_BITS
FLAT_FACTOR = 16
LOWEST_QP = -24  # at any bit depth
_MAX_CHROMA_INDEX = 57
_ROOT_HALF, _ROOT_BITS = 181, 8
BOOST_BELOW_KNEE = 3  # the frequency at which the curve's boost is halved is so many times below its knee
_SPREAD = 0.25  # a basis function is no pure wave, and its errors show as if it were this much higher

_LEVEL_SCALE = table(U8, [40, 45, 51, 57, 64, 72])
_CHROMA_QP_FROM_30 = table(U8, [29, 30, 31, 32, 33, 33, 34, 34, 35, 35, 36, 36, 37, 37])  # Table 8-10


@inline
def chroma_qp_420(qp: int) -> int:
    return qp if qp < 30 else qp - 6 if qp > 43 else _CHROMA_QP_FROM_30[qp - 30]


@inline
def map_chroma_qp(frame: Frame, qp: int) -> int:
    return chroma_qp_420(qp) if frame.sequence.chroma == YUV420 else min(qp, MAX_QP)


@kernel
def plane_qp(frame: Frame, plane: int, luma_qp: int) -> int:
    """qP, which counts from 0 at every bit depth."""
    depth_offset = 6 * (frame.sequence.bit_depth - 8)
    if plane == 0:
        return luma_qp + depth_offset
    index = min(max(luma_qp + frame.layers[plane].qp_offset, -depth_offset), _MAX_CHROMA_INDEX)
    return map_chroma_qp(frame, index) + depth_offset


@inline
def flat_step(qp: int) -> int:
    """Of a qP, without scaling lists."""
    return FLAT_FACTOR * _LEVEL_SCALE[qp % 6] << (qp // 6)


@kernel
def qp_steps(steps: Ptr[I32], frame: Frame, plane: int, tx_size: int, unit: Unit, flat: bool) -> None:
    scale = flat_step(plane_qp(frame, plane, unit.qp)) // FLAT_FACTOR
    factors = frame.layers[plane].factors + ALL_TX_AREA * is_inter(unit) + TX_START[tx_size]
    for i in range(0, 1 << (width_log2(tx_size) + height_log2(tx_size)), LANES):
        factor = splat(FLAT_FACTOR, I32, LANES) if flat else cast(load(factors + i, LANES), I32)
        store(steps + i, factor * scale)


@kernel
def curve_factors(factors: Ptr[U8], knee: int, steepness: int, oblique: int, boost: int, floor: int) -> None:
    """Scaling factors for all block sizes, from the fields of `extensions.Curve`."""
    for log2 in range(2, 6):
        for start in range(0, 1 << 2 * log2, LANES):
            place = ramp(I32, LANES) + start
            across = cast(place & ((1 << log2) - 1), F32) + _SPREAD
            down = cast(place >> log2, F32) + _SPREAD
            square = across * across + down * down + across * down * (oblique / 4)
            octaves = log2_lanes(square) * 0.5 + (knee / 16 - log2 - 1)  # above the knee
            nearness = 1 / (exp2_lanes(octaves * 2) * (BOOST_BELOW_KNEE * BOOST_BELOW_KNEE) + 1)
            octaves = max(octaves, 0)
            rise, dip = octaves * octaves * (steepness / 128), log2_lanes(nearness * (boost / 4) + 1) * 0.5
            factor = exp2_lanes(rise - dip) * floor
            store(factors + SIZE_START[log2] + start, cast(min(factor + 0.5, 255), I32))


@inline
def scaling_of(area: int, bit_depth: int) -> tuple[int, int]:
    """Returns a factor on a level times its step, and the shift after it. An area's root may not be whole."""
    log2 = bit_length(area) - 1
    return _ROOT_HALF if log2 & 1 else 1 << _ROOT_BITS, bit_depth + (log2 >> 1) - 5 + _ROOT_BITS


@kernel
def dequantise(
    scaled: Ptr[I16], levels: Ptr[I16], stride: int, steps: Ptr[I32], width: Size, height: int, bit_depth: int
) -> tuple[int, int]:
    """Returns how many rows and columns it takes to hold all that is not zero."""
    factor, shift = scaling_of(width * height, bit_depth)
    rows = columns = 0
    for row in range(height):
        level = load(levels + row * stride, width)
        used = mask_bits(level != 0)
        if used:
            step = cast(load(steps + row * width, width), I64)
            value = (cast(cast(level, I32) * factor, I64) * step + (1 << shift >> 1)) >> shift
            level = cast(min(max(value, COEFFICIENT_MIN), COEFFICIENT_MAX), I16)
            rows = row + 1
            columns |= used
        store(scaled + row * width, level)
    return rows, bit_length(columns)
