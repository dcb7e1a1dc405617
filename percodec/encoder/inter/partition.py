"""Chooses the coding quadtree of a P or B picture, and each group's QP.

A CU is predicted on the way down. Its residual is coded on the way back up, unless its four quarters have
clearly done better by then.
"""

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.inter.gains import is_worth
from percodec.encoder.inter.modes import finish_cu, predict_cu
from percodec.encoder.inter.state import CU_SIZES, SMALLEST_LOG2, SPLIT, Cu, InterSearch, whole_cost
from percodec.encoder.search.partition import close_ctu, ideal_qp, open_ctu, split_bits, whole_qp
from percodec.encoder.state import NO_COST, Search
from percodec.jit import inline, kernel, stack
from percodec.syntax.coding_tree import cu_split_rule
from percodec.syntax.qp import QpGroup, code_qp, has_levels, settle_qp, start_qp_group
from percodec.syntax.transform_tree import ALWAYS, NEVER
from percodec.tools.frame import Frame, quadrant

_QP_SNAP = 1.5  # a group takes the predicted QP, which is cheap to send, if its own is this near


@inline
def _choose_qp(cu: Cu, search: Search, frame: Frame, group: QpGroup) -> None:
    """The first CU of a group that has levels sends the QP, and the others must follow it."""
    cu.qp, cu.qp_bits = group.qp if frame.sequence.qp_group_log2 else frame.slice.qp, 0.0
    if frame.sequence.qp_group_log2 and not group.coded:
        ideal, trial = ideal_qp(search, frame, cu.x, cu.y, cu.log2), stack(QpGroup, 1)
        if abs(ideal - cu.qp) > _QP_SNAP:
            cu.qp = whole_qp(search, frame, cu.x, cu.y, ideal)
        trial[0] = group
        code_qp(search.stream.cabac, frame, trial[0], cu.qp)
        cu.qp_bits = take_bits(search.stream.cabac)


@inline
def _settle_group(cu: Cu, frame: Frame, group: QpGroup) -> None:
    if frame.sequence.qp_group_log2:
        if has_levels(frame, cu.x, cu.y, cu.log2):
            group.qp, group.coded = cu.qp, True
        else:
            settle_qp(frame, cu.x, cu.y, cu.log2, group.qp)


@inline
def _lesson_of(cu: Cu, inter: InterSearch, frame: Frame) -> int:
    place = CU_SIZES * ((cu.y >> 3) * (frame.sequence.width >> 3) + (cu.x >> 3)) + cu.log2 - SMALLEST_LOG2
    return place if inter.objective.has_lessons and inter.objective.lessons[place].is_wanted else -1


@kernel
def _search_quarters(search: Search, inter: InterSearch, frame: Frame, cu: Cu, bound: float) -> float:
    """Gives up once the cost passes `bound`."""
    cost = split_bits(search, frame, cu.x, cu.y, cu.log2, True)
    for index in range(4):
        x, y = quadrant(cu.x, cu.y, cu.log2, index)
        if cost < bound and x < frame.sequence.width and y < frame.sequence.height:
            cost += _search_quadtree(search, inter, frame, x, y, cu.log2 - 1)
    return cost if cost < bound else NO_COST


@kernel
def _search_quadtree(search: Search, inter: InterSearch, frame: Frame, x: int, y: int, log2: int) -> float:
    rule, cu, group = cu_split_rule(frame, x, y, log2), inter.cus[log2 - SMALLEST_LOG2], stack(QpGroup, 1)
    cu.x, cu.y, cu.log2, cu.outlook, cu.split, group[0] = x, y, log2, NO_COST, NO_COST, inter.group
    cu.count = 0
    if 0 < frame.sequence.qp_group_log2 <= log2:
        start_qp_group(group[0], frame, x, y)
    if frame.sequence.qp_group_log2 == log2:
        inter.group = group[0]
    if rule == ALWAYS:
        return _search_quarters(search, inter, frame, cu, NO_COST)
    flag, cu.lesson = split_bits(search, frame, x, y, log2, False), _lesson_of(cu, inter, frame)
    _choose_qp(cu, search, frame, group[0])
    predict_cu(search, inter, frame, cu)
    if rule != NEVER and is_worth(SPLIT, search, inter, frame, cu, cu.candidates[cu.leader]):
        cu.split = _search_quarters(search, inter, frame, cu, whole_cost(cu) + flag) - flag
    whole = finish_cu(search, inter, frame, cu)
    if whole <= cu.split:
        _settle_group(cu, frame, group[0])
        inter.group = group[0]
    return min(whole, cu.split) + flag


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
