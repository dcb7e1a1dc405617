"""The orders in which coefficients are coded (6.5.3 to 6.5.5)."""

from percodec.jit import I16, Ptr, inline, table
from percodec.tools.frame import ALL_SIZES_AREA, BLOCK_SIZES, SIZE_START, YUV444, Frame

UP_RIGHT, ACROSS, DOWN = range(3)
GROUP = 16  # coefficients in a 4x4 sub-block


def order(scan: int, side: int) -> list[tuple[int, int]]:
    places = [(x, y) for y in range(side) for x in range(side)]
    keys = (lambda p: (p[0] + p[1], p[0]), lambda p: (p[1], p[0]), lambda p: p)
    return sorted(places, key=keys[scan])


def _by_groups(scan: int, size: int) -> list[int]:
    within = order(scan, 4)
    return [(4 * gy + y) * size + 4 * gx + x for gx, gy in order(scan, size // 4) for x, y in within]


_ORDERS = [_by_groups(scan, size) for scan in (UP_RIGHT, ACROSS, DOWN) for size in BLOCK_SIZES]
_PLACES = table(I16, [place for order in _ORDERS for place in order])
_RANKS = table(I16, [rank for order in _ORDERS for rank in sorted(range(len(order)), key=order.__getitem__)])


@inline
def scan_places(scan: int, log2: int) -> Ptr[I16]:
    """From the rank in coding order to the place in a flat block."""
    return _PLACES + scan * ALL_SIZES_AREA + SIZE_START[log2]


@inline
def scan_ranks(scan: int, log2: int) -> Ptr[I16]:
    return _RANKS + scan * ALL_SIZES_AREA + SIZE_START[log2]


@inline
def scan_for(frame: Frame, plane: int, log2: int, mode: int) -> int:
    """scanIdx (7.4.9.11)."""
    if log2 == 2 or (log2 == 3 and (plane == 0 or frame.sequence.chroma == YUV444)):
        if 6 <= mode <= 14:
            return DOWN
        if 22 <= mode <= 30:
            return ACROSS
    return UP_RIGHT
