"""A container's HEVC track as a bare stream, for our own decoder."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import av
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer

from percodec.errors import StreamError, UnsupportedError
from percodec.media.common import Warn
from percodec.media.movie import frames, opening
from percodec.media.movie.reader import warn_of_losses
from percodec.media.movie.timing import Clock, rate_of, tick_of
from percodec.picture import ASSUMED_RATE, Picture

_RASL = re.compile(rb"\0\0\x01[\x10\x12]")  # a slice that needs pictures from before its key frame


def _packets(container: InputContainer, track: av.VideoStream, is_cut: bool) -> Iterator[av.Packet[Any]]:
    """As Annex B, from the first key frame on, and without the pictures that cannot be decoded from it."""
    converter = BitStreamFilterContext("hevc_mp4toannexb", track)
    keys = 0
    for packet in opening.whole_packets(container, track, is_cut):
        if packet.is_corrupt:
            raise StreamError("a packet is incomplete")
        keys += packet.is_keyframe
        for converted in converter.filter(packet) if keys else ():
            if keys > 1 or not _RASL.search(bytes(converted)):
                yield converted


class HevcTrack(io.RawIOBase):
    """Read it for the stream, and pass each decoded picture through `shown`."""

    def __init__(self, path: str, name: str, warn: Warn, stack: ExitStack) -> None:
        container = stack.enter_context(opening.opened(path, name))
        track = opening.video_track(container, name)
        if (codec := track.codec_context.codec.canonical_name) != "hevc":
            raise UnsupportedError(
                f"{name} holds {codec} video, not HEVC; pcenc is the command that takes it"
            )
        warn_of_losses(name, list(map(opening.title, opening.others(container, track))), warn)
        self._labels: dict[str, Any] = {"frame_rate": rate_of(track)}
        if aspect := track.sample_aspect_ratio:
            self._labels["aspect"] = Fraction(aspect.numerator, aspect.denominator)
        self._orientation, self._is_cut = 1, opening.is_cut(container, path)
        with opening.opened(path, name) as again:
            self._survey(again, name, warn)
        self._packets, self._unread = _packets(container, track, self._is_cut), io.BytesIO()
        self.fault: StreamError | None = None  # why the stream ended early, once it has

    def _survey(self, container: InputContainer, name: str, warn: Warn) -> None:
        """Finds the frames' durations, those that an edit list hides, and the rotation."""
        track = opening.video_track(container, name)
        times: list[tuple[int, int, bool]] = []
        decoded = 0  # the decoding time of the last packet; none that is missing is shown before it
        with suppress(av.FFmpegError, StreamError):  # reading meets it again, and reports it
            for packet in _packets(container, track, self._is_cut):
                times.append((packet.pts or 0, packet.duration or 0, packet.is_discard))
                decoded = packet.dts or 0
        times.sort()
        kept = [place for place, (_, _, is_hidden) in enumerate(times) if not is_hidden]
        self.first, self.end = (kept[0], kept[-1] + 1) if kept else (0, 0)
        if self._is_cut:  # among reordered frames, those after a missing one would take its place
            period = 1 / (rate_of(track) or ASSUMED_RATE) / tick_of(track)
            steps = enumerate(pairwise(start for start, _, _ in times), 1)
            self.end = min([self.end, *(n for n, (a, b) in steps if b > decoded and b - a > 1.5 * period)])
        self.has_hidden_end = self.end < len(times) and not self._is_cut
        clock = Clock(track, times[0][0] if times else None)
        ends = [start for start, _, _ in times[1:]] + [
            None if self._is_cut else clock.end(start, length) for start, length, _ in times[-1:]
        ]
        self._durations = list(map(clock.advance, ends))
        with suppress(av.FFmpegError, StopIteration):  # PyAV shows the matrix only on a decoded frame
            container.seek(0)
            matrix = frames.display_matrix(next(container.decode(track)))
            self._orientation = frames.orientation_of(matrix, name, warn)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (count := self._unread.readinto(buffer)):
            try:
                self._unread = io.BytesIO(bytes(next(self._packets)))
            except StopIteration:
                if self._is_cut:
                    self.fault = StreamError("the file is cut: it ends too soon")
                return 0
            except (av.FFmpegError, StreamError) as error:
                self.fault = StreamError(f"the file is cut or damaged: {getattr(error, 'strerror', error)}")
                return 0
        return count

    def shown(self, picture: Picture, index: int) -> Picture:
        """Upright, and with the container's times, which override the stream's."""
        labels = {field: value for field, value in self._labels.items() if value}
        duration = self._durations[index] if index < len(self._durations) else None
        timed = replace(picture, format=replace(picture.format, **labels), duration=duration)
        return frames.upright(timed, self._orientation)
