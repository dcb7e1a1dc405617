"""Full trials of a CU's candidates, without a residual and with one. The best stays in `InterSearch.best`."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import distortion, open_target
from percodec.encoder.inter.state import Candidate, InterSearch
from percodec.encoder.search.chroma import code_chroma_tree
from percodec.encoder.search.luma import code_luma_tree
from percodec.encoder.search.snapshots import ALL_PLANES, RESTORE, SAVE, move_area
from percodec.encoder.state import NO_COST, Search, compensated_at
from percodec.jit import I16, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import clear
from percodec.syntax.coding_tree import code_cu_flags, code_motions
from percodec.syntax.transform_tree import code_luma_flag
from percodec.tools.blocks import block_ssd, copy_rows
from percodec.tools.frame import (
    CHROMA_BITS,
    DC,
    MAX_AREA,
    MAX_CTU,
    MODE_INTER,
    MODE_NO_RESIDUAL,
    MODE_SKIP,
    MONO,
    Frame,
    Unit,
    paint,
    quadrant,
    unit_at,
)
from percodec.tools.planes import Planes
from percodec.tools.predict.inter import predict_part
from percodec.tools.predict.parts import Part, PART_2Nx2N, paint_motion, part_count, place_part

# A prediction is judged in blocks of one size. Else a CU would be split merely to have it judged otherwise.
_JUDGED_LOG2 = 4


class Cu(Struct):
    """The coding unit in hand."""

    x: int
    y: int
    log2: int
    qp: int
    qp_bits: float  # what sending it would take, if the CU gets a residual


@kernel
def has_levels(frame: Frame, x: int, y: int, log2: int) -> bool:
    unit = unit_at(frame, x, y)
    found = unit.coded != 0
    for index in range(4 if unit.tu_log2 < log2 else 0):
        part_x, part_y = quadrant(x, y, log2, index)
        found = found or has_levels(frame, part_x, part_y, log2 - 1)
    return found


@kernel
def _apply(search: Search, frame: Frame, cu: Cu, candidate: Candidate, predicts: bool) -> None:
    """Puts its motion in the frame, and its prediction in `Search.compensated` if asked."""
    part, targets = stack(Part, 1)[0], stack(Planes, 1)[0]
    for index in range(part_count(candidate.shape)):
        place_part(part, cu.x, cu.y, cu.log2, candidate.shape, index)
        paint_motion(frame, part, candidate.motions[index])
        targets.luma = compensated_at(search.compensated, frame, 0, part.x, part.y)
        targets.blue = compensated_at(search.compensated, frame, 1, part.x, part.y)
        targets.red = compensated_at(search.compensated, frame, 2, part.x, part.y)
        if predicts:
            predict_part(
                targets, (MAX_CTU, MAX_CTU), frame, part, candidate.motions[index], frame.sequence.planes
            )


@kernel
def _prediction_cost(search: Search, frame: Frame, cu: Cu, bound: float) -> float:
    """The distortion without a residual. Gives up once it passes `bound`."""
    target, block, samples = search.target, search.target.block, stack(I16, MAX_AREA)
    log2, cost = max(min(min(cu.log2, frame.sequence.max_tu_log2), _JUDGED_LOG2), 3), 0.0
    for plane in range(frame.sequence.planes):
        for y in range(cu.y, cu.y + (1 << cu.log2), 1 << log2):
            for x in range(cu.x, cu.x + (1 << cu.log2), 1 << log2):
                for half in range(1 + frame.layers[plane].shift_x - frame.layers[plane].shift_y):
                    if cost >= bound:
                        return NO_COST
                    open_target(search, frame, plane, half, x, y, log2)
                    copy_rows(samples, block.size, block.compensated, MAX_CTU, block.size, block.size)
                    if not search.objective.force_bypass:
                        cost += distortion(search.objective, target, samples, frame.sequence.bit_depth)
                    elif block_ssd(target.source, block.size, samples, block.size, block.size):
                        return NO_COST
    return cost


@kernel
def _header_bits(
    unit: Ptr[Unit], search: Search, frame: Frame, cu: Cu, candidate: Candidate, pred_mode: int
) -> float:
    """Sets the unit, too."""
    clear(unit, 1)
    own = unit[0]
    own.cu_log2, own.tu_log2, own.pred_mode, own.shape = cu.log2, cu.log2, pred_mode, candidate.shape
    own.mode, own.chroma_mode, own.qp, own.bypass = DC, DC, cu.qp, search.objective.force_bypass
    code_cu_flags(search.stream.cabac, frame, cu.x, cu.y, own)
    code_motions(search.stream.cabac, frame, cu.x, cu.y, own)
    return take_bits(search.stream.cabac)


@kernel
def _residual_cost(search: Search, frame: Frame, cu: Cu, unit: Unit, explore: bool, bound: float) -> float:
    """Leaves the CU in the frame. Without any level, this way of coding it is not open."""
    cost = code_luma_tree(search, frame, unit, cu.x, cu.y, cu.log2, explore)
    if cost >= bound:
        return NO_COST
    if frame.sequence.chroma != MONO:
        cost += code_chroma_tree(search, frame, DC, cu.x, cu.y, cu.log2)
    first = unit_at(frame, cu.x, cu.y)
    if first.tu_log2 == cu.log2 and not first.coded & CHROMA_BITS:  # cbf_luma is implied
        code_luma_flag(search.stream.cabac, frame, first, cu.x, cu.y, 1)
        cost -= take_bits(search.stream.cabac)
    return cost if has_levels(frame, cu.x, cu.y, cu.log2) else NO_COST


@kernel
def _copy_prediction(target: Ptr[I16], source: Ptr[I16], frame: Frame, cu: Cu, to_picture: bool) -> None:
    for plane in range(frame.sequence.planes):
        layer, own = frame.layers[plane], compensated_at(source, frame, plane, cu.x, cu.y)
        width, rows = 1 << (cu.log2 - layer.shift_x), 1 << (cu.log2 - layer.shift_y)
        if to_picture:
            offset = (cu.y >> layer.shift_y) * layer.stride + (cu.x >> layer.shift_x)
            copy_rows(layer.samples + offset, layer.stride, own, MAX_CTU, width, rows)
        else:
            copy_rows(compensated_at(target, frame, plane, cu.x, cu.y), MAX_CTU, own, MAX_CTU, width, rows)


@inline
def _keep(inter: InterSearch, candidate: Candidate, unit: Unit, cost: float) -> None:
    inter.best.candidate, inter.best.unit, inter.best.cost = candidate, unit, cost


@kernel
def try_residual(
    search: Search, inter: InterSearch, frame: Frame, cu: Cu, candidate: Candidate, explore: bool
) -> None:
    """The candidate's prediction is in place. `explore` tries smaller transforms too."""
    unit = stack(Unit, 1)
    bits = _header_bits(unit, search, frame, cu, candidate, MODE_INTER) + cu.qp_bits
    cost = bits + _residual_cost(search, frame, cu, unit[0], explore, inter.best.cost - bits)
    if cost < inter.best.cost:
        _keep(inter, candidate, unit[0], cost)
        move_area(inter.best.snapshot, frame, cu.x, cu.y, cu.log2, ALL_PLANES, SAVE)


@kernel
def try_candidate(
    search: Search, inter: InterSearch, frame: Frame, cu: Cu, candidate: Candidate, with_residual: bool
) -> None:
    _apply(search, frame, cu, candidate, True)
    unit, merges = stack(Unit, 1), candidate.shape == PART_2Nx2N and candidate.motions[0].merge > 0
    bits = _header_bits(unit, search, frame, cu, candidate, MODE_SKIP if merges else MODE_NO_RESIDUAL)
    cost = bits + _prediction_cost(search, frame, cu, inter.best.cost - bits)
    if cost < inter.best.cost:
        _keep(inter, candidate, unit[0], cost)
        _copy_prediction(inter.best.samples, search.compensated, frame, cu, False)
    if with_residual:
        try_residual(search, inter, frame, cu, candidate, inter.objective.effort.explores)


@kernel
def explore_best(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> None:
    """Tries smaller transforms for the winner alone."""
    candidate = stack(Candidate, 1)
    candidate[0] = inter.best.candidate
    _apply(search, frame, cu, candidate[0], True)
    try_residual(search, inter, frame, cu, candidate[0], True)


@kernel
def commit_best(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> None:
    best = inter.best
    _apply(search, frame, cu, best.candidate, False)
    if best.unit.pred_mode == MODE_INTER:
        move_area(best.snapshot, frame, cu.x, cu.y, cu.log2, ALL_PLANES, RESTORE)
    else:
        _copy_prediction(best.samples, best.samples, frame, cu, True)
        paint(frame, cu.x, cu.y, cu.log2, best.unit)
