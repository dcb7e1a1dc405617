"""Chooses how much of the restoration filter's correction each CTU takes."""

from percodec.bitstream.cabac import ADAPT, COUNT, Cabac, refresh_costs, reset_contexts, take_bits
from percodec.encoder.distortion import mean_importance
from percodec.encoder.state import NO_COST, Goal
from percodec.jit import F32, I16, Ptr, Struct, inline, kernel
from percodec.jit.vector import LANES, Floats, cast, clear, load, ramp, splat, total, where
from percodec.syntax.restoration import STRENGTHS, code_strength, code_strengths
from percodec.tools.frame import MAX_CTU, Frame, Planes, ctu_area, ctu_entry, plane_of
from percodec.tools.restoration import CORRECTION_BITS


class Worth(Struct):
    """Of one plane of one CTU. A strength s changes the cost by s (s energy - 2 useful)."""

    energy: float
    useful: float


@inline
def _blurred(at: Ptr[I16], blur: float) -> Floats:
    middle = cast(load(at, LANES), F32)
    return middle + (cast(load(at - 1, LANES) + load(at + 1, LANES), F32) - 2 * middle) * blur


@kernel
def _weigh(
    worth: Worth, corrections: Ptr[I16], goal: Goal, frame: Frame, plane: int, column: int, row: int
) -> None:
    layer, original = frame.layers[plane], goal.planes[plane]
    left, top, right, bottom = ctu_area(frame, layer, column, row)
    energy = useful = splat(0, F32, LANES)
    for x in range(left, right, LANES):
        at, inside = top * layer.stride + x, ramp(I16, LANES) < right - x
        above = _blurred(corrections + at - layer.stride, original.blur)
        middle = _blurred(corrections + at, original.blur)
        for _ in range(top, bottom):
            below = _blurred(corrections + at + layer.stride, original.blur)
            seen = where(inside, middle + (above + below - 2 * middle) * original.blur, 0)
            energy += seen * cast(load(corrections + at, LANES), F32)
            useful += seen * cast(load(original.samples + at, LANES) - load(layer.samples + at, LANES), F32)
            above, middle, at = middle, below, at + layer.stride
    scale = original.scale * original.smooth_weight
    scale *= mean_importance(goal, column << frame.ctu_log2, row << frame.ctu_log2, frame.ctu_log2)
    unit = 1 / (2 << CORRECTION_BITS)
    worth.energy, worth.useful = total(energy) * scale * unit * unit, total(useful) * scale * unit


@kernel
def weigh_corrections(worths: Ptr[Worth], corrections: Planes, goal: Goal, frame: Frame, row: int) -> None:
    for column in range(frame.columns):
        for plane in range(frame.planes):
            worth = worths[ctu_entry(frame, column, row) + plane]
            _weigh(worth, plane_of(corrections, plane), goal, frame, plane, column, row)


@kernel
def _choose_strength(worth: Worth, cabac: Cabac, frame: Frame, plane: int, column: int, row: int) -> float:
    """Returns the distortion that it saves."""
    stored, best, best_cost = frame.strengths + ctu_entry(frame, column, row) + plane, 0, NO_COST
    for strength in range(STRENGTHS):
        stored[0] = strength
        code_strength(cabac, frame, column, row, plane)
        cost = take_bits(cabac) + strength * (worth.energy * strength - 2 * worth.useful)
        if cost < best_cost:
            best, best_cost = strength, cost
    stored[0] = best
    return best * (2 * worth.useful - worth.energy * best)


@kernel
def choose_strengths(worths: Ptr[Worth], goal: Goal, frame: Frame, cabac: Cabac) -> None:
    """A CTU that gains too little takes none in any plane, which spares the decoder its network."""
    reset_contexts(cabac, frame.qp)
    for row in range(frame.rows):
        for column in range(frame.columns):
            cabac.direction, entry, saved = COUNT, ctu_entry(frame, column, row), 0.0
            refresh_costs(cabac)
            take_bits(cabac)
            for plane in range(frame.planes):
                saved += _choose_strength(worths[entry + plane], cabac, frame, plane, column, row)
            left, top, right, bottom = ctu_area(frame, frame.layers[0], column, row)
            if saved < goal.effort.network_bits * (right - left) * (bottom - top) / (MAX_CTU * MAX_CTU):
                clear(frame.strengths + entry, frame.planes)
            cabac.direction = ADAPT
            code_strengths(cabac, frame, column, row)
