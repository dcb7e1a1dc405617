"""Searches one reference picture for the vector of one prediction block."""

from percodec.bitstream.entropy.cabac import Cabac, bin_cost
from percodec.bitstream.entropy.contexts import MVD_GREATER, PREDICTOR_FLAG
from percodec.encoder.cost.differences import Samples, area_sad, area_satd
from percodec.encoder.inter.flow import SUMS, THINNED_FROM, flow_of, sum_products
from percodec.encoder.inter.known import UNKNOWN, find_known, known
from percodec.encoder.inter.state import LONGEST_VECTOR, InterEffort, InterSearch
from percodec.encoder.inter.tried import Tried, is_untried
from percodec.encoder.state import HADAMARD_AREA, NO_COST, Search, compensated_at
from percodec.jit import F32, I8, I16, Ptr, Struct, inline, kernel, stack, table
from percodec.jit.vector import bit_length
from percodec.tools.frame import CTU_AREA, MAX_CTU, Frame, reference_of
from percodec.tools.planes import MARGIN
from percodec.tools.predict.amvp import PREDICTORS, Predictors
from percodec.tools.predict.inter import is_refined, predict_motion, predict_part_luma
from percodec.tools.predict.parts import Part
from percodec.tools.references import Motion, drop_side, set_vector

_FEWEST_BITS = 1.0  # of a vector
_MAX_MOVES, _MAX_FLOWS = 16, 2
# Eight points round a vector, in halves of their distance from it.
_ROUND_X, _ROUND_Y = table(I8, [0, -2, 2, 0, -1, 1, -1, 1]), table(I8, [-2, 0, 0, 2, -1, -1, 1, 1])


class Hunt(Struct):
    """One motion search under way: for one part, in one reference picture."""

    part: Part
    side: int
    index: int
    predictors: Predictors
    wanted: Ptr[I16]  # the samples that the prediction should have
    stride: int
    unweighted: Ptr[I16]  # the same, as they would be in the reference picture before it is weighted
    unweighted_stride: int
    scale: float  # bits for a unit of error
    tried: Tried  # whole samples
    # The best so far.
    x: int
    y: int
    error: float  # in bits
    cost: float


@inline
def _component_bits(cabac: Cabac, value: int) -> float:
    """Without branches, which could not be predicted."""
    length, over_one = bit_length(abs(value)), int(abs(value) > 1)
    rest = bin_cost(cabac, MVD_GREATER + 1, over_one) + (2 * length - 1)
    return bin_cost(cabac, MVD_GREATER, min(length, 1)) + min(length, 1) * rest


@inline
def _vector_bits(cabac: Cabac, predictors: Predictors, which: int, x: int, y: int) -> float:
    across = _component_bits(cabac, x - predictors.x[which])
    down = _component_bits(cabac, y - predictors.y[which])
    return across + down + bin_cost(cabac, PREDICTOR_FLAG, which)


@kernel
def cheaper_predictor(cabac: Cabac, predictors: Predictors, x: int, y: int) -> tuple[int, float]:
    """For a vector: which of the two, and the bits of saying so and of the difference."""
    first, second = _vector_bits(cabac, predictors, 0, x, y), _vector_bits(cabac, predictors, 1, x, y)
    return int(second < first), min(first, second)


@inline
def _keep_if_better(hunt: Hunt, x: int, y: int, error: float, bits: float) -> float:
    if error + bits < hunt.cost:
        hunt.x, hunt.y, hunt.error, hunt.cost = x, y, error, error + bits
    return error + bits


@inline
def _within_margins(quarters: int, start: int, last: int) -> int:
    """One component, in whole samples, for a block at `start`. At `last` it would end with the picture."""
    whole = min(max((quarters + 2) >> 2, -MARGIN - start), last + MARGIN - start)
    return min(max(whole, -LONGEST_VECTOR), LONGEST_VECTOR)


@kernel
def try_whole(hunt: Hunt, search: Search, frame: Frame, x: int, y: int) -> None:
    """By SAD, at the whole sample nearest to a vector that keeps the block within the margins."""
    part, stride = hunt.part, frame.layers[0].stride
    x = _within_margins(x, part.x, frame.sequence.width - part.width)
    y = _within_margins(y, part.y, frame.sequence.height - part.height)
    if not is_untried(hunt.tried, x, y):
        return
    there = reference_of(frame, hunt.side, hunt.index).planes.luma + (part.y + y) * stride + part.x + x
    thinned = int(part.height >= THINNED_FROM)
    rows = (hunt.unweighted, hunt.unweighted_stride << thinned), (there, stride << thinned)
    error = area_sad(rows[0], rows[1], part.width, part.height >> thinned) << thinned
    if error * hunt.scale + _FEWEST_BITS < hunt.cost:
        _, bits = cheaper_predictor(search.stream.cabac, hunt.predictors, 4 * x, 4 * y)
        _keep_if_better(hunt, 4 * x, 4 * y, error * hunt.scale, bits)


@kernel
def descend(hunt: Hunt, search: Search, frame: Frame) -> None:
    """A sample at a time, to the nearest dip."""
    for _ in range(_MAX_MOVES):
        x, y = hunt.x, hunt.y
        for point in range(4):
            try_whole(hunt, search, frame, x + 2 * _ROUND_X[point], y + 2 * _ROUND_Y[point])
        if hunt.x == x and hunt.y == y:
            return


@kernel
def widen(hunt: Hunt, search: Search, frame: Frame, effort: InterEffort, patience: int) -> None:
    """Rounds of eight points at doubling distances, begun again from any better place."""
    for _ in range(_MAX_MOVES):
        descend(hunt, search, frame)
        x, y, distance, idle = hunt.x, hunt.y, 2, 0
        while distance <= effort.search_range and idle < patience:
            before = hunt.cost
            for point in range(8):
                try_whole(
                    hunt,
                    search,
                    frame,
                    x + 2 * distance * _ROUND_X[point],
                    y + 2 * distance * _ROUND_Y[point],
                )
            distance, idle = 2 * distance, 0 if hunt.cost < before else idle + 1
        if hunt.x == x and hunt.y == y:
            return


@inline
def source_of(search: Search, frame: Frame, part: Part) -> Samples:
    stride = frame.layers[0].stride
    return search.objective.planes[0].samples + part.y * stride + part.x, stride


@inline
def weighted_satd(search: Search, frame: Frame, wanted: Samples, prediction: Samples, part: Part) -> float:
    weights = search.objective.planes[0].rough_weights
    both = weights + 2 * HADAMARD_AREA, weights + 3 * HADAMARD_AREA
    return area_satd(wanted, prediction, part.width, part.height, both, frame.sequence.bit_depth)


@kernel
def rough_error(search: Search, inter: InterSearch, frame: Frame, part: Part, motion: Motion) -> float:
    """Returns the weighted SATD of a part's luma."""
    room, refines, found = stack(I16, CTU_AREA), inter.objective.effort.refines, UNKNOWN
    prediction = room, part.width
    if refines or not is_refined(frame, part, motion):
        found = find_known(inter, frame, motion, part.cu_log2)
    if found != UNKNOWN:
        prediction = compensated_at(known(inter, found).samples, frame, 0, part.x, part.y), MAX_CTU
    elif refines:
        predict_part_luma(room, part.width, frame, part, motion)
    else:
        predict_motion(room, part.width, frame, 0, part, motion)
    return weighted_satd(search, frame, source_of(search, frame, part), prediction, part)


@kernel
def _try_predicted(prediction: Ptr[I16], hunt: Hunt, search: Search, frame: Frame, x: int, y: int) -> float:
    """By SATD. Returns the cost; if there is one, it leaves the prediction."""
    (_, bits), part = cheaper_predictor(search.stream.cabac, hunt.predictors, x, y), hunt.part
    if bits >= hunt.cost or max(abs(x), abs(y)) > 4 * LONGEST_VECTOR + 3:
        return NO_COST
    motion = stack(Motion, 1)[0]
    set_vector(motion, hunt.side, hunt.index, x, y)
    drop_side(motion, 1 - hunt.side)
    predict_motion(prediction, part.width, frame, 0, part, motion)
    error = weighted_satd(search, frame, (hunt.wanted, hunt.stride), (prediction, part.width), part)
    return _keep_if_better(hunt, x, y, error * hunt.scale, bits)


@kernel
def try_exactly(hunt: Hunt, search: Search, frame: Frame, x: int, y: int) -> float:
    if hunt.cost < NO_COST and x == hunt.x and y == hunt.y:
        return hunt.cost
    return _try_predicted(stack(I16, CTU_AREA), hunt, search, frame, x, y)


@kernel
def follow_flow(hunt: Hunt, search: Search, frame: Frame, x: int, y: int) -> None:
    """Tries a vector, and then the one that its errors point to, for as long as that helps."""
    prediction, sums, part, before = stack(I16, CTU_AREA), stack(F32, SUMS), hunt.part, NO_COST
    for moves in range(_MAX_FLOWS + 1):
        cost = _try_predicted(prediction, hunt, search, frame, x, y)
        if cost >= before or moves == _MAX_FLOWS:
            return
        sum_products(
            sums, source_of(search, frame, part), (hunt.wanted, hunt.stride), (prediction, part.width),
            (part.width, part.height), frame.sequence.bit_depth,
        )  # fmt: skip
        across, down = flow_of(sums)
        if not across and not down:
            return
        x, y, before = x + across, y + down, cost


@kernel
def step_round(hunt: Hunt, search: Search, frame: Frame, step: int) -> bool:
    """The four sides, then the corner between the better two. Returns whether the vector moved."""
    x, y = hunt.x, hunt.y
    left, right = try_exactly(hunt, search, frame, x - step, y), try_exactly(hunt, search, frame, x + step, y)
    up, down = try_exactly(hunt, search, frame, x, y - step), try_exactly(hunt, search, frame, x, y + step)
    try_exactly(
        hunt, search, frame, x - step if left < right else x + step, y - step if up < down else y + step
    )
    return hunt.x != x or hunt.y != y


@kernel
def refine(hunt: Hunt, search: Search, frame: Frame, fractions: int) -> None:
    """From the best whole sample to the best quarter. A predictor itself is cheap, so it is tried too."""
    hunt.cost = NO_COST
    follow_flow(hunt, search, frame, hunt.x, hunt.y)
    if fractions > 1:
        step_round(hunt, search, frame, 2)
    for which in range(PREDICTORS):
        try_exactly(hunt, search, frame, hunt.predictors.x[which], hunt.predictors.y[which])
    if fractions:
        step_round(hunt, search, frame, 1)
