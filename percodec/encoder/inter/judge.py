"""Predicts a CU in one way. Finds its cost without a residual, and guesses its cost with one."""

from typing import Annotated

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import (
    PLACE_BITS,
    curve_weights,
    distortion,
    error_spectrum,
    open_target,
    tilted_importance,
    weigh_by_place,
)
from percodec.encoder.inter.known import UNKNOWN, find_known, known
from percodec.encoder.inter.state import (
    JUDGED_LOG2,
    KEPT_CANDIDATES,
    SMALLEST_LOG2,
    Candidate,
    Costs,
    Cu,
    InterSearch,
    Partition,
)
from percodec.encoder.state import COMPENSATED_AREA, NO_COST, Search, compensated_at
from percodec.jit import F32, I16, I32, OneOf, Ptr, inline, kernel, stack
from percodec.jit.vector import LANES, cast, clear, load, lowest, reinterpret, splat, store, total
from percodec.perception.masking import AREA
from percodec.syntax.coding_tree import code_cu_flags, code_motions
from percodec.tools.blocks import block_ssd, copy_rows
from percodec.tools.floats import FLOAT_OCTAVE, FLOAT_ONE
from percodec.tools.frame import DC, MAX_CTU, MODE_NO_RESIDUAL, MODE_SKIP, Frame, Unit
from percodec.tools.planes import Planes
from percodec.tools.predict.inter import predict_part
from percodec.tools.predict.parts import Part, PART_2Nx2N, part_count, place_part
from percodec.tools.transform import DCT, forward
from percodec.tools.tx_sizes import TX_START, tx_size_of

_Place = tuple[int, int, int, int]  # a plane, which half of it in 4:2:2, and the luma position

_JUDGED_AREA = 1 << 2 * JUDGED_LOG2
_LEVEL_BITS, _BITS_PER_DOUBLING = 6.0, 0.9  # about what a coefficient costs once it is sent, error included
_RESIDUAL_BITS = 2.0  # of saying that there is one
_HOPELESS = 1.25  # times the outlook


@kernel
def header_bits(
    unit: Ptr[Unit], search: Search, frame: Frame, cu: Cu, partition: Partition, pred_mode: int
) -> float:
    """Sets the unit too, and in the frame the motion at each part's corner."""
    part, own = stack(Part, 1)[0], unit[0]
    for index in range(part_count(partition.shape)):
        place_part(part, cu.x, cu.y, cu.log2, partition.shape, index)
        frame.work.motion[(part.y >> 2) * frame.work.unit_stride + (part.x >> 2)] = partition.motions[index]
    clear(unit, 1)
    own.cu_log2, own.tu_log2, own.pred_mode, own.shape = cu.log2, cu.log2, pred_mode, partition.shape
    own.mode, own.chroma_mode, own.qp, own.bypass = DC, DC, cu.qp, search.objective.force_bypass
    code_cu_flags(search.stream.cabac, frame, cu.x, cu.y, own)
    code_motions(search.stream.cabac, frame, cu.x, cu.y, own)
    return take_bits(search.stream.cabac)


@inline
def _predict(samples: Ptr[I16], frame: Frame, cu: Cu, partition: Partition) -> None:
    part, targets = stack(Part, 1)[0], stack(Planes, 1)[0]
    for index in range(part_count(partition.shape)):
        place_part(part, cu.x, cu.y, cu.log2, partition.shape, index)
        targets.luma = compensated_at(samples, frame, 0, part.x, part.y)
        targets.blue = compensated_at(samples, frame, 1, part.x, part.y)
        targets.red = compensated_at(samples, frame, 2, part.x, part.y)
        predict_part(
            targets, (MAX_CTU, MAX_CTU), frame, part, partition.motions[index], frame.sequence.planes
        )


@inline
def add_guess(costs: Costs, errors: Ptr[F32], area: int) -> None:
    """`errors` are what each coefficient costs unsent. The dear ones are hoped to be sent."""
    unsent = hoped = peak = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        error = load(errors + i, LANES)
        doublings = cast(reinterpret(error * (1 / _LEVEL_BITS), I32) - FLOAT_ONE, F32) * (1 / FLOAT_OCTAVE)
        unsent += error
        hoped += min(error, max(doublings, 0) * _BITS_PER_DOUBLING + _LEVEL_BITS)
        peak = max(peak, error)
    costs.unsent, costs.hoped = costs.unsent + total(unsent), costs.hoped + total(hoped)
    costs.peak = max(costs.peak, -lowest(0 - peak))


@kernel
def _add_by_curve(
    costs: Costs,
    search: Search,
    frame: Frame,
    place: _Place,
    log2: int,
    size: Annotated[int, OneOf(4, 8, 16)],
) -> None:
    """Does what `_add_by_measure` does for the usual measure, without filling a target."""
    (plane, half, x, y), objective, depth = place, search.objective, frame.sequence.bit_depth
    layer, original = frame.layers[plane], objective.planes[plane]
    left, top = x >> layer.shift_x, (y >> layer.shift_y) + half * size
    source = original.samples + top * layer.stride + left
    prediction = compensated_at(search.compensated, frame, plane, x, y) + half * size * MAX_CTU
    error, errors = stack(I16, _JUDGED_AREA), stack(F32, _JUDGED_AREA)
    for row in range(size):
        difference = load(source + row * layer.stride, size) - load(prediction + row * MAX_CTU, size)
        store(error + row * size, difference)
    importance, tilt = tilted_importance(objective, plane, x, y, 1 << log2, 1 << log2)
    scale = original.scale
    if objective.varies and 1 << log2 > AREA:
        weigh_by_place(error, objective, (plane, left, top), importance, depth, size, size)
        depth, scale = depth + PLACE_BITS, scale / (1 << 2 * PLACE_BITS)
    forward(errors, error, size, DCT, depth)
    start = TX_START[tx_size_of(log2 - layer.shift_x, log2 - layer.shift_x)]
    for i in range(0, size * size, LANES):
        value = load(errors + i, LANES)
        weights = curve_weights(original.weights, start + i, scale * importance, scale * tilt)
        store(errors + i, value * value * weights)
    add_guess(costs, errors, size * size)


@kernel
def _add_by_measure(costs: Costs, search: Search, frame: Frame, place: _Place, log2: int) -> None:
    open_target(search, frame, place[0], place[1], place[2], place[3], log2)
    objective, target, depth = search.objective, search.target, frame.sequence.bit_depth
    samples, errors, size = stack(I16, _JUDGED_AREA), stack(F32, _JUDGED_AREA), target.block.width
    copy_rows(samples, size, target.block.compensated, MAX_CTU, size, size)
    error_spectrum(errors, objective, target, samples, depth)
    own = stack(Costs, 1)[0]
    own.unsent = own.hoped = own.peak = 0.0
    add_guess(own, errors, size * size)
    if objective.force_bypass:
        own.unsent = NO_COST if block_ssd(target.source, size, samples, size, size) else 0.0
    elif target.flat or (objective.compares and target.block.plane == 0):
        measured = distortion(objective, target, samples, depth)
        own.unsent, own.hoped = measured, measured * (own.hoped + 1) / (own.unsent + 1)
    costs.unsent, costs.hoped = costs.unsent + own.unsent, costs.hoped + own.hoped
    costs.peak = max(costs.peak, own.peak)


@kernel
def judge_block(costs: Costs, search: Search, frame: Frame, x: int, y: int, log2: int) -> None:
    """Takes the prediction in `search.compensated`."""
    objective = search.objective
    costs.unsent = costs.hoped = costs.peak = 0.0
    for plane in range(frame.sequence.planes):
        layer, is_special = frame.layers[plane], objective.force_bypass or objective.planes[plane].flat
        for half in range(1 + layer.shift_x - layer.shift_y):
            if is_special or (plane == 0 and (objective.compares or objective.weighs)):
                _add_by_measure(costs, search, frame, (plane, half, x, y), log2)
            else:
                _add_by_curve(costs, search, frame, (plane, half, x, y), log2, 1 << (log2 - layer.shift_x))


@inline
def _take_samples(samples: Ptr[I16], given: Ptr[I16], frame: Frame, cu: Cu) -> None:
    for plane in range(frame.sequence.planes):
        layer, source = frame.layers[plane], compensated_at(given, frame, plane, cu.x, cu.y)
        width, rows = 1 << (cu.log2 - layer.shift_x), 1 << (cu.log2 - layer.shift_y)
        copy_rows(compensated_at(samples, frame, plane, cu.x, cu.y), MAX_CTU, source, MAX_CTU, width, rows)


@kernel
def _add_errors(candidate: Candidate, search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> bool:
    """Predicts the candidate, and adds what its errors cost. Returns False once it is hopeless."""
    log2, partition = max(min(min(cu.log2, frame.sequence.max_tu_log2), JUDGED_LOG2), 3), candidate.partition
    found = UNKNOWN
    if log2 == JUDGED_LOG2 and partition.shape == PART_2Nx2N:  # refinement goes by blocks of that size too
        found = find_known(inter, frame, partition.motions[0], cu.log2 + 1)
    if found == UNKNOWN:
        _predict(candidate.samples, frame, cu, partition)
    else:
        _take_samples(candidate.samples, known(inter, found).samples, frame, cu)
    for y in range(cu.y, cu.y + (1 << cu.log2), 1 << log2):
        for x in range(cu.x, cu.x + (1 << cu.log2), 1 << log2):
            at = (y % MAX_CTU >> JUDGED_LOG2) * (MAX_CTU >> JUDGED_LOG2) + (x % MAX_CTU >> JUDGED_LOG2)
            if candidate.hoped > cu.outlook * _HOPELESS:
                return False
            if found == UNKNOWN:
                judge_block(candidate.blocks[at], search, frame, x, y, log2)
            else:
                candidate.blocks[at] = known(inter, found).blocks[at]
            costs = candidate.blocks[at]
            candidate.unsent = min(candidate.unsent + costs.unsent, NO_COST)
            candidate.hoped, candidate.peak = candidate.hoped + costs.hoped, max(candidate.peak, costs.peak)
    return True


@inline
def _free_place(cu: Cu) -> int:
    """When all are taken, the least hopeful candidate gives way."""
    if cu.count < KEPT_CANDIDATES:
        return cu.count
    worst = -1
    for index in range(KEPT_CANDIDATES):
        is_needed = index == cu.leader or index == cu.plain
        if not is_needed and (worst < 0 or cu.candidates[index].hoped > cu.candidates[worst].hoped):
            worst = index
    return worst


@kernel
def judge(search: Search, inter: InterSearch, frame: Frame, cu: Cu, partition: Partition) -> None:
    """Makes it one of the CU's candidates, unless it is hopeless."""
    place, unit = _free_place(cu), stack(Unit, 1)
    candidate, merges = cu.candidates[place], partition.shape == PART_2Nx2N and partition.motions[0].merge > 0
    bits = header_bits(unit, search, frame, cu, partition, MODE_SKIP if merges else MODE_NO_RESIDUAL)
    candidate.partition, candidate.unit, candidate.is_tried = partition, unit[0], False
    candidate.bits, candidate.unsent, candidate.hoped, candidate.peak = bits, bits, bits, 0.0
    room = inter.predictions + ((cu.log2 - SMALLEST_LOG2) * KEPT_CANDIDATES + place) * COMPENSATED_AREA
    search.compensated = candidate.samples = room
    if not _add_errors(candidate, search, inter, frame, cu):
        candidate.unsent, candidate.hoped, candidate.is_tried = NO_COST, NO_COST, True
        return
    candidate.hoped += cu.qp_bits + _RESIDUAL_BITS
    cu.count = max(cu.count, place + 1)
    if candidate.unsent < cu.candidates[cu.plain].unsent:
        cu.plain = place
    if min(candidate.unsent, candidate.hoped) < cu.outlook:
        cu.leader, cu.outlook, cu.described = place, min(candidate.unsent, candidate.hoped), -1
