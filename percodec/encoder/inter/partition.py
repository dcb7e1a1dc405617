"""Chooses the coding quadtree of a P or B picture, top down, and each group's QP."""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.inter.modes import is_cheap_skip, search_cu
from percodec.encoder.inter.state import InterSearch
from percodec.encoder.inter.trials import Cu, has_levels
from percodec.encoder.search.partition import close_ctu, ideal_qp, open_ctu, split_bits, whole_qp
from percodec.encoder.search.snapshots import ALL_PLANES, RESTORE, SAVE, move_area
from percodec.encoder.state import NO_COST, Search
from percodec.jit import inline, kernel, stack
from percodec.jit.vector import copy
from percodec.syntax.coding_tree import cu_split_rule
from percodec.syntax.qp import QpGroup, code_qp, settle_qp, start_qp_group
from percodec.syntax.transform_tree import ALWAYS, NEVER
from percodec.tools.frame import MAX_CTU, Frame, quadrant

_QP_SNAP = 1.5  # a group takes the predicted QP, which is cheap to send, if its own is this near
_CTU_UNITS = MAX_CTU * MAX_CTU // 16


@kernel
def _move(search: Search, inter: InterSearch, frame: Frame, x: int, y: int, log2: int, restore: bool) -> None:
    move_area(search.cu_snapshots[log2], frame, x, y, log2, ALL_PLANES, restore)
    count = 1 << (log2 - 2)
    for row in range(count):
        saved = inter.motions + log2 * _CTU_UNITS + row * count
        live = frame.work.motion + ((y >> 2) + row) * frame.work.unit_stride + (x >> 2)
        copy(live if restore else saved, saved if restore else live, count)


@inline
def _choose_qp(cu: Cu, search: Search, inter: InterSearch, frame: Frame) -> None:
    """The first CU of a group that has levels sends the QP, and the others must follow it."""
    cu.qp, cu.qp_bits = inter.group.qp if frame.sequence.qp_group_log2 else frame.slice.qp, 0.0
    if frame.sequence.qp_group_log2 and not inter.group.coded:
        ideal, group = ideal_qp(search, frame, cu.x, cu.y, cu.log2), stack(QpGroup, 1)
        if abs(ideal - cu.qp) > _QP_SNAP:
            cu.qp = whole_qp(search, frame, cu.x, cu.y, ideal)
        group[0] = inter.group
        code_qp(search.stream.cabac, frame, group[0], cu.qp)
        cu.qp_bits = take_bits(search.stream.cabac)


@kernel
def _search_whole(search: Search, inter: InterSearch, frame: Frame, cu: Cu) -> float:
    _choose_qp(cu, search, inter, frame)
    cost = search_cu(search, inter, frame, cu)
    if frame.sequence.qp_group_log2:
        if has_levels(frame, cu.x, cu.y, cu.log2):
            inter.group.qp, inter.group.coded = cu.qp, True
        else:
            settle_qp(frame, cu.x, cu.y, cu.log2, inter.group.qp)
    return cost


@kernel
def _search_quadtree(search: Search, inter: InterSearch, frame: Frame, x: int, y: int, log2: int) -> float:
    rule, whole, groups, cu = cu_split_rule(frame, x, y, log2), NO_COST, stack(QpGroup, 2), stack(Cu, 1)[0]
    groups[0] = inter.group
    if 0 < frame.sequence.qp_group_log2 <= log2:
        start_qp_group(inter.group, frame, x, y)
    if frame.sequence.qp_group_log2 == log2:
        groups[0] = inter.group
    if rule != ALWAYS:
        cu.x, cu.y, cu.log2 = x, y, log2
        whole = split_bits(search, frame, x, y, log2, False)
        whole += _search_whole(search, inter, frame, cu)
        if rule == NEVER or is_cheap_skip(inter, cu, inter.objective.effort.split_bits):
            return whole
        _move(search, inter, frame, x, y, log2, SAVE)
    groups[1] = inter.group
    inter.group = groups[0]
    split = split_bits(search, frame, x, y, log2, True)
    for index in range(4):
        part_x, part_y = quadrant(x, y, log2, index)
        if split < whole and part_x < frame.sequence.width and part_y < frame.sequence.height:
            split += _search_quadtree(search, inter, frame, part_x, part_y, log2 - 1)
    if split >= whole:
        _move(search, inter, frame, x, y, log2, RESTORE)
        inter.group = groups[1]
    return min(split, whole)


@kernel
def search_inter_ctus(
    search: Search, inter: InterSearch, frame: Frame, row: int, first: int, end: int
) -> None:
    log2 = frame.sequence.ctu_log2
    for column in range(first, end):
        open_ctu(search, frame, column, row)
        inter.group = search.stream.qp_group
        _search_quadtree(search, inter, frame, column << log2, row << log2, log2)
        close_ctu(search, frame, column, row)
