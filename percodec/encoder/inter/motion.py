"""Chooses the motion of one prediction block by rough costs: the lists, the pictures and the vectors."""

from typing import Annotated

from percodec.bitstream.entropy.cabac import take_bits
from percodec.bitstream.params import B_SLICE, MAX_REFERENCES
from percodec.encoder.inter.state import InterSearch, Vector, seed_at
from percodec.encoder.inter.tried import forget
from percodec.encoder.inter.vectors import (
    Hunt,
    cheaper_predictor,
    descend,
    follow_flow,
    refine,
    rough_error,
    source_of,
    step_round,
    try_exactly,
    try_whole,
    widen,
)
from percodec.encoder.state import NO_COST, SIZES, Search
from percodec.jit import F32, I16, I32, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import cast, clear, load, store
from percodec.syntax.motion import code_prediction_unit, code_reference_index
from percodec.tools.frame import CTU_AREA, MAX_PLANES, Frame, reference_of
from percodec.tools.predict.amvp import PREDICTORS, vector_predictors
from percodec.tools.predict.derive import merge_list
from percodec.tools.predict.inter import predict_part_luma
from percodec.tools.predict.merge import MERGE_ROOM
from percodec.tools.predict.parts import Part, PART_2Nx2N, allows_bidirectional
from percodec.tools.predict.temporal import scale_vector
from percodec.tools.references import LISTS, Motion, drop_side, same_motion, set_vector

MAX_SEARCHED = 4  # entries of a list
_HUNTS = LISTS * MAX_SEARCHED
_FAR_PATIENCE = 8  # as `InterEffort.patience`, where there is no lookahead to find far motion
_BI_MARGIN = 1.5  # a picture is tried as the second of two only if it alone is nearly its list's best


class Merges(Struct):
    """A part's merge candidates, and their rough costs. A repeated one has none."""

    motions: Annotated[Ptr[Motion], MERGE_ROOM]
    costs: Annotated[Ptr[F32], MERGE_ROOM]


@inline
def motion_bits(search: Search, frame: Frame, part: Part, motion: Motion) -> float:
    code_prediction_unit(search.stream.cabac, frame, part, motion)
    return take_bits(search.stream.cabac)


@kernel
def list_merges(merges: Merges, frame: Frame, part: Part, wanted: int) -> None:
    """Those after the first `wanted` count as repeated."""
    merge_list(merges.motions, frame, part, frame.slice.merge_candidates)
    for index in range(frame.slice.merge_candidates):
        motion, repeated = merges.motions[index], index >= wanted
        for earlier in range(index):
            repeated |= same_motion(merges.motions[earlier], motion)
        merges.costs[index] = NO_COST if repeated else 0.0


@kernel
def weigh_merges(merges: Merges, search: Search, inter: InterSearch, frame: Frame, part: Part) -> None:
    for index in range(frame.slice.merge_candidates):
        motion = merges.motions[index]
        if merges.costs[index] < NO_COST:
            error = rough_error(search, inter, frame, part, motion)
            merges.costs[index] = error * inter.rough_scale + motion_bits(search, frame, part, motion)


@inline
def cheapest_merge(merges: Merges, frame: Frame) -> int:
    best = 0
    for index in range(1, frame.slice.merge_candidates):
        best = index if merges.costs[index] < merges.costs[best] else best
    return best


@kernel
def _aim(hunt: Hunt, frame: Frame, wanted: tuple[Ptr[I16], int], room: Ptr[I16], scale: float) -> None:
    """The search by whole samples reads the reference as it is, so what it looks for is weighted back."""
    hunt.wanted, hunt.stride = hunt.unweighted, hunt.unweighted_stride = wanted
    hunt.scale, hunt.cost = scale, NO_COST
    forget(hunt.tried)
    own, part = frame.slice.lists[hunt.side], hunt.part
    if frame.slice.weighted and own.weights[MAX_PLANES * hunt.index] > 0:
        gain = (1 << frame.slice.weight_log2[0]) / own.weights[MAX_PLANES * hunt.index]
        offset, peak = own.offsets[MAX_PLANES * hunt.index], (1 << frame.sequence.bit_depth) - 1
        for y in range(part.height):
            for x in range(0, part.width, 4):
                value = cast(load(hunt.wanted + y * hunt.stride + x, 4) - offset, F32) * gain + 0.5
                store(room + y * part.width + x, cast(min(max(value, 0), peak), I32))
        hunt.unweighted, hunt.unweighted_stride = room, part.width


@inline
def _remembered(inter: InterSearch, frame: Frame, hunt: Hunt, log2: int) -> Vector:
    return inter.vectors[
        min(log2, SIZES - 1) * MAX_REFERENCES + frame.slice.lists[hunt.side].slots[hunt.index]
    ]


@kernel
def _search_whole_samples(hunt: Hunt, search: Search, inter: InterSearch, frame: Frame) -> None:
    """From the best of the predictors, the larger block's vector and the lookahead's."""
    part, objective = hunt.part, inter.objective
    for which in range(PREDICTORS):
        try_whole(hunt, search, frame, hunt.predictors.x[which], hunt.predictors.y[which])
    larger = _remembered(inter, frame, hunt, part.cu_log2 + (part.shape == PART_2Nx2N))
    try_whole(hunt, search, frame, larger.x, larger.y)
    if objective.seed_columns:
        entry = hunt.index if hunt.index < objective.seed_entries else 0
        seed = seed_at(objective, part.x + part.width // 2, part.y + part.height // 2, hunt.side, entry)
        first, own = reference_of(frame, hunt.side, entry), reference_of(frame, hunt.side, hunt.index)
        x, y = scale_vector(seed.x, seed.y, first.distance, own.distance)
        try_whole(hunt, search, frame, x, y)
    if part.shape == PART_2Nx2N:
        try_whole(hunt, search, frame, 0, 0)
    # Without the lookahead, large blocks must find far motion by themselves.
    far = part.shape == PART_2Nx2N and part.cu_log2 > 3 and not objective.seed_columns
    is_wide = part.shape == PART_2Nx2N and hunt.index == 0
    patience = (
        _FAR_PATIENCE if far and is_wide else objective.effort.patience - (not is_wide) - (part.cu_log2 == 3)
    )
    widen(hunt, search, frame, objective.effort, patience)


@inline
def _twin(frame: Frame, side: int, index: int) -> int:
    """The entry of list 0 that is the same picture as an entry of list 1, or -1."""
    for other in range(min(frame.slice.lists[0].count, MAX_SEARCHED) if side else 0):
        if frame.slice.lists[0].slots[other] == frame.slice.lists[1].slots[index]:
            return other
    return -1


@inline
def _index_bits(search: Search, frame: Frame, hunt: Hunt) -> float:
    code_reference_index(search.stream.cabac, frame, hunt.side, hunt.index)
    return take_bits(search.stream.cabac)


@kernel
def _search_list(
    hunts: Ptr[Hunt], search: Search, inter: InterSearch, frame: Frame, part: Part, side: int
) -> int:
    """Each picture of one list alone. Returns the best entry. One that is hopeless is left without a cost."""
    own, count = hunts + side * MAX_SEARCHED, min(frame.slice.lists[side].count, MAX_SEARCHED)
    room, limit = stack(I16, CTU_AREA), NO_COST
    for index in range(count):
        hunt = own[index]
        hunt.part, hunt.side, hunt.index = part, side, index
        vector_predictors(hunt.predictors, frame, part, side, index)
        _aim(hunt, frame, source_of(search, frame, part), room, inter.rough_scale)
        if _twin(frame, side, index) < 0:
            _search_whole_samples(hunt, search, inter, frame)
            limit = min(limit, hunt.cost * inter.objective.effort.reference_margin)
    best, best_cost = 0, NO_COST
    for index in range(count):
        hunt, twin = own[index], _twin(frame, side, index)
        if twin >= 0:
            hunt.x, hunt.y, hunt.error = hunts[twin].x, hunts[twin].y, hunts[twin].error
        elif hunt.cost <= limit:
            refine(hunt, search, frame, inter.objective.effort.fractions)
        else:
            hunt.error = NO_COST
        _, bits = cheaper_predictor(search.stream.cabac, hunt.predictors, hunt.x, hunt.y)
        hunt.cost = hunt.error + bits + _index_bits(search, frame, hunt)
        best, best_cost = index if hunt.cost < best_cost else best, min(hunt.cost, best_cost)
        if part.shape == PART_2Nx2N:
            kept = _remembered(inter, frame, hunt, part.cu_log2)
            kept.x, kept.y = hunt.x, hunt.y
    return best


@kernel
def _take(motion: Motion, search: Search, hunt: Hunt) -> None:
    """Sets the hunt's side of a motion, and how that is coded."""
    side, (which, _) = hunt.side, cheaper_predictor(search.stream.cabac, hunt.predictors, hunt.x, hunt.y)
    set_vector(motion, side, hunt.index, hunt.x, hunt.y)
    motion.predictor[side] = which
    motion.dx[side], motion.dy[side] = hunt.x - hunt.predictors.x[which], hunt.y - hunt.predictors.y[which]


@kernel
def _complement(
    wanted: Ptr[I16], search: Search, frame: Frame, part: Part, motion: Motion, side: int
) -> None:
    """What one side should predict, for its mean with the other side to be the source."""
    other, (source, stride) = stack(Motion, 1), source_of(search, frame, part)
    other[0] = motion
    drop_side(other[0], side)
    predict_part_luma(wanted, part.width, frame, part, other[0])
    for y in range(part.height):
        for x in range(0, part.width, 4):
            at = wanted + y * part.width + x
            store(at, 2 * load(source + y * stride + x, 4) - load(at, 4))


@kernel
def _refine_side(
    motion: Motion,
    hunts: Ptr[Hunt],
    search: Search,
    inter: InterSearch,
    frame: Frame,
    side: int,
    first_round: bool,
) -> None:
    """One side of a pair, while the other stays. Later rounds keep to its picture."""
    own = hunts + side * MAX_SEARCHED
    trial = stack(Hunt, 1)
    wanted = stack(I16, CTU_AREA)
    room = stack(I16, CTU_AREA)
    part, present, best_cost = own[0].part, motion.index[side], NO_COST
    fractions = inter.objective.effort.fractions
    _complement(wanted, search, frame, part, motion, side)
    start_x, start_y, limit = motion.x[side], motion.y[side], own[present].cost * _BI_MARGIN
    for index in range(min(frame.slice.lists[side].count, MAX_SEARCHED)):
        if index == present or (first_round and own[index].cost <= limit):
            trial[0] = own[index]
            hunt = trial[0]
            x, y = (start_x, start_y) if index == present else (hunt.x, hunt.y)
            _aim(hunt, frame, (wanted, part.width), room, inter.rough_scale / 2)
            try_whole(hunt, search, frame, x, y)
            descend(hunt, search, frame)
            if max(abs(hunt.x - x), abs(hunt.y - y)) > 3:
                refine(hunt, search, frame, fractions)
            else:
                hunt.cost = NO_COST
            follow_flow(hunt, search, frame, x, y)
            for which in range(PREDICTORS if first_round else 0):
                try_exactly(hunt, search, frame, hunt.predictors.x[which], hunt.predictors.y[which])
            if fractions and step_round(hunt, search, frame, 1) and fractions > 1:
                step_round(hunt, search, frame, 1)
            cost = hunt.cost + _index_bits(search, frame, hunt)
            if cost < best_cost:
                best_cost = cost
                _take(motion, search, hunt)


@kernel
def search_motion(
    found: Ptr[Motion], costs: Ptr[F32], search: Search, inter: InterSearch, frame: Frame, part: Part
) -> None:
    """Gives the best motion from one picture, then the best from two, with their rough costs."""
    hunts, alone, sides = stack(Hunt, _HUNTS), stack(Motion, 1), 1 + (frame.slice.type == B_SLICE)
    clear(found, 2)
    costs[0] = costs[1] = NO_COST
    for side in range(sides):
        hunt = hunts[side * MAX_SEARCHED + _search_list(hunts, search, inter, frame, part, side)]
        _take(found[1], search, hunt)
        alone[0] = found[1]
        drop_side(alone[0], 1 - side)
        cost = hunt.error + motion_bits(search, frame, part, alone[0])
        if cost < costs[0]:
            found[0], costs[0] = alone[0], cost
    if sides == LISTS and allows_bidirectional(part):
        side = int(found[0].index[0] >= 0)  # the worse one
        for turn in range(inter.objective.effort.bi_rounds):
            _refine_side(found[1], hunts, search, inter, frame, side ^ (turn & 1), turn == 0)
        error = rough_error(search, inter, frame, part, found[1])
        costs[1] = error * inter.rough_scale + motion_bits(search, frame, part, found[1])


@kernel
def search_part(best: Ptr[Motion], search: Search, inter: InterSearch, frame: Frame, part: Part) -> float:
    """The cheapest motion of all, merged or sent. Returns its rough cost."""
    merges, found, costs = stack(Merges, 1)[0], stack(Motion, 2), stack(F32, 2)
    list_merges(merges, frame, part, inter.objective.effort.listed)
    weigh_merges(merges, search, inter, frame, part)
    search_motion(found, costs, search, inter, frame, part)
    merged, sent = cheapest_merge(merges, frame), int(costs[1] < costs[0])
    best[0] = found[sent] if costs[sent] < merges.costs[merged] else merges.motions[merged]
    return float(min(costs[sent], merges.costs[merged]))
