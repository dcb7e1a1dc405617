"""Carries importance back along motion, so that bits go to what later frames reuse.

An error in a block costs once in its own picture, and again in each block that is predicted from it and
keeps it. A block keeps the errors of its reference to the extent that prediction saves it bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.lookahead.motion import BLOCK
from percodec.encoder.lookahead.rates import ALONE, FROM_BOTH, FROM_FIRST, FROM_SECOND
from percodec.encoder.lookahead.source import Source

FLOOR_BITS = 1.0  # added to a block's bits alone, since a blank block has nothing to hand on
BOTH_BIAS = 0.9  # the encoder's own search finds more in two pictures than this one does
DARK_LEVEL = 80  # a picture is dark if nearly all of it is within so many grey levels of black
MOST_DARKNESS = 5
_BLACK = 16  # in the limited range


@dataclass(frozen=True, eq=False)
class Link:
    """What one picture takes from another."""

    order: int  # of the reference picture
    vectors: NDArray[Any]
    shares: NDArray[Any]  # of each block's importance


def shares_of(rates: NDArray[Any], count: int) -> list[NDArray[Any]]:
    """For each of one or two reference pictures."""
    first, second, both = (rates[..., way] for way in (FROM_FIRST, FROM_SECOND, FROM_BOTH))
    fewest = np.minimum(np.minimum(first, second), both)
    kept = np.maximum(1 - (fewest + FLOOR_BITS / 2) / (rates[..., ALONE] + FLOOR_BITS), 0)
    if count == 1:
        return [kept]
    to_first = np.where(BOTH_BIAS * both <= np.minimum(first, second), 0.5, first <= second)
    return [kept * to_first, kept * (1 - to_first)]


def _scatter(amounts: NDArray[Any], vectors: NDArray[Any]) -> NDArray[Any]:
    """Each block's amount goes to the four blocks that its prediction overlaps."""
    rows, columns = amounts.shape
    y = np.clip(np.arange(rows)[:, None] + vectors["y"] / (4 * BLOCK), 0, rows - 1)
    x = np.clip(np.arange(columns) + vectors["x"] / (4 * BLOCK), 0, columns - 1)
    top, left = y.astype(int), x.astype(int)
    summed = np.zeros((rows + 1) * (columns + 1))
    for down, height in enumerate((1 - (y - top), y - top)):
        for across, width in enumerate((1 - (x - left), x - left)):
            places = (top + down) * (columns + 1) + left + across
            summed += np.bincount(places.ravel(), (amounts * height * width).ravel(), summed.size)
    return summed.reshape(rows + 1, columns + 1)[:-1, :-1]


def darkness(source: Source) -> float:
    """What an error counts for in a picture by itself. The eye adapts to a dark one, and sees finer steps."""
    (mean, variance), unit = source.moments(0), 1 << (source.depth - 8)
    level = (mean + 2 * variance**0.5) / unit - (0 if source.format.full_range else _BLACK)
    return float(DARK_LEVEL / min(max(level, DARK_LEVEL / MOST_DARKNESS), DARK_LEVEL))


def propagate(
    pictures: Sequence[tuple[int, float, list[Link]]], shape: tuple[int, ...]
) -> dict[int, NDArray[Any]]:
    """From each picture's order, own weight and links, in coding order, to the importance of its blocks."""
    importance = {order: np.full(shape, weight, float) for order, weight, links in pictures}
    for order, _, links in reversed(pictures):
        for link in links:
            if link.order in importance:
                importance[link.order] += _scatter(importance[order] * link.shares, link.vectors)
    return importance
