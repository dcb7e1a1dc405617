"""From the forecasts of a first pass to what each stretch of the second may spend."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.params import MAX_QP
from percodec.encoder.lookahead.kept import KeptPlans
from percodec.encoder.rate.cap import let_through
from percodec.encoder.rate.forecast import CAPPED, KINDS, QPS, Curve, Forecast, bits_at, qp_for
from percodec.encoder.rate.terms import Budget, Outlook, Terms

AIM = 0.989  # of the size asked for, which is often a limit
LANE_STRETCHES, MOST_LANES = 3, 64  # a lane has at least so many, among which its errors even out
_SIGHT = 64  # pictures


class Survey(NamedTuple):
    """Of some whole runs, with an entry for each picture in coding order."""

    kinds: NDArray[Any]
    curves: Curve
    keys: NDArray[Any]  # whether a run starts with it

    @classmethod
    def of(cls, pictures: Iterable[tuple[Forecast, bool]]) -> Survey:
        row = np.dtype([("kinds", np.uint8), ("curves", np.int32, len(QPS)), ("keys", bool)])
        rows = np.fromiter(((*forecast, key) for forecast, key in pictures), row)
        return cls(*(rows[name] for name in cls._fields))

    @classmethod
    def joined(cls, parts: Iterable[Survey]) -> Survey:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, kw_only=True)
class Allotment:
    """A stretch, and its place in its lane."""

    first: int  # its key frame
    kinds: NDArray[Any]
    curves: Curve
    is_last: bool
    lane: int = 0
    lane_bits: float = 0
    later: Curve | None = None  # sums by kind, of the lane's later stretches

    def parts(self, terms: Terms) -> tuple[Curve, Curve]:
        """Each picture's curve where the buffer leaves it alone, and its bits where not."""
        if terms.buffer is None:
            return self.curves, np.broadcast_to(0, self.curves.shape)
        headers = terms.header_bits(self.kinds)[:, None]
        refills = not (self.is_last or terms.live)
        allowed = let_through(terms.buffer, self.curves + headers, refills=refills) - headers
        return self.curves * (allowed == self.curves), allowed * (allowed != self.curves)

    def sums(self, terms: Terms, parts: tuple[Curve, Curve], pictures: slice) -> Curve:
        sums = terms.sums(self.kinds[pictures], parts[0][pictures])
        sums[CAPPED] = parts[1][pictures].sum(0)
        return sums

    def outlooks(self, terms: Terms, start: int) -> Iterator[Outlook]:
        """For each picture from the frame `start` on."""
        parts, count = self.parts(terms), len(self.kinds)
        left = self.sums(terms, parts, slice(start - self.first, count)) + self.later
        for place in range(start - self.first, count):
            sight = slice(place, min(place + _SIGHT, count))
            near = self.sums(terms, parts, sight)
            yield Outlook(
                kinds=self.kinds[sight],
                curves=self.curves[sight],
                opens=not place and not (terms.live and self.first),
                more=count - sight.stop,
                ends=sight.stop == count and (self.is_last or not terms.live),
                is_last=sight.stop == count and self.is_last,
                budget=Budget(bits=self.lane_bits, near=near, far=left - near),
            )
            left = left - self.sums(terms, parts, slice(place, place + 1))


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Stretches are dealt to lanes in turn, so as many as there are lanes can be coded at once."""

    target: float  # in bytes
    qp: float  # that would give it, if the forecasts were right
    planned_qp: float  # the first pass's. The second plans alike, so that the forecasts hold
    keys: NDArray[Any]  # the first frame of each run, and then the number of frames
    kept: KeptPlans
    stretches: dict[int, Allotment]  # by their first frames

    def sizes(self, terms: Terms) -> Iterator[int]:
        """The bytes foreseen for each picture."""
        for stretch in self.stretches.values():
            for curve in sum(stretch.parts(terms)) + terms.header_bits(stretch.kinds)[:, None]:
                yield round(bits_at(curve, self.qp) / 8)


def schedule_of(survey: Survey, terms: Terms, target: float, kept: KeptPlans) -> Schedule:
    count, firsts = len(survey.kinds), [0]
    for key in survey.keys.nonzero()[0][1:].tolist():
        firsts += [key] * terms.opens(key, firsts[-1])
    stretches = [
        Allotment(first=a, kinds=survey.kinds[a:b], curves=survey.curves[a:b], is_last=b == count)
        for a, b in pairwise([*firsts, count])
    ]
    sums = [each.sums(terms, each.parts(terms), slice(None)) for each in stretches]
    total = np.sum(sums, (0, 1))
    qp = min(max(qp_for(total, 8 * AIM * target), terms.lowest_qp), MAX_QP)
    lanes = 1 if terms.live else min(max(len(stretches) // LANE_STRETCHES, 1), MOST_LANES)
    for lane in range(lanes):
        *later, whole = accumulate(reversed(sums[lane::lanes]), initial=np.zeros((KINDS, len(QPS)), np.int64))
        bits = 8 * AIM * target * bits_at(whole.sum(0), qp) / bits_at(total, qp)
        stretches[lane::lanes] = [
            replace(each, lane=lane, lane_bits=bits, later=after)
            for each, after in zip(stretches[lane::lanes], reversed(later), strict=True)
        ]
    return Schedule(
        target=target,
        qp=qp,
        planned_qp=terms.qp,
        keys=np.append(survey.keys.nonzero()[0], count),
        kept=kept,
        stretches={each.first: each for each in stretches},
    )
