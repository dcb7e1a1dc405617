"""Geometric partitions: a line parts a CU between two merge candidates, which are blended across it."""

from percodec.jit import I8, I16, I32, Ptr, inline, kernel, stack, table
from percodec.jit.vector import cast, load, ramp, store
from percodec.tools.frame import MAX_CTU, Frame
from percodec.tools.planes import Planes, plane_of
from percodec.tools.predict.inter import predict_area
from percodec.tools.predict.parts import Part
from percodec.tools.references import Motion

# Sixteen normals round the circle, each with lines at two distances from the CU's centre.
_HALF_CIRCLE = ((8, 0), (7, 3), (6, 6), (3, 7), (0, 8), (-3, 7), (-6, 6), (-7, 3))
_NORMALS = table(I8, [*_HALF_CIRCLE, *((-x, -y) for x, y in _HALF_CIRCLE)])
WEDGE_BITS = 5
WEDGES = 1 << WEDGE_BITS
_NEAR, _FAR = 1, 4  # sixteenths of the CU's size

WEIGHT_BITS = 5
_WHOLE = 1 << WEIGHT_BITS
_CTU_AREA = MAX_CTU * MAX_CTU


@inline
def wedge_line(wedge: int, size: int) -> tuple[int, int, int]:
    """a, b and c, where a x + b y + c is how far the luma sample (x, y) of the CU lies on the second side.

    That is in sixteenths of a sample.
    """
    across, down = _NORMALS[2 * (wedge >> 1)], _NORMALS[2 * (wedge >> 1) + 1]
    return 2 * across, 2 * down, (across + down) * (1 - size) - size * (_FAR if wedge & 1 else _NEAR)


@kernel
def blend_wedge(
    target: Ptr[I16],
    stride: int,
    sides: tuple[Ptr[I16], Ptr[I16]],
    frame: Frame,
    plane: int,
    wedge: int,
    log2: int,
) -> None:
    """`sides` are the two flat predictions. The blend is a quarter of the CU wide, from 4 to 8 samples."""
    layer, (across, down, corner) = frame.layers[plane], wedge_line(wedge, 1 << log2)
    width, softness = 1 << (log2 - layer.shift_x), 1 + (log2 > 4)
    corner += (across * layer.shift_x + down * layer.shift_y) // 2
    for y in range(1 << (log2 - layer.shift_y)):
        for x in range(0, width, 4):
            distance = ((ramp(I32, 4) + x) << layer.shift_x) * across + ((y << layer.shift_y) * down + corner)
            weight = min(max((distance >> softness) + _WHOLE // 2, 0), _WHOLE)
            first, second = (
                cast(load(sides[0] + y * width + x, 4), I32),
                cast(load(sides[1] + y * width + x, 4), I32),
            )
            store(target + y * stride + x, first + (((second - first) * weight + _WHOLE // 2) >> WEIGHT_BITS))


@kernel
def predict_wedge(
    targets: Planes, strides: tuple[int, int], frame: Frame, part: Part, motions: Ptr[Motion], wedge: int
) -> None:
    """`part` is the whole CU."""
    first, second, area = (
        stack(I16, _CTU_AREA),
        stack(I16, _CTU_AREA),
        (part.x, part.y, part.width, part.height),
    )
    for plane in range(frame.sequence.planes):
        width = part.width >> frame.layers[plane].shift_x
        predict_area(first, width, frame, plane, area, motions[0])
        predict_area(second, width, frame, plane, area, motions[1])
        stride = strides[1] if plane else strides[0]
        blend_wedge(plane_of(targets, plane), stride, (first, second), frame, plane, wedge, part.cu_log2)


@kernel
def paint_wedge(frame: Frame, part: Part, motions: Ptr[Motion], wedge: int) -> None:
    """Each 4x4 area takes the motion of the side that its centre is on. Their slots must be set."""
    across, down, corner = wedge_line(wedge, part.width)
    for y in range(0, part.height, 4):
        for x in range(0, part.width, 4):
            side = across * (2 * x + 3) + down * (2 * y + 3) + 2 * corner > 0
            frame.work.motion[((part.y + y) >> 2) * frame.work.unit_stride + ((part.x + x) >> 2)] = motions[
                side
            ]
