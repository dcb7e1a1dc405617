"""Shares a clip's bits among its segments, by the stats of a first pass."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.params import MAX_QP
from percodec.encoder.lookahead.kept import KeptPlans
from percodec.encoder.rate.clock import Turn
from percodec.encoder.rate.config import RateConfig
from percodec.encoder.rate.forecast import CAPPED, KINDS, QPS, Curve, Forecast, bits_at, qp_for
from percodec.encoder.rate.vbv import let_through
from percodec.encoder.rate.window import Budget, Window

AIM = 0.989  # of the size asked for, which is often a limit
GROUP_SEGMENTS, MOST_GROUPS = 3, 64  # a group has at least so many, among which its errors even out
_WINDOW = 64  # pictures


class FirstPassStats(NamedTuple):
    """They cover whole runs, with an entry for each picture in coding order."""

    kinds: NDArray[Any]
    curves: Curve
    keys: NDArray[Any]  # whether a run starts with it
    intervals: NDArray[Any]  # as in its Turn
    durations: NDArray[Any]

    @classmethod
    def of(cls, pictures: Iterable[tuple[Forecast, bool, Turn]]) -> FirstPassStats:
        types = np.uint8, (np.int32, len(QPS)), bool, float, float
        entries = ((*forecast, key, turn.interval, turn.duration) for forecast, key, turn in pictures)
        rows = np.fromiter(entries, np.dtype(list(zip(cls._fields, types, strict=True))))
        return cls(*(rows[name] for name in cls._fields))

    @classmethod
    def joined(cls, chunks: Iterable[FirstPassStats]) -> FirstPassStats:
        return cls(*map(np.concatenate, zip(*chunks, strict=True)))


@dataclass(frozen=True, kw_only=True)
class Segment:
    """It has the forecasts of a segment's pictures, and the budget of its group."""

    first: int  # its key frame
    time: float  # at which that is decoded
    stats: FirstPassStats
    is_last: bool
    group: int = 0
    group_bits: float = 0
    later: Curve | None = None  # sums by kind, of the group's later segments

    def split(self, config: RateConfig) -> tuple[Curve, Curve]:
        """Returns each picture's curve where the buffer leaves it alone, and its bits where not."""
        if config.buffer is None:
            return self.stats.curves, np.broadcast_to(0, self.stats.curves.shape)
        headers = config.header_bits(self.stats.kinds)[:, None]
        refills = not (self.is_last or config.live)
        allowed = (
            let_through(config.buffer, self.stats.curves + headers, self.stats.intervals, refills=refills)
            - headers
        )
        is_free = allowed == self.stats.curves
        return np.where(is_free, allowed, 0), np.where(is_free, 0, allowed)

    def sums(self, config: RateConfig, split: tuple[Curve, Curve], pictures: slice) -> Curve:
        sums = config.sums(self.stats.kinds[pictures], split[0][pictures])
        sums[CAPPED] = split[1][pictures].sum(0)
        return sums

    def windows(self, config: RateConfig, start: int) -> Iterator[Window]:
        """Yields the window of each picture from the frame `start` on."""
        split, count, skipped = self.split(config), len(self.stats.kinds), max(start - self.first, 0)
        left, intervals = self.sums(config, split, slice(skipped, count)) + self.later, self.stats.intervals
        for place in range(skipped, count):
            seen = slice(place, min(place + _WINDOW, count))
            near = self.sums(config, split, seen)
            yield Window(
                kinds=self.stats.kinds[seen],
                curves=self.stats.curves[seen],
                intervals=intervals[seen],
                durations=self.stats.durations[seen],
                segment=self.time,
                group=self.group,
                opens=not place and not (config.live and self.first),
                more=count - seen.stop,
                pace=float(intervals[min(seen.stop, count - 1) :].mean()),
                ends=seen.stop == count and (self.is_last or not config.live),
                is_last=seen.stop == count and self.is_last,
                budget=Budget(bits=self.group_bits, near=near, far=left - near),
            )
            left = left - self.sums(config, split, slice(place, place + 1))


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """Segments are dealt to groups in turn, so as many as there are groups can be coded at once."""

    target: float  # in bytes
    qp: float  # that would give it, if the forecasts were right
    planned_qp: float  # the first pass's. The second plans alike, so that the forecasts hold
    keys: NDArray[Any]  # the first frame of each run, and then the number of frames
    kept: KeptPlans
    segments: list[Segment]

    def sizes(self, config: RateConfig) -> Iterator[tuple[int, float]]:
        """Yields the bytes foreseen for each picture, with its duration."""
        for segment in self.segments:
            curves = sum(segment.split(config)) + config.header_bits(segment.stats.kinds)[:, None]
            for curve, duration in zip(curves, segment.stats.durations, strict=True):
                yield round(bits_at(curve, self.qp) / 8), duration


def allocate(stats: FirstPassStats, config: RateConfig, target: float, kept: KeptPlans) -> Allocation:
    count, firsts, times = len(stats.kinds), [0], [0.0, *accumulate(stats.intervals.tolist())]
    for key in stats.keys.nonzero()[0][1:].tolist():
        if config.opens(times[key], times[firsts[-1]]):
            firsts.append(key)
    segments = [
        Segment(
            first=a, time=times[a], stats=FirstPassStats(*(each[a:b] for each in stats)), is_last=b == count
        )
        for a, b in pairwise([*firsts, count])
    ]
    sums = [each.sums(config, each.split(config), slice(None)) for each in segments]
    total = np.sum(sums, (0, 1))
    qp = min(max(qp_for(total, 8 * AIM * target), config.lowest_qp), MAX_QP)
    groups = 1 if config.live else min(max(len(segments) // GROUP_SEGMENTS, 1), MOST_GROUPS)
    for group in range(groups):
        *later, whole = accumulate(
            reversed(sums[group::groups]), initial=np.zeros((KINDS, len(QPS)), np.int64)
        )
        bits = 8 * AIM * target * bits_at(whole.sum(0), qp) / bits_at(total, qp)
        segments[group::groups] = [
            replace(each, group=group, group_bits=bits, later=after)
            for each, after in zip(segments[group::groups], reversed(later), strict=True)
        ]
    keys = np.append(stats.keys.nonzero()[0], count)
    return Allocation(target=target, qp=qp, planned_qp=config.qp, keys=keys, kept=kept, segments=segments)
