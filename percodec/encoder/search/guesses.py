"""Guesses what a luma block would cost with each transform, at a fraction of the trellis's work."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.cost.distortion import weights_for
from percodec.encoder.quantise.rotation import FRACTION, MOST_VALUE, rotate_forward
from percodec.encoder.state import NO_COST, Search
from percodec.jit import F32, I16, I32, Ptr, Struct, inline, kernel, stack, table
from percodec.jit.vector import LANES, Floats, cast, load, lowest, reinterpret, splat, store, total
from percodec.syntax.block import transform_bits
from percodec.syntax.neighbourhood import activity_near
from percodec.tools.blocks import subtract
from percodec.tools.floats import FLOAT_OCTAVE, FLOAT_ONE
from percodec.tools.frame import MAX_AREA, Frame, Unit
from percodec.tools.quantise import STEP_ONE
from percodec.tools.reconstruct import LUMA_TRANSFORMS, derive_steps
from percodec.tools.secondary import MATRIX_BITS, PRIMARIES, SUPPORT, TRANSFORMS, places_for, support_of
from percodec.tools.transform import forward_rectangle
from percodec.tools.tx_sizes import TABLE_ORDER, TX_START

_LEVEL_PAYS = 4  # the energy, in slopes, that some coefficient must have for other transforms to be guessed
_ALL_AREAS, _ALL_SUPPORTS = PRIMARIES * MAX_AREA, PRIMARIES * SUPPORT


def slopes(width: int, height: int) -> NDArray[np.float64]:
    """Bits for each doubling of a coefficient's energy. Far from DC, a level drags more zeros with it."""
    return np.asarray(0.6 + 0.14 * np.log2(1 + np.add.outer(np.arange(height), np.arange(width))).ravel())


_SLOPES = table(F32, np.concatenate([slopes(*sides) for sides in TABLE_ORDER]).round(3))


class Guesser(Struct):
    """What is the same for all predictions of the target. Mirrored places are taken to be alike."""

    activity: int
    slopes: Ptr[F32]
    gains: Annotated[Ptr[F32], _ALL_AREAS]  # by primary: a coefficient's weight over its slope
    support_scales: Annotated[Ptr[F32], SUPPORT]  # to FRACTIONs of a step
    support_slopes: Annotated[Ptr[F32], SUPPORT]
    support_gains: Annotated[Ptr[F32], _ALL_SUPPORTS]  # for values in those FRACTIONs


@kernel
def open_guesser(guesser: Guesser, search: Search, frame: Frame, unit: Unit) -> None:
    """Follows `predict`, as `derive_steps` does."""
    block, room = search.target.block, stack(F32, MAX_AREA)
    places, area = places_for(unit, block.tx_size), block.area
    derive_steps(block, frame, unit)
    guesser.activity = activity_near(frame, search.target.x, search.target.y)
    guesser.slopes = _SLOPES + TX_START[block.tx_size]
    for i in range(support_of(block.tx_size)):
        guesser.support_scales[i] = FRACTION * STEP_ONE / block.steps[places[i]]
        guesser.support_slopes[i] = guesser.slopes[places[i]]
    for primary in range(PRIMARIES):
        weights, gains = weights_for(room, search, LUMA_TRANSFORMS[primary]), guesser.gains + primary * area
        for i in range(0, area, LANES):
            store(gains + i, load(weights + i, LANES) / load(guesser.slopes + i, LANES))
        own = guesser.support_gains + primary * SUPPORT
        for i in range(support_of(block.tx_size)):
            own[i] = gains[places[i]]
        for i in range(0, support_of(block.tx_size), LANES):
            scale = load(guesser.support_scales + i, LANES)
            store(own + i, load(own + i, LANES) / (scale * scale))


@inline
def _octaves(energy: Floats) -> Floats:
    """log2(1 + energy) in straight pieces, times FLOAT_OCTAVE. Up to 1 it is the cost of no level."""
    return cast(reinterpret(energy + 1, I32) - FLOAT_ONE, F32)


@inline
def _support_cost(guesser: Guesser, primary: int, values: Ptr[I32], unit_size: float, count: int) -> float:
    sums = splat(0, F32, LANES)
    for i in range(0, count, LANES):
        value = cast(load(values + i, LANES), F32) * unit_size
        energy = value * value * load(guesser.support_gains + primary * SUPPORT + i, LANES)
        sums += _octaves(energy) * load(guesser.support_slopes + i, LANES)
    return float(total(sums)) / FLOAT_OCTAVE


@kernel
def _guess_rotations(
    costs: Ptr[F32], guesser: Guesser, search: Search, unit: Unit, coefficients: Ptr[F32], primary: int
) -> None:
    """From the cost of their primary."""
    tx_size = search.target.block.tx_size
    own = stack(F32, SUPPORT)
    values = stack(I16, SUPPORT)
    rotated = stack(I32, SUPPORT)
    places, count, largest = places_for(unit, tx_size), support_of(tx_size), splat(0, F32, LANES)
    for i in range(count):
        own[i] = coefficients[places[i]]
    for i in range(0, count, LANES):
        value = load(own + i, LANES) * load(guesser.support_scales + i, LANES)
        largest = max(largest, abs(value))
        store(rotated + i, min(max(value, -MOST_VALUE), MOST_VALUE))
        store(values + i, load(rotated + i, LANES))
    if lowest(MOST_VALUE / 2 - largest) > 0:
        rest = costs[primary] - _support_cost(guesser, primary, rotated, 1.0, count)
        for transform in range(primary + PRIMARIES, TRANSFORMS, PRIMARIES):
            rotate_forward(rotated, values, search, unit, transform)
            costs[transform] = rest + _support_cost(guesser, primary, rotated, 1 / (1 << MATRIX_BITS), count)


@kernel
def guess_costs(
    costs: Ptr[F32], guesser: Guesser, search: Search, frame: Frame, unit: Unit, prediction: Ptr[I16]
) -> None:
    """Of each of the TRANSFORMS. Those that are not worth a trial have NO_COST."""
    block, area = search.target.block, search.target.block.area
    residual, coefficients, bits = stack(I16, MAX_AREA), stack(F32, MAX_AREA), stack(F32, TRANSFORMS)
    subtract(residual, search.target.source, prediction, area)
    store(costs, splat(NO_COST, F32, TRANSFORMS))
    for primary in range(PRIMARIES):
        kind = LUMA_TRANSFORMS[primary]
        forward_rectangle(coefficients, residual, block.width, block.height, kind, frame.sequence.bit_depth)
        sums = largest = splat(0, F32, LANES)
        for i in range(0, area, LANES):
            value = load(coefficients + i, LANES)
            energy = value * value * load(guesser.gains + primary * area + i, LANES)
            sums += _octaves(energy) * load(guesser.slopes + i, LANES)
            largest = max(largest, energy)
        costs[primary] = total(sums) / FLOAT_OCTAVE
        if primary == 0 and lowest(_LEVEL_PAYS - largest) > 0:
            return
        _guess_rotations(costs, guesser, search, unit, coefficients, primary)
    transform_bits(bits, search.stream.cabac, unit, block.log2, guesser.activity)
    store(costs, load(costs, TRANSFORMS) + load(bits, TRANSFORMS))
