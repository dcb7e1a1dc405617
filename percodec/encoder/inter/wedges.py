"""Chooses the line and the two merge candidates of a wedge."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.bitstream.params import MAX_MERGE_CANDIDATES
from percodec.encoder.cost.differences import area_sad, area_satd
from percodec.encoder.inter.motion import Merges, source_of
from percodec.encoder.inter.state import Candidate, InterSearch
from percodec.encoder.inter.vectors import CTU_AREA
from percodec.encoder.state import HADAMARD_AREA, NO_COST, Search
from percodec.jit import F32, I16, I32, Ptr, kernel, stack
from percodec.jit.vector import clear, load, ramp, total, where
from percodec.syntax.motion import code_prediction_unit, code_wedge
from percodec.syntax.neighbourhood import inter_hints
from percodec.tools.frame import Frame, Unit
from percodec.tools.predict.inter import predict_area
from percodec.tools.predict.parts import Part
from percodec.tools.predict.wedges import WEDGES, blend_wedge, wedge_line

_SIDE = 8  # cells to a side of the CU, in which errors are summed
_CELLS = _SIDE * _SIDE
_ALL_CELLS, _ALL_SAMPLES = MAX_MERGE_CANDIDATES * _CELLS, MAX_MERGE_CANDIDATES * CTU_AREA
_INDEX_BITS = 0.75  # about, for each place further down the merge list
_MEASURED = 4  # the best lines by SAD, which are then blended and measured by SATD


@kernel
def _cell_errors(cells: Ptr[I32], source: tuple[Ptr[I16], int], prediction: Ptr[I16], size: int) -> None:
    (samples, stride), side = source, size // _SIDE
    if side >= 4:
        for cell in range(_CELLS):
            x, y = cell % _SIDE * side, cell // _SIDE * side
            cells[cell] = area_sad(
                (samples + y * stride + x, stride), (prediction + y * size + x, size), side, side
            )
        return
    clear(cells, _CELLS)
    for y in range(size):
        for x in range(size):
            cells[(y >> (side - 1)) * _SIDE + (x >> (side - 1))] += abs(
                samples[y * stride + x] - prediction[y * size + x]
            )


@kernel
def _best_pair(
    cells: Ptr[I32], merges: Merges, count: int, wedge: int, scale: float
) -> tuple[int, int, float]:
    """The best candidate for each side of a line, and their rough cost."""
    (across, down, corner), lanes = wedge_line(wedge, _SIDE), ramp(I32, _CELLS)
    beyond = (lanes & (_SIDE - 1)) * across + (lanes >> 3) * down + corner > 0
    first = second = 0
    first_cost = second_cost = NO_COST
    for index in range(count):
        if merges.costs[index] < NO_COST / 2:
            errors = load(cells + index * _CELLS, _CELLS)
            far = total(where(beyond, errors, 0))
            near_cost, far_cost = (
                (total(errors) - far) * scale + _INDEX_BITS * index,
                far * scale + _INDEX_BITS * index,
            )
            first, first_cost = index if near_cost < first_cost else first, min(near_cost, first_cost)
            second, second_cost = index if far_cost < second_cost else second, min(far_cost, second_cost)
    return first, second, first_cost + second_cost if first != second else NO_COST


@kernel
def _side_bits(search: Search, frame: Frame, part: Part, candidate: Candidate) -> float:
    unit, cabac = stack(Unit, 1), search.stream.cabac
    clear(unit, 1)
    unit[0].wedge = candidate.wedge
    code_prediction_unit(cabac, frame, part, candidate.motions[0])
    code_wedge(cabac, frame, inter_hints(frame, part.x, part.y, part.cu_log2), unit[0], candidate.motions[0])
    return take_bits(cabac)


@kernel
def search_wedges(
    found: Ptr[Candidate], search: Search, inter: InterSearch, frame: Frame, part: Part, merges: Merges
) -> None:
    """Gives the best two by their rough costs, the best first."""
    predictions, blended, cells = stack(I16, _ALL_SAMPLES), stack(I16, CTU_AREA), stack(I32, _ALL_CELLS)
    costs, trial, source = stack(F32, WEDGES), stack(Candidate, 1), source_of(search, frame, part)
    size, count, own = part.width, frame.slice.merge_candidates, trial[0]
    for index in range(count):
        if merges.costs[index] < NO_COST / 2:
            predict_area(
                predictions + index * CTU_AREA,
                size,
                frame,
                0,
                (part.x, part.y, size, size),
                merges.motions[index],
            )
            _cell_errors(cells + index * _CELLS, source, predictions + index * CTU_AREA, size)
    for wedge in range(WEDGES):
        costs[wedge] = _best_pair(cells, merges, count, wedge, inter.rough_scale)[2]
    found[0].rough = found[1].rough = NO_COST
    weights = search.objective.planes[0].rough_weights + 3 * HADAMARD_AREA
    for _ in range(_MEASURED):
        wedge = 0
        for other in range(WEDGES):
            wedge = other if costs[other] < costs[wedge] else wedge
        if costs[wedge] >= NO_COST / 2:
            return
        first, second, _cost = _best_pair(cells, merges, count, wedge, inter.rough_scale)
        costs[wedge], own.shape, own.wedge = NO_COST, part.shape, 1 + wedge
        own.motions[0] = merges.motions[first]
        own.motions[1] = merges.motions[second]
        own.motions[0].second_merge = 1 + second
        blend_wedge(
            blended,
            size,
            (predictions + first * CTU_AREA, predictions + second * CTU_AREA),
            frame,
            0,
            wedge,
            part.cu_log2,
        )
        error = area_satd(source, (blended, size), size, size, (weights, weights), frame.sequence.bit_depth)
        own.rough = error * inter.rough_scale + _side_bits(search, frame, part, own)
        if own.rough < found[0].rough:
            found[1] = found[0]
            found[0] = own
        elif own.rough < found[1].rough:
            found[1] = own
