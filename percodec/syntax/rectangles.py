"""How a transform unit's luma is split into rectangles."""

from percodec.bitstream.entropy.cabac import Cabac, code_hinted
from percodec.bitstream.entropy.contexts import BINARY_SPLIT, RECTANGLE_CBF
from percodec.bitstream.entropy.logits import (
    ACTIVITIES,
    BINARY_SPLIT_BY_KIND,
    BINARY_SPLIT_BY_SIZES,
    DIRECTIONS,
    MODE_ACTIVITIES,
)
from percodec.jit import inline, kernel
from percodec.syntax.neighbourhood import activity_near, direction_class, neighbours
from percodec.tools.frame import LUMA_BIT, Frame, Unit, is_inter, unit_at
from percodec.tools.rectangles import (
    SIDE_BY_SIDE,
    STACKED,
    UNSPLIT,
    can_halve,
    luma_log2s,
    luma_tx_size,
    may_split,
    split_depth,
)
from percodec.tools.tx_sizes import height_log2, width_log2


@inline
def _compared(own: int, other: int) -> int:
    return (own >= other) + (own > other)


@kernel
def code_split(cabac: Cabac, frame: Frame, unit: Unit, x: int, y: int, splits: int, direction: int) -> int:
    """Codes how the block that `splits` lead to is split further."""
    if not may_split(frame, unit, splits):
        return UNSPLIT
    tx_size, (left, above), corner = luma_tx_size(unit, splits), neighbours(frame, x, y), -1 << unit.tu_log2
    by_left = _compared(height_log2(tx_size), luma_log2s(left)[1])
    by_above = _compared(width_log2(tx_size), luma_log2s(above)[0])
    first = unit_at(frame, x & corner, y & corner)
    kind = DIRECTIONS + unit.shape if is_inter(unit) else direction_class(first.mode)
    activity = activity_near(frame, x, y) * MODE_ACTIVITIES // ACTIVITIES
    by_sizes = BINARY_SPLIT_BY_SIZES + 2 * ((tx_size * 3 + by_left) * 3 + by_above)
    by_kind = BINARY_SPLIT_BY_KIND + 2 * (kind * MODE_ACTIVITIES + activity)
    context = BINARY_SPLIT + 2 * split_depth(splits)
    if not code_hinted(cabac, context, by_sizes, by_kind, direction != UNSPLIT):
        return UNSPLIT
    if not can_halve(tx_size, STACKED):
        return SIDE_BY_SIDE
    if not can_halve(tx_size, SIDE_BY_SIDE):
        return STACKED
    return STACKED + code_hinted(cabac, context + 1, by_sizes + 1, by_kind + 1, direction == SIDE_BY_SIDE)


@inline
def rectangle_flag_context(frame: Frame, unit: Unit, x: int, y: int, splits: int) -> int:
    """Returns that of cbf_luma. A second half goes by the first half's unit beside its corner."""
    tx_size, context = luma_tx_size(unit, splits), RECTANGLE_CBF + 3 * is_inter(unit)
    stacked = splits >> 2 * (split_depth(splits) - 1) == STACKED
    if not (y >> height_log2(tx_size) if stacked else x >> width_log2(tx_size)) & 1:
        return context
    return context + 1 + (unit_at(frame, x - 1 + stacked, y - stacked).coded & LUMA_BIT)
