"""Carries importance back along motion, so that bits go to what later frames reuse.

An error in a block costs once in its own picture, and again in each block that is predicted from it and
keeps it. A block keeps the errors of its reference to the extent that prediction saves it bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.inter.state import Vector
from percodec.encoder.lookahead.motion import BLOCK
from percodec.encoder.lookahead.rates import ALONE, FROM_BOTH, FROM_FIRST, FROM_SECOND
from percodec.encoder.lookahead.source import Source
from percodec.jit import F32, Ptr, kernel

FLOOR_BITS = 1.0  # added to a block's bits alone, since a blank block has nothing to hand on
BOTH_BIAS = 0.9  # the encoder's own search finds more in two pictures than this one does
DARK_LEVEL = 80  # a picture is dark if nearly all of it is within so many grey levels of black
MOST_DARKNESS = 5
_BLACK = 16  # in the limited range


@dataclass(frozen=True, eq=False)
class Link:
    """What one picture takes from another."""

    order: int  # of the reference picture
    vectors: Any  # an array of Vector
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


@kernel
def hand_back(
    target: Ptr[float], own: Ptr[float], shares: Ptr[F32], vectors: Ptr[Vector], rows: int, columns: int
) -> None:
    """Each block's share of its importance goes to the four blocks that its prediction overlaps."""
    for index in range(rows * columns):
        y = min(max(index // columns + vectors[index].y / (4 * BLOCK), 0.0), rows - 1)
        x = min(max(index % columns + vectors[index].x / (4 * BLOCK), 0.0), columns - 1)
        top, left, amount = int(y), int(x), own[index] * shares[index]
        upper, lower = target + top * columns, target + min(top + 1, rows - 1) * columns
        right, down, across = min(left + 1, columns - 1), y - top, x - left
        upper[left] += amount * (1 - down) * (1 - across)
        upper[right] += amount * (1 - down) * across
        lower[left] += amount * down * (1 - across)
        lower[right] += amount * down * across


def darkness(source: Source) -> float:
    """What an error counts for in a picture by itself. The eye adapts to a dark one, and sees finer steps."""
    (mean, variance), unit = source.moments(0), 1 << (source.depth - 8)
    level = (mean + 2 * variance**0.5) / unit - (0 if source.format.full_range else _BLACK)
    return float(DARK_LEVEL / min(max(level, DARK_LEVEL / MOST_DARKNESS), DARK_LEVEL))


def propagate(
    pictures: Sequence[tuple[int, float, list[Link]]], shape: tuple[int, ...]
) -> dict[int, NDArray[Any]]:
    """From each picture's order, own weight and links, in coding order, to the importance of its blocks."""
    importance: dict[int, Any] = {order: np.full(shape, weight, float) for order, weight, links in pictures}
    for order, _, links in reversed(pictures):
        for link in links:
            if link.order in importance:
                shares: Any = np.ascontiguousarray(link.shares, np.float32)
                hand_back(importance[link.order], importance[order], shares, link.vectors, *shape)
    return importance
