"""Chooses how much of the restoration filter's correction each CTU takes."""

from percodec.bitstream.entropy.cabac import ADAPT, COUNT, Cabac, refresh_costs, reset_contexts, take_bits
from percodec.encoder.cost.distortion import mean_importance
from percodec.encoder.state import NO_COST, Objective
from percodec.jit import F32, I16, Ptr, Struct, inline, kernel
from percodec.jit.vector import LANES, Floats, cast, clear, load, ramp, splat, total, where
from percodec.syntax.restoration import STRENGTHS, WHOLE, code_strength, code_strengths
from percodec.tools.frame import HEVC_CTU, Frame, ctu_area, ctu_entry, is_inter, unit_at
from percodec.tools.loop.restoration import CORRECTION_BITS
from percodec.tools.planes import Planes, plane_of


class Worth(Struct):
    """Of one plane of one CTU. A strength s changes the cost by s (s energy - 2 useful)."""

    energy: float
    useful: float


@kernel
def mark_ctus(frame: Frame, coded_share: float) -> int:
    """Gives a strength to each CTU with so much of its area coded anew, and counts them.

    What was only copied has been restored in its reference picture.
    """
    marked = 0
    for row in range(frame.sequence.rows):
        for column in range(frame.sequence.columns):
            (left, top, right, bottom), coded = ctu_area(frame, frame.layers[0], column, row), 0
            for y in range(top, bottom, 8):
                for x in range(left, right, 8):
                    coded += unit_at(frame, x, y).coded != 0 or not is_inter(unit_at(frame, x, y))
            if 64 * coded >= coded_share * (right - left) * (bottom - top):
                marked += 1
                for plane in range(frame.sequence.planes):
                    frame.work.strengths[ctu_entry(frame, column, row) + plane] = WHOLE
    return marked


@inline
def _blurred(at: Ptr[I16], blur: float) -> Floats:
    middle = cast(load(at, LANES), F32)
    return middle + (cast(load(at - 1, LANES) + load(at + 1, LANES), F32) - 2 * middle) * blur


@kernel
def _weigh(
    worth: Worth, corrections: Ptr[I16], objective: Objective, frame: Frame, plane: int, column: int, row: int
) -> None:
    layer, original = frame.layers[plane], objective.planes[plane]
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
    scale *= mean_importance(
        objective,
        plane,
        column << frame.sequence.ctu_log2,
        row << frame.sequence.ctu_log2,
        frame.sequence.ctu_log2,
    )
    unit = 1 / (2 << CORRECTION_BITS)
    worth.energy, worth.useful = total(energy) * scale * unit * unit, total(useful) * scale * unit


@kernel
def weigh_corrections(
    worths: Ptr[Worth], corrections: Planes, objective: Objective, frame: Frame, row: int
) -> None:
    for column in range(frame.sequence.columns):
        for plane in range(frame.sequence.planes):
            entry = ctu_entry(frame, column, row) + plane
            if frame.work.strengths[entry]:
                _weigh(worths[entry], plane_of(corrections, plane), objective, frame, plane, column, row)


@kernel
def _choose_strength(worth: Worth, cabac: Cabac, frame: Frame, plane: int, column: int, row: int) -> float:
    """Returns the distortion that it saves."""
    stored, best, best_cost = frame.work.strengths + ctu_entry(frame, column, row) + plane, 0, NO_COST
    for strength in range(STRENGTHS):
        stored[0] = strength
        code_strength(cabac, frame, column, row, plane)
        cost = take_bits(cabac) + strength * (worth.energy * strength - 2 * worth.useful)
        if cost < best_cost:
            best, best_cost = strength, cost
    stored[0] = best
    return best * (2 * worth.useful - worth.energy * best)


@kernel
def choose_strengths(worths: Ptr[Worth], objective: Objective, frame: Frame, cabac: Cabac) -> None:
    """A CTU that gains too little takes none in any plane, which spares the decoder its network."""
    reset_contexts(cabac, frame.slice.init_type, frame.slice.qp)
    for row in range(frame.sequence.rows):
        for column in range(frame.sequence.columns):
            cabac.direction, entry, saved = COUNT, ctu_entry(frame, column, row), 0.0
            is_marked = frame.work.strengths[entry] > 0
            refresh_costs(cabac)
            take_bits(cabac)
            for plane in range(frame.sequence.planes):
                saved += _choose_strength(worths[entry + plane], cabac, frame, plane, column, row)
            left, top, right, bottom = ctu_area(frame, frame.layers[0], column, row)
            needed = objective.effort.network_bits * (right - left) * (bottom - top) / (HEVC_CTU * HEVC_CTU)
            if saved < needed or not is_marked:
                clear(frame.work.strengths + entry, frame.sequence.planes)
            cabac.direction = ADAPT
            code_strengths(cabac, frame, column, row)
