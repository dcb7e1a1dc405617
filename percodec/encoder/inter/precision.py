"""Chooses how finely a motion's differences are sent. Fast motion is blurred, so it needs less."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.inter.state import InterSearch
from percodec.encoder.inter.vectors import rough_error
from percodec.encoder.state import Search
from percodec.jit import Ptr, inline, kernel, stack
from percodec.syntax.motion import code_prediction_unit
from percodec.tools.frame import Frame
from percodec.tools.predict.parts import Part
from percodec.tools.references import LISTS, MAX_COARSENESS, UNUSED, Motion

_HOPELESS_BITS = 3  # no coarser precision is tried after one that loses so many


@inline
def _in_units(quarters: int, coarseness: int) -> int:
    """Rounds a half toward 0."""
    return (quarters + (1 << coarseness >> 1) - (quarters > 0)) >> coarseness


@inline
def _round_differences(motion: Motion, coarseness: int) -> bool:
    """Returns whether any is left."""
    motion.coarseness, left = coarseness, 0
    for side in range(LISTS):
        if motion.index[side] != UNUSED:
            dx, dy = _in_units(motion.dx[side], coarseness), _in_units(motion.dy[side], coarseness)
            motion.x[side] += (dx << coarseness) - motion.dx[side]
            motion.y[side] += (dy << coarseness) - motion.dy[side]
            motion.dx[side], motion.dy[side], left = dx, dy, left | dx | dy
    return left != 0


@kernel
def choose_precision(
    best: Ptr[Motion], cost: float, search: Search, inter: InterSearch, frame: Frame, part: Part
) -> float:
    """Makes a motion ever coarser while that may pay. Takes its rough cost, and returns the new one."""
    fine, trial = stack(Motion, 1), stack(Motion, 1)
    fine[0] = best[0]
    for coarseness in range(1, MAX_COARSENESS + 1):
        trial[0] = fine[0]
        if not _round_differences(trial[0], coarseness):
            break
        error = rough_error(search, frame, part, trial[0], inter.objective.effort.refines)
        code_prediction_unit(search.stream.cabac, frame, part, trial[0])
        own = take_bits(search.stream.cabac) + error * inter.rough_scale
        if own > cost + _HOPELESS_BITS:
            break
        if own < cost:
            best[0], cost = trial[0], own
    return cost
