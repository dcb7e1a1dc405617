"""Planes of samples, with margins."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I16, Ptr, Struct, aligned_empty, aligned_zeros, inline, kernel
from percodec.jit.vector import copy, splat, store
from percodec.picture import Plane

MARGIN = 64  # samples round a plane, so that vectors may overshoot


class Planes(Struct):
    """Further planes, laid out as the frame's."""

    luma: Ptr[I16]
    blue: Ptr[I16]
    red: Ptr[I16]


@kernel
def fill_margins(samples: Ptr[I16], stride: int, width: int, height: int) -> None:
    """Repeats the edges of a plane, which is what a vector finds outside the picture (8-228)."""
    for row in range(height):
        line = samples + row * stride
        store(line - MARGIN, splat(line[0], I16, MARGIN))
        store(line + width, splat(line[width - 1], I16, MARGIN))
    first, last = samples - MARGIN, samples + (height - 1) * stride - MARGIN
    for row in range(1, MARGIN + 1):
        copy(first - row * stride, first, width + 2 * MARGIN)
        copy(last + row * stride, last, width + 2 * MARGIN)


def new_planes(shapes: Iterable[tuple[int, ...]], *, zeroed: bool = True) -> list[Any]:
    """Makes planes, as views with margins all round.

    They share one allocation, since a large one gets huge pages, and so far fewer page faults.
    """
    sizes = [(height + 2 * MARGIN, _padded_width(width), width) for height, width in shapes]
    allocate = aligned_zeros if zeroed else aligned_empty
    room, planes = allocate(sum(rows * stride for rows, stride, _ in sizes), np.int16).data, []
    for rows, stride, width in sizes:
        own = np.frombuffer(room[: rows * stride], np.int16)  # so that bounds checks keep to this plane
        planes.append(own.reshape(rows, stride)[MARGIN:-MARGIN, MARGIN : MARGIN + width])
        room = room[own.size :]
    return planes


def new_plane(height: int, width: int, *, zeroed: bool = True) -> NDArray[Any]:
    return np.asarray(new_planes([(height, width)], zeroed=zeroed)[0])


def padded(plane: Plane, height: int, width: int) -> Plane:
    """Copies a plane to a larger size. Its edges are repeated there, and in the margins."""
    result: Any = new_plane(height, width, zeroed=False)
    rows, columns = plane.shape
    result[:rows, :columns] = plane.view(np.int16) if plane.dtype == np.uint16 else plane  # spares a cast
    result[:rows, columns:] = plane[:, -1:]
    result[rows:] = result[rows - 1]
    fill_margins(result, stride_of(result), width, height)
    return np.asarray(result)


def stride_of(plane: NDArray[Any]) -> int:
    return int(plane.strides[0] // plane.itemsize)


def _padded_width(width: int) -> int:
    stride = (width + 2 * MARGIN + 31) // 32 * 32
    return stride + 32 * (stride % 512 == 0)  # rows a power of two apart fight over the same cache lines


@inline
def plane_of(planes: Planes, plane: int) -> Ptr[I16]:
    return planes.luma if plane == 0 else planes.blue if plane == 1 else planes.red
