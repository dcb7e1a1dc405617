"""From rounded timestamps back to exact times, for frames and for sound."""

from __future__ import annotations

from fractions import Fraction

from percodec.media.movie.timeline import Timeline

MILLISECOND = Fraction(1, 1000)


class FrameClock:
    """Gives frames their durations. One that is only rounded, as Matroska's are, counts as on time."""

    def __init__(self, timeline: Timeline, first: int | None) -> None:
        self._timeline, self._period = timeline, 1 / timeline.rate if timeline.rate else timeline.tick
        self.time = (first or 0) * timeline.tick  # of the present frame

    def advance(self, following: int | None) -> Fraction | None:
        """Returns the present frame's duration from the next one's timestamp, or None if it is the usual."""
        duration = self._period if following is None else following * self._timeline.tick - self.time
        if duration <= 0:  # frames that share a time hurry until they have caught up, unless all do
            duration = self._period / 2 if duration > -self._period else self._period
        return self._passed(duration)

    def last(self, stated: int | None) -> Fraction | None:
        """Returns the duration of the track's last frame, whose packet may state one."""
        duration, end = (stated or 0) * self._timeline.tick or self._period, self._timeline.end
        if end is not None and end > self.time and abs(end - self.time - duration) > duration / 4:
            duration = end - self.time
        return self._passed(duration)

    def _passed(self, duration: Fraction) -> Fraction | None:
        is_on_time = self._timeline.rate and abs(duration - self._period) < self._timeline.sway
        self.time += self._period if is_on_time else duration
        return None if is_on_time else duration


class SoundClock:
    """Places a track's packets end to end, unless their timestamps show a gap or an overlap."""

    def __init__(self, tick: Fraction) -> None:
        self._tick = tick
        self._start: Fraction | None = None  # of the latest packet
        self._end: Fraction | None = None

    def place(self, stated: Fraction | None, duration: Fraction, sample: Fraction) -> Fraction:
        """Returns a packet's start, which is at most a packet late and at least a sample after the last."""
        time = (self._end or Fraction()) if stated is None else stated
        if self._start is not None and self._end is not None:
            if time - self._end <= max(duration / 2, self._tick):
                time = min(self._end, time + max(duration, self._tick))
            time = max(time, self._start + sample)
        elif time < 0 and abs(time + duration) < min(self._tick, MILLISECOND):
            time = -duration  # an encoder's priming, which ends at 0
        self._start, self._end = time, time + duration
        return time

    def is_covered(self, end: Fraction) -> bool:
        """Tells whether the packets so far already reach this time."""
        return self._end is not None and self._end >= end
