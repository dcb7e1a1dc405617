"""The encoder's choices for a picture that has a previous one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from percodec.picture import Plane
from percodec.tools.lossless.blocks import BLOCK_LOG2, Shape, grid_of, shifts_of

Vectors = NDArray[np.int32]  # by row and column of blocks: down and right

_COMMON_VECTORS = 3
_SURE_SHARE = 0.8


def _tiles(plane: Plane, first: Shape, vectors: Vectors | None = None) -> Plane:
    """The samples that each block covers, or that its vector points at, by row and column of blocks."""
    places = []
    for axis, (count, shift) in enumerate(zip(grid_of(first), shifts_of(plane.shape, first), strict=True)):
        last, size = plane.shape[axis] - 1, 1 << (BLOCK_LOG2 - shift)
        own = np.expand_dims(np.arange(count * size).reshape(count, size).clip(0, last), 1 - axis)
        places.append(own if vectors is None else (own + (vectors[..., axis, None] >> shift)).clip(0, last))
    tiles: Plane = plane.take(places[0][..., :, None] * plane.shape[1] + places[1][..., None, :])
    return tiles


def choose_blocks(
    planes: Sequence[Plane], previous: Sequence[Plane], found: Vectors
) -> tuple[Vectors, NDArray[np.uint8]]:
    """The vectors and flags. A search misses exact matches that stillness or a common vector gives."""
    first = planes[0].shape
    own = [_tiles(plane, first) for plane in planes]

    def flags(vectors: Vectors) -> NDArray[np.uint8]:
        pairs = zip(own, previous, strict=True)
        equal = [(tiles == _tiles(other, first, vectors)).all((2, 3)) for tiles, other in pairs]
        return np.packbits(equal, 0, bitorder="little").reshape(grid_of(first))

    vectors, unchanged = found.copy(), flags(found)
    exact, counts = np.unique(found[(unchanged & 1 > 0) & found.any(2)], axis=0, return_counts=True)
    common = exact[np.argsort(counts, kind="stable")[-_COMMON_VECTORS:]]
    for vector in (*common, np.zeros(2, np.int32)):
        offered = flags(vector.reshape(1, 1, 2))
        better = (offered & 1 > 0) & (offered & unchanged == unchanged)
        vectors[better], unchanged[better] = vector, offered[better]
    return vectors, unchanged


def surely_helps(plane: Plane, previous: Plane, vectors: Vectors) -> bool:
    """Whether what the previous plane leaves is clearly smoother than the plane itself."""
    own = _tiles(plane, plane.shape).astype(np.int32)
    left = own - _tiles(previous, plane.shape, vectors)
    before, after = (int(np.abs(np.diff(tiles)).sum()) for tiles in (own, left))
    return after < _SURE_SHARE * before
