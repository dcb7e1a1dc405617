"""A standard stream into MP4, MOV or MKV, with its source's times, rotation and sound."""

from __future__ import annotations

import heapq
import io
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from fractions import Fraction
from typing import Any

import av

from percodec.bitstream.params import Sequence
from percodec.containers.base import Container
from percodec.containers.movie.sound import Sound
from percodec.media import Source
from percodec.media.common import Warn
from percodec.media.matrices import BT2020
from percodec.media.movie import opening
from percodec.media.movie.writing import SIGNATURE, MovieFile
from percodec.media.png import is_rgb
from percodec.media.tiling import padded
from percodec.picture import ASSUMED_RATE, CHROMAS, Format, Packet, Picture
from percodec.settings import Settings

_MAX_TIMESCALE, _USUAL_TIMESCALE = 240_000, 90_000


def _timescale(rate: Fraction, tick: Fraction) -> int:
    """One that holds the frame rate and the source's timestamps exactly, if any small one does."""
    choices = (math.lcm(rate.numerator, tick.denominator, 1000), math.lcm(rate.numerator, tick.denominator))
    return next((each for each in (*choices, tick.denominator) if each <= _MAX_TIMESCALE), _USUAL_TIMESCALE)


class Muxer(Container):
    has_times = True

    def __init__(self, name: str, settings: Settings, given: Source, warn: Warn) -> None:
        format, origin, stack = given.format, given.origin, ExitStack()
        self._origin, self._stack = origin, stack
        self.settings = settings = _playable(settings, format)
        chroma = CHROMAS[settings.chroma_format] if settings.chroma_format else format.chroma
        self._size = (
            format.width + (format.width & chroma.shift_x),
            format.height + (format.height & chroma.shift_y),
        )
        if self._size != (format.width, format.height):
            warn(
                f"HEVC in {chroma.label} cannot be {format.width}x{format.height}, so the last row or column "
                "is repeated; -cf 444 keeps the size"
            )
        source = origin and stack.enter_context(opening.opened(origin.path, origin.name))
        self._file = MovieFile(name, repeatable=True)
        self._sound = Sound(source, origin, self._file, warn) if source and origin else None
        self._rate = format.frame_rate or ASSUMED_RATE
        self._scale = _timescale(self._rate, origin.tick if origin else Fraction(1, _USUAL_TIMESCALE))
        self._time = self._sound.video_start if self._sound else Fraction()
        if self._sound and self._sound.tracks and settings.target_size:
            warn("--target-size counts the video alone, and the sound comes on top")
        self._start, self._step = self._time, 0
        self._undecoded: list[int] = []  # a heap of the display times that no packet is decoded at yet
        self._track: av.VideoStream | None = None
        self._count = 0
        self._held: av.Packet[Any] | None = None  # the latest, which may turn out to be the last
        self._decoded: list[int] = []  # the decoding times of the first packet and of the one before the held

    def fit(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        return (padded(picture, *self._size) for picture in pictures)

    def _stamp(self, time: Fraction) -> int:
        return round(time * self._scale)

    def write(self, given: Packet, sequence: Sequence) -> bytes:
        """A frame is decoded at the time of the one that is shown `reorder` places before its own place."""
        reorder, time, first = sequence.inter.reorder, self._start + given.time, self._stamp(self._start)
        self._time = max(self._time, time + given.duration)
        packet = av.Packet(given.data)
        packet.pts = self._stamp(time)
        packet.duration = self._stamp(time + given.duration) - packet.pts
        step = self._step = self._step or packet.duration
        if first > reorder:  # ffmpeg reads a late start rightly only if no decoding time is negative
            step = min(step, first // (reorder + 1))
        heapq.heappush(self._undecoded, packet.pts)
        place = self._count - reorder
        packet.dts = heapq.heappop(self._undecoded) if place >= 0 else first + place * step
        packet.time_base, packet.is_keyframe = Fraction(1, self._scale), given.key
        with self._file.reporting():
            packet.stream = self._track = self._track or self._add_tracks(given.data)
            self._release()
        self._held, self._count = packet, self._count + 1
        return given.data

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

    def finish(self, ending: bytes, *, is_cut: bool) -> int:
        """Commits the file, and gives its size. Sound may outlast the video only if all of that was coded."""
        if (last := self._held) is not None and self._decoded:
            # MP4's decoding times should add up to the length, even where uneven frames are reordered.
            wanted = (
                self._decoded[0] + self._stamp(self._time) - self._stamp(self._start) - (last.duration or 0)
            )
            last.dts = min(max(wanted, self._decoded[-1] + 1), last.pts or 0)
        with self._file.reporting():
            self._release()
        if self._sound and self._origin:
            is_whole = not is_cut and self._count != self._origin.frames
            with self._file.reporting():
                self._sound.copy_until(None if is_whole else self._time)
        self._file.commit()
        return self._file.size

    def discard(self) -> None:
        self._file.discard()
        self._stack.close()


def _playable(settings: Settings, source: Format) -> Settings:
    """Chooses 4:2:0 Main or Main 10 in the colours that players assume, unless the settings differ."""
    if settings.lossless:
        return settings
    if settings.profile in ("hevc", "main", "main10"):
        depth = 10 if source.bit_depth > 8 and settings.profile != "main" else 8
        settings = settings.replace(
            chroma_format=settings.chroma_format or "420",
            internal_bit_depth=settings.internal_bit_depth or depth,
        )
    if is_rgb(source):
        matrix = "bt2020nc" if source.primaries == BT2020 else "bt709"
        settings = settings.replace(
            matrix_coefficients=settings.matrix_coefficients or matrix,
            video_full_range=settings.video_full_range or "limited",
        )
    return settings
