"""Finds the blocks of a screen that another picture has exactly, however far away, as after a scroll."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.inter.state import LONGEST_VECTOR
from percodec.encoder.lookahead.source import BLOCK, Match, Source
from percodec.jit import array_of
from percodec.picture import Plane

_MOST_PLACES = 64  # a block that is found more often is blank or ruled, and any vector near by will do
_FACTORS = np.random.default_rng(0).integers(1 << 31, size=(2, BLOCK), dtype=np.uint32) * 2 + 1


def _hashes(luma: Plane) -> NDArray[np.uint32]:
    """Of the block at each position, by doubling its width and then its height."""
    hashes = luma.astype(np.uint32)
    for factors in _FACTORS:
        for step in (1 << power for power in range(BLOCK.bit_length() - 1)):
            hashes = hashes[:, :-step] * factors[step] + hashes[:, step:]
            hashes ^= hashes >> 15
        hashes = hashes.T
    return hashes


def take_repeats(found: Match, own: Source) -> None:
    """Gives each such block its vector. Of several, it takes the one that most blocks could."""
    if min(own.planes[0].shape) < BLOCK:
        return
    blocks, places = _hashes(own.planes[0])[::BLOCK, ::BLOCK], _hashes(found.other.planes[0])
    (wanted,) = np.nonzero(np.isin(places.ravel(), blocks))
    wanted = wanted[np.argsort(places.ravel()[wanted], kind="stable")]
    first, end = (np.searchsorted(places.ravel()[wanted], blocks.ravel(), side) for side in ("left", "right"))
    counts = np.where(end - first <= _MOST_PLACES, end - first, 0)
    block = np.repeat(np.arange(blocks.size), counts)
    place = wanted[first[block] + np.arange(block.size) - (counts.cumsum() - counts)[block]]
    corners: Any = np.stack(np.divmod(block, blocks.shape[1]), 1)
    vectors = np.stack(np.divmod(place, places.shape[1]), 1) - BLOCK * corners
    _, which, votes = np.unique(vectors @ (1 << 20, 1), return_inverse=True, return_counts=True)
    order = np.lexsort((-np.abs(vectors).sum(1), votes[which]))  # the best comes last, and so stays
    order = order[np.abs(vectors[order]).max(1, initial=0) <= LONGEST_VECTOR]
    field = array_of(found.field.vectors)
    for axis, name in enumerate("yx"):
        field[name][tuple(corners[order].T)] = 4 * vectors[order, axis]
