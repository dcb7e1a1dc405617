"""Tries ways to code one transform block, and commits the best to the frame."""

from percodec.bitstream.cabac import bin_cost, take_bits
from percodec.bitstream.contexts import CBF_LUMA
from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.encoder.distortion import distortion, weighted_energy
from percodec.encoder.rdoq import (
    DEAD_ZONE,
    NEAREST,
    Quantising,
    apply_signs,
    forget_rates,
    hide_signs,
    optimise_levels,
    round_levels,
)
from percodec.encoder.state import NO_COST, Search, Trial
from percodec.encoder.weights import fit_weight_changes
from percodec.jit import F32, I16, Ptr, inline, kernel, stack
from percodec.jit.vector import LANES, clear, copy, load, mask_bits, splat, store
from percodec.syntax.modes import code_weight_changes
from percodec.syntax.residual import Residual
from percodec.syntax.transform_tree import (
    chroma_context,
    code_block,
    describe_residual,
    has_weight_changes,
    may_skip,
)
from percodec.tools.blocks import copy_rows, subtract
from percodec.tools.frame import MAX_AREA, Frame, Unit, block_bit, paint
from percodec.tools.reconstruct import add_levels, derive_steps, predict, transform_kind
from percodec.tools.transform import SKIP, forward


@inline
def best_trial(search: Search) -> Trial:
    return search.trials[search.best]


@inline
def start_trials(search: Search) -> None:
    best_trial(search).cost = NO_COST


@inline
def flag_context(search: Search, frame: Frame, unit: Unit) -> int:
    """Of the target's coded block flag."""
    block = search.target.block
    if block.plane == 0:
        return CBF_LUMA + (unit.tu_log2 == unit.cu_log2)
    return chroma_context(unit, block.log2 + frame.layers[1].shift_x)


@inline
def _keep_exactly(levels: Ptr[I16], residual: Ptr[I16], area: int) -> bool:
    used = 0
    for i in range(0, area, LANES):
        store(levels + i, load(residual + i, LANES))
        used |= mask_bits(load(residual + i, LANES) != 0)
    return used != 0


@kernel
def _quantise(
    search: Search, frame: Frame, unit: Unit, coded: Residual, residual: Ptr[I16]
) -> tuple[bool, float]:
    """Returns whether there are levels, and the distortion as the coefficients tell it."""
    target, cabac, effort = search.target, search.stream.cabac, search.goal.effort
    block, work = target.block, stack(Quantising, 1)[0]
    area, kind, weights = block.size * block.size, transform_kind(block, unit), target.weights
    if kind == SKIP and not target.flat:
        weights = stack(F32, MAX_AREA)
        for i in range(0, area, LANES):
            store(weights + i, splat(target.scale, F32, LANES))
    derive_steps(block, frame, unit)
    forward(work.coefficients, residual, block.size, kind, frame.bit_depth)
    optimising = effort.rdoq and (kind != SKIP or effort.rdoq_skip)
    used = round_levels(work, coded, block.steps, weights, NEAREST if optimising else DEAD_ZONE)
    if used and optimising:
        flag = flag_context(search, frame, unit)
        used = optimise_levels(
            work, coded, cabac, search.last_bits, bin_cost(cabac, flag, 1) - bin_cost(cabac, flag, 0)
        )
    if not used:
        return False, weighted_energy(work.coefficients, weights, area)
    if coded.hiding:
        if not optimising:
            forget_rates(work, coded)
        hide_signs(work, coded)
    return True, apply_signs(work, coded.levels, area)


@kernel
def _build(search: Search, frame: Frame, trial: Trial) -> None:
    """Reconstructs a trial, and so finds its true cost."""
    block = search.target.block
    if trial.unit.coded & block_bit(block.plane, block.half):
        derive_steps(block, frame, trial.unit)
        add_levels(trial.samples, frame, block, trial.unit, trial.levels, block.size)
    trial.cost = trial.bits + distortion(search.goal, search.target, trial.samples, frame.bit_depth)
    trial.built = True


@kernel
def _try_transform(search: Search, frame: Frame, unit: Unit, prediction: Ptr[I16], bits: float) -> bool:
    """Returns whether the block got levels."""
    goal, target, cabac = search.goal, search.target, search.stream.cabac
    block, trial = target.block, search.trials[1 - search.best]
    area, bit = block.size * block.size, block_bit(block.plane, block.half)
    residual, coded = stack(I16, MAX_AREA), stack(Residual, 1)[0]
    subtract(residual, target.source, prediction, area)
    describe_residual(coded, frame, unit, block.plane, block.log2)
    coded.levels, coded.stride = trial.levels, block.size
    if unit.bypass:
        used, error = _keep_exactly(trial.levels, residual, area), 0.0
    else:
        used, error = _quantise(search, frame, unit, coded, residual)
    skipped = unit.skipped & bit != 0
    exact = goal.effort.exact_trials or (goal.compares and block.plane == 0) or (skipped and not target.flat)
    if (skipped and not used) or (not exact and bits + error >= best_trial(search).cost):
        return used
    trial.unit = unit
    trial.unit.coded = unit.coded & ~bit | bit * used
    if used:
        code_block(cabac, frame, trial.unit, coded, block.half)
    trial.level_bits = take_bits(cabac)
    trial.bits = bits + trial.level_bits + bin_cost(cabac, flag_context(search, frame, unit), used)
    trial.cost, trial.built = trial.bits + error, False
    if exact or trial.cost < best_trial(search).cost:
        copy_rows(trial.samples, block.size, prediction, block.size, block.size, block.size)
        copy(trial.changes, block.changes, MAX_CANDIDATES)
        if exact:
            _build(search, frame, trial)
        if trial.cost < best_trial(search).cost:
            search.best = 1 - search.best
    return used


@kernel
def _try_prediction(search: Search, frame: Frame, unit: Unit, bits: float) -> None:
    block, prediction = search.target.block, stack(I16, MAX_AREA)
    predict(prediction, frame, block, unit)
    used = _try_transform(search, frame, unit, prediction, bits)
    if used and may_skip(frame, unit, block.log2):
        bit = block_bit(block.plane, block.half)
        unit.skipped |= bit
        _try_transform(search, frame, unit, prediction, bits)
        unit.skipped &= ~bit


@kernel
def try_mode(search: Search, frame: Frame, unit: Unit, bits: float) -> None:
    """The unit's mode, which itself takes `bits`, with each transform that is open."""
    block, cabac = search.target.block, search.stream.cabac
    if block.plane or not has_weight_changes(frame, unit):
        _try_prediction(search, frame, unit, bits)
        return
    clear(block.changes, MAX_CANDIDATES)
    for fitted in range(2):
        if fitted and not fit_weight_changes(search.target, frame, unit, search.goal.ws_norm):
            return
        code_weight_changes(cabac, block.changes, frame.matching.candidates)
        _try_prediction(search, frame, unit, bits + take_bits(cabac))


@kernel
def commit(search: Search, frame: Frame, x: int, y: int) -> float:
    """Stores the best trial for the transform unit at luma position (x, y), and returns its cost."""
    block, trial = search.target.block, best_trial(search)
    layer, size = frame.layers[block.plane], block.size
    if not trial.built:
        _build(search, frame, trial)
    copy_rows(layer.samples + block.offset, block.stride, trial.samples, size, size, size)
    copy_rows(layer.levels + block.offset, block.stride, trial.levels, size, size, size)
    paint(frame, x, y, block.log2 if block.plane == 0 else 2, trial.unit)
    if block.plane == 0 and has_weight_changes(frame, trial.unit):
        copy_rows(frame.extras + block.offset, block.stride, trial.changes, 4, 4, 4)
    search.level_bits += trial.level_bits
    return trial.cost
