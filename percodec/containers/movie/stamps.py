"""From packets' times in seconds to a container's timestamps."""

from __future__ import annotations

import heapq
import math
from fractions import Fraction
from typing import Any, BinaryIO

import av

from percodec.errors import MediaError
from percodec.media.movie.origin import Pace
from percodec.picture import Packet

_LEAST_SCALE, _USUAL_SCALE, _MOST_SCALE = 10_000, 90_000, 240_000  # ticks a second
_MOST_TICKS = (1 << 31) - 1  # in a frame, and in either term of a frame rate
_HEAD_BYTES = 4096  # the index is in front, and the video is its first track


def _timescale(rate: Fraction, pace: Pace | None) -> int:
    """Finds a small one that holds the frame rate exactly, and the timestamps too if they are uneven."""
    ticks = pace.tick.denominator if pace else 1
    choices = (
        math.lcm(rate.numerator, ticks, 1000),
        math.lcm(rate.numerator, ticks),
        ticks if ticks > 1 else 0,
    )
    scale = next((each for each in choices if 0 < each <= _MOST_SCALE), _USUAL_SCALE)
    while scale < _LEAST_SCALE:  # as FFmpeg would
        scale *= 2
    return scale


class Stamper:
    """Holds each packet back until the next, since the last one must make the track's length right."""

    def __init__(self, name: str, rate: Fraction, start: Fraction, pace: Pace | None) -> None:
        """`start` is when the first frame is shown."""
        self._name, self._start, self.end = name, start, start
        self.scale = _timescale(rate, pace)
        self.check(1 / rate)
        if rate > self.scale or max(rate.as_integer_ratio()) > _MOST_TICKS:
            raise MediaError(f"{name} cannot hold a frame rate of {rate}; write .hevc or .pcv")
        uneven = pace and pace.shortest
        self._step = max(self._ticks(uneven or 1 / rate), 1)  # between decoding times before the first frame
        self._shown: list[int] = []  # a heap of the display times at which nothing is decoded yet
        self._first_dts: int | None = None
        self._given_dts = 0  # of the last packet that was returned
        self._held: av.Packet[Any] | None = None

    def check(self, duration: Fraction | None) -> None:
        if duration and self._ticks(duration) > _MOST_TICKS:
            raise MediaError(
                f"{self._name} cannot hold a frame that lasts {float(duration):.0f} s; "
                "correct the input's frame rate, or write .pcv"
            )

    def _ticks(self, time: Fraction) -> int:
        return round(time * self.scale)

    def add(self, given: Packet, reorder: int) -> av.Packet[Any] | None:
        """Takes a packet, and returns the one before.

        A frame is decoded at the time of the one that is shown `reorder` places before its own place.
        """
        time, packet = self._start + given.time, av.Packet(given.data)
        if self._held is None:
            first, step = self._ticks(time), min(self._step, max(self._ticks(given.duration), 1))
            if first > reorder:  # ffmpeg reads a late start rightly only if no decoding time is negative
                step = min(step, first // (reorder + 1))
            self._shown = [first - place * step for place in range(reorder, 0, -1)]
        self.end = max(self.end, time + given.duration)
        packet.pts = self._ticks(time)
        packet.duration = max(self._ticks(time + given.duration) - packet.pts, 1)
        packet.dts = heapq.heappushpop(self._shown, packet.pts)
        packet.time_base, packet.is_keyframe = Fraction(1, self.scale), given.key
        before, self._held = self._held, packet
        if before is not None and before.dts is not None:
            self._given_dts = before.dts
            if self._first_dts is None:
                self._first_dts = before.dts
            packet.dts = max(packet.dts, before.dts + 1)  # where frames are shorter than a tick
            packet.pts = max(packet.pts, packet.dts)
        return before

    def last(self, *, is_mp4: bool) -> av.Packet[Any] | None:
        """In MP4 the steps between decoding times must add up to the length, however uneven the frames."""
        if (last := self._held) is not None and self._first_dts is not None and is_mp4:
            end = self._first_dts + self._ticks(self.end) - self._ticks(self._start)
            last.dts = min(max(end - (last.duration or 0), self._given_dts + 1), last.pts or 0)
            last.duration = max(end - last.dts, 1)
        return last

    def state_length(self, file: BinaryIO) -> None:
        """Corrects an MP4's first media header, which FFmpeg gets wrong if uneven frames are reordered."""
        head = file.read(_HEAD_BYTES)
        start = head.index(b"mdhd") + 4
        size = 8 if head[start] else 4  # of each time, by the box's version
        file.seek(start + 8 + 2 * size)
        file.write(min(self._ticks(self.end) - self._ticks(self._start), (1 << 8 * size) - 1).to_bytes(size))
