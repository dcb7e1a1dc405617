"""Sample adaptive offset (8.7.3)."""

from typing import Annotated

from percodec.jit import I8, I16, Ptr, inline, kernel, table
from percodec.jit.vector import Vec, load, ramp, splat, store, where
from percodec.tools.availability import filters_between
from percodec.tools.frame import Frame, Layer, Sao, ctu_area, ctu_at, ctu_entry, unit_at
from percodec.tools.planes import Planes, plane_of

OFF, BAND, EDGE = range(3)
OWN, FROM_LEFT, FROM_ABOVE = range(3)  # Sao.merge
EDGE_CLASSES = 4
BAND_BITS = 5
BANDS = 1 << BAND_BITS

RUN = 32  # samples at a time
Run = Annotated[Vec, I16, RUN]

_NEIGHBOUR_X, _NEIGHBOUR_Y = table(I8, [1, 0, 1, -1]), table(I8, [0, 1, 1, 1])  # by edge class


@inline
def max_offset(frame: Frame) -> int:
    return (1 << (min(frame.sequence.bit_depth, 10) - 5)) - 1


@inline
def _sign(value: Run) -> Run:
    return min(max(value, -1), 1)


@inline
def edge_shapes(layer: Layer, x: int, y: int, edge_class: int) -> Run:
    """From -2 in a dip to 2 on a peak; 0 where a neighbour is outside the picture."""
    step_x, step_y = _NEIGHBOUR_X[edge_class], _NEIGHBOUR_Y[edge_class]
    if y < step_y or y + step_y >= layer.height:
        return splat(0, I16, RUN)
    at, step = layer.samples + y * layer.stride + x, step_y * layer.stride + step_x
    shape = _sign(load(at, RUN) - load(at - step, RUN)) + _sign(load(at, RUN) - load(at + step, RUN))
    lanes = ramp(I16, RUN)
    inside = (lanes >= max(abs(step_x) - x, 0)) & (lanes < min(layer.width - abs(step_x) - x, RUN))
    return where(inside, shape, 0)


@kernel
def _apply(target: Ptr[I16], frame: Frame, layer: Layer, sao: Sao, area: tuple[int, int, int, int]) -> None:
    """May overshoot to the right, where the next CTU or the margin is."""
    left, top, right, bottom = area
    kind, position, depth = sao.kind, sao.position, frame.sequence.bit_depth
    first, second, third, fourth = sao.offsets[0], sao.offsets[1], sao.offsets[2], sao.offsets[3]
    for y in range(top, bottom):
        for x in range(left, right, RUN):
            value = load(layer.samples + y * layer.stride + x, RUN)
            if kind != OFF:
                if kind == BAND:
                    index = ((value >> (depth - BAND_BITS)) - position) & (BANDS - 1)
                else:
                    shape = edge_shapes(layer, x, y, position)
                    index = where(shape == 0, -1, where(shape < 0, shape + 2, shape + 1))
                offset = where(index == 2, third, where(index == 3, fourth, splat(0, I16, RUN)))
                offset = where(index == 0, first, where(index == 1, second, offset))
                value = min(max(value + offset, 0), (1 << depth) - 1)
            store(target + y * layer.stride + x, value)


@kernel
def _keep_bypassed(target: Ptr[I16], frame: Frame, plane: int, row: int) -> None:
    """Undoes a filter in the lossless CUs of a CTU row."""
    layer = frame.layers[plane]
    _, top, _, bottom = ctu_area(frame, layer, 0, row)
    for y in range(top, bottom):
        for x in range(0, layer.width, 4):
            if unit_at(frame, x << layer.shift_x, y << layer.shift_y).bypass:
                store(target + y * layer.stride + x, load(layer.samples + y * layer.stride + x, 4))


@kernel
def _keep_at_borders(
    target: Ptr[I16], frame: Frame, layer: Layer, sao: Sao, area: tuple[int, int, int, int]
) -> None:
    """Undoes an edge offset where it looked into a slice or tile that filters may not reach."""
    left, top, right, bottom = area
    own = ctu_at(frame, left << layer.shift_x, top << layer.shift_y)
    for y in range(top, bottom):
        for x in range(left, right, 1 if y == top or y == bottom - 1 else right - left - 1):
            for sign in range(-1, 2, 2):
                other_x = min(max(x + sign * _NEIGHBOUR_X[sao.position], 0), layer.width - 1)
                other_y = min(max(y + sign * _NEIGHBOUR_Y[sao.position], 0), layer.height - 1)
                other = ctu_at(frame, other_x << layer.shift_x, other_y << layer.shift_y)
                if not filters_between(frame, own, other):
                    target[y * layer.stride + x] = layer.samples[y * layer.stride + x]


@kernel
def _filter_row(target: Ptr[I16], frame: Frame, plane: int, row: int) -> None:
    layer = frame.layers[plane]
    for column in range(frame.sequence.columns):
        sao = frame.work.sao[ctu_entry(frame, column, row) + plane]
        _apply(target, frame, layer, sao, ctu_area(frame, layer, column, row))
        if frame.sequence.divided and sao.kind == EDGE:
            _keep_at_borders(target, frame, layer, sao, ctu_area(frame, layer, column, row))
    if frame.sequence.transquant_bypass or frame.sequence.pcm.max_log2:
        _keep_bypassed(target, frame, plane, row)


@kernel
def sao_rows(target: Planes, frame: Frame, first: int, end: int) -> None:
    """From the frame's samples into other planes, for those that have SAO."""
    for plane in range(frame.sequence.planes):
        for row in range(first, end if frame.layers[plane].sao else first):
            _filter_row(plane_of(target, plane), frame, plane, row)
