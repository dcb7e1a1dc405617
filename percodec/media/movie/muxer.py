"""A standard stream into MP4, MOV or MKV, with its source's times, rotation and sound."""

from __future__ import annotations

import io
import math
from contextlib import ExitStack
from fractions import Fraction
from typing import Any

import av

from percodec.media.common import Warn
from percodec.media.movie import opening
from percodec.media.movie.sound import Sound
from percodec.media.movie.writing import SIGNATURE, MovieFile
from percodec.media.reader import Origin
from percodec.picture import ASSUMED_RATE, Format

_MAX_TIMESCALE, _USUAL_TIMESCALE = 240_000, 90_000


def _timescale(rate: Fraction, tick: Fraction) -> int:
    """One that holds the frame rate and the source's timestamps exactly, if any small one does."""
    choices = (math.lcm(rate.numerator, tick.denominator, 1000), math.lcm(rate.numerator, tick.denominator))
    return next((each for each in (*choices, tick.denominator) if each <= _MAX_TIMESCALE), _USUAL_TIMESCALE)


class Muxer:
    """Tell it each frame's duration in display order, and later its data in coding order."""

    def __init__(
        self, name: str, format: Format, origin: Origin | None, warn: Warn, stack: ExitStack
    ) -> None:
        self._origin = origin
        source = origin and stack.enter_context(opening.opened(origin.path, origin.name))
        self._file = stack.enter_context(MovieFile(name, repeatable=True))
        self._sound = Sound(source, origin, self._file, warn) if source and origin else None
        self._rate = format.frame_rate or ASSUMED_RATE
        self._scale = _timescale(self._rate, origin.tick if origin else Fraction(1, _USUAL_TIMESCALE))
        self._time = self._sound.video_start if self._sound else Fraction()
        self._stamps = [round(self._time * self._scale)]  # where each frame starts, and the last one ends
        self._track: av.VideoStream | None = None
        self._count = 0
        self._held: av.Packet[Any] | None = None  # the latest, which may turn out to be the last
        self._decoded: list[int] = []  # the decoding times of the first packet and of the one before the held

    @property
    def has_sound(self) -> bool:
        return bool(self._sound and self._sound.tracks)

    def expect(self, duration: Fraction | None) -> None:
        self._time += duration or 1 / self._rate
        self._stamps.append(max(round(self._time * self._scale), self._stamps[-1] + 1))

    def write(self, data: bytes, index: int, *, key: bool, reorder: int) -> None:
        """A frame is decoded at the time of the one that is shown `reorder` places before its own place."""
        stamps, place = self._stamps, self._count - reorder
        packet = av.Packet(data)
        packet.pts, packet.duration = stamps[index], stamps[index + 1] - stamps[index]
        step = stamps[1] - stamps[0]
        if stamps[0] > reorder:  # ffmpeg reads a late start rightly only if no decoding time is negative
            step = min(step, stamps[0] // (reorder + 1))
        packet.dts = stamps[place] if place >= 0 else stamps[0] + place * step
        packet.time_base, packet.is_keyframe = Fraction(1, self._scale), key
        with self._file.reporting():
            packet.stream = self._track = self._track or self._add_tracks(data)
            self._release()
        self._held, self._count = packet, self._count + 1

    def _release(self) -> None:
        if (packet := self._held) is not None and packet.dts is not None:
            self._decoded[1:] = [packet.dts]
            if self._sound:
                self._sound.copy_until(Fraction(packet.dts, self._scale))
            self._file.container.mux(packet)

    def _add_tracks(self, first: bytes) -> av.VideoStream:
        """ffmpeg reads the parameter sets and colours from the first frame."""
        with av.open(io.BytesIO(first), "r", format="hevc") as stream:
            track = self._file.container.add_stream_from_template(stream.streams.video[0], opaque=True)
        track.time_base, track.codec_context.framerate = Fraction(1, self._scale), self._rate
        if self._file.kind == "matroska":
            track.metadata["title"] = SIGNATURE
        else:
            track.codec_context.codec_tag = "hvc1"  # Apple's players take no other
            track.metadata["handler_name"] = SIGNATURE
        if self._origin:
            track.set_display_matrix(self._origin.matrix)
        if self._sound:
            self._sound.add_tracks()
        return track

    def finish(self, *, is_cut: bool) -> int:
        """Commits the file, and gives its size. Sound may outlast the video only if all of that was coded."""
        if (last := self._held) is not None and self._decoded:
            # MP4's decoding times should add up to the length, even where uneven frames are reordered.
            wanted = self._decoded[0] + self._stamps[self._count] - self._stamps[0] - (last.duration or 0)
            last.dts = min(max(wanted, self._decoded[-1] + 1), last.pts or 0)
        with self._file.reporting():
            self._release()
        if self._sound and self._origin:
            is_whole = not is_cut and self._count != self._origin.frames
            with self._file.reporting():
                self._sound.copy_until(None if is_whole else self._time)
        self._file.commit()
        return self._file.size
