"""Two more ways to predict chroma from the planes that are already decoded: luma, and for Cr also Cb.

Both learn from the samples above and left of the block. One fits a polynomial to them. In the other they
vote, each by how like it is to the sample in hand, which suits a block that holds several colours.
"""

from typing import Annotated

from percodec.jit import F32, I16, I32, Ptr, Size, Struct, inline, kernel, stack, table
from percodec.jit.vector import LANES, Floats, cast, load, ramp, splat, store, total
from percodec.tools.frame import MAX_AREA, MAX_TU, Frame
from percodec.tools.predict.from_luma import LUMA_BITS, luma_at, luma_row

POLYNOMIAL, VOTE = range(2)

# What is known of a sample: values in 8-bit levels, and its place in block sizes.
_KINDS = 6
_LUMA, _BLUE, _X, _Y, _SQUARE, _WANTED = range(_KINDS)
_SQUARE_SCALE = 1 / 64
_RIDGE = table(F32, [1, 1 / 4, 1 / 32, 1 / 32, 2])  # for each sample; it keeps a flat border's weights small
_STEADYING = 1 + 1 / 1024  # of each term's own product, so that no pivot is rounded away
_UNLIKENESS = table(F32, [1 / 256, 1 / 16, 8, 8])  # of a squared difference
_VOTERS = 8  # on each side, at most

_LINES = 4  # on each side, for the polynomial
_BLOCK = 2 * _LINES * MAX_TU
_SAMPLES = _BLOCK + MAX_AREA
_ALL_SAMPLES, _ALL_PRODUCTS = _KINDS * _SAMPLES, _KINDS * _KINDS


class _Samples(Struct):
    values: Annotated[Ptr[F32], _ALL_SAMPLES]  # by kind: the border's, and from _BLOCK on the block's
    count: int  # of the border's: the lines above, then those to the left
    end: int  # of the block's
    unit: float  # of a sample, in 8-bit levels
    blue_unit: float  # 0 while Cb itself is predicted


@inline
def _of(samples: _Samples, kind: int) -> Ptr[F32]:
    return samples.values + kind * _SAMPLES


@inline
def _put_row(
    samples: _Samples, at: int, frame: Frame, plane: int, x: int, y: int, row: int, size: Size
) -> None:
    layer, luma = frame.layers[plane], stack(I32, MAX_TU)
    luma_row(luma, frame, layer, x, y + row, size)
    start = (y + row) * layer.stride + x
    store(_of(samples, _LUMA) + at, cast(load(luma, size), F32) * (samples.unit / (1 << LUMA_BITS)))
    store(
        _of(samples, _BLUE) + at, cast(load(frame.layers[1].samples + start, size), F32) * samples.blue_unit
    )
    store(_of(samples, _X) + at, cast(ramp(I32, size), F32) * (1 / size))
    store(_of(samples, _Y) + at, splat(row / size, F32, size))
    store(_of(samples, _WANTED) + at, cast(load(layer.samples + start, size), F32) * samples.unit)


@kernel
def _gather(samples: _Samples, frame: Frame, plane: int, x: int, y: int, lines: int, size: Size) -> None:
    layer, unit, at = frame.layers[plane], 1 / (1 << (frame.sequence.bit_depth - 8)), 0
    samples.unit, samples.blue_unit = unit, unit * (plane - 1)
    for line in range(1, lines + 1 if y else 0):
        _put_row(samples, at, frame, plane, x, y, -line, size)
        at += size
    for line in range(1, lines + 1 if x else 0):
        for row in range(size):
            start = (y + row) * layer.stride + x - line
            _of(samples, _LUMA)[at] = luma_at(frame, layer, x - line, y + row) * (unit / (1 << LUMA_BITS))
            _of(samples, _BLUE)[at] = frame.layers[1].samples[start] * samples.blue_unit
            _of(samples, _X)[at], _of(samples, _Y)[at] = -line / size, row / size
            _of(samples, _WANTED)[at] = layer.samples[start] * unit
            at += 1
    samples.count, samples.end = at, _BLOCK + size * size
    for row in range(size):
        _put_row(samples, _BLOCK + row * size, frame, plane, x, y, row, size)


@inline
def _next(samples: _Samples, at: int) -> int:
    """The next vector of the border, or else of the block."""
    return _BLOCK if at + LANES == samples.count else at + LANES


@kernel
def _centre(samples: _Samples, kind: int) -> float:
    """Takes off the border's mean, and returns it."""
    values, sums, at = _of(samples, kind), splat(0, F32, LANES), 0
    for i in range(0, samples.count, LANES):
        sums += load(values + i, LANES)
    mean = total(sums) / samples.count
    while at < samples.end:
        store(values + at, load(values + at, LANES) - mean)
        at = _next(samples, at)
    return float(mean)


@kernel
def _solve(weights: Ptr[F32], samples: _Samples) -> None:
    """Least squares on the border, by elimination in the upper triangle."""
    products = stack(F32, _ALL_PRODUCTS)
    for row in range(_WANTED):
        own = products + row * _KINDS
        for column in range(row, _KINDS):
            sums = splat(0, F32, LANES)
            for i in range(0, samples.count, LANES):
                sums += load(_of(samples, row) + i, LANES) * load(_of(samples, column) + i, LANES)
            own[column] = total(sums)
        own[row] = own[row] * _STEADYING + samples.count * _RIDGE[row]
        for earlier in range(row):
            pivot = products + earlier * _KINDS
            for column in range(row, _KINDS):
                own[column] -= pivot[row] / pivot[earlier] * pivot[column]
    for row in range(_WANTED - 1, -1, -1):
        rest = products[row * _KINDS + _WANTED]
        for column in range(row + 1, _WANTED):
            rest -= products[row * _KINDS + column] * weights[column]
        weights[row] = rest / products[row * _KINDS + row]


@kernel
def _by_polynomial(samples: _Samples) -> None:
    weights, at = stack(F32, _KINDS), 0
    _centre(samples, _LUMA)
    while at < samples.end:
        luma = load(_of(samples, _LUMA) + at, LANES)
        store(_of(samples, _SQUARE) + at, luma * luma * _SQUARE_SCALE)
        at = _next(samples, at)
    for kind in range(_BLUE, _WANTED):
        _centre(samples, kind)
    mean = _centre(samples, _WANTED)
    _solve(weights, samples)
    for i in range(_BLOCK, samples.end, LANES):
        value = splat(mean, F32, LANES)
        for kind in range(_WANTED):
            value += load(_of(samples, kind) + i, LANES) * weights[kind]
        store(_of(samples, _WANTED) + i, value)


@inline
def _vote(samples: _Samples, at: int, voter: int) -> Floats:
    distance = splat(1, F32, LANES)
    for kind in range(_SQUARE):
        difference = load(_of(samples, kind) + at, LANES) - _of(samples, kind)[voter]
        distance += difference * difference * _UNLIKENESS[kind]
    return 1 / (distance * distance)


@kernel
def _by_vote(samples: _Samples, size: int) -> None:
    spacing, wanted = max(size // _VOTERS, 1), _of(samples, _WANTED)
    for i in range(_BLOCK, samples.end, LANES):
        votes = sums = splat(0, F32, LANES)
        for voter in range(spacing // 2, samples.count, spacing):
            vote = _vote(samples, i, voter)
            votes += vote
            sums += vote * wanted[voter]
        store(wanted + i, sums / votes)


@kernel
def predict_across(target: Ptr[I16], frame: Frame, plane: int, x: int, y: int, model: int, size: int) -> None:
    samples, depth = stack(_Samples, 1)[0], frame.sequence.bit_depth
    _gather(samples, frame, plane, x, y, _LINES if model == POLYNOMIAL else 1, size)
    if samples.count and model == POLYNOMIAL:
        _by_polynomial(samples)
    elif samples.count:
        _by_vote(samples, size)
    for i in range(0, size * size, LANES):
        value = load(_of(samples, _WANTED) + _BLOCK + i, LANES) if samples.count else splat(128, F32, LANES)
        store(target + i, min(max(value * (1 << (depth - 8)) + 0.5, 0), (1 << depth) - 1))
