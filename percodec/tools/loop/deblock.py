"""The deblocking filter (8.7.2)."""

from percodec.bitstream.params import MAX_QP
from percodec.jit import I16, I32, U8, Ptr, inline, kernel, stack, table
from percodec.jit.vector import cast, load, load_rows, store, store_rows, transpose, where
from percodec.tools.availability import filters_between
from percodec.tools.frame import (
    LUMA_BIT,
    Frame,
    SliceFilters,
    Unit,
    ctu_area,
    ctu_at,
    is_inter,
    motion_at,
    unit_at,
)
from percodec.tools.predict.affine import FINE_BITS, Vector, vector_at
from percodec.tools.predict.parts import PART_2Nx2N
from percodec.tools.quantise import map_chroma_qp
from percodec.tools.rectangles import luma_log2s
from percodec.tools.references import Motion

_BETA = table(U8, [0] * 16 + list(range(6, 19)) + list(range(20, 65, 2)))  # Table 8-12
_HIGH_TC = [5, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20, 22, 24]
_TC = table(U8, [0] * 18 + [1] * 9 + [2] * 4 + [3] * 4 + [4] * 3 + _HIGH_TC)
_GRID = 8
_RUN = 4  # samples along an edge that share a decision
_INTRA_STRENGTH = 2
_WHOLE_SAMPLE = 1 << FINE_BITS  # in a vector


@inline
def _bend(side: Ptr[I16], step: int) -> int:
    return abs(side[0] - 2 * side[step] + side[2 * step])


@inline
def _is_smooth(q: Ptr[I16], step: int, beta: int, tc: int) -> bool:
    """8.7.2.5.6, for one line."""
    p = q - step
    if 2 * (_bend(p, -step) + _bend(q, step)) >= beta >> 2 or abs(p[0] - q[0]) >= (5 * tc + 1) >> 1:
        return False
    return abs(p[-3 * step] - p[0]) + abs(q[0] - q[3 * step]) < beta >> 3


@inline
def _strong_side(target: Ptr[I16], own: Ptr[I16], step: int, tc: int) -> None:
    """`step` leads away from the edge. Gives the three nearest rows."""
    p0, p1 = cast(load(own, _RUN), I32), cast(load(own + step, _RUN), I32)
    p2, p3 = cast(load(own + 2 * step, _RUN), I32), cast(load(own + 3 * step, _RUN), I32)
    q0, q1 = cast(load(own - step, _RUN), I32), cast(load(own - 2 * step, _RUN), I32)
    near = p1 + p0 + q0
    store(target, min(max((p2 + 2 * near + q1 + 4) >> 3, p0 - 2 * tc), p0 + 2 * tc))
    store(target + _RUN, min(max((p2 + near + 2) >> 2, p1 - 2 * tc), p1 + 2 * tc))
    store(target + 2 * _RUN, min(max((2 * p3 + 3 * p2 + near + 4) >> 3, p2 - 2 * tc), p2 + 2 * tc))


@inline
def _weak_side(own: Ptr[I16], step: int, changes: Ptr[I32], sign: int, limit: int, peak: int) -> None:
    """`changes` holds delta, then whether each line is filtered. `limit` bounds the second row's change."""
    p0, p1 = cast(load(own, _RUN), I32), cast(load(own + step, _RUN), I32)
    delta = load(changes, _RUN) * sign
    between = (cast(load(own + 2 * step, _RUN), I32) + p0 + 1) >> 1
    second = min(max((between - p1 + delta) >> 1, -limit), limit)
    store(own, min(max(p0 + delta, 0), peak))
    store(own + step, min(max(p1 + (second & load(changes + _RUN, _RUN)), 0), peak))


@inline
def _filter_luma(q: Ptr[I16], step: int, limits: tuple[int, int, int], before: Unit, after: Unit) -> None:
    """Four lines side by side, with the edge just before `q`."""
    beta, tc, peak = limits
    p = q - step
    bend_p, bend_q = _bend(p, -step) + _bend(p + 3, -step), _bend(q, step) + _bend(q + 3, step)
    if bend_p + bend_q >= beta:
        return
    if _is_smooth(q, step, beta, tc) and _is_smooth(q + 3, step, beta, tc):
        new_p, new_q = stack(I16, 3 * 4), stack(I16, 3 * 4)
        _strong_side(new_p, p, -step, tc)
        _strong_side(new_q, q, step, tc)
        for row in range(3):
            if not before.bypass:
                store(p - row * step, load(new_p + row * _RUN, _RUN))
            if not after.bypass:
                store(q + row * step, load(new_q + row * _RUN, _RUN))
        return
    near = cast(load(q, _RUN) - load(p, _RUN), I32)
    far = cast(load(q + step, _RUN) - load(p - step, _RUN), I32)
    delta = (9 * near - 3 * far + 8) >> 4
    filtered = where(abs(delta) < 10 * tc, -1, delta & 0)
    changes = stack(I32, 2 * 4)
    store(changes, min(max(delta, -tc), tc) & filtered)
    store(changes + _RUN, filtered)
    flat = (beta + (beta >> 1)) >> 3
    if not before.bypass:
        _weak_side(p, -step, changes, 1, tc >> 1 if bend_p < flat else 0, peak)
    if not after.bypass:
        _weak_side(q, step, changes, -1, tc >> 1 if bend_q < flat else 0, peak)


@inline
def _tc(frame: Frame, own: SliceFilters, qp: int, strength: int) -> int:
    index = min(max(qp + 2 * (strength - 1) + own.tc_offset, 0), MAX_QP + 2)
    return _TC[index] << (frame.sequence.bit_depth - 8)


@kernel
def _luma_edge(
    frame: Frame, own: SliceFilters, q: Ptr[I16], vertical: bool, strength: int, before: Unit, after: Unit
) -> None:
    stride, qp = frame.layers[0].stride, (before.qp + after.qp + 1) >> 1
    beta = _BETA[min(max(qp + own.beta_offset, 0), MAX_QP)] << (frame.sequence.bit_depth - 8)
    limits = beta, _tc(frame, own, qp, strength), (1 << frame.sequence.bit_depth) - 1
    if vertical:
        turned = stack(I16, 2 * 16)
        store(turned, transpose(load_rows(q - 4, stride, 4, 4)))
        store(turned + 16, transpose(load_rows(q, stride, 4, 4)))
        _filter_luma(turned + 16, _RUN, limits, before, after)
        store_rows(q - 4, stride, 4, transpose(load(turned, 16)))
        store_rows(q, stride, 4, transpose(load(turned + 16, 16)))
    else:
        _filter_luma(q, stride, limits, before, after)


@kernel
def _chroma_edge(
    frame: Frame, own: SliceFilters, plane: int, q: Ptr[I16], vertical: bool, before: Unit, after: Unit
) -> None:
    layer = frame.layers[plane]
    step, along = (1, layer.stride) if vertical else (layer.stride, 1)
    qp = map_chroma_qp(frame, ((before.qp + after.qp + 1) >> 1) + layer.deblock_qp_offset)
    tc, peak = _tc(frame, own, qp, _INTRA_STRENGTH), (1 << frame.sequence.bit_depth) - 1
    for _ in range(_RUN):
        delta = min(max((4 * (q[0] - q[-step]) + q[-2 * step] - q[step] + 4) >> 3, -tc), tc)
        if not before.bypass:
            q[-step] = min(max(q[-step] + delta, 0), peak)
        if not after.bypass:
            q[0] = min(max(q[0] - delta, 0), peak)
        q += along


@inline
def _moves_alike(first: Motion, second: Motion, crossed: int, place: Vector) -> bool:
    """From the same pictures, to within a sample; `crossed` pairs each list with the other."""
    alike = True
    for side in range(2):
        other = side ^ crossed
        a, b = vector_at(first, side, place), vector_at(second, other, place)
        apart = max(abs(a[0] - b[0]), abs(a[1] - b[1]))
        alike &= first.slot[side] == second.slot[other] and apart < _WHOLE_SAMPLE
    return alike


@inline
def edge_strength(frame: Frame, x: int, y: int, vertical: bool, transform_edge: bool) -> int:
    """bS (8.7.2.4) of the edge before a luma position."""
    before_x, before_y = x - vertical, y - 1 + vertical
    before, after = unit_at(frame, before_x, before_y), unit_at(frame, x, y)
    if not is_inter(before) or not is_inter(after):
        return _INTRA_STRENGTH
    if transform_edge and (before.coded | after.coded) & LUMA_BIT:
        return 1
    first, second = motion_at(frame, before_x, before_y), motion_at(frame, x, y)
    return 0 if _moves_alike(first, second, 0, (x, y)) or _moves_alike(first, second, 1, (x, y)) else 1


@inline
def _filter_run(frame: Frame, plane: int, x: int, y: int, vertical: bool, strength: int) -> None:
    """Four samples along the edge before a luma position, if its slice and tile allow."""
    layer, own = frame.layers[plane], frame.work.slices[0]
    before_x, before_y = x - vertical, y - 1 + vertical
    if frame.sequence.divided:
        own = frame.work.slices[ctu_at(frame, x, y).slice]
        if not filters_between(frame, ctu_at(frame, before_x, before_y), ctu_at(frame, x, y)):
            return
    before, after = unit_at(frame, before_x, before_y), unit_at(frame, x, y)
    samples = layer.samples + (y >> layer.shift_y) * layer.stride + (x >> layer.shift_x)
    if own.deblock and plane == 0:
        _luma_edge(frame, own, samples, vertical, strength, before, after)
    elif own.deblock:
        _chroma_edge(frame, own, plane, samples, vertical, before, after)


@kernel
def _filter_edges(frame: Frame, plane: int, top: int, bottom: int, vertical: bool) -> None:
    layer, width = frame.layers[plane], frame.sequence.width
    step_x = (_GRID if vertical else _RUN) << layer.shift_x
    for row in range(top, bottom, _RUN if vertical else _GRID):
        x, y = step_x if vertical else 0, row << layer.shift_y
        while x < width:
            unit = unit_at(frame, x, y)
            across, down = (unit.tu_log2, unit.tu_log2) if plane else luma_log2s(unit)
            inside = (1 << across) - 1
            transform_edge = (x & inside if vertical else y & ((1 << down) - 1)) == 0
            if transform_edge or (unit.shape != PART_2Nx2N and plane == 0):
                if plane:
                    is_plain = is_inter(unit) and is_inter(unit_at(frame, x - vertical, y - 1 + vertical))
                    strength = 0 if is_plain else _INTRA_STRENGTH
                else:
                    strength = edge_strength(frame, x, y, vertical, transform_edge)
                if strength:
                    _filter_run(frame, plane, x, y, vertical, strength)
                x += step_x
            else:
                x = max((x | inside) + 1, x + step_x)  # past the transform block


@kernel
def deblock_rows(frame: Frame, first: int, end: int) -> None:
    """CTU rows, moved up by half the grid. No edge reaches across such rows, so they may go in any order."""
    for row in range(first, end):
        for plane in range(frame.sequence.planes):
            _, top, _, bottom = ctu_area(frame, frame.layers[plane], 0, row)
            _filter_edges(
                frame, plane, max(top - _RUN, 0), bottom - _RUN * (row < frame.sequence.rows - 1), True
            )
            _filter_edges(frame, plane, max(top, _GRID), bottom, False)
