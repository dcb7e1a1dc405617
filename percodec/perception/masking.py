"""Contrast masking: how much an error matters, place by place. docs/compression.md has the fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.jit import F32, I16, I32, Ptr, kernel
from percodec.jit.vector import cast, load_rows, total
from percodec.picture import Plane
from percodec.tools.planes import stride_of

AREA = 8  # samples a side

POWER = 0.3  # importance falls as this power of the variance, at AdaptiveQP 1
QUIET = 10.0  # a variance that is always there to mask, in 8-bit grey levels
PIVOT = 100.0  # the variance of importance 1; fixed, so that a still area keeps its QP from frame to frame
SPREAD = 0.8  # how far an area's importance is drawn toward that of the 3x3 areas round it


@kernel
def area_variances(variances: Ptr[F32], samples: Ptr[I16], stride: int, rows: int, columns: int) -> None:
    for row in range(rows):
        for column in range(columns):
            area = cast(load_rows(samples + AREA * (row * stride + column), stride, AREA, AREA), I32)
            mean = total(area) / (AREA * AREA)
            variances[row * columns + column] = total(area * area) / (AREA * AREA) - mean * mean


def _blur(values: NDArray[Any]) -> NDArray[Any]:
    padded = np.pad(values, 1, "edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return np.asarray((rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) / 16)


def importance_map(luma: Plane, bit_depth: int, strength: float) -> NDArray[Any]:
    """A factor on squared error for each 8x8 area of an int16 plane."""
    shape = luma.shape[0] // AREA, luma.shape[1] // AREA
    if not strength:
        return np.ones(shape, np.float32)
    variances: Any = np.zeros(shape, np.float32)
    area_variances(variances, luma, stride_of(luma), *shape)  # type: ignore[arg-type]
    own = ((variances / 4 ** (bit_depth - 8) + QUIET) / PIVOT) ** (-POWER * strength)
    return np.asarray(own + SPREAD * (_blur(own) - own))
