"""Which neighbours a block may look at: those that come before it in its own slice and tile."""

from percodec.jit import I16, inline, table
from percodec.tools.frame import MAX_CTU, Ctu, Frame, ctu_at

_SPREAD_BITS = table(I16, [int(f"{value:b}", 4) for value in range(MAX_CTU // 4)])


@inline
def _z_order(x: int, y: int, mask: int) -> int:
    return _SPREAD_BITS[(x & mask) >> 2] + 2 * _SPREAD_BITS[(y & mask) >> 2]


@inline
def _same_region(frame: Frame, x: int, y: int, other_x: int, other_y: int) -> bool:
    own, other = ctu_at(frame, x, y), ctu_at(frame, other_x, other_y)
    return own.slice == other.slice and own.tile == other.tile


@inline
def has_left(frame: Frame, x: int, y: int) -> bool:
    return x > 0 and (not frame.sequence.divided or _same_region(frame, x, y, x - 1, y))


@inline
def has_above(frame: Frame, x: int, y: int) -> bool:
    return y > 0 and (not frame.sequence.divided or _same_region(frame, x, y, x, y - 1))


@inline
def is_coded(frame: Frame, x: int, y: int, other_x: int, other_y: int) -> bool:
    """Whether the block at (x, y) may use another luma position (6.4.1).

    With wavefronts, each row of CTUs can only be relied on to lead the next by one.
    """
    if other_x < 0 or other_y < 0 or other_x >= frame.sequence.width or other_y >= frame.sequence.height:
        return False
    log2 = frame.sequence.ctu_log2
    right, up = (other_x >> log2) - (x >> log2), (y >> log2) - (other_y >> log2)
    if frame.sequence.divided and (up or right) and not _same_region(frame, x, y, other_x, other_y):
        return False
    if up:
        return up > 0 and (right <= up or not frame.sequence.wavefronts)
    if right:
        return right < 0
    mask = (1 << log2) - 1
    return _z_order(other_x, other_y, mask) < _z_order(x, y, mask)


@inline
def filters_between(frame: Frame, first: Ctu, second: Ctu) -> bool:
    """Whether a loop filter may reach from one CTU into another. The later slice decides (7.4.7.1)."""
    if first.tile != second.tile and not frame.sequence.filter_across_tiles:
        return False
    return first.slice == second.slice or frame.work.slices[max(first.slice, second.slice)].across
