"""A residual becomes levels, by whichever search suits the entropy model."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import weighted_energy, weights_for
from percodec.encoder.quantise.exact_transform import exact_forward, has_fine_steps
from percodec.encoder.quantise.rdoq import (
    DEAD_ZONE,
    NEAREST,
    Quantising,
    apply_signs,
    clear_beyond,
    forget_rates,
    hide_signs,
    last_worth_trying,
    optimise_levels,
    round_levels,
    saved_distortion,
)
from percodec.encoder.quantise.rotation import rotate_coefficients
from percodec.encoder.quantise.trellis import search_levels
from percodec.encoder.state import Search, Trial
from percodec.jit import F32, I16, Ptr, inline, kernel, stack
from percodec.jit.vector import LANES, clear, load, mask_bits, store
from percodec.syntax.block import code_block, code_transform, may_skip
from percodec.syntax.residual import Residual
from percodec.syntax.transform_tree import code_chroma_flag, code_luma_flag
from percodec.tools.frame import MAX_AREA, Frame, Unit, block_bit
from percodec.tools.reconstruct import derive_steps, is_rotated, transform_kind
from percodec.tools.transform import SKIP, forward_rectangle


@kernel
def flag_bits(search: Search, frame: Frame, unit: Unit, coded: int) -> float:
    """Returns that of the target's coded block flag."""
    target, cabac = search.target, search.stream.cabac
    block = target.block
    if block.plane == 0:
        code_luma_flag(cabac, frame, unit, target.x, target.y, unit.splits, coded)
    else:
        which = (block.plane == 2) * (1 + (unit.coded & block_bit(1, block.half) != 0))
        code_chroma_flag(cabac, frame, target.x, target.y, block.log2 + frame.layers[1].shift_x, which, coded)
    return take_bits(cabac)


@inline
def _keep_exactly(levels: Ptr[I16], residual: Ptr[I16], area: int) -> bool:
    used = 0
    for i in range(0, area, LANES):
        store(levels + i, load(residual + i, LANES))
        used |= mask_bits(load(residual + i, LANES) != 0)
    return used != 0


@kernel
def _standard_levels(search: Search, trial: Trial, work: Quantising, coded: Residual, flag: float) -> bool:
    """Runs RDOQ, and sets the trial's bits to its estimate. Returns whether any level is left."""
    change = optimise_levels(work, coded, search.stream.cabac, search.last_bits, flag)
    if change < 0:
        trial.level_bits = change - flag + saved_distortion(work, trial.levels, search.target.block.area)
    return change < 0


@kernel
def quantise(
    search: Search, frame: Frame, trial: Trial, coded: Residual, residual: Ptr[I16], room: float
) -> tuple[bool, float]:
    """Sets the trial's levels and their bits. Returns whether there are any, and the distortion.

    Where the distortion alone fills `room`, the trial has lost, and its bits may be left uncounted.
    """
    block, unit, cabac, effort = search.target.block, trial.unit, search.stream.cabac, search.objective.effort
    area, kind, work = block.area, transform_kind(frame, block, unit), stack(Quantising, 1)[0]
    trial.level_bits, trial.clipped, error = 0.0, False, 0.0
    if unit.bypass:
        if not _keep_exactly(trial.levels, residual, area):
            return False, 0.0
    else:
        weights = weights_for(stack(F32, MAX_AREA), search, kind)
        derive_steps(block, frame, unit)
        if has_fine_steps(unit) and kind != SKIP:
            exact_forward(work.coefficients, residual, block.log2, kind)
        else:
            forward_rectangle(
                work.coefficients, residual, block.width, block.height, kind, frame.sequence.bit_depth
            )
        if is_rotated(frame, block, unit):
            rotate_coefficients(work.coefficients, search, unit)
        optimising = frame.tools.trellis_step > 0 or (effort.rdoq and (kind != SKIP or effort.rdoq_skip))
        if not round_levels(work, coded, block.steps, weights, NEAREST if optimising else DEAD_ZONE):
            return False, weighted_energy(work.coefficients, weights, area)
        trial.clipped, last = work.clipped, block.width + block.height - 2
        if optimising:
            point = 2.0 if frame.slice.model.learned and coded.trellis else 1.0
            last = last_worth_trying(work, point, effort.end_bits, block.width, block.height)
            clear_beyond(trial.levels, last, block.width, block.height)
            if last < 0:
                return False, weighted_energy(work.coefficients, weights, area)
        flag = flag_bits(search, frame, unit, 1) - flag_bits(search, frame, unit, 0)
        if frame.slice.model.learned and optimising:
            code_transform(cabac, frame, unit, coded)
            side_bits = take_bits(cabac)
            change = search_levels(work, coded, cabac, last, flag + side_bits)
            unsent = weighted_energy(work.coefficients, weights, area)
            if change == 0:
                clear(trial.levels, area)
                return False, unsent
            error = apply_signs(work, trial.levels, area)
            trial.level_bits = side_bits + unsent + change - error
            return True, error
        if optimising and not _standard_levels(search, trial, work, coded, flag):
            clear(trial.levels, area)
            return False, weighted_energy(work.coefficients, weights, area)
        if coded.hiding and not frame.slice.model.learned:
            if not optimising:
                forget_rates(work, coded)
            hide_signs(work, coded)
        error = apply_signs(work, trial.levels, area)
        if optimising and not effort.recounts and not may_skip(frame, unit, block.log2):
            return True, error
    if error < room:
        code_block(cabac, frame, unit, coded)
        trial.level_bits = take_bits(cabac)
    return True, error
