"""Keeps the contrast of detail.

A quantiser rounds small coefficients to zero, so decoded detail is flatter than its source, the more so the
larger the step. The encoder therefore aims a little above the source's own contrast.
"""

import numpy as np

from percodec.jit import F32, I32, Ptr, kernel, table
from percodec.jit.vector import LANES, cast, load, splat, store
from percodec.picture import Plane
from percodec.tools.frame import Layer
from percodec.tools.planes import new_plane, stride_of
from percodec.tools.store import fill_margins

GAIN_PER_STEP, MOST_GAIN = 0.0014, 0.08  # of detail; the step is in 8-bit levels
CLIP_FACTOR = 1.4  # on both in a clip, where interpolation and bi-prediction flatten detail further
REACH = 4
_TAPS = (2, 4, 8, 12, 12, 12, 8, 4, 2)  # detail is what this blur takes away
_TAP, _BLUR_SCALE = table(I32, _TAPS), 1 / sum(_TAPS) ** 2


@kernel
def add_detail(target: Layer, source: Layer, sums: Ptr[I32], gain: float, peak: int) -> None:
    """The source's margins repeat its edges. `sums` has room for a row with its margins."""
    for y in range(source.height):
        row = source.samples + y * source.stride
        for x in range(0, source.width + 2 * REACH, LANES):
            down = splat(0, I32, LANES)
            for tap in range(2 * REACH + 1):
                down += cast(load(row + (tap - REACH) * source.stride + x - REACH, LANES), I32) * _TAP[tap]
            store(sums + x, down)
        for x in range(0, source.width, LANES):
            across = splat(0, I32, LANES)
            for tap in range(2 * REACH + 1):
                across += load(sums + x + tap, LANES) * _TAP[tap]
            own = cast(load(row + x, LANES), F32)
            value = own + (own - cast(across, F32) * _BLUR_SCALE) * gain
            store(target.samples + y * target.stride + x, min(max(value + 0.5, 0), peak))


def aimed_luma(luma: Plane, bit_depth: int, qp: float, *, in_clip: bool = False) -> Plane:
    """`luma` is an int16 plane with margins."""
    (height, width), stride, step = luma.shape, stride_of(luma), 2 ** ((qp - 4) / 6)
    aimed, sums = new_plane(height, width), np.zeros(stride, np.int32)
    target, source = (
        Layer(samples=each, stride=stride, width=width, height=height) for each in (aimed, luma)
    )
    fill_margins(source.samples, stride, width, height)
    gain = min(GAIN_PER_STEP * step, MOST_GAIN) * (CLIP_FACTOR if in_clip else 1)
    add_detail(target, source, sums, gain, (1 << bit_depth) - 1)  # type: ignore[arg-type]
    return aimed
