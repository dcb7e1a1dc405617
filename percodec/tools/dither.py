"""Dithers smooth gradients, which would band when they are rounded to the source's depth.

docs/format/grain.md is the specification.
"""

import numpy as np

from percodec.jit import I16, Ptr, kernel, table
from percodec.jit.vector import LANES, load, ramp, store, where
from percodec.picture import Plane
from percodec.tools.frame import Layer
from percodec.tools.planes import stride_of

_REACH = 2  # to the four samples that say whether a place is smooth
_BAYER = table(I16, [np.resize(row, LANES) for row in ((-2, 0), (1, -1))])  # in quarters of an output level


@kernel
def dither_plane(target: Layer, source: Layer, bits: int, plain: Ptr[I16], peak: int) -> None:
    """`bits` are those that rounding will take off. Samples near either `plain` level stay as they are."""
    quarter, down = (1 << bits) >> 2, _REACH * source.stride
    for y in range(source.height):
        offsets = load(_BAYER + (y & 1) * LANES, LANES) << bits >> 2
        inner = source.width - 2 * _REACH if _REACH <= y < source.height - _REACH else 0
        for x in range(0, source.width, LANES):
            at, place = source.samples + y * source.stride + x, ramp(I16, LANES) + (x - _REACH)
            own = load(at, LANES)
            change = max(abs(load(at - down, LANES) - own), abs(load(at + down, LANES) - own))
            change = max(
                change, max(abs(load(at - _REACH, LANES) - own), abs(load(at + _REACH, LANES) - own))
            )
            added = where(change > max(quarter, 1), 0, offsets)
            added = where(min(abs(own - plain[0]), abs(own - plain[1])) > 2 * quarter, added, 0)
            added = where(place >= 0, where(place < inner, added, 0), 0)
            store(target.samples + y * target.stride + x, min(max(own + added, 0), peak))


def dithered(plane: Plane, bit_depth: int, output_depth: int, plain: tuple[int, int]) -> Plane:
    """Takes a plane with margins, and returns one that rounds to `output_depth` without bands."""
    rows, columns = plane.shape
    result, levels = np.empty((rows, columns + LANES), np.int16), np.array(plain, np.int16)
    target, source = (
        Layer(samples=each, stride=stride_of(each), width=columns, height=rows) for each in (result, plane)
    )
    dither_plane(target, source, bit_depth - output_depth, levels, (1 << bit_depth) - 1)  # type: ignore[arg-type]
    return result[:, :columns]
