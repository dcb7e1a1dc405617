"""Predicts a CU in one way. Finds its cost without a residual, and guesses its cost with one."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import distortion, error_spectrum, open_target
from percodec.encoder.inter.state import KEPT_CANDIDATES, Candidate, Cu, Partition
from percodec.encoder.state import NO_COST, Search, compensated_at
from percodec.jit import F32, I16, I32, Ptr, inline, kernel, stack
from percodec.jit.vector import LANES, cast, clear, load, lowest, reinterpret, splat, total
from percodec.syntax.coding_tree import code_cu_flags, code_motions
from percodec.tools.blocks import block_ssd, copy_rows
from percodec.tools.floats import FLOAT_OCTAVE, FLOAT_ONE
from percodec.tools.frame import DC, MAX_AREA, MAX_CTU, MODE_NO_RESIDUAL, MODE_SKIP, Frame, Unit
from percodec.tools.planes import Planes
from percodec.tools.predict.inter import predict_part
from percodec.tools.predict.parts import Part, PART_2Nx2N, part_count, place_part

# A prediction is judged in blocks of one size. Else a CU would be split merely to have it judged otherwise.
_JUDGED_LOG2 = 4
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


@kernel
def guess_block(errors: Ptr[F32], area: int) -> tuple[float, float, float]:
    """From what each coefficient costs unsent: their sum, that with the dear ones sent, and the largest."""
    unsent = hoped = peak = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        error = load(errors + i, LANES)
        doublings = cast(reinterpret(error * (1 / _LEVEL_BITS), I32) - FLOAT_ONE, F32) * (1 / FLOAT_OCTAVE)
        unsent += error
        hoped += min(error, max(doublings, 0) * _BITS_PER_DOUBLING + _LEVEL_BITS)
        peak = max(peak, error)
    return float(total(unsent)), float(total(hoped)), -float(lowest(0 - peak))


@kernel
def _judge_block(candidate: Candidate, search: Search, frame: Frame) -> None:
    objective = search.objective
    target = search.target
    size = search.target.block.width
    depth = frame.sequence.bit_depth
    samples, errors = stack(I16, MAX_AREA), stack(F32, MAX_AREA)
    copy_rows(samples, size, target.block.compensated, MAX_CTU, size, size)
    error_spectrum(errors, objective, target, samples, depth)
    unsent, hoped, peak = guess_block(errors, size * size)
    if objective.force_bypass:
        unsent = NO_COST if block_ssd(target.source, size, samples, size, size) else 0.0
    elif target.flat or (objective.compares and target.block.plane == 0):
        measured = distortion(objective, target, samples, depth)
        unsent, hoped = measured, measured * (hoped + 1) / (unsent + 1)
    candidate.unsent = min(candidate.unsent + unsent, NO_COST)
    candidate.hoped, candidate.peak = candidate.hoped + hoped, max(candidate.peak, peak)


@kernel
def _judge_blocks(candidate: Candidate, search: Search, frame: Frame, cu: Cu, bound: float) -> bool:
    """Gives up, and returns False, once the hoped cost passes `bound`."""
    log2 = max(min(min(cu.log2, frame.sequence.max_tu_log2), _JUDGED_LOG2), 3)
    for plane in range(frame.sequence.planes):
        for y in range(cu.y, cu.y + (1 << cu.log2), 1 << log2):
            for x in range(cu.x, cu.x + (1 << cu.log2), 1 << log2):
                for half in range(1 + frame.layers[plane].shift_x - frame.layers[plane].shift_y):
                    if candidate.hoped > bound:
                        return False
                    open_target(search, frame, plane, half, x, y, log2)
                    _judge_block(candidate, search, frame)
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
def judge(search: Search, frame: Frame, cu: Cu, partition: Partition) -> None:
    """Makes it one of the CU's candidates, unless it is hopeless."""
    place, unit = _free_place(cu), stack(Unit, 1)
    candidate, merges = cu.candidates[place], partition.shape == PART_2Nx2N and partition.motions[0].merge > 0
    bits = header_bits(unit, search, frame, cu, partition, MODE_SKIP if merges else MODE_NO_RESIDUAL)
    candidate.partition, candidate.unit, candidate.is_tried = partition, unit[0], False
    candidate.bits, candidate.unsent, candidate.hoped, candidate.peak = bits, bits, bits, 0.0
    search.compensated = candidate.samples
    _predict(candidate.samples, frame, cu, partition)
    if not _judge_blocks(candidate, search, frame, cu, cu.outlook * _HOPELESS):
        candidate.unsent, candidate.hoped, candidate.is_tried = NO_COST, NO_COST, True
        return
    candidate.hoped += cu.qp_bits + _RESIDUAL_BITS
    cu.count = max(cu.count, place + 1)
    if candidate.unsent < cu.candidates[cu.plain].unsent:
        cu.plain = place
    if min(candidate.unsent, candidate.hoped) < cu.outlook:
        cu.leader, cu.outlook, cu.described = place, min(candidate.unsent, candidate.hoped), -1
