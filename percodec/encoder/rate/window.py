"""The lookahead window is what rate control sees when it sets a picture's QP."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from percodec.encoder.rate.forecast import Curve


class Budget(NamedTuple):
    """A first pass tells what a group of segments may spend, and on what."""

    bits: float
    near: Curve  # sums by kind, of the window's pictures
    far: Curve  # and of all later ones in the group


@dataclass(frozen=True, kw_only=True)
class Window:
    """It holds the picture in hand, and the next ones of its segment in coding order."""

    kinds: NDArray[Any]
    curves: Curve
    intervals: NDArray[Any]  # as in each picture's Turn
    durations: NDArray[Any]
    segment: float  # the time at which it starts
    opens: bool  # the buffer is taken to be at its starting level
    more: float  # the fewest further pictures that the segment may have
    pace: float  # their mean interval
    ends: bool  # it is known to have none
    is_last: bool  # and the clip ends with it
    group: int = 0
    budget: Budget | None = None
