"""What an error costs."""

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.control.plan import HM_INTRA_FACTOR
from percodec.encoder.cost.differences import satd
from percodec.encoder.state import HADAMARD_AREA, HADAMARD_ONE, Objective, Search, Target, compensated_at
from percodec.jit import F32, I16, I32, U8, Ptr, Size, inline, kernel, stack, table
from percodec.jit.vector import LANES, cast, load, splat, store, total
from percodec.perception.masking import AREA, FINE_FROM
from percodec.tools.blocks import block_ssd, copy_rows, subtract
from percodec.tools.floats import exp2, exp2_lanes, log2, log2_lanes
from percodec.tools.frame import ALL_SIZES_AREA, BLOCK_SIZES, MAX_AREA, MAX_CTU, MAX_TU, SIZE_START, Frame
from percodec.tools.reconstruct import open_block, place_block
from percodec.tools.transform import DCT, SKIP, forward

LAMBDA = HM_INTRA_FACTOR / 2 ** (8 / 3)  # HM's lambda for intra pictures, over the squared step

# Of each Hadamard output, for 4 and 8.
SEQUENCY = table(U8, [(0, 3, 1, 2, 0, 0, 0, 0), (0, 7, 3, 4, 1, 6, 2, 5)])
_PLACE_BITS, _GAINS = 2, MAX_TU + AREA
MAX_ROUGH_WEIGHT = 1.5  # so that SATD's sums fit 32 bits


def _fineness(size: int) -> NDArray[np.float64]:
    """Of each coefficient's error: from -1 for coarse to 1 for fine."""
    frequency = np.hypot(*(axis + 0.5 for axis in np.ogrid[:size, :size])) / size
    return np.asarray(2 * np.log2(frequency / FINE_FROM).clip(0, 1).ravel() - 1)


_FINENESS = table(F32, np.concatenate([_fineness(size) for size in BLOCK_SIZES]).round(4))


@kernel
def _tilted_importance(
    objective: Objective, plane: int, x: int, y: int, log2_size: int
) -> tuple[float, float]:
    """Of a luma area. Quantisation spreads its error over a whole block, hence the plain mean."""
    count = max(1 << log2_size >> 3, 1)
    summed = tilt = 0.0
    for row in range(y >> 3, (y >> 3) + count):
        for column in range(x >> 3, (x >> 3) + count):
            own = objective.importance[row * objective.importance_stride + column]
            summed, tilt = summed + own.planes[plane], tilt + own.tilt
    return summed / (count * count), 0.0 if plane else tilt / (count * count)


@inline
def mean_importance(objective: Objective, plane: int, x: int, y: int, log2_size: int) -> float:
    return _tilted_importance(objective, plane, x, y, log2_size)[0]


@kernel
def weigh_coefficients(weights: Ptr[F32], objective: Objective, target: Target, kind: int) -> None:
    """Bits per squared error, by the curve and masking, for a kind of transform."""
    start, tilt = SIZE_START[target.block.log2], 0.0 if kind == SKIP else target.tilt
    curve = objective.planes[target.block.plane].weights + kind * ALL_SIZES_AREA + start
    for i in range(0, 1 << 2 * target.block.log2, LANES):
        store(
            weights + i, load(curve + i, LANES) * (load(_FINENESS + start + i, LANES) * tilt + target.scale)
        )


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
    log2_side, size = min(target.block.log2, 3), target.block.size
    order, spacing = SEQUENCY + 8 * (log2_side - 2), size >> log2_side
    weights = stack(F32, HADAMARD_AREA)
    for i in range(1 << 2 * log2_side):
        down, across = order[i >> log2_side], order[i & ((1 << log2_side) - 1)]
        weights[i] = target.weights[(down * size + across) * spacing]
    target.rough_scale = exp2(log2(target.weights[1]) / 2)
    for i in range(0, 1 << 2 * log2_side, LANES):
        root = exp2_lanes(log2_lanes(load(weights + i, LANES) / target.weights[1]) * 0.5)
        store(target.rough_weights + i, min(root, MAX_ROUGH_WEIGHT) * HADAMARD_ONE + 0.5)


@kernel
def open_target(search: Search, frame: Frame, plane: int, half: int, x: int, y: int, log2_size: int) -> None:
    """x, y and the size are those of the transform unit, in luma samples."""
    objective, target, block = search.objective, search.target, search.target.block
    original = objective.planes[plane]
    own_log2 = log2_size - frame.layers[plane].shift_x
    if search.is_inter:
        place_block(block, frame, plane, half, x, y, own_log2)
        block.compensated = compensated_at(search.compensated, frame, plane, x, y) + (
            half * MAX_CTU << own_log2
        )
        block.compensated_stride = MAX_CTU
    else:
        open_block(block, frame, plane, half, x, y, own_log2)
    target.x, target.y, size = x, y, block.size
    copy_rows(target.source, size, original.samples + block.offset, block.stride, size, size)
    importance, tilt = _tilted_importance(objective, plane, x, y, log2_size)
    target.scale, target.flat = original.scale * importance, original.flat
    target.importance = importance
    target.tilt = 0.0 if original.flat else original.scale * tilt
    target.rough_scale = original.rough_scale * (1.0 if importance == 1 else exp2(log2(importance) / 2))
    if plane == 0 and objective.weighs:
        objective.weigh(target.weights, objective.vision, target.source, size, frame.sequence.bit_depth)
        for i in range(0, size * size, LANES):
            step = min(load(target.weights + i, LANES), 1e9)
            store(target.weights + i, objective.weigh_scale * importance / (step * step))
        _weigh_roughly(target)
    else:
        store(target.rough_weights, load(original.rough_weights + block.log2 * HADAMARD_AREA, HADAMARD_AREA))
        weigh_coefficients(target.weights, objective, target, DCT)


@kernel
def weighted_energy(coefficients: Ptr[F32], weights: Ptr[F32], area: int) -> float:
    sums = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        value = load(coefficients + i, LANES)
        sums += value * value * load(weights + i, LANES)
    return float(total(sums))


@kernel
def _weigh_by_place(
    error: Ptr[I16], objective: Objective, target: Target, bit_depth: int, size: Size
) -> None:
    """Scales a block's errors by how their areas differ from its mean importance, and by _PLACE_BITS.

    The quantiser knows only that mean. But errors may keep to one part of a block, or ring into a plain one.
    """
    block, gains, limit = target.block, stack(F32, _GAINS), (1 << (bit_depth + _PLACE_BITS)) - 1
    shift_x, shift_y = objective.planes[block.plane].shift_x, objective.planes[block.plane].shift_y
    unit = exp2(_PLACE_BITS - log2(target.importance) / 2)
    for top in range(0, size, AREA >> shift_y):
        row = objective.importance + ((block.y + top) << shift_y >> 3) * objective.importance_stride
        for x in range(0, size, AREA >> shift_x):
            store(gains + x, splat(row[(block.x + x) << shift_x >> 3].roots[block.plane] * unit, F32, AREA))
        for at in range(top * size, min(top + (AREA >> shift_y), size) * size, size):
            value = min(max(cast(load(error + at, size), F32) * load(gains, size), -limit), limit)
            store(error + at, cast(value + (limit + 0.5), I32) - limit)


@inline
def _transform_error(
    coefficients: Ptr[F32], objective: Objective, target: Target, samples: Ptr[I16], bit_depth: int
) -> float:
    """Returns the factor that their squares still need."""
    size, error, gained = target.block.size, stack(I16, MAX_AREA), 0
    subtract(error, target.source, samples, size * size)
    if objective.varies and size << objective.planes[target.block.plane].shift_x > AREA:
        _weigh_by_place(error, objective, target, bit_depth, size)
        gained = _PLACE_BITS
    forward(coefficients, error, size, DCT, bit_depth + gained)
    return 1 / (1 << 2 * gained)


@inline
def error_spectrum(
    errors: Ptr[F32], objective: Objective, target: Target, samples: Ptr[I16], bit_depth: int
) -> None:
    """What each coefficient of a reconstruction's error costs."""
    factor = _transform_error(errors, objective, target, samples, bit_depth)
    for i in range(0, 1 << 2 * target.block.log2, LANES):
        value = load(errors + i, LANES)
        store(errors + i, value * value * load(target.weights + i, LANES) * factor)


@kernel
def distortion(objective: Objective, target: Target, samples: Ptr[I16], bit_depth: int) -> float:
    """Of a reconstruction. A comparing measure is scaled to the range of SSE, as in Naser's experiment 2."""
    size = target.block.size
    if objective.compares and target.block.plane == 0:
        peak = 255 << (bit_depth - 8)
        unlike = objective.compare(target.source, samples, size, bit_depth)
        return unlike * (peak * peak * size * size) * target.scale * objective.compare_scale
    if target.flat:
        return block_ssd(target.source, size, samples, size, size) * target.scale
    coefficients = stack(F32, MAX_AREA)
    factor = _transform_error(coefficients, objective, target, samples, bit_depth)
    return weighted_energy(coefficients, target.weights, size * size) * factor


@inline
def rough_distortion(objective: Objective, target: Target, prediction: Ptr[I16], bit_depth: int) -> float:
    """Of a prediction. A comparing measure is scaled to the range of SATD, as in Naser's experiment 1."""
    block = target.block
    if objective.compares_roughly and block.plane == 0:
        peak = 255 << (bit_depth - 8)
        unlike = objective.rough_compare(target.source, prediction, block.size, bit_depth)
        error = unlike * (peak * block.size * block.size)
    else:
        error = satd(target.source, prediction, target.rough_weights, block.size, bit_depth)
    return error * target.rough_scale
