"""Chroma as a straight line of luma, fitted on the coded samples beside the block."""

from percodec.jit import I16, I32, I64, Ptr, Size, Struct, inline, kernel, stack
from percodec.jit.vector import cast, clear, load, load_pairs, pair_dot, repeat_pair, store, total
from percodec.tools.frame import MAX_TU, Frame, Layer

BOTH_SIDES, ABOVE_ONLY, LEFT_ONLY = range(3)

_LINES = 2  # of samples on each side
_SLOPE_BITS = 12
LUMA_BITS = 2  # luma is taken as the sum of four samples, however few a chroma sample covers
_MAX_SLOPE = 4 << _SLOPE_BITS >> LUMA_BITS


class _Moments(Struct):
    count: int
    luma: int
    chroma: int
    squares: int
    products: int


@inline
def luma_at(frame: Frame, layer: Layer, x: int, y: int) -> int:
    """Under a chroma sample."""
    right, below = layer.shift_x, layer.shift_y * frame.layers[0].stride
    at = frame.layers[0].samples + (y << layer.shift_y) * frame.layers[0].stride + (x << right)
    return at[0] + at[right] + at[below] + at[below + right]


@inline
def luma_row(target: Ptr[I32], frame: Frame, layer: Layer, x: int, y: int, size: Size) -> None:
    stride = frame.layers[0].stride
    upper = frame.layers[0].samples + (y << layer.shift_y) * stride + (x << layer.shift_x)
    if layer.shift_x:
        ones = stack(I16, 2)
        ones[0] = ones[1] = 1
        both = load_pairs(upper, size) + load_pairs(upper + layer.shift_y * stride, size)
        store(target, pair_dot(both, repeat_pair(ones, size)))
    else:
        store(target, cast(load(upper, size), I32) << LUMA_BITS)


@inline
def _add_line(moments: _Moments, luma: Ptr[I32], chroma: Ptr[I16], size: Size) -> None:
    known, wanted = load(luma, size), cast(load(chroma, size), I32)
    moments.count += size
    moments.luma += total(known)
    moments.chroma += total(wanted)
    moments.squares += total(cast(known * known, I64))
    moments.products += total(cast(known * wanted, I64))


@kernel
def _gather(moments: _Moments, frame: Frame, layer: Layer, x: int, y: int, sides: int, size: int) -> None:
    """A side that the picture lacks gives way to the other."""
    luma, chroma = stack(I32, MAX_TU), stack(I16, MAX_TU)
    for line in range(1, _LINES + 1):
        if y > 0 and (sides != LEFT_ONLY or x == 0):
            luma_row(luma, frame, layer, x, y - line, size)
            _add_line(moments, luma, layer.samples + (y - line) * layer.stride + x, size)
        if x > 0 and (sides != ABOVE_ONLY or y == 0):
            for row in range(size):
                luma[row] = luma_at(frame, layer, x - line, y + row)
                chroma[row] = layer.samples[(y + row) * layer.stride + x - line]
            _add_line(moments, luma, chroma, size)


@kernel
def predict_from_luma(
    target: Ptr[I16], frame: Frame, plane: int, x: int, y: int, sides: int, size: Size
) -> None:
    layer, found, luma = frame.layers[plane], stack(_Moments, 1), stack(I32, MAX_TU)
    clear(found, 1)
    moments = found[0]
    _gather(moments, frame, layer, x, y, sides, size)
    count = moments.count
    slope, offset = 0, 1 << (frame.sequence.bit_depth - 1 + _SLOPE_BITS)
    if count:
        noise = count * count << 2 * (frame.sequence.bit_depth - 8 + LUMA_BITS)  # one 8-bit grey level
        variance = count * moments.squares - moments.luma * moments.luma + noise
        covariance = count * moments.products - moments.luma * moments.chroma
        slope = min(max((covariance << _SLOPE_BITS) // variance, -_MAX_SLOPE), _MAX_SLOPE)
        offset = ((moments.chroma << _SLOPE_BITS) - slope * moments.luma) // count
    for row in range(size):
        luma_row(luma, frame, layer, x, y + row, size)
        value = (load(luma, size) * slope + (offset + (1 << (_SLOPE_BITS - 1)))) >> _SLOPE_BITS
        store(target + row * size, min(max(value, 0), (1 << frame.sequence.bit_depth) - 1))
