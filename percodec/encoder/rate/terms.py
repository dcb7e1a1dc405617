"""What rate control is asked for, and what it knows when it settles a picture's QP."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.hevc.hrd import Buffer
from percodec.encoder.rate.forecast import HEADERS, INTRA, KINDS, QPS, Curve


@dataclass(frozen=True, kw_only=True)
class Terms:
    """They hold for a whole clip.

    A clip is parted into stretches, each a row of whole runs. A stretch never looks into another, and
    leaves the buffer as full as it found it, so stretches can be coded apart.
    """

    qp: float  # where no size is asked for, and the first guess where one is
    lowest_qp: float
    frame_rate: float
    frame_bits: float | None  # the mean that a single pass aims at
    buffer: Buffer | None
    stretch: int  # its fewest frames
    live: bool  # no picture waits for a later one, so a stretch goes on from where the last one ended
    predicts: bool
    preamble: int  # the bits that only the first picture has
    headers: tuple[int, int]  # about the bits of those of an intra picture, and of any other
    blanks: tuple[int, int]  # at least the slice data of a blank one of each

    def opens(self, key: int, opened: int) -> bool:
        """Whether a stretch starts at a run's key frame, if the last one started at the frame `opened`."""
        return not key or key - opened >= self.stretch

    def header_bits(self, kinds: NDArray[Any]) -> NDArray[Any]:
        return np.where(kinds == INTRA, *self.headers)

    def least_bits(self, kinds: NDArray[Any], header_factor: float) -> NDArray[Any]:
        return np.asarray(
            max(header_factor, 1) * self.header_bits(kinds) + np.where(kinds == INTRA, *self.blanks)
        )

    def sums(self, kinds: NDArray[Any], curves: Curve) -> Curve:
        """Of some pictures' curves, by kind."""
        sums = np.zeros((KINDS, len(QPS)), np.int64)
        for kind in range(HEADERS):
            sums[kind] = curves[kinds == kind].sum(0)
        sums[HEADERS] = self.header_bits(kinds).sum()
        return sums


@dataclass(frozen=True, kw_only=True)
class Budget:
    """What a first pass adds to an Outlook."""

    bits: float  # for the whole lane
    near: Curve  # sums by kind, of the Outlook's pictures
    far: Curve  # and of all later ones in the lane


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """The picture in hand, and the next ones of its stretch in coding order."""

    kinds: NDArray[Any]
    curves: Curve
    opens: bool  # the buffer is taken to be at its starting level
    more: int  # the fewest further pictures that the stretch may have
    ends: bool  # it is known to have none
    is_last: bool  # and the clip ends with it
    follows: bool = False  # in a single pass, the stretch is not the clip's first
    budget: Budget | None = None
