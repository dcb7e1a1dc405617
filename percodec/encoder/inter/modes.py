"""Chooses how a CU of a P or B picture is coded: skipped, merged, by vectors, in two parts, or intra."""

from math import sqrt

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import mean_importance, open_target, rough_distortion
from percodec.encoder.inter.affine import find_difference
from percodec.encoder.inter.clues import FIRST_OUTLOOK, OTHER_MERGES, note_merge, note_surroundings
from percodec.encoder.inter.gains import is_worth
from percodec.encoder.inter.judge import judge
from percodec.encoder.inter.motion import (
    Merges,
    cheapest_merge,
    list_merges,
    motion_bits,
    search_motion,
    search_part,
    weigh_merges,
)
from percodec.encoder.inter.state import (
    INTRA,
    MERGES,
    RESIDUAL,
    RIVAL,
    SHAPES,
    TRANSFORMS,
    VECTORS,
    Cu,
    InterSearch,
    Partition,
    whole_cost,
)
from percodec.encoder.inter.trials import commit_best, move_quarters, try_residual
from percodec.encoder.inter.vectors import rough_error, source_of, weighted_satd
from percodec.encoder.search.partition import search_intra_cu, search_rectangles
from percodec.encoder.search.snapshots import RESTORE, SAVE
from percodec.encoder.state import NO_COST, Search, compensated_at
from percodec.jit import F32, I16, U8, inline, kernel, stack, table
from percodec.syntax.motion import code_shape
from percodec.tools.frame import DC, HORIZONTAL, MAX_AREA, MAX_CTU, PLANAR, VERTICAL, Frame
from percodec.tools.predict.affine import AFFINE_LOG2, has_difference
from percodec.tools.predict.intra import predict_intra
from percodec.tools.predict.parts import (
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
_RECTANGLE_MARGIN = 1.1  # an intra CU that loses by less is tried in rectangles too


@inline
def _shape_bits(search: Search, frame: Frame, cu: Cu, shape: int) -> float:
    code_shape(search.stream.cabac, frame, cu.x, cu.y, cu.log2, shape)
    return take_bits(search.stream.cabac)


@kernel
def _judge_whole(search: Search, inter: InterSearch, frame: Frame, cu: Cu, motion: Motion) -> None:
    partition = stack(Partition, 1)[0]
    partition.shape, partition.motions[0] = PART_2Nx2N, motion
    judge(search, inter, frame, cu, partition)


@kernel
def _weigh_first(search: Search, inter: InterSearch, frame: Frame, cu: Cu, refined: bool) -> None:
    """Gives the CU its first rough cost, once a step needs one. `refined` overrides the effort's."""
    if cu.rough < NO_COST:
        return
    part, first = stack(Part, 1)[0], cu.candidates[0]
    place_part(part, cu.x, cu.y, cu.log2, PART_2Nx2N, 0)
    if refined:
        prediction = compensated_at(first.samples, frame, 0, cu.x, cu.y), MAX_CTU
        error = weighted_satd(search, frame, source_of(search, frame, part), prediction, part)
    else:
        error = rough_error(search, inter, frame, part, first.partition.motions[0])
    cu.rough = error * inter.rough_scale + cu.first_bits


@kernel
def _judge_merges(search: Search, inter: InterSearch, frame: Frame, cu: Cu, part: Part) -> None:
    """The first of the list; and of the others, if they are looked at, those with the lowest rough costs."""
    merges, effort = stack(Merges, 1)[0], inter.objective.effort
    list_merges(merges, frame, part, effort.listed)
    first = merges.motions[0]
    _judge_whole(search, inter, frame, cu, first)
    cu.rough, cu.first_bits, merges.costs[0] = NO_COST, motion_bits(search, frame, part, first), NO_COST
    cu.clues[FIRST_OUTLOOK] = cu.outlook
    for index in range(1, frame.slice.merge_candidates):
        if merges.costs[index] < NO_COST:
            note_merge(cu, first, merges.motions[index])
    if not cu.clues[OTHER_MERGES] or not is_worth(MERGES, search, inter, frame, cu, cu.candidates[0]):
        return
    _weigh_first(search, inter, frame, cu, effort.refines)
    weigh_merges(merges, search, inter, frame, part)
    for _ in range(effort.merges):
        index = cheapest_merge(merges, frame)
        if merges.costs[index] <= cu.rough * effort.margin:
            _judge_whole(search, inter, frame, cu, merges.motions[index])
        cu.rough, merges.costs[index] = min(cu.rough, merges.costs[index]), NO_COST


@inline
def _is_new(cu: Cu, motion: Motion) -> bool:
    for index in range(cu.count):
        if same_motion(motion, cu.candidates[index].partition.motions[0]):
            return False
    return True


@kernel
def _judge_vectors(search: Search, inter: InterSearch, frame: Frame, cu: Cu, part: Part) -> None:
    """From one picture and from two."""
    found, costs = stack(Motion, 2), stack(F32, 2)
    _weigh_first(search, inter, frame, cu, True)
    search_motion(found, costs, search, inter, frame, part)
    better, effort = int(costs[1] < costs[0]), inter.objective.effort
    cu.rough = min(cu.rough, costs[better])
    for rank in range(2):
        which, margin = better ^ rank, effort.shape_margin if rank else effort.margin
        if costs[which] <= cu.rough * margin and _is_new(cu, found[which]):
            _judge_whole(search, inter, frame, cu, found[which])


@kernel
def _judge_affine(search: Search, inter: InterSearch, frame: Frame, cu: Cu, part: Part) -> None:
    """Judges the leader with an affine difference, unless it has one."""
    found, leader = stack(Motion, 1), cu.candidates[cu.leader].partition.motions[0]
    is_open = frame.tools.affine and cu.log2 >= AFFINE_LOG2 and not has_difference(leader, 0)
    if not is_open or cu.outlook <= inter.objective.effort.affine_bits:
        return
    prediction = compensated_at(cu.candidates[cu.leader].samples, frame, 0, cu.x, cu.y), MAX_CTU
    if find_difference(found, search, inter, frame, part, leader, prediction):
        _weigh_first(search, inter, frame, cu, True)
        error = rough_error(search, inter, frame, part, found[0])
        rough = error * inter.rough_scale + motion_bits(search, frame, part, found[0])
        if rough <= cu.rough:
            cu.rough = rough
            _judge_whole(search, inter, frame, cu, found[0])


@kernel
def _search_shape(
    partition: Partition, search: Search, inter: InterSearch, frame: Frame, cu: Cu, limit: float
) -> float:
    """Returns its rough cost. Gives up once that passes `limit`."""
    part = stack(Part, 1)[0]
    rough = _shape_bits(search, frame, cu, partition.shape) - _shape_bits(search, frame, cu, PART_2Nx2N)
    for index in range(2):
        if rough <= limit:
            place_part(part, cu.x, cu.y, cu.log2, partition.shape, index)
            rough += search_part(partition.motions + index, search, inter, frame, part)
            paint_motion(frame, part, partition.motions[index])  # the second part's candidates come from it
    return NO_COST if rough <= limit and same_motion(partition.motions[0], partition.motions[1]) else rough


@kernel
def _judge_shapes(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> None:
    """Halves; then quarters, in a direction whose halves did well."""
    partition, halves, effort = stack(Partition, 1)[0], stack(F32, PART_NxN), inter.objective.effort
    has_quarters = frame.sequence.amp and cu.log2 > frame.sequence.min_cu_log2
    for shape in range(PART_2NxN, effort.shapes if has_quarters else min(effort.shapes, PART_NxN)):
        half = PART_2NxN if is_stacked(shape) else PART_Nx2N
        if shape < PART_NxN or (shape > PART_NxN and halves[half] <= cu.rough * effort.shape_margin):
            partition.shape = shape
            rough = _search_shape(partition, search, inter, frame, cu, cu.rough * effort.shape_margin)
            cu.rough = min(cu.rough, rough)
            if shape < PART_NxN:
                halves[shape] = rough
            if rough <= cu.rough * effort.shape_margin:
                judge(search, inter, frame, cu, partition)


@inline
def _take_up(search: Search, inter: InterSearch, cu: Cu) -> None:
    importance = mean_importance(search.objective, 0, cu.x, cu.y, cu.log2)
    inter.rough_scale = search.objective.planes[0].rough_scale * sqrt(importance)
    search.is_inter = True


@kernel
def predict_cu(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> None:
    """Gathers its candidates."""
    part = stack(Part, 1)[0]
    _take_up(search, inter, cu)
    note_surroundings(cu, frame)
    cu.plain, cu.coded_cost, cu.level_bits, cu.is_put_aside = 0, NO_COST, 0.0, False
    place_part(part, cu.x, cu.y, cu.log2, PART_2Nx2N, 0)
    _judge_merges(search, inter, frame, cu, part)
    searches = is_worth(VECTORS, search, inter, frame, cu, cu.candidates[cu.leader])
    if searches or cu.log2 > AFFINE_LOG2:
        _judge_affine(search, inter, frame, cu, part)
    if searches:
        _judge_vectors(search, inter, frame, cu, part)
        if not cu.candidates[cu.leader].partition.motions[0].merge:
            _judge_affine(search, inter, frame, cu, part)
        may_part = inter.objective.effort.shapes > 1
        if may_part and is_worth(SHAPES, search, inter, frame, cu, cu.candidates[cu.leader]):
            _judge_shapes(search, inter, frame, cu)


@inline
def _likeliest_untried(cu: Cu) -> int:
    best = -1
    for index in range(cu.count):
        candidate = cu.candidates[index]
        if not candidate.is_tried and (best < 0 or candidate.hoped < cu.candidates[best].hoped):
            best = index
    return best


@kernel
def _try_residuals(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> None:
    for rank in range(1 + inter.objective.effort.rivals):
        index, step = _likeliest_untried(cu), RIVAL if rank else RESIDUAL
        if index < 0 or not is_worth(step, search, inter, frame, cu, cu.candidates[index]):
            break
        try_residual(search, inter, frame, cu, index, False)
    may_explore = cu.coded_cost < NO_COST and frame.sequence.max_inter_tu_depth > 0
    if may_explore and is_worth(TRANSFORMS, search, inter, frame, cu, cu.candidates[cu.coded]):
        try_residual(search, inter, frame, cu, cu.coded, True)


@kernel
def _intra_may_win(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> bool:
    """By the rough costs of a few modes."""
    if frame.tools.block_copy:  # no probe says what a copy would give
        return True
    _weigh_first(search, inter, frame, cu, True)
    prediction, limit = stack(I16, MAX_AREA), cu.rough * inter.objective.effort.intra_margin
    open_target(search, frame, 0, 0, cu.x, cu.y, cu.log2)
    for probe in range(_PROBE_COUNT):
        predict_intra(prediction, frame, search.target.block.border, _INTRA_PROBES[probe], 1 << cu.log2)
        if rough_distortion(search.objective, search.target, prediction, frame.sequence.bit_depth) < limit:
            return True
    return False


@kernel
def _try_intra(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> float:
    search.is_inter = False
    if (
        cu.log2 > frame.sequence.max_tu_log2
        or not is_worth(INTRA, search, inter, frame, cu, cu.candidates[cu.leader])
        or not _intra_may_win(search, inter, frame, cu)
    ):
        return NO_COST
    move_quarters(inter, frame, cu, SAVE)
    bound, before, search.chroma_cost = min(whole_cost(cu), cu.split) - cu.qp_bits, search.level_bits, 0.0
    limit = bound * _RECTANGLE_MARGIN if frame.tools.intra_splits else bound
    cost = search_intra_cu(search, frame, cu.x, cu.y, cu.log2, cu.qp, limit)
    if cost < limit:
        whole = search.level_bits - before, search.chroma_cost
        cost = search_rectangles(search, frame, cu.x, cu.y, cu.log2, cu.qp, whole, min(cost, bound))
    return cost + cu.qp_bits if cost < bound else NO_COST


@kernel
def finish_cu(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> float:
    """Returns the cost of the CU as a whole. Leaves that in the frame, unless its quarters cost less."""
    _take_up(search, inter, cu)
    _try_residuals(search, inter, frame, cu)
    by_motion = whole_cost(cu)
    whole = min(by_motion, _try_intra(search, inter, frame, cu))
    if cu.split < whole:
        move_quarters(inter, frame, cu, RESTORE)
    elif whole == by_motion:
        commit_best(inter, frame, cu)
    if cu.lesson >= 0:
        lesson = inter.objective.lessons[cu.lesson]
        lesson.outlook, lesson.by_motion, lesson.whole, lesson.split = cu.outlook, by_motion, whole, cu.split
    return whole
