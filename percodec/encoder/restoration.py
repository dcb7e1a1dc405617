"""Chooses how much of the restoration filter's correction each CTU takes."""

from percodec.bitstream.cabac import ADAPT, COUNT, Cabac, refresh_costs, reset_contexts, take_bits
from percodec.encoder.distortion import mean_importance
from percodec.encoder.state import NO_COST, Goal
from percodec.jit import F32, I16, Ptr, inline, kernel
from percodec.jit.vector import LANES, Floats, cast, load, ramp, splat, total, where
from percodec.syntax.restoration import STRENGTHS, code_strength
from percodec.tools.frame import Frame
from percodec.tools.restoration import CORRECTION_BITS
from percodec.tools.sao import ctu_area


@inline
def _blurred(at: Ptr[I16], blur: float) -> Floats:
    middle = cast(load(at, LANES), F32)
    return middle + (cast(load(at - 1, LANES) + load(at + 1, LANES), F32) - 2 * middle) * blur


@kernel
def _weigh(
    corrections: Ptr[I16], goal: Goal, frame: Frame, plane: int, column: int, row: int
) -> tuple[float, float]:
    """a and b, where a strength s changes the cost by s (a s - 2 b)."""
    layer, original = frame.layers[plane], goal.planes[plane]
    left, top, right, bottom = ctu_area(frame, layer, column, row)
    own = useful = splat(0, F32, LANES)
    for x in range(left, right, LANES):
        at = top * layer.stride + x
        above, middle = (
            _blurred(corrections + at - layer.stride, original.blur),
            _blurred(corrections + at, original.blur),
        )
        for _ in range(top, bottom):
            below = _blurred(corrections + at + layer.stride, original.blur)
            seen = where(
                ramp(I16, LANES) < right - x, middle + (above + below - 2 * middle) * original.blur, 0
            )
            own += seen * cast(load(corrections + at, LANES), F32)
            useful += seen * cast(load(original.samples + at, LANES) - load(layer.samples + at, LANES), F32)
            above, middle, at = middle, below, at + layer.stride
    scale = original.scale * original.smooth_weight
    scale *= mean_importance(goal, column << frame.ctu_log2, row << frame.ctu_log2, frame.ctu_log2)
    unit = 1 / (2 << CORRECTION_BITS)
    return total(own) * scale * unit * unit, total(useful) * scale * unit


@kernel
def choose_strengths(
    corrections: Ptr[I16], goal: Goal, frame: Frame, cabac: Cabac, plane: int, row: int
) -> None:
    if row == 0:
        reset_contexts(cabac, frame.qp)
    for column in range(frame.columns):
        stored = frame.strengths + 3 * (row * frame.columns + column) + plane
        own, useful = _weigh(corrections, goal, frame, plane, column, row)
        cabac.direction, best, best_cost = COUNT, 0, NO_COST
        refresh_costs(cabac)
        for strength in range(STRENGTHS):
            stored[0] = strength
            code_strength(cabac, frame, column, row, plane)
            cost = take_bits(cabac) + strength * (own * strength - 2 * useful)
            if cost < best_cost:
                best, best_cost = strength, cost
        cabac.direction, stored[0] = ADAPT, best
        code_strength(cabac, frame, column, row, plane)
