"""Tells a cut in a standard stream from the gaps that H.265 allows between picture orders."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from percodec.bitstream.params import Position

_LONGEST = 256  # steps in order; no GOP is longer
_FEWEST_EVEN = 4  # pictures, for even gaps to show that a stream is meant so


class OrderGaps:
    """Learns whether a stream's orders rise by 1 from frame to frame, as those of most encoders do."""

    def __init__(self, *, allowed: bool) -> None:
        self._is_dense = False if allowed else None  # unknown before the second frame
        self._top_layer = 0
        self._hidden: set[int] = set()  # the orders of pictures that are not shown

    def add(self, position: Position, *, shown: bool) -> None:
        self._top_layer = max(self._top_layer, position.layer)
        if not shown and self._is_dense is not False:
            self._hidden = {order for order in self._hidden if abs(order - position.order) < _LONGEST}
            self._hidden.add(position.order)

    def restart(self) -> None:
        self._hidden = set()

    def step(self, before: int, after: int) -> None:
        """Takes two frames that follow each other in a sound part of the stream."""
        self._is_dense = self._is_dense is not False and after - before <= _LONGEST
        self._is_dense = self._is_dense and not self.missing(before, after)

    def missing(self, before: int, after: int) -> list[int]:
        """Returns the orders that the stream should have had between those of two frames."""
        if self._is_dense is False or after - before > _LONGEST:
            return []
        return [order for order in range(before + 1, after) if order not in self._hidden]

    def is_cut(self, last: Sequence[Position], layers: int) -> bool:
        """Judges the last frames of a sequence, in display order. `layers` is the number in its SPS."""
        gaps = [(a, b) for a, b in pairwise(last) if self.missing(a.order, b.order)]
        is_short = self._is_dense is None
        if not gaps or (is_short and len(last) < _FEWEST_EVEN and _is_one_gop(last)):
            return bool(gaps)
        if is_short and len({b.order - a.order for a, b in pairwise(last)}) == 1:
            return False
        # Where upper sub-layers were taken out, each gap lies beside a picture of the highest that is left.
        is_thinned = all(self._top_layer in (a.layer, b.layer) for a, b in gaps)
        return not (is_thinned and self._top_layer < layers - 1)


def _is_one_gop(last: Sequence[Position]) -> bool:
    """Says whether the picture that is shown last was coded before those between it and the first."""
    return all(last[-1].order in position.kept for position in last[1:-1])
