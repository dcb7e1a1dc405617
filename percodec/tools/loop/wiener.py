"""A linear filter whose taps the encoder fits to each plane of each picture. It comes last.

It makes up for what the restoration network does not know of this footage, such as its softness.
"""

from percodec.bitstream.extensions import WIENER_TAPS
from percodec.jit import I8, I16, I32, Ptr, inline, kernel, table
from percodec.jit.vector import LANES, cast, interleave, load, pair_dot, repeat_pair, splat, store
from percodec.tools.frame import Frame, Layer, ctu_area

TAP_BITS = 9
# Half of a diamond, from the centre outward, as columns and rows. Each tap serves its mirror image too.
_PLACES = ((1, 0), (0, 1), (1, 1), (-1, 1), (2, 0), (0, 2), (2, 1), (-2, 1), (1, 2), (-1, 2), (3, 0), (0, 3))
_PLACE = table(I8, _PLACES)


@inline
def tap_offset(layer: Layer, tap: int) -> int:
    return _PLACE[2 * tap] + _PLACE[2 * tap + 1] * layer.stride


@kernel
def wiener_rows(
    target: Ptr[I16], frame: Frame, plane: int, taps: Ptr[I16], count: int, first: int, end: int
) -> None:
    """Filters CTU rows from the frame's samples, whose margins are filled. `taps` has zeros after `count`."""
    layer, peak = frame.layers[plane], (1 << frame.sequence.bit_depth) - 1
    top, bottom = ctu_area(frame, layer, 0, first)[1], ctu_area(frame, layer, 0, end - 1)[3]
    for y in range(top, bottom):
        for at in range(y * layer.stride, y * layer.stride + layer.width, LANES):
            own, sums = layer.samples + at, splat(1 << (TAP_BITS - 1), I32, LANES)
            centre = load(own, LANES)
            for tap in range(0, WIENER_TAPS, 2):
                if tap < count:
                    one, two = tap_offset(layer, tap), tap_offset(layer, tap + 1)
                    near = load(own + one, LANES) + load(own - one, LANES) - 2 * centre
                    far = load(own + two, LANES) + load(own - two, LANES) - 2 * centre
                    sums += pair_dot(interleave(near, far), repeat_pair(taps + tap, LANES))
            store(target + at, min(max(centre + cast(sums >> TAP_BITS, I16), 0), peak))
