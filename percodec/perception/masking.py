"""How much an error matters, place by place."""

import numpy as np
from numpy.typing import NDArray

from percodec.picture import Plane
from percodec.settings import Settings


def importance_map(luma: Plane, bit_depth: int, settings: Settings) -> NDArray[np.float64]:
    """A factor on squared error for each 8x8 area."""
    rows, columns = luma.shape[0] // 8, luma.shape[1] // 8
    if not settings.adaptive_qp:
        return np.ones((rows, columns))
    variance = luma.reshape(rows, 8, columns, 8).var((1, 3), dtype=np.float32) / 4 ** (bit_depth - 8)
    activity = np.log2(variance + 10.0)
    return np.asarray(2.0 ** (-0.3 * settings.adaptive_qp * (activity - activity.mean())))
