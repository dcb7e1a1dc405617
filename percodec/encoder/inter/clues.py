"""What is known of a CU when the search asks whether a step is worth its time. Costs are in bits."""

from percodec.bitstream.params import B_SLICE
from percodec.encoder.inter.flow import ERROR, SUMS, explained_by_flow, sum_products, texture_of
from percodec.encoder.inter.state import (
    CLUES,
    SEED_LOG2,
    SMALLEST_LOG2,
    Candidate,
    Cu,
    InterObjective,
    InterSearch,
    seed_at,
    whole_cost,
)
from percodec.encoder.state import NO_COST, Search, compensated_at
from percodec.jit import F32, inline, kernel, stack
from percodec.jit.vector import clear, load, store
from percodec.syntax.neighbourhood import neighbours
from percodec.tools.frame import MAX_CTU, MODE_INTER, MODE_SKIP, Frame, quadrant, reference_of
from percodec.tools.predict.affine import rounded_vector
from percodec.tools.predict.temporal import scale_vector
from percodec.tools.references import LISTS, UNUSED, Motion, is_bidirectional

(
    # Of the CU and its surroundings.
    SIZE, SPAN, QP, IS_LEARNED, LEFT_SIZE, ABOVE_SIZE, SKIPS_NEAR, INTRA_NEAR, OTHER_MERGES, MERGE_SPREAD,
    FIRST_OUTLOOK,
    # Of the leading candidate.
    HEADER, IS_MERGED, IS_BIDIRECTIONAL, HAS_PARTS, SEED_GAP, TEXTURE, SQUARED_ERROR, WORST_QUARTER,
    WHOLE_FLOW, QUARTERS_FLOW,
    # Of the search so far.
    OUTLOOK, PROGRESS, OVER_PARENT, PEAK, HOPED_GAIN, IS_SPLIT, SPLIT_GAP, CODED_GAP, LEVEL_BITS, HAS_PARENT,
    IS_B_SLICE,
) = range(CLUES)  # fmt: skip

_FAR = 64  # quarter samples, beyond which all differences of vectors are alike
_NO_SEED_GAP = 4.0  # a usual one, for a picture without the lookahead's vectors


@kernel
def note_surroundings(cu: Cu, frame: Frame) -> None:
    clues, (left, above) = cu.clues, neighbours(frame, cu.x, cu.y)
    clear(clues, CLUES)
    clues[SIZE], clues[SPAN], clues[QP] = 1 << cu.log2, frame.slice.span, max(cu.qp, 0)
    clues[IS_LEARNED], clues[IS_B_SLICE] = int(frame.slice.model.learned), int(frame.slice.type == B_SLICE)
    clues[LEFT_SIZE] = left.cu_log2 - cu.log2 if left.cu_log2 else 0
    clues[ABOVE_SIZE] = above.cu_log2 - cu.log2 if above.cu_log2 else 0
    clues[SKIPS_NEAR] = (left.pred_mode == MODE_SKIP) + (above.pred_mode == MODE_SKIP)
    clues[INTRA_NEAR] = (left.cu_log2 > 0 and left.pred_mode < MODE_INTER) + (
        above.cu_log2 > 0 and above.pred_mode < MODE_INTER
    )


@inline
def _quarters(cu: Cu, motion: Motion, side: int) -> tuple[int, int]:
    return rounded_vector(motion, side, (cu.x + (1 << cu.log2 >> 1), cu.y + (1 << cu.log2 >> 1)), 2)


@inline
def note_merge(cu: Cu, first: Motion, other: Motion) -> None:
    """A further candidate in the merge list."""
    gap = 0
    for side in range(LISTS):
        a, b = _quarters(cu, first, side), _quarters(cu, other, side)
        gap += abs(a[0] - b[0]) + abs(a[1] - b[1])
    cu.clues[OTHER_MERGES] += 1
    cu.clues[MERGE_SPREAD] += min(gap, _FAR)


@kernel
def _seed_gap(cu: Cu, objective: InterObjective, frame: Frame, motion: Motion) -> float:
    """The mean distance of the lookahead's vectors from a motion's."""
    side = int(motion.index[0] == UNUSED)
    own, first = reference_of(frame, side, motion.index[side]), reference_of(frame, side, 0)
    x, y = _quarters(cu, motion, side)
    x, y = scale_vector(x, y, own.distance, first.distance)
    summed = count = 0
    for top in range(cu.y, cu.y + (1 << cu.log2), 1 << SEED_LOG2):
        for left in range(cu.x, cu.x + (1 << cu.log2), 1 << SEED_LOG2):
            seed = seed_at(objective, left, top, side, 0)
            summed, count = summed + min(abs(seed.x - x) + abs(seed.y - y), _FAR), count + 1
    return summed / count


@kernel
def _note_errors(cu: Cu, search: Search, frame: Frame, candidate: Candidate, scale: float) -> None:
    """Luma's: how they are spread, and how much of them a shift of the whole or its quarters would mend."""
    clues, whole, sums, stride = cu.clues, stack(F32, SUMS), stack(F32, SUMS), frame.layers[0].stride
    half, depth = 1 << (cu.log2 - 1), frame.sequence.bit_depth
    clear(whole, SUMS)
    clear(sums, SUMS)
    worst = explained = 0.0
    for index in range(4):
        x, y = quadrant(cu.x, cu.y, cu.log2, index)
        source = search.objective.planes[0].samples + y * stride + x, stride
        prediction = compensated_at(candidate.samples, frame, 0, x, y), MAX_CTU
        sum_products(sums, source, source, prediction, (half, half), depth)
        store(whole, load(whole, SUMS) + load(sums, SUMS))
        worst, explained = max(worst, sums[ERROR]), explained + explained_by_flow(sums)
    scale *= 1 << 2 * (depth - 8)
    clues[TEXTURE], clues[SQUARED_ERROR] = texture_of(whole) * scale, whole[ERROR] * scale
    clues[WORST_QUARTER] = 16 * worst / (whole[ERROR] + 1) - 4
    clues[WHOLE_FLOW], clues[QUARTERS_FLOW] = explained_by_flow(whole) * scale, explained * scale


@kernel
def _note_leader(cu: Cu, search: Search, inter: InterSearch, frame: Frame) -> None:
    clues, leader = cu.clues, cu.candidates[cu.leader]
    motion = leader.partition.motions[0]
    clues[HEADER], clues[IS_MERGED] = leader.bits, int(motion.merge > 0)
    clues[IS_BIDIRECTIONAL], clues[HAS_PARTS] = int(is_bidirectional(motion)), int(leader.partition.shape > 0)
    clues[SEED_GAP] = (
        _seed_gap(cu, inter.objective, frame, motion) if inter.objective.seed_columns else _NO_SEED_GAP
    )
    _note_errors(cu, search, frame, leader, inter.rough_scale * inter.rough_scale)
    cu.described = cu.leader


@kernel
def update_clues(cu: Cu, search: Search, inter: InterSearch, frame: Frame, candidate: Candidate) -> None:
    """`candidate` is the one that the step would work on."""
    if cu.described != cu.leader:
        _note_leader(cu, search, inter, frame)
    clues, bound = cu.clues, min(whole_cost(cu), cu.split)
    parent = inter.cus[cu.log2 + 1 - SMALLEST_LOG2].outlook if cu.log2 < frame.sequence.ctu_log2 else NO_COST
    clues[OUTLOOK], clues[PROGRESS] = cu.outlook, clues[FIRST_OUTLOOK] - cu.outlook
    clues[HAS_PARENT] = int(parent < NO_COST)
    clues[OVER_PARENT] = cu.outlook - parent / 4 if parent < NO_COST else 0.0
    clues[PEAK], clues[HOPED_GAIN] = candidate.peak, bound - candidate.hoped
    clues[IS_SPLIT] = int(cu.split < NO_COST)
    clues[SPLIT_GAP] = cu.split - cu.outlook if cu.split < NO_COST else 0.0
    clues[CODED_GAP] = cu.coded_cost - bound if cu.coded_cost < NO_COST else 0.0
    clues[LEVEL_BITS] = cu.level_bits
