"""Chooses how a CU of a P or B picture is predicted: skipped, merged, by vectors, in two parts, or intra."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import mean_importance, open_target, rough_distortion
from percodec.encoder.inter.motion import Merges, cheapest_merge, search_motion, search_part, weigh_merges
from percodec.encoder.inter.state import Candidate, InterSearch
from percodec.encoder.inter.trials import Cu, commit_best, explore_best, try_candidate
from percodec.encoder.search.partition import search_intra_cu
from percodec.encoder.state import NO_COST, Search
from percodec.jit import F32, I16, U8, inline, kernel, stack, table
from percodec.syntax.motion import code_shape
from percodec.tools.floats import exp2, log2
from percodec.tools.frame import DC, HORIZONTAL, MAX_AREA, MODE_INTER, MODE_SKIP, PLANAR, VERTICAL, Frame
from percodec.tools.predict.intra import predict_intra
from percodec.tools.predict.parts import (
    SHAPES,
    Part,
    PART_2Nx2N,
    PART_2NxN,
    PART_Nx2N,
    PART_NxN,
    is_stacked,
    paint_motion,
    place_part,
)
from percodec.tools.references import Motion, same_motion

_INTRA_PROBES, _PROBE_COUNT = table(U8, [PLANAR, DC, HORIZONTAL, VERTICAL]), 4


@inline
def _shape_bits(search: Search, frame: Frame, cu: Cu, shape: int) -> float:
    code_shape(search.stream.cabac, frame, cu.x, cu.y, cu.log2, shape)
    return take_bits(search.stream.cabac)


@inline
def is_cheap_skip(inter: InterSearch, cu: Cu, bits: float) -> bool:
    """Whether the best is a skip that costs at most so many `bits` for each 8x8 area."""
    return inter.best.unit.pred_mode == MODE_SKIP and inter.best.cost <= bits * (1 << 2 * (cu.log2 - 3))


@inline
def _try_whole(
    search: Search, inter: InterSearch, frame: Frame, cu: Cu, motion: Motion, with_residual: bool
) -> None:
    candidate = stack(Candidate, 1)[0]
    candidate.shape, candidate.motions[0] = PART_2Nx2N, motion
    try_candidate(search, inter, frame, cu, candidate, with_residual)


@kernel
def _try_merges(search: Search, inter: InterSearch, frame: Frame, cu: Cu, merges: Merges) -> float:
    """Returns the best rough cost."""
    untried, effort = stack(Merges, 1), inter.objective.effort
    untried[0] = merges
    lowest: float = merges.costs[cheapest_merge(merges, frame)]
    for rank in range(effort.merges):
        index = cheapest_merge(untried[0], frame)
        if rank == 0 or untried[0].costs[index] <= lowest * effort.margin:
            _try_whole(search, inter, frame, cu, merges.motions[index], rank < effort.residual_merges)
        untried[0].costs[index] = NO_COST
    return lowest


@kernel
def _try_vectors(
    search: Search, inter: InterSearch, frame: Frame, cu: Cu, part: Part, lowest: float
) -> float:
    """From one picture and from two. Takes and returns the best rough cost."""
    found, costs = stack(Motion, 2), stack(F32, 2)
    search_motion(found, costs, search, inter, frame, part)
    better, effort = int(costs[1] < costs[0]), inter.objective.effort
    lowest = min(lowest, costs[better])
    for rank in range(2):
        which, best = better ^ rank, inter.best.candidate
        is_new = inter.best.cost >= NO_COST or not same_motion(found[which], best.motions[0])
        if is_new and costs[which] <= lowest * (effort.shape_margin if rank else effort.margin):
            _try_whole(search, inter, frame, cu, found[which], True)
    return lowest


@kernel
def _search_shape(
    candidate: Candidate, search: Search, inter: InterSearch, frame: Frame, cu: Cu, limit: float
) -> None:
    """Gives up once the rough cost passes `limit`."""
    part = stack(Part, 1)[0]
    candidate.rough = _shape_bits(search, frame, cu, candidate.shape) - _shape_bits(
        search, frame, cu, PART_2Nx2N
    )
    for index in range(2):
        if candidate.rough <= limit:
            place_part(part, cu.x, cu.y, cu.log2, candidate.shape, index)
            candidate.rough += search_part(candidate.motions + index, search, inter, frame, part)
            paint_motion(frame, part, candidate.motions[index])  # the second part's candidates come from it
    if candidate.rough <= limit and same_motion(candidate.motions[0], candidate.motions[1]):
        candidate.rough = NO_COST


@kernel
def _try_shapes(search: Search, inter: InterSearch, frame: Frame, cu: Cu, lowest: float) -> float:
    """Halves; then quarters, in a direction whose halves did well. Takes and returns the best rough cost."""
    candidate, halves, effort = stack(Candidate, 1)[0], stack(F32, SHAPES), inter.objective.effort
    has_quarters = frame.sequence.amp and cu.log2 > frame.sequence.min_cu_log2
    for shape in range(PART_2NxN, effort.shapes if has_quarters else min(effort.shapes, PART_NxN)):
        half = PART_2NxN if is_stacked(shape) else PART_Nx2N
        if shape < PART_NxN or (shape > PART_NxN and halves[half] <= lowest * effort.shape_margin):
            candidate.shape = shape
            _search_shape(candidate, search, inter, frame, cu, lowest * effort.shape_margin)
            halves[shape], lowest = candidate.rough, min(lowest, candidate.rough)
            if candidate.rough <= lowest * effort.shape_margin:
                try_candidate(search, inter, frame, cu, candidate, True)
    return lowest


@kernel
def _intra_may_win(search: Search, inter: InterSearch, frame: Frame, cu: Cu, lowest: float) -> bool:
    """By the rough costs of a few modes."""
    if cu.log2 > frame.sequence.max_tu_log2 or inter.best.unit.pred_mode == MODE_SKIP:
        return False
    if frame.tools.block_copy:  # no probe says what a copy would give
        return True
    prediction, depth = stack(I16, MAX_AREA), frame.sequence.bit_depth
    open_target(search, frame, 0, 0, cu.x, cu.y, cu.log2)
    for probe in range(_PROBE_COUNT):
        predict_intra(prediction, frame, search.target.block.border, _INTRA_PROBES[probe], 1 << cu.log2)
        if (
            rough_distortion(search.objective, search.target, prediction, depth)
            < lowest * inter.objective.effort.intra_margin
        ):
            return True
    return False


@kernel
def search_cu(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> float:
    """Leaves the best choice in the frame, and returns its cost."""
    part, merges, effort = stack(Part, 1)[0], stack(Merges, 1)[0], inter.objective.effort
    importance = mean_importance(search.objective, 0, cu.x, cu.y, cu.log2)
    inter.rough_scale = search.objective.planes[0].rough_scale * exp2(log2(importance) / 2)
    inter.best.cost, inter.best.unit.pred_mode, search.is_inter = NO_COST, MODE_INTER, True
    place_part(part, cu.x, cu.y, cu.log2, PART_2Nx2N, 0)
    weigh_merges(merges, search, inter, frame, part)
    lowest = _try_merges(search, inter, frame, cu, merges)
    if not is_cheap_skip(inter, cu, effort.settled_bits):
        lowest = _try_vectors(search, inter, frame, cu, part, lowest)
        if not is_cheap_skip(inter, cu, effort.whole_bits):
            lowest = _try_shapes(search, inter, frame, cu, lowest)
    if inter.best.unit.pred_mode == MODE_INTER and not effort.explores and frame.sequence.max_inter_tu_depth:
        explore_best(search, inter, frame, cu)
    search.is_inter = False
    if _intra_may_win(search, inter, frame, cu, lowest):
        cost = cu.qp_bits + search_intra_cu(search, frame, cu.x, cu.y, cu.log2, cu.qp, inter.best.cost)
        if cost < inter.best.cost:
            inter.best.unit.pred_mode = MODE_INTER  # so that it is not taken for a skip
            return cost
    commit_best(search, inter, frame, cu)
    return inter.best.cost
