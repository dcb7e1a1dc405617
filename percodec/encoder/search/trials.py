"""This tries ways to code one transform block, and commits the best to the frame."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.encoder.cost.distortion import distortion
from percodec.encoder.quantise.exact_transform import has_fine_steps
from percodec.encoder.quantise.levels import flag_bits, quantise
from percodec.encoder.search.weights import fit_weight_changes
from percodec.encoder.state import NO_COST, Search, Trial
from percodec.jit import I16, Ptr, inline, kernel, stack
from percodec.jit.vector import clear, copy
from percodec.syntax.block import code_block, describe_residual, may_skip
from percodec.syntax.learned_residual import levels_activity
from percodec.syntax.modes import code_weight_changes
from percodec.syntax.residual import Residual
from percodec.syntax.transform_tree import has_weight_changes
from percodec.tools.blocks import copy_rows, subtract
from percodec.tools.frame import MAX_AREA, Frame, Unit, block_bit
from percodec.tools.reconstruct import add_levels, derive_steps, predict
from percodec.tools.rectangles import paint_luma_block, spread_chroma
from percodec.tools.secondary import PRIMARIES


@inline
def best_trial(search: Search) -> Trial:
    return search.trials[search.best]


@inline
def start_trials(search: Search) -> None:
    best_trial(search).cost = NO_COST


@inline
def _describe(coded: Residual, search: Search, frame: Frame, trial: Trial) -> None:
    block = search.target.block
    coded.plane, coded.half, coded.tx_size = block.plane, block.half, block.tx_size
    describe_residual(coded, frame, trial.unit, search.target.x, search.target.y)
    coded.levels, coded.stride = trial.levels, block.width


@kernel
def _build(search: Search, frame: Frame, trial: Trial) -> None:
    """Reconstructs a trial and counts its levels, and so finds its true cost."""
    block, coded = search.target.block, stack(Residual, 1)[0]
    if trial.unit.coded & block_bit(block.plane, block.half):
        derive_steps(block, frame, trial.unit)
        add_levels(trial.samples, frame, block, trial.unit, trial.levels, block.width)
        if frame.slice.model.learned and search.objective.effort.recounts:
            _describe(coded, search, frame, trial)
            code_block(search.stream.cabac, frame, trial.unit, coded)
            trial.level_bits = take_bits(search.stream.cabac)
        elif frame.slice.model.learned and block.plane == 0:
            trellis = frame.tools.trellis_step > 0 and not trial.unit.bypass
            trial.unit.activity = levels_activity(trial.levels, block.area, int(trellis))
    error = distortion(search.objective, search.target, trial.samples, frame.sequence.bit_depth)
    trial.cost, trial.built = trial.bits + trial.level_bits + error, True


@kernel
def _try_transform(search: Search, frame: Frame, unit: Unit, prediction: Ptr[I16], bits: float) -> bool:
    """Returns whether the block got levels."""
    objective, target = search.objective, search.target
    block, trial = target.block, search.trials[1 - search.best]
    bit = block_bit(block.plane, block.half)
    residual, coded = stack(I16, MAX_AREA), stack(Residual, 1)[0]
    subtract(residual, target.source, prediction, block.area)
    trial.unit = unit
    _describe(coded, search, frame, trial)
    skipped = unit.transform_skip & bit != 0
    exact = ((objective.compares or objective.effort.exact) and block.plane == 0) or (
        skipped and not target.flat
    )
    exact = exact or has_fine_steps(unit)  # the decoder's rounding to 16 bits shows only in the samples
    room = NO_COST if exact else best_trial(search).cost - bits
    used, error = quantise(search, frame, trial, coded, residual, room)
    if skipped and not used:
        return False
    exact = exact or trial.clipped  # the quantiser does not count what it cut off
    trial.unit.coded = unit.coded & ~bit | bit * used
    trial.bits = bits + flag_bits(search, frame, unit, used)
    trial.cost, trial.built = trial.bits + trial.level_bits + error, False
    if exact or trial.cost < best_trial(search).cost:
        copy_rows(trial.samples, block.width, prediction, block.width, block.width, block.height)
        copy(trial.changes, block.changes, MAX_CANDIDATES)
        trial.mode_bits = bits
        if exact:
            _build(search, frame, trial)
        if trial.cost < best_trial(search).cost:
            search.best = 1 - search.best
    return used


@kernel
def _try_prediction(search: Search, frame: Frame, unit: Unit, bits: float) -> None:
    block, prediction = search.target.block, stack(I16, MAX_AREA)
    predict(prediction, frame, block, unit)
    to_beat = best_trial(search).cost
    used = _try_transform(search, frame, unit, prediction, bits)
    promising = search.objective.effort.skips_always or best_trial(search).cost < to_beat
    if promising and (used or frame.tools.max_skip_log2 > 2) and may_skip(frame, unit, block.log2):
        bit = block_bit(block.plane, block.half)
        unit.transform_skip |= bit
        _try_transform(search, frame, unit, prediction, bits)
        unit.transform_skip &= ~bit


@kernel
def try_mode(search: Search, frame: Frame, unit: Unit, bits: float) -> None:
    """The unit's mode, which itself takes `bits`, with the unit's transform and with none."""
    block, cabac = search.target.block, search.stream.cabac
    if block.plane or not has_weight_changes(frame, unit):
        _try_prediction(search, frame, unit, bits)
        return
    clear(block.changes, MAX_CANDIDATES)
    for fitted in range(2):
        if fitted and not fit_weight_changes(search.target, frame, unit, search.objective.ws_norm):
            return
        code_weight_changes(cabac, block.changes, frame.tools.matching.candidates)
        _try_prediction(search, frame, unit, bits + take_bits(cabac))


@kernel
def try_transforms(search: Search, frame: Frame) -> None:
    """Tries the other luma transforms, with the prediction of the best trial so far."""
    best, block = best_trial(search), search.target.block
    if (
        not frame.tools.sine_transforms
        or best.unit.bypass
        or best.level_bits < search.objective.effort.transform_bits
    ):
        return
    units, prediction, bits = stack(Unit, 1), stack(I16, MAX_AREA), best.mode_bits
    units[0] = best.unit
    unit, tried = units[0], best.unit.transform
    unit.transform_skip = unit.activity = 0
    copy(block.changes, best.changes, MAX_CANDIDATES)
    predict(prediction, frame, block, unit)
    for transform in range(PRIMARIES):
        unit.transform = transform
        if transform != tried:
            _try_transform(search, frame, unit, prediction, bits)


@kernel
def commit(search: Search, frame: Frame) -> float:
    """Stores the best trial, and returns its cost."""
    target, trial = search.target, best_trial(search)
    block = target.block
    layer, width = frame.layers[block.plane], block.width
    if not trial.built:
        _build(search, frame, trial)
    copy_rows(layer.samples + block.offset, block.stride, trial.samples, width, width, block.height)
    copy_rows(layer.levels + block.offset, block.stride, trial.levels, width, width, block.height)
    paint_luma_block(frame, target.x, target.y, trial.unit)
    if block.plane and trial.unit.splits:
        spread_chroma(frame, target.x, target.y)
    if block.plane == 0 and has_weight_changes(frame, trial.unit):
        copy_rows(frame.work.extras + block.offset, block.stride, trial.changes, 4, 4, 4)
    search.level_bits += trial.level_bits
    search.clipped += trial.clipped
    return trial.cost
