"""From a track's timestamps to a frame rate and each frame's duration."""

from __future__ import annotations

from fractions import Fraction

import av

_SAME_RATE = Fraction(1, 100)
_MAX_DENOMINATOR = 1001


def tick_of(track: av.stream.Stream) -> Fraction:
    """The unit of its timestamps, in seconds."""
    base = track.time_base
    return Fraction(base.numerator, base.denominator) if base else Fraction(1, 1000)


def rate_of(track: av.VideoStream) -> Fraction | None:
    """The nominal rate, or the mean if frames come at other times."""
    nominal, mean = (
        Fraction(rate.numerator, rate.denominator) if rate else None
        for rate in (track.guessed_rate, track.average_rate)
    )
    rate = nominal if nominal and (not mean or abs(nominal / mean - 1) < _SAME_RATE) else mean
    return rate and (rate.limit_denominator(_MAX_DENOMINATOR) or rate)


class Clock:
    """Follows the frames' times. One that is only rounded, as Matroska's are, counts as on time."""

    def __init__(self, track: av.VideoStream, first: int | None) -> None:
        self._tick, rate = tick_of(track), rate_of(track)
        self._period = 1 / rate if rate else None
        has_end = track.container.format.name.startswith("mov") and track.duration
        self._end = (track.start_time or 0) + (track.duration or 0) if has_end else None
        self.time = (first or 0) * self._tick  # of the present frame

    def end(self, start: int, duration: int) -> int:
        """Of a whole track's last frame. MP4 gives durations in coding order, so its length tells better."""
        if self._end is None or self._end <= start or abs(self._end - start - duration) <= duration / 4:
            return start + duration
        return self._end

    def advance(self, following: int | None) -> Fraction | None:
        """The present frame's duration, from the next one's timestamp; None if the frame rate gives it."""
        duration = None if following is None else following * self._tick - self.time
        if duration is None or duration <= 0 or (self._period and abs(duration - self._period) < self._tick):
            self.time += self._period or self._tick
            return None
        self.time += duration
        return duration
