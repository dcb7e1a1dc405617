"""Keeps the contrast of detail.

A quantiser rounds small coefficients to zero, so decoded detail is flatter than its source, the more so the
larger the step. The encoder therefore aims a little above the source's own contrast.
"""

import numpy as np

from percodec.jit import F32, Ptr, kernel, table
from percodec.jit.vector import LANES, cast, load, store
from percodec.picture import Plane
from percodec.tools.frame import Layer
from percodec.tools.planes import fill_margins, new_plane, stride_of

GAIN_PER_STEP, MOST_GAIN = 0.0014, 0.08  # of detail; the step is in 8-bit levels
CLIP_FACTOR = 1.4  # on both in a clip, where interpolation and bi-prediction flatten detail further
REACH = 4
_TAPS = (12, 12, 8, 4, 2)  # from the middle outward; detail is what this blur takes away
_TAP, _BLUR_SCALE = table(F32, _TAPS), 1 / (2 * sum(_TAPS) - _TAPS[0]) ** 2


@kernel
def add_detail(target: Layer, source: Layer, sums: Ptr[F32], gain: float, peak: int) -> None:
    """`sums` has room for a row with its margins."""
    for y in range(source.height):
        row = source.samples + y * source.stride
        for x in range(0, source.width + 2 * REACH, LANES):
            at = row + x - REACH
            down = cast(load(at, LANES), F32) * _TAP[0]
            for tap in range(1, REACH + 1):
                pair = load(at - tap * source.stride, LANES) + load(at + tap * source.stride, LANES)
                down += cast(pair, F32) * _TAP[tap]
            store(sums + x, down)
        for x in range(0, source.width, LANES):
            middle = sums + x + REACH
            across = load(middle, LANES) * _TAP[0]
            for tap in range(1, REACH + 1):
                across += (load(middle - tap, LANES) + load(middle + tap, LANES)) * _TAP[tap]
            own = cast(load(row + x, LANES), F32)
            value = own + (own - across * _BLUR_SCALE) * gain
            store(target.samples + y * target.stride + x, min(max(value + 0.5, 0), peak))
    fill_margins(target.samples, target.stride, target.width, target.height)


def aimed_luma(luma: Plane, bit_depth: int, qp: float, *, in_clip: bool = False) -> Plane:
    """`luma` is as `padded` gives it."""
    (height, width), stride, step = luma.shape, stride_of(luma), 2 ** ((qp - 4) / 6)
    aimed, sums = new_plane(height, width, zeroed=False), np.zeros(stride, np.float32)
    target, source = (
        Layer(samples=each, stride=stride, width=width, height=height) for each in (aimed, luma)
    )
    gain = min(GAIN_PER_STEP * step, MOST_GAIN) * (CLIP_FACTOR if in_clip else 1)
    add_detail(target, source, sums, gain, (1 << bit_depth) - 1)  # type: ignore[arg-type]
    return aimed
