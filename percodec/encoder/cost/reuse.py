"""A screen repeats its letters, and block copy hands the errors of the first one on to all the others."""

import numpy as np
from numpy.typing import NDArray

from percodec.perception.masking import AREA
from percodec.picture import Plane
from percodec.tools.frame import HEVC_CTU_LOG2

POWER = 0.5  # below 1, since the search does not copy every repeat
_FACTORS = np.random.default_rng(0).integers(1 << 31, size=(2, 16), dtype=np.uint32) * 2 + 1


def block_hashes(luma: Plane, side: int) -> NDArray[np.uint32]:
    """Hashes the block at each position, by doubling its width and then its height."""
    hashes = luma.astype(np.uint32)
    for factors in _FACTORS:
        for step in (1 << power for power in range(side.bit_length() - 1)):
            hashes = hashes[:, :-step] * factors[step] + hashes[:, step:]
            hashes ^= hashes >> 15
        hashes = hashes.T
    return hashes


def _coding_order(y: NDArray[np.intp], x: NDArray[np.intp]) -> NDArray[np.intp]:
    """Sorts positions by their CTU, and then by the quadtree."""
    quadrants = [(axis >> log2) & 1 for log2 in range(2, HEVC_CTU_LOG2) for axis in (x, y)]
    return np.lexsort((*quadrants, x >> HEVC_CTU_LOG2, y >> HEVC_CTU_LOG2))


def importance_by_reuse(luma: Plane) -> NDArray[np.float64]:
    """Returns a factor for each area of masking, by how many later areas repeat its samples exactly."""
    hashes, areas = block_hashes(luma, AREA), luma.reshape(len(luma) // AREA, AREA, -1, AREA)
    has_detail = np.ptp(areas, axis=1).any(-1) & np.ptp(areas, axis=3).any(1)  # an angle predicts stripes
    (rows, columns), wanted = np.nonzero(has_detail), hashes[::AREA, ::AREA][has_detail]
    y, x = np.nonzero(np.isin(hashes, wanted))
    order = _coding_order(y + AREA - 1, x + AREA - 1)
    keys, firsts = np.unique(hashes[y, x][order], return_index=True)
    sources = order[firsts[np.searchsorted(keys, wanted)]]
    sources = sources[(y[sources] != rows * AREA) | (x[sources] != columns * AREA)]
    counts = np.zeros(has_detail.shape)
    for down, across in np.ndindex(AREA, AREA):
        np.add.at(counts, ((y[sources] + down) // AREA, (x[sources] + across) // AREA), 1 / AREA**2)
    return np.asarray((1 + counts) ** POWER)
