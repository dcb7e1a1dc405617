"""Checks the arrays that users bring, and cuts them into blocks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from percodec.errors import MediaError, SettingsError
from percodec.picture import Plane
from percodec.tools.frame import BLOCK_SIZES

STRIP_ROWS = 256  # that a metric copies at a time

_MAX_BIT_DEPTH = 16


def checked_plane(samples: ArrayLike, bit_depth: int, name: str) -> Plane:
    if bit_depth not in range(1, _MAX_BIT_DEPTH + 1):
        raise SettingsError(f"bit_depth is {bit_depth!r}; give a whole number from 1 to {_MAX_BIT_DEPTH}")
    plane, peak = np.asarray(samples), 2**bit_depth - 1
    if plane.ndim != 2 or not plane.size:
        raise MediaError(f"{name} has shape {plane.shape}; give one plane, such as luma, of at least 1x1")
    if plane.dtype.kind not in "iu":
        raise MediaError(f"{name} holds {plane.dtype}; give integers from 0 to {peak}")
    limits = np.iinfo(plane.dtype)
    if (limits.min < 0 and plane.min() < 0) or (limits.max > peak and plane.max() > peak):
        low, high = plane.min(), plane.max()
        raise MediaError(f"{name} runs from {low} to {high}, outside 0 to {peak}; check bit_depth")
    return plane


def checked_pair(reference: ArrayLike, test: ArrayLike, bit_depth: int) -> tuple[Plane, Plane]:
    first, second = checked_plane(reference, bit_depth, "reference"), checked_plane(test, bit_depth, "test")
    if first.shape != second.shape:
        raise MediaError(f"reference has shape {first.shape} and test {second.shape}; give equal shapes")
    return first, second


def check_block_size(size: int) -> None:
    if not isinstance(size, int | np.integer) or size not in BLOCK_SIZES:
        raise SettingsError(f"block_size is {size!r}; give one of {', '.join(map(str, BLOCK_SIZES))}")


def in_whole_blocks(plane: Plane, size: int, spare: int = 0) -> Any:
    """Copies a plane for a kernel. Its edges are repeated to fill the last blocks, and `spare` columns."""
    rows, columns = plane.shape
    result = np.empty((-(-rows // size) * size, -(-columns // size) * size + spare), np.uint16)
    result[:rows, :columns], result[:rows, columns:] = plane, plane[:, -1:]
    result[rows:] = result[rows - 1]
    return result


def block_row(plane: Plane, top: int, size: int, dtype: type = np.float32) -> NDArray[Any]:
    """A row of flat blocks. Those at an edge are filled with its last samples, as the encoder fills them."""
    strip = plane[top : top + size]
    if len(strip) < size or strip.shape[1] % size:
        strip = np.pad(strip, ((0, size - len(strip)), (0, -strip.shape[1] % size)), "edge")
    return np.ascontiguousarray(strip.reshape(size, -1, size).transpose(1, 0, 2), dtype)
