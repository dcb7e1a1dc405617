"""A container's HEVC track as bare streams, for our own decoder."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, groupby, islice, pairwise
from typing import Any, NamedTuple

import av
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer

from percodec.containers.movie.template import hevc_template
from percodec.containers.sequences import CodedSequence
from percodec.errors import UnsupportedError
from percodec.media.common import Warn
from percodec.media.movie import contents, frames, opening
from percodec.media.movie.clocks import FrameClock
from percodec.media.movie.decoding import whole_packets
from percodec.media.movie.dynamic_hdr import dynamic_hdr
from percodec.media.movie.origin import Origin
from percodec.media.movie.timeline import Timeline
from percodec.picture import ASSUMED_RATE, Picture

_RASL = re.compile(rb"\0\0\x01[\x10\x12]")  # a slice that needs pictures from before its key frame
_TO_ANNEX_B = "hevc_mp4toannexb"


class _Frame(NamedTuple):
    """Frames sort into the order in which the decoder gives them."""

    sequence: int
    pts: int
    dts: int
    duration: int
    is_hidden: bool


class HevcTrack:
    """Decode each of its `sequences`, and pass the pictures through `shown`."""

    def __init__(
        self,
        path: str,
        name: str,
        warn: Warn,
        stack: ExitStack,
        timeline: Timeline,
        *,
        keep_going: bool,
        takes_tracks: bool,
    ) -> None:
        self._container = container = stack.enter_context(opening.opened(path, name))
        self._track = track = opening.video_track(container, name)
        if (codec := track.codec_context.codec.canonical_name) != "hevc":
            raise UnsupportedError(
                f"{name} holds {codec} video, not HEVC; pcenc is the command that takes it"
            )
        self._timeline, self._keep_going = timeline, keep_going
        self._labels = {"frame_rate": timeline.rate, "aspect": opening.fraction(track.sample_aspect_ratio)}
        side = _first_side_data(path, name)
        self._orientation = frames.orientation_of(frames.display_matrix(side), name, warn)
        self._crop, lost, _ = contents.track_side_data(container, track, name, warn)
        lost += contents.uncarried(side, dynamic_hdr(side, has_dolby_vision=True))
        lost += [] if takes_tracks else contents.beside_the_pictures(container, track)
        self._open_contents = partial(contents.opened, path, name, timeline)
        contents.warn_of_losses(name, lost, warn)
        self.fault = timeline.fault  # why frames are missing
        with opening.opened(path, name) as again:
            self._coded = self._listed(self._annex_b(again, opening.video_track(again, name)))

    def _annex_b(self, container: InputContainer, track: av.VideoStream) -> Iterator[tuple[_Frame, bytes]]:
        """Leaves out the pictures that cannot be decoded from the key frame at which a sequence starts."""
        converter, sequence, keys = BitStreamFilterContext(_TO_ANNEX_B, track), 0, 0
        try:
            for packet, number, follows_jump, _ in whole_packets(container, track, self._timeline):
                if packet.is_corrupt and not self._timeline.is_before_key(number):
                    self.fault = self.fault or "a packet is incomplete"
                    if not self._keep_going:
                        return
                if packet.has_sidedata("new_extradata"):  # MP4's next sample description
                    with hevc_template(bytes(packet.get_sidedata("new_extradata")), {}) as template:
                        converter = BitStreamFilterContext(_TO_ANNEX_B, template)
                starts = follows_jump and packet.is_keyframe
                sequence, keys = sequence + starts, 1 if starts else keys + packet.is_keyframe
                times = packet.pts or 0, packet.dts or 0, packet.duration or 0
                frame = _Frame(sequence, *times, packet.is_discard)
                data = b"".join(map(bytes, converter.filter(packet)))
                if keys > 1 or not _RASL.search(data):
                    yield frame, data
        except av.FFmpegError as error:
            self.fault = self.fault or error.strerror

    def _listed(self, packets: Iterator[tuple[_Frame, bytes]]) -> list[_Frame]:
        """Lists the frames in display order, as far as the timeline goes."""
        timeline, coded, count = self._timeline, list[_Frame](), 0
        for frame, _ in packets:
            coded.append(frame)
            count += not frame.is_hidden
            if timeline.has_more and count >= timeline.count:
                break
        ordered, longest = sorted(coded), 1.5 / (timeline.rate or ASSUMED_RATE) / timeline.tick
        for place, (frame, later) in enumerate(pairwise(ordered), 1) if self.fault else ():
            if later.pts > coded[-1].dts and later.pts - frame.pts > longest:
                # Frames are reordered, so those after one that was cut off would take its place.
                return ordered[:place] + [each._replace(is_hidden=True) for each in ordered[place:]]
        return ordered

    def origin(self, skip: int, count: int | None) -> Origin | None:
        """Describes the rest of the file, for `count` frames after the `skip` first."""
        times = [frame.pts * self._timeline.tick for frame in self._coded if not frame.is_hidden][skip:]
        rate = self._timeline.rate or ASSUMED_RATE
        length = count / rate if count and self._timeline.has_more else None
        return Origin(self._open_contents, times[0], length, skip) if times else None

    def sequences(self) -> Iterator[CodedSequence]:
        shown = [frame for frame in self._coded if not frame.is_hidden]
        clock = FrameClock(self._timeline, shown[0].pts if shown else None)
        durations = chain(
            [clock.advance(frame.pts) for frame in shown[1:]],
            [None if self.fault else clock.last(frame.duration) for frame in shown[-1:]],
        )
        listed = groupby(self._coded, lambda frame: frame.sequence)
        read = groupby(self._annex_b(self._container, self._track), lambda pair: pair[0].sequence)
        for (_, own), (_, packets) in zip(listed, read, strict=False):
            hidden = [frame.is_hidden for frame in own]
            if count := hidden.count(False):
                first, stream = hidden.index(False), io.BufferedReader(_Joined(data for _, data in packets))
                end = first + count if hidden[-1] or (self.fault and not self._keep_going) else None
                yield CodedSequence(stream, first, end, list(islice(durations, count)))

    def shown(self, picture: Picture, duration: Fraction | None) -> Picture:
        """Crops and turns a picture, and gives it the container's times, which override the stream's."""
        labels: dict[str, Any] = {field: value for field, value in self._labels.items() if value}
        timed = replace(picture, format=replace(picture.format, **labels), duration=duration)
        return frames.upright(frames.cropped(timed, self._crop), self._orientation)


class _Joined(io.RawIOBase):
    """Reads packets as one stream."""

    def __init__(self, packets: Iterator[bytes]) -> None:
        self._packets, self._unread = packets, io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while (
            not (count := self._unread.readinto(buffer)) and (data := next(self._packets, None)) is not None
        ):
            self._unread = io.BytesIO(data)
        return count


def _first_side_data(path: str, name: str) -> dict[str, bytes]:
    """PyAV shows the display matrix only on a decoded frame."""
    with opening.opened(path, name) as container, suppress(av.FFmpegError):
        for frame in islice(container.decode(opening.video_track(container, name)), 1):
            return frames.side_data(frame)
    return {}
