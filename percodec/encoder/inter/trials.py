"""Tries a CU's candidates with a residual, and leaves the best choice in the frame."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.inter.judge import header_bits
from percodec.encoder.inter.state import Cu, InterSearch, whole_cost
from percodec.encoder.search.chroma import code_chroma_tree
from percodec.encoder.search.luma import code_luma_tree
from percodec.encoder.search.snapshots import RESTORE, SAVE, move_cu
from percodec.encoder.state import NO_COST, Search, compensated_at
from percodec.jit import I16, Ptr, inline, kernel, stack
from percodec.jit.vector import copy
from percodec.syntax.qp import has_levels
from percodec.syntax.transform_tree import code_luma_flag
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import (
    CHROMA_BITS,
    DC,
    MAX_CTU,
    MODE_INTER,
    MONO,
    Frame,
    Unit,
    paint,
    unit_at,
)
from percodec.tools.predict.parts import Part, paint_motion, part_count, place_part


@kernel
def move_quarters(inter: InterSearch, frame: Frame, cu: Cu, restore: bool) -> None:
    """The four smaller CUs make way before the first trial of the whole one, and come back if they win."""
    if cu.split >= NO_COST or cu.is_put_aside != restore:
        return
    move_cu(inter.aside, frame, cu.x, cu.y, cu.log2, restore)
    count, cu.is_put_aside = 1 << (cu.log2 - 2), not restore
    for row in range(count):
        saved = inter.aside_motions + row * count
        live = frame.work.motion + ((cu.y >> 2) + row) * frame.work.unit_stride + (cu.x >> 2)
        copy(live if restore else saved, saved if restore else live, count)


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
        code_luma_flag(search.stream.cabac, frame, first, cu.x, cu.y, 0, 1)
        cost -= take_bits(search.stream.cabac)
    return cost if has_levels(frame, cu.x, cu.y, cu.log2) else NO_COST


@kernel
def try_residual(search: Search, inter: InterSearch, frame: Frame, cu: Cu, index: int, explore: bool) -> None:
    """`explore` tries smaller transforms too."""
    move_quarters(inter, frame, cu, SAVE)
    candidate, unit, before = cu.candidates[index], stack(Unit, 1), search.level_bits
    candidate.is_tried, search.compensated = True, candidate.samples
    bits = header_bits(unit, search, frame, cu, candidate.partition, MODE_INTER) + cu.qp_bits
    cost = bits + _residual_cost(search, frame, cu, unit[0], explore, whole_cost(cu) - bits)
    if cost < whole_cost(cu):
        cu.coded, cu.coded_cost, cu.level_bits = index, cost, search.level_bits - before
        move_cu(inter.coded, frame, cu.x, cu.y, cu.log2, SAVE)


@inline
def _show_prediction(samples: Ptr[I16], frame: Frame, cu: Cu) -> None:
    for plane in range(frame.sequence.planes):
        layer, own = frame.layers[plane], compensated_at(samples, frame, plane, cu.x, cu.y)
        width, rows = 1 << (cu.log2 - layer.shift_x), 1 << (cu.log2 - layer.shift_y)
        offset = (cu.y >> layer.shift_y) * layer.stride + (cu.x >> layer.shift_x)
        copy_rows(layer.samples + offset, layer.stride, own, MAX_CTU, width, rows)


@kernel
def commit_best(inter: InterSearch, frame: Frame, cu: Cu) -> None:
    best, part = cu.candidates[cu.coded if cu.coded_cost < NO_COST else cu.plain], stack(Part, 1)[0]
    for index in range(part_count(best.partition.shape)):
        place_part(part, cu.x, cu.y, cu.log2, best.partition.shape, index)
        paint_motion(frame, part, best.partition.motions[index])
    if cu.coded_cost < NO_COST:
        move_cu(inter.coded, frame, cu.x, cu.y, cu.log2, RESTORE)
    else:
        _show_prediction(best.samples, frame, cu)
        paint(frame, cu.x, cu.y, cu.log2, best.unit)
