"""Chooses the coding quadtree, top down."""

from percodec.bitstream.entropy.cabac import ADAPT, COUNT, refresh_costs, take_bits
from percodec.encoder.cost.distortion import mean_importance
from percodec.encoder.quantise.rdoq import refresh_last_bits
from percodec.encoder.search.chroma import search_chroma
from percodec.encoder.search.luma import search_luma
from percodec.encoder.search.rectangles import is_worth_splitting, search_splits
from percodec.encoder.search.snapshots import ALL_PLANES, RESTORE, SAVE, move_area
from percodec.encoder.state import NO_COST, Search
from percodec.jit import inline, kernel, stack
from percodec.jit.vector import clear
from percodec.syntax.coding_tree import (
    code_ctu,
    code_cu_flags,
    code_cu_split,
    cu_split_rule,
    start_ctu,
)
from percodec.syntax.neighbourhood import neighbours
from percodec.syntax.qp import QpGroup, code_qp, start_qp_group
from percodec.syntax.transform_tree import ALWAYS, NEVER, code_tu_split, tu_split_rule
from percodec.tools.floats import log2 as logarithm
from percodec.tools.frame import MONO, YUV444, Frame, Unit, quadrant

_QP_BIAS = 64  # makes every QP positive, so that int() rounds down


@kernel
def ideal_qp(search: Search, frame: Frame, x: int, y: int, log2: int) -> float:
    """Of a CU's quantisation group: the step falls as the root of the importance."""
    log2 = max(log2, frame.sequence.qp_group_log2)
    importance = mean_importance(search.objective, 0, x >> log2 << log2, y >> log2 << log2, log2)
    return search.objective.qp + search.qp_change - 3 * logarithm(importance)


@kernel
def whole_qp(search: Search, frame: Frame, x: int, y: int, qp: float) -> int:
    objective, log2 = search.objective, frame.sequence.ctu_log2
    qp += objective.rounding[(y >> log2) * frame.sequence.columns + (x >> log2)]
    return min(max(int(qp + _QP_BIAS) - _QP_BIAS, -6 * (frame.sequence.bit_depth - 8)), objective.highest_qp)


@inline
def _cu_qp(search: Search, frame: Frame, x: int, y: int, log2: int) -> int:
    if not frame.sequence.qp_group_log2:
        return frame.slice.qp
    return whole_qp(search, frame, x, y, ideal_qp(search, frame, x, y, log2))


@kernel
def _code_cu(search: Search, frame: Frame, unit: Unit, x: int, y: int, bound: float) -> float:
    """Gives up once the cost passes `bound`."""
    log2 = unit.cu_log2
    code_cu_flags(search.stream.cabac, frame, x, y, unit)
    cost = take_bits(search.stream.cabac)
    for index in range(1 + 3 * unit.four_parts):
        part_x, part_y = quadrant(x, y, log2, index)
        if cost < bound:
            cost += search_luma(search, frame, unit, part_x, part_y, log2 - unit.four_parts)
        if cost < bound and frame.sequence.chroma == YUV444:
            search.chroma_cost = search_chroma(search, frame, part_x, part_y, log2 - unit.four_parts)
            cost += search.chroma_cost
    if cost < bound and MONO < frame.sequence.chroma < YUV444:
        search.chroma_cost = search_chroma(search, frame, x, y, log2)
        cost += search.chroma_cost
    return cost


@inline
def _is_plain(search: Search, level_bits: float, clipped: int, most_bits: float) -> bool:
    """Of the blocks committed since the search's counts were these."""
    return search.level_bits - level_bits <= most_bits and search.clipped == clipped


@inline
def _is_too_large(search: Search, frame: Frame, x: int, y: int, log2: int) -> bool:
    (left, above), gap = neighbours(frame, x, y), search.objective.effort.size_gap
    return gap > 0 and min(left.cu_log2, above.cu_log2) > 0 and max(left.cu_log2, above.cu_log2) + gap <= log2


@kernel
def search_intra_cu(search: Search, frame: Frame, x: int, y: int, log2: int, qp: int, bound: float) -> float:
    """Whole and in four parts, quantised and lossless, as far as each is open. Gives up past `bound`."""
    units, effort = stack(Unit, 1), search.objective.effort
    best, before, clipped = NO_COST, search.level_bits, search.clipped
    for bypass in range(search.objective.force_bypass, 1 + frame.sequence.transquant_bypass):
        for four_parts in range(1 + (log2 == frame.sequence.min_cu_log2)):
            if four_parts and _is_plain(search, before, clipped, max(effort.parts_bits, effort.split_bits)):
                continue
            clear(units, 1)
            unit = units[0]
            unit.cu_log2, unit.four_parts, unit.bypass = log2, four_parts, bypass
            unit.qp = qp
            if best < NO_COST:
                move_area(search.cu_snapshots[log2], frame, x, y, log2, ALL_PLANES, SAVE)
            cost = _code_cu(search, frame, unit, x, y, min(best, bound))
            if cost >= best:
                move_area(search.cu_snapshots[log2], frame, x, y, log2, ALL_PLANES, RESTORE)
            best = min(best, cost)
    return best


@inline
def split_bits(search: Search, frame: Frame, x: int, y: int, log2: int, split: bool) -> float:
    code_cu_split(search.stream.cabac, frame, x, y, log2, split)
    return take_bits(search.stream.cabac)


@kernel
def search_rectangles(
    search: Search, frame: Frame, x: int, y: int, log2: int, qp: int, whole: tuple[float, float], best: float
) -> float:
    """Tries an intra CU with binary splits, which stays in the frame if it costs less than `best`.

    Returns the lower cost. `whole` is the levels' bits and chroma's cost, in the CU without splits.
    """
    units, cabac = stack(Unit, 1), search.stream.cabac
    clear(units, 1)
    unit = units[0]
    unit.cu_log2, unit.tu_log2, unit.bypass = log2, log2, search.objective.force_bypass
    unit.qp, (level_bits, chroma_cost) = qp, whole
    if tu_split_rule(frame, unit, log2) == ALWAYS or not is_worth_splitting(search, frame, unit, level_bits):
        return best
    code_cu_flags(cabac, frame, x, y, unit)
    code_tu_split(cabac, frame, unit, x, y, log2, False)
    cost = take_bits(cabac)
    move_area(search.cu_snapshots[log2], frame, x, y, log2, ALL_PLANES, SAVE)
    bound = best - cost - chroma_cost
    luma = search_splits(search, frame, unit, x, y, bound)
    if luma >= bound:
        return best
    cost += luma + (search_chroma(search, frame, x, y, log2) if frame.sequence.chroma != MONO else 0.0)
    if cost >= best:
        move_area(search.cu_snapshots[log2], frame, x, y, log2, ALL_PLANES, RESTORE)
    return min(cost, best)


@kernel
def _search_quarters(search: Search, frame: Frame, x: int, y: int, log2: int, whole: float) -> float:
    """Leaves them in the frame if they cost less than the whole CU, which is there."""
    if whole < NO_COST:
        move_area(search.cu_snapshots[log2], frame, x, y, log2, ALL_PLANES, SAVE)
    split = split_bits(search, frame, x, y, log2, True)
    for index in range(4):
        part_x, part_y = quadrant(x, y, log2, index)
        if split < whole and part_x < frame.sequence.width and part_y < frame.sequence.height:
            split += _search_area(search, frame, part_x, part_y, log2 - 1)
    if split >= whole:
        move_area(search.cu_snapshots[log2], frame, x, y, log2, ALL_PLANES, RESTORE)
    return min(split, whole)


@kernel
def _search_quadtree(search: Search, frame: Frame, x: int, y: int, log2: int) -> float:
    rule, effort = cu_split_rule(frame, x, y, log2), search.objective.effort
    if rule == ALWAYS or (rule != NEVER and _is_too_large(search, frame, x, y, log2)):
        return _search_quarters(search, frame, x, y, log2, NO_COST)
    before, clipped, search.chroma_cost = search.level_bits, search.clipped, 0.0
    flag, qp = split_bits(search, frame, x, y, log2, False), _cu_qp(search, frame, x, y, log2)
    best = flag + search_intra_cu(search, frame, x, y, log2, qp, NO_COST)
    level_bits, chroma_cost = search.level_bits - before, search.chroma_cost
    if rule != NEVER and not _is_plain(search, before, clipped, effort.split_bits):
        best = _search_quarters(search, frame, x, y, log2, best)
    return flag + search_rectangles(search, frame, x, y, log2, qp, (level_bits, chroma_cost), best - flag)


@kernel
def _search_area(search: Search, frame: Frame, x: int, y: int, log2: int) -> float:
    """A quantisation group is searched at each QP that the effort allows."""
    inside = x + (1 << log2) <= frame.sequence.width and y + (1 << log2) <= frame.sequence.height
    if log2 != frame.sequence.qp_group_log2 or not search.objective.effort.qp_tries or not inside:
        return _search_quadtree(search, frame, x, y, log2)
    best, group, before = NO_COST, stack(QpGroup, 1), search.level_bits
    for attempt in range(1 + search.objective.effort.qp_tries):
        search.qp_change = (attempt + 1) // 2 * (-1 if attempt & 1 else 1)
        group[0] = search.stream.qp_group
        start_qp_group(group[0], frame, x, y)
        code_qp(search.stream.cabac, frame, group[0], _cu_qp(search, frame, x, y, log2))
        cost = take_bits(search.stream.cabac)
        cost += _search_quadtree(search, frame, x, y, log2)
        if cost < best:
            best = cost
            move_area(search.group_snapshot, frame, x, y, log2, ALL_PLANES, SAVE)
        if search.level_bits == before:
            break
    search.qp_change = 0
    move_area(search.group_snapshot, frame, x, y, log2, ALL_PLANES, RESTORE)
    return best


@kernel
def open_ctu(search: Search, frame: Frame, column: int, row: int) -> None:
    """Bits are estimated from the contexts as they stand at the start of each CTU."""
    cabac = search.stream.cabac
    cabac.direction = COUNT
    start_ctu(search.stream, frame, column, row)
    refresh_costs(cabac)
    take_bits(cabac)
    if not frame.slice.model.learned:
        refresh_last_bits(search.last_bits, cabac)
    search.level_bits = 0


@inline
def close_ctu(search: Search, frame: Frame, column: int, row: int) -> None:
    """Lets the contexts learn from what was chosen."""
    search.stream.cabac.direction = ADAPT
    code_ctu(search.stream, frame, column, row)


@kernel
def search_ctus(search: Search, frame: Frame, row: int, first: int, end: int) -> None:
    log2 = frame.sequence.ctu_log2
    for column in range(first, end):
        open_ctu(search, frame, column, row)
        _search_area(search, frame, column << log2, row << log2, log2)
        close_ctu(search, frame, column, row)
