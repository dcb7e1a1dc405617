"""Planes of samples, with margins."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I16, Ptr, Struct, aligned_zeros, inline
from percodec.picture import Plane

MARGIN = 64  # samples round a plane, so that vectors may overshoot


class Planes(Struct):
    """Further planes, laid out as the frame's."""

    luma: Ptr[I16]
    blue: Ptr[I16]
    red: Ptr[I16]


def new_planes(shapes: Iterable[tuple[int, ...]]) -> list[Any]:
    """Zeros, as views with margins all round.

    They share one allocation, since a large one gets huge pages, and so far fewer page faults.
    """
    sizes = [(height + 2 * MARGIN, _padded_width(width), width) for height, width in shapes]
    room, planes = aligned_zeros(sum(rows * stride for rows, stride, _ in sizes), np.int16).data, []
    for rows, stride, width in sizes:
        own = np.frombuffer(room[: rows * stride], np.int16)  # so that bounds checks keep to this plane
        planes.append(own.reshape(rows, stride)[MARGIN:-MARGIN, MARGIN : MARGIN + width])
        room = room[own.size :]
    return planes


def new_plane(height: int, width: int) -> NDArray[Any]:
    return np.asarray(new_planes([(height, width)])[0])


def padded(plane: Plane, height: int, width: int) -> Plane:
    """At a larger size, with the last row and column repeated."""
    result = new_plane(height, width)
    rows, columns = plane.shape
    result[:rows, :columns] = plane.view(np.int16) if plane.dtype == np.uint16 else plane  # spares a cast
    result[:rows, columns:] = plane[:, -1:]
    result[rows:] = result[rows - 1]
    return result


def stride_of(plane: NDArray[Any]) -> int:
    return int(plane.strides[0] // plane.itemsize)


def _padded_width(width: int) -> int:
    stride = (width + 2 * MARGIN + 31) // 32 * 32
    return stride + 32 * (stride % 512 == 0)  # rows a power of two apart fight over the same cache lines


@inline
def plane_of(planes: Planes, plane: int) -> Ptr[I16]:
    return planes.luma if plane == 0 else planes.blue if plane == 1 else planes.red
