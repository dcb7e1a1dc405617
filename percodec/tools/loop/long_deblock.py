"""Spreads a small step between two smooth blocks over up to half of each.

H.265's filter reaches three luma samples and one of chroma, and leaves the chroma of inter CUs alone. In dark
scenes that leaves patches of colour. docs/format/rectangles.md is the specification.
"""

from percodec.jit import I16, U8, Ptr, inline, kernel, table
from percodec.tools.frame import MODE_NO_RESIDUAL, YUV420, Frame, Unit, block_bit, is_inter, unit_at
from percodec.tools.quantise import STEP_BITS, flat_step, plane_qp
from percodec.tools.rectangles import luma_log2s

_RUN = 4  # lines that share a decision
_PIECE = 8  # luma samples along an edge that lie in one CU
_LONGEST_LOG2 = 3
# These are for luma and for chroma.
_SMALLEST_LOG2 = table(U8, [4, 3])  # of the blocks on both sides
_SHARE_LOG2 = table(U8, [2, 1])  # it reaches a quarter of the smaller block, or half
_BEND_SHIFT, _JUMP_SHIFT = table(U8, [4, 2]), table(U8, [2, 1])  # from the quantiser's step to the limits


@inline
def _side_log2(frame: Frame, unit: Unit, plane: int, vertical: bool) -> int:
    """Returns that of the unit's block, across the edge."""
    layer, (across, down) = frame.layers[plane], (unit.tu_log2, unit.tu_log2) if plane else luma_log2s(unit)
    return across - layer.shift_x if vertical else down - layer.shift_y


@inline
def _bend(side: Ptr[I16], step: int) -> int:
    return abs(side[0] - 2 * side[step] + side[2 * step])


@kernel
def _spread_step(q: Ptr[I16], step: int, along: int, log2: int, limits: tuple[int, int, int]) -> None:
    """Filters four lines, with the edge just before `q`, by 2^log2 samples on each side."""
    (most_bend, most_jump, peak), p, last = limits, q - step, (_RUN - 1) * along
    if _bend(p, -step) + _bend(q, step) + _bend(p + last, -step) + _bend(q + last, step) > most_bend:
        return
    for at in range(0, _RUN * along, along):
        jump = 3 * (q[at] - p[at]) - (q[at + step] - p[at - step])  # twice what the slopes leave
        if abs(jump) <= most_jump:
            for i in range(1 << log2):
                change = (jump * ((2 << log2) - 1 - 2 * i) + (4 << log2)) >> (log2 + 3)
                p[at - i * step] = min(max(p[at - i * step] + change, 0), peak)
                q[at + i * step] = min(max(q[at + i * step] - change, 0), peak)


@inline
def _is_coded(frame: Frame, plane: int, x: int, y: int) -> bool:
    """Says whether the block at a luma position is intra, or has levels in this plane."""
    unit = unit_at(frame, x, y)
    first = unit_at(frame, x & -1 << unit.tu_log2, y & -1 << unit.tu_log2) if plane else unit
    return not is_inter(unit) or first.coded & (block_bit(plane, 0) | block_bit(plane, plane > 0)) != 0


@kernel
def _filter_run(frame: Frame, plane: int, x: int, y: int, vertical: bool) -> None:
    layer, before_x, before_y = frame.layers[plane], x - vertical, y - 1 + vertical
    before, after, kind = unit_at(frame, before_x, before_y), unit_at(frame, x, y), int(plane > 0)
    log2 = min(_side_log2(frame, before, plane, vertical), _side_log2(frame, after, plane, vertical))
    if log2 < _SMALLEST_LOG2[kind] or before.bypass or after.bypass:
        return
    if _is_coded(frame, plane, x, y) or _is_coded(frame, plane, before_x, before_y):
        step = flat_step(plane_qp(frame, plane, (before.qp + after.qp + 1) >> 1)) >> STEP_BITS
        limits = step >> _BEND_SHIFT[kind], step >> _JUMP_SHIFT[kind], (1 << frame.sequence.bit_depth) - 1
        samples = layer.samples + (y >> layer.shift_y) * layer.stride + (x >> layer.shift_x)
        across, along = (1, layer.stride) if vertical else (layer.stride, 1)
        _spread_step(samples, across, along, min(log2 - _SHARE_LOG2[kind], _LONGEST_LOG2), limits)


@inline
def _filter_edge(frame: Frame, x: int, y: int, vertical: bool) -> None:
    """Filters _PIECE luma samples along a line of the grid, and their chroma, where blocks end there."""
    unit = unit_at(frame, x, y)
    if min(unit.pred_mode, unit_at(frame, x - vertical, y - 1 + vertical).pred_mode) >= MODE_NO_RESIDUAL:
        return
    for plane in range(frame.sequence.planes):
        layer = frame.layers[plane]
        shift, along = (layer.shift_x, layer.shift_y) if vertical else (layer.shift_y, layer.shift_x)
        for offset in range(0, _PIECE, _RUN << along):
            own_x, own_y = (x, y + offset) if vertical else (x + offset, y)
            side = 1 << (_side_log2(frame, unit_at(frame, own_x, own_y), plane, vertical) + shift)
            if (x if vertical else y) & (side - 1) == 0:
                _filter_run(frame, plane, own_x, own_y, vertical)


@kernel
def long_deblock_rows(frame: Frame, vertical: bool, first: int, end: int) -> None:
    """Filters the edges of one direction in some CTU rows. No two edges reach the same sample."""
    log2, grid = frame.sequence.ctu_log2, _PIECE << (frame.sequence.chroma <= YUV420)
    step_x, step_y = (grid, _PIECE) if vertical else (_PIECE, grid)
    for y in range(
        max(first << log2, 0 if vertical else grid), min(end << log2, frame.sequence.height), step_y
    ):
        for x in range(grid if vertical else 0, frame.sequence.width, step_x):
            _filter_edge(frame, x, y, vertical)
