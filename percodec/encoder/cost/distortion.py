"""What an error costs."""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.control.plan import HM_INTRA_FACTOR
from percodec.encoder.cost.differences import area_satd, satd
from percodec.encoder.state import HADAMARD_AREA, HADAMARD_ONE, Objective, Search, Target, compensated_at
from percodec.jit import F32, I16, I32, U8, Ptr, Size, inline, kernel, stack, table
from percodec.jit.vector import LANES, Floats, cast, load, ramp, splat, store, total, where
from percodec.perception.masking import AREA, FINE_FROM
from percodec.tools.blocks import block_ssd, copy_rows, subtract
from percodec.tools.floats import exp2_lanes, log2_lanes
from percodec.tools.frame import MAX_AREA, MAX_CTU, Frame, Unit
from percodec.tools.reconstruct import open_block, open_rectangle, place_block
from percodec.tools.transform import DCT, SKIP, forward_rectangle
from percodec.tools.tx_sizes import ALL_TX_AREA, TABLE_ORDER, TX_START

LAMBDA = HM_INTRA_FACTOR / 2 ** (8 / 3)  # HM's lambda for intra pictures, over the squared step

# Of each Hadamard output, for 4 and 8.
SEQUENCY = table(U8, [(0, 3, 1, 2, 0, 0, 0, 0), (0, 7, 3, 4, 1, 6, 2, 5)])
PLACE_BITS = 2  # that `weigh_by_place` adds to an error
MAX_ROUGH_WEIGHT = 1.5  # so that SATD's sums fit 32 bits


def _fineness(width: int, height: int) -> NDArray[np.float64]:
    """Of each coefficient's error: from -1 for coarse to 1 for fine."""
    frequency = np.hypot((np.arange(height)[:, None] + 0.5) / height, (np.arange(width) + 0.5) / width)
    return np.asarray(2 * np.log2(frequency / FINE_FROM).clip(0, 1).ravel() - 1)


_FINENESS = table(F32, np.concatenate([_fineness(*sides) for sides in TABLE_ORDER]).round(4))


@kernel
def tilted_importance(
    objective: Objective, plane: int, x: int, y: int, width: int, height: int
) -> tuple[float, float]:
    """Of a luma area. Quantisation spreads its error over a whole block, hence the plain mean."""
    columns, rows = max(width >> 3, 1), max(height >> 3, 1)
    summed = tilt = 0.0
    for row in range(y >> 3, (y >> 3) + rows):
        for column in range(x >> 3, (x >> 3) + columns):
            own = objective.importance[row * objective.importance_stride + column]
            summed, tilt = summed + own.planes[plane], tilt + own.tilt
    return summed / (columns * rows), 0.0 if plane else tilt / (columns * rows)


@inline
def mean_importance(objective: Objective, plane: int, x: int, y: int, log2_size: int) -> float:
    return tilted_importance(objective, plane, x, y, 1 << log2_size, 1 << log2_size)[0]


@inline
def curve_weights(curve: Ptr[F32], at: int, scale: float, tilt: float) -> Floats:
    """Returns those of LANES coefficients, from the place `at` in a table of all sizes."""
    return load(curve + at, LANES) * (load(_FINENESS + at, LANES) * tilt + scale)


@kernel
def weigh_coefficients(weights: Ptr[F32], objective: Objective, target: Target, kind: int) -> None:
    """Bits per squared error, by the curve and masking, for a kind of transform."""
    start, tilt = TX_START[target.block.tx_size], 0.0 if kind == SKIP else target.tilt
    curve = objective.planes[target.block.plane].weights + kind * ALL_TX_AREA
    for i in range(0, target.block.area, LANES):
        store(weights + i, curve_weights(curve, start + i, target.scale, tilt))


@inline
def weights_for(room: Ptr[F32], search: Search, kind: int) -> Ptr[F32]:
    """The target's own are for the DCT. A measure that weighs each block has no others, but flat ones."""
    target = search.target
    if target.flat or kind == DCT or (kind != SKIP and search.objective.weighs):
        return target.weights
    weigh_coefficients(room, search.objective, target, kind)
    return room


@kernel
def _weigh_roughly(target: Target) -> None:
    """The Hadamard weights of a measure that weighs each block in its own way."""
    log2_side, size = min(target.block.log2, 3), target.block.width
    order, spacing = SEQUENCY + 8 * (log2_side - 2), size >> log2_side
    weights = stack(F32, HADAMARD_AREA)
    for i in range(1 << 2 * log2_side):
        down, across = order[i >> log2_side], order[i & ((1 << log2_side) - 1)]
        weights[i] = target.weights[(down * size + across) * spacing]
    target.rough_scale = sqrt(target.weights[1])
    for i in range(0, 1 << 2 * log2_side, LANES):
        root = exp2_lanes(log2_lanes(load(weights + i, LANES) / target.weights[1]) * 0.5)
        store(target.rough_weights + i, min(root, MAX_ROUGH_WEIGHT) * HADAMARD_ONE + 0.5)


@kernel
def _weigh_target(search: Search, frame: Frame, x: int, y: int, width: int, height: int) -> None:
    """Completes a target whose block is placed, from the luma area that it belongs to."""
    objective, target, block = search.objective, search.target, search.target.block
    original, size = objective.planes[block.plane], block.width
    target.x, target.y = x, y
    copy_rows(target.source, size, original.samples + block.offset, block.stride, size, block.height)
    importance, tilt = tilted_importance(objective, block.plane, x, y, width, height)
    target.scale, target.flat = original.scale * importance, original.flat
    target.importance = importance
    target.tilt = 0.0 if original.flat else original.scale * tilt
    target.rough_scale = original.rough_scale * sqrt(importance)
    if block.plane == 0 and objective.weighs:
        objective.weigh(target.weights, objective.vision, target.source, size, frame.sequence.bit_depth)
        for i in range(0, size * size, LANES):
            step = min(load(target.weights + i, LANES), 1e9)
            store(target.weights + i, objective.weigh_scale * importance / (step * step))
        _weigh_roughly(target)
    else:
        rough_log2 = 2 if min(size, block.height) == 4 else block.log2
        store(target.rough_weights, load(original.rough_weights + rough_log2 * HADAMARD_AREA, HADAMARD_AREA))
        weigh_coefficients(target.weights, objective, target, DCT)


@kernel
def open_target(search: Search, frame: Frame, plane: int, half: int, x: int, y: int, log2_size: int) -> None:
    """x, y and the size are those of the transform unit, in luma samples."""
    block, own_log2 = search.target.block, log2_size - frame.layers[plane].shift_x
    if search.is_inter:
        place_block(block, frame, plane, half, x, y, own_log2)
        upper = compensated_at(search.compensated, frame, plane, x, y)
        block.compensated, block.compensated_stride = upper + (half * MAX_CTU << own_log2), MAX_CTU
    else:
        open_block(block, frame, plane, half, x, y, own_log2)
    _weigh_target(search, frame, x, y, 1 << log2_size, 1 << log2_size)


@kernel
def open_rectangle_target(search: Search, frame: Frame, unit: Unit, x: int, y: int) -> None:
    block = search.target.block
    open_rectangle(block, frame, unit, x, y)
    if search.is_inter:
        block.compensated = compensated_at(search.compensated, frame, 0, x, y)
        block.compensated_stride = MAX_CTU
    _weigh_target(search, frame, x, y, block.width, block.height)


@kernel
def weighted_energy(coefficients: Ptr[F32], weights: Ptr[F32], area: int) -> float:
    sums = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        value = load(coefficients + i, LANES)
        sums += value * value * load(weights + i, LANES)
    return float(total(sums))


@kernel
def weigh_by_place(
    error: Ptr[I16], objective: Objective, place: tuple[int, int, int], mean: float, bit_depth: int,
    width: Size, height: int,
) -> None:  # fmt: skip
    """Scales a block's errors by how their areas differ from its `mean` importance, and by PLACE_BITS.

    The quantiser knows only that mean. But errors may keep to one part of a block, or ring into a plain one.
    `place` is the block's plane, and its corner there.
    """
    (plane, left, first), limit = place, (1 << (bit_depth + PLACE_BITS)) - 1
    shift_x, shift_y = objective.planes[plane].shift_x, objective.planes[plane].shift_y
    unit, gains = (1 << PLACE_BITS) / sqrt(mean), splat(0, F32, width)
    for top in range(0, height, AREA >> shift_y):
        row = objective.importance + ((first + top) << shift_y >> 3) * objective.importance_stride
        for x in range(0, width, AREA >> shift_x):
            gains = where(ramp(I32, width) >= x, row[(left + x) << shift_x >> 3].roots[plane] * unit, gains)
        for at in range(top * width, min(top + (AREA >> shift_y), height) * width, width):
            value = min(max(cast(load(error + at, width), F32) * gains, -limit), limit)
            store(error + at, cast(value + (limit + 0.5), I32) - limit)


@inline
def _transform_error(
    coefficients: Ptr[F32], objective: Objective, target: Target, samples: Ptr[I16], bit_depth: int
) -> float:
    """Returns the factor that their squares still need."""
    block, error, gained = target.block, stack(I16, MAX_AREA), 0
    subtract(error, target.source, samples, block.area)
    if objective.varies and max(block.width << objective.planes[block.plane].shift_x, block.height) > AREA:
        place = block.plane, block.x, block.y
        weigh_by_place(error, objective, place, target.importance, bit_depth, block.width, block.height)
        gained = PLACE_BITS
    forward_rectangle(coefficients, error, block.width, block.height, DCT, bit_depth + gained)
    return 1 / (1 << 2 * gained)


@inline
def error_spectrum(
    errors: Ptr[F32], objective: Objective, target: Target, samples: Ptr[I16], bit_depth: int
) -> None:
    """What each coefficient of a reconstruction's error costs."""
    factor = _transform_error(errors, objective, target, samples, bit_depth)
    for i in range(0, target.block.area, LANES):
        value = load(errors + i, LANES)
        store(errors + i, value * value * load(target.weights + i, LANES) * factor)


@kernel
def distortion(objective: Objective, target: Target, samples: Ptr[I16], bit_depth: int) -> float:
    """Of a reconstruction. A comparing measure is scaled to the range of SSE, as in Naser's experiment 2."""
    size = min(target.block.width, target.block.height)
    if objective.compares and target.block.plane == 0:
        peak = 255 << (bit_depth - 8)
        unlike = objective.compare(target.source, samples, size, bit_depth)
        return unlike * (peak * peak * size * size) * target.scale * objective.compare_scale
    if target.flat:
        summed = 0
        for i in range(0, target.block.area, size * size):
            summed += block_ssd(target.source + i, size, samples + i, size, size)
        return summed * target.scale
    coefficients = stack(F32, MAX_AREA)
    factor = _transform_error(coefficients, objective, target, samples, bit_depth)
    return weighted_energy(coefficients, target.weights, target.block.area) * factor


@inline
def rough_distortion(objective: Objective, target: Target, prediction: Ptr[I16], bit_depth: int) -> float:
    """Of a prediction. A comparing measure is scaled to the range of SATD, as in Naser's experiment 1."""
    block = target.block
    if objective.compares_roughly and block.plane == 0:
        peak = 255 << (bit_depth - 8)
        unlike = objective.rough_compare(target.source, prediction, block.width, bit_depth)
        error = unlike * (peak * block.area)
    elif block.width == block.height:
        error = satd(target.source, prediction, target.rough_weights, block.width, bit_depth)
    else:
        first, second = (target.source, block.width), (prediction, block.width)
        weights = target.rough_weights, target.rough_weights
        error = area_satd(first, second, block.width, block.height, weights, bit_depth)
    return error * target.rough_scale
