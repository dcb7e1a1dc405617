"""Overlapped blocks: at its top and left edges, a part's prediction blends with its neighbours' motion."""

from percodec.jit import I16, I32, Ptr, inline, kernel, stack, table
from percodec.jit.vector import cast, load, splat, store
from percodec.tools.frame import MAX_CTU, Frame, motion_at
from percodec.tools.planes import Planes, plane_of
from percodec.tools.predict.inter import Area, predict_area
from percodec.tools.predict.parts import Part, has_motion
from percodec.tools.references import Motion, same_motion

DEPTH = 4  # luma samples
WEIGHT_BITS = 6
# The neighbour's share, by the distance from the edge; then the same for a subsampled direction.
_WEIGHTS = table(I32, [24, 13, 6, 2, 18, 4])
_STRIP_AREA = DEPTH * MAX_CTU


@kernel
def _blend(
    target: Ptr[I16], stride: int, frame: Frame, plane: int, luma: Area, motion: Motion, above: bool
) -> None:
    layer, other = frame.layers[plane], stack(I16, _STRIP_AREA)
    width, height = luma[2] >> layer.shift_x, luma[3] >> layer.shift_y
    predict_area(other, width, frame, plane, luma, motion)
    weights = _WEIGHTS + DEPTH * (layer.shift_y if above else layer.shift_x)
    for y in range(height):
        for x in range(0, width, 2):
            own = cast(load(target + y * stride + x, 2), I32)
            weight = splat(weights[y], I32, 2) if above else load(weights + x, 2)
            change = (cast(load(other + y * width + x, 2), I32) - own) * weight
            store(target + y * stride + x, own + ((change + (1 << WEIGHT_BITS >> 1)) >> WEIGHT_BITS))


@inline
def _continues(frame: Frame, part: Part, x: int, y: int, motion: Motion) -> bool:
    return has_motion(frame, part, x, y) and same_motion(motion_at(frame, x, y), motion)


@kernel
def _overlap_edge(targets: Planes, strides: tuple[int, int], frame: Frame, part: Part, above: bool) -> None:
    """Goes by runs of neighbours that move alike."""
    right, down, length, start = int(above), 1 - above, part.width if above else part.height, 0
    while start < length:
        x, y, run = part.x + right * start, part.y + down * start, 4
        if has_motion(frame, part, x - down, y - right):
            motion = motion_at(frame, x - down, y - right)
            while start + run < length and _continues(
                frame, part, x - down + right * run, y - right + down * run, motion
            ):
                run += 4
            area = x, y, run if above else DEPTH, DEPTH if above else run
            for plane in range(0 if same_motion(motion, motion_at(frame, x, y)) else frame.sequence.planes):
                layer, stride = frame.layers[plane], strides[1] if plane else strides[0]
                offset = ((y - part.y) >> layer.shift_y) * stride + ((x - part.x) >> layer.shift_x)
                _blend(plane_of(targets, plane) + offset, stride, frame, plane, area, motion, above)
        start += run


@inline
def overlap_part(targets: Planes, strides: tuple[int, int], frame: Frame, part: Part) -> None:
    """The part is predicted, and its motion is in the frame."""
    _overlap_edge(targets, strides, frame, part, True)
    _overlap_edge(targets, strides, frame, part, False)
