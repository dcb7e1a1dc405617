"""Fits a small shift to a prediction's error, by least squares on the source's gradients (Lucas and Kanade).

One pass over a block thus says where the next fraction of a sample should be tried.
"""

from typing import Annotated

from percodec.encoder.cost.differences import Samples
from percodec.jit import F32, I16, OneOf, Ptr, inline, kernel
from percodec.jit.vector import cast, load, pair_dot, splat, total

SUMS = 8
XX, XY, YY, XE, YE, ERROR = range(6)  # products of the two gradients and the error, at 8 bits
THINNED_FROM = 32  # rows, of which every other is then taken, and counts twice
_DAMPING = 64.0  # added to the squared gradients, so that a flat block stays
_FURTHEST = 3.0  # quarter samples


@kernel
def _sum_strips(
    sums: Ptr[F32], source: Samples, wanted: Samples, prediction: Samples, area: tuple[int, int], shift: int,
    strip: Annotated[int, OneOf(4, 8, 16)],
) -> None:  # fmt: skip
    (width, height), stride, nothing = area, source[1], splat(0, I16, strip)
    xx = xy = yy = xe = ye = ee = pair_dot(nothing, nothing)
    step = 1 + (height >= THINNED_FROM)
    for y in range(0, height, step):
        for x in range(0, width, strip):
            at = source[0] + y * stride + x
            across = (load(at + 1, strip) - load(at - 1, strip)) >> shift
            down = (load(at + stride, strip) - load(at - stride, strip)) >> shift
            error = load(wanted[0] + y * wanted[1] + x, strip)
            error = (error - load(prediction[0] + y * prediction[1] + x, strip)) >> shift
            xx += pair_dot(across, across)
            xy += pair_dot(across, down)
            yy += pair_dot(down, down)
            xe += pair_dot(across, error)
            ye += pair_dot(down, error)
            ee += pair_dot(error, error)
    sums[XX], sums[XY], sums[YY] = total(cast(xx, F32)), total(cast(xy, F32)), total(cast(yy, F32))
    sums[XE], sums[YE], sums[ERROR] = total(cast(xe, F32)), total(cast(ye, F32)), total(cast(ee, F32))
    for which in range(ERROR + 1):
        sums[which] *= step


@inline
def sum_products(
    sums: Ptr[F32], source: Samples, wanted: Samples, prediction: Samples, area: tuple[int, int], depth: int
) -> None:
    """Over an area's width and height. The source needs a sample more on each side."""
    _sum_strips(sums, source, wanted, prediction, area, depth - 8, min(area[0] & -area[0], 16))


@inline
def texture_of(sums: Ptr[F32]) -> float:
    return sums[XX] + sums[YY]


@inline
def _solve(sums: Ptr[F32]) -> tuple[float, float]:
    """In pairs of samples, since a gradient spans two."""
    xx, xy, yy = sums[XX] + _DAMPING, sums[XY], sums[YY] + _DAMPING
    scale = 1 / max(xx * yy - xy * xy, 1.0)
    return (yy * sums[XE] - xy * sums[YE]) * scale, (xx * sums[YE] - xy * sums[XE]) * scale


@inline
def explained_by_flow(sums: Ptr[F32]) -> float:
    """The squared error that the shift should take away."""
    x, y = _solve(sums)
    return x * sums[XE] + y * sums[YE]


@inline
def _quarters(pairs: float) -> int:
    return int(min(max(8 * pairs, -_FURTHEST), _FURTHEST) + _FURTHEST + 0.5) - int(_FURTHEST)


@inline
def flow_of(sums: Ptr[F32]) -> tuple[int, int]:
    """What to add to the vector."""
    x, y = _solve(sums)
    return _quarters(x), _quarters(y)
