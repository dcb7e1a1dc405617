"""Binary splits divide a transform unit's luma into rectangles. Its chroma stays square.

Each rectangle has its own transform and levels, and in an intra CU its own mode. A unit holds the way from
the transform unit to the rectangle that it lies in, with two bits for each split, the first lowest.
"""

from percodec.jit import I32, U8, inline, kernel, stack, table
from percodec.jit.vector import bit_length, load, store
from percodec.tools.availability import is_coded
from percodec.tools.frame import CHROMA_BITS, HEVC_MODES, MAX_TU, Frame, Unit, is_inter, paint_area, unit_at
from percodec.tools.predict.intra import CORNER, Border
from percodec.tools.tx_sizes import height_log2, tx_size_of, width_log2

UNSPLIT, STACKED, SIDE_BY_SIDE = range(3)
MAX_SPLITS = 4  # one within another

_ONES = table(U8, [value.bit_count() for value in range(1 << 2 * MAX_SPLITS)])
_ALL_STACKED, _ALL_SIDE_BY_SIDE = 0x55, 0xAA
_SMALLEST_LOG2 = 4  # of a transform unit that may be split
_ROUND = 4 * MAX_TU + 1


@inline
def split_depth(splits: int) -> int:
    return (bit_length(splits) + 1) >> 1


@inline
def with_split(splits: int, direction: int) -> int:
    return splits | direction << 2 * split_depth(splits)


@inline
def next_split(unit: Unit, splits: int) -> int:
    """Returns how a block that the unit lies in is split."""
    return unit.splits >> 2 * split_depth(splits) & 3


@inline
def halvings(splits: int) -> tuple[int, int]:
    """Returns how often they halve the width, and the height."""
    return _ONES[splits & _ALL_SIDE_BY_SIDE], _ONES[splits & _ALL_STACKED]


@inline
def luma_log2s(unit: Unit) -> tuple[int, int]:
    """Returns log2 of the width and the height of the unit's luma block."""
    across, down = halvings(unit.splits)
    return unit.tu_log2 - across, unit.tu_log2 - down


@inline
def luma_tx_size(unit: Unit, splits: int) -> int:
    across, down = halvings(splits)
    return tx_size_of(unit.tu_log2 - across, unit.tu_log2 - down)


@inline
def half_corner(x: int, y: int, tx_size: int, direction: int, index: int) -> tuple[int, int]:
    if direction == STACKED:
        return x, y + (index << (height_log2(tx_size) - 1))
    return x + (index << (width_log2(tx_size) - 1)), y


@inline
def can_halve(tx_size: int, direction: int) -> bool:
    return (height_log2(tx_size) if direction == STACKED else width_log2(tx_size)) > 2


@inline
def may_split(frame: Frame, unit: Unit, splits: int) -> bool:
    """An intra CU must be one transform unit, and be predicted from its border."""
    deepest = frame.tools.inter_splits if is_inter(unit) else frame.tools.intra_splits
    if split_depth(splits) >= deepest or unit.bypass or unit.tu_log2 < _SMALLEST_LOG2:
        return False
    if luma_tx_size(unit, splits) == tx_size_of(2, 2):
        return False
    return is_inter(unit) or (unit.tu_log2 == unit.cu_log2 and unit.mode < HEVC_MODES)


@inline
def is_later_rectangle(unit: Unit, x: int, y: int) -> bool:
    """Says whether a luma block comes after another of its transform unit."""
    return unit.splits > 0 and (x | y) & ((1 << unit.tu_log2) - 1) != 0


@inline
def paint_luma_block(frame: Frame, x: int, y: int, unit: Unit) -> None:
    across, down = luma_log2s(unit)
    paint_area(frame, x, y, 1 << across, 1 << down, unit)


@kernel
def spread_chroma(frame: Frame, x: int, y: int) -> None:
    """Gives all of a transform unit's rectangles the chroma choices that the first holds."""
    first = unit_at(frame, x, y)
    for top in range(y, y + (1 << first.tu_log2), 4):
        for left in range(x, x + (1 << first.tu_log2), 4):
            unit = unit_at(frame, left, top)
            unit.chroma_mode = first.chroma_mode
            unit.coded = unit.coded & ~CHROMA_BITS | first.coded & CHROMA_BITS
            unit.transform_skip = first.transform_skip


@inline
def _may_predict_from(frame: Frame, unit: Unit, x: int, y: int, other_x: int, other_y: int) -> bool:
    """Within the transform unit, the split that parts the two positions says which comes first."""
    width = height = 1 << unit.tu_log2
    if (x ^ other_x | y ^ other_y) & -width:
        return is_coded(frame, x & -width, y & -width, other_x, other_y) and not (
            frame.sequence.constrained_intra and is_inter(unit_at(frame, other_x, other_y))
        )
    splits = unit.splits
    while splits:
        if splits & 3 == STACKED:
            height >>= 1
            own, other = y & height, other_y & height
        else:
            width >>= 1
            own, other = x & width, other_x & width
        if own != other:
            return other < own
        splits >>= 2
    return False


@kernel
def gather_rectangle_border(border: Border, frame: Frame, unit: Unit, x: int, y: int) -> None:
    """Substitutes as 8.4.4.2.2 does, for the square of the longer side. It goes up the left, then right."""
    (across, down), stride, line = luma_log2s(unit), frame.layers[0].stride, stack(I32, _ROUND)
    reach, first, start = 2 << max(across, down), -1, 0
    while start <= 2 * reach:
        column, row = x - 1 + max(start - reach, 0), y - 1 + max(reach - start, 0)
        end, step = start + (1 if start == reach else 4), -stride if start < reach else 1
        if _may_predict_from(frame, unit, x, y, column, row):
            samples, first = frame.layers[0].samples + row * stride + column, start if first < 0 else first
            for i in range(start, end):
                line[i] = samples[(i - start) * step]
        elif first >= 0:
            for i in range(start, end):
                line[i] = line[start - 1]
        start = end
    for i in range(first if first >= 0 else 2 * reach + 1):
        line[i] = line[first] if first >= 0 else 1 << (frame.sequence.bit_depth - 1)
    above, left = border.plain.above + CORNER, border.plain.left + CORNER
    for i in range(0, reach, 4):
        store(above + i, load(line + reach + i, 4))
    for i in range(reach):
        left[i] = line[reach - i]
    for i in range(reach, reach + 3):
        above[i], left[i] = line[2 * reach], line[0]
    border.smoothed, border.plane = False, 0
