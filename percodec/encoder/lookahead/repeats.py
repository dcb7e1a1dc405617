"""Finds the blocks of a screen that another picture has exactly, however far away, as after a scroll."""

from typing import Any

import numpy as np

from percodec.encoder.cost.reuse import block_hashes
from percodec.encoder.inter.state import LONGEST_VECTOR
from percodec.encoder.lookahead.motion import BLOCK
from percodec.encoder.lookahead.source import Match, Source
from percodec.jit import array_of

_MOST_PLACES = 64  # a block that is found more often is blank or ruled, and any vector near by will do


def take_repeats(found: Match, own: Source) -> None:
    """Gives each such block its vector. Of several, it takes the one that most blocks could."""
    if min(own.format.width, own.format.height) < BLOCK:
        return
    blocks = block_hashes(own.plane(0), BLOCK)[::BLOCK, ::BLOCK]
    places = block_hashes(
        array_of(found.other_layer(0).samples)[: own.format.height, : own.format.width], BLOCK
    )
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
