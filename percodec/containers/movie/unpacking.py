"""Gives the side units of a native stream as a movie's contents, for another container to take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import av
from av.container import InputContainer
from av.packet import PacketSideData, packet_sidedata_type_from_literal
from av.stream import Stream

from percodec.bitstream import nal
from percodec.bitstream.native import movie, side
from percodec.bitstream.native.index import Place, Run, last_key
from percodec.bitstream.native.movie import TrackInfo, TrackPacket
from percodec.containers.side_tracks import Description, description_of, runs_of, units_of
from percodec.errors import MediaError, StreamError
from percodec.media.common import Warn
from percodec.media.movie import contents, opening
from percodec.media.movie.clocks import MILLISECOND
from percodec.media.movie.origin import Contents, Origin, Pace, SourcePacket, SourceTrack

_LOOK_BACK = 10  # seconds before a cut, from which on packets are read: a subtitle may still be showing
_MOST_SECONDS = 1 << 31


class _Part(NamedTuple):
    """Holds one of the runs that were joined."""

    run: Run
    description: Description
    shift: Fraction  # from its clock to the first part's
    end: Fraction | None  # on that clock, where another run follows


def origin_of(path: str, name: str, first: Place, length: Fraction | None, warn: Warn) -> Origin | None:
    """Returns None if there are only pictures. `length` counts from `first`, if the frames go on."""
    with open(path, "rb") as file:
        runs = runs_of(file)
        described = [description_of(file, run.start) for run in runs]
    found = next(((run, own.movie) for run, own in zip(runs, described, strict=True) if own), None)
    if found is None:
        return None
    head, zero = found[1], found[1].start - found[0].start.time
    ends = [*(zero + later.start.time for _, later in pairwise(runs)), None]
    parts = [
        _Part(run, own, zero + run.start.time - own.movie.start, end)
        for run, own, end in zip(runs, described, ends, strict=True)
        if own
    ]
    if length is None and (last := described[-1]) and last.movie.length:
        length = max(runs[-1].start.time + last.movie.length - first.time, MILLISECOND)
    return Origin(
        open=partial(_opened, path, name, parts, first.time, warn),
        start=zero + first.time,
        length=length,
        skipped=head.skipped + first.frame,
        pace=Pace(head.tick, head.shortest) if head.tick else None,
        ambient=head.ambient,
        dolby_vision=head.dolby_vision,
    )


@contextmanager
def _opened(path: str, name: str, parts: list[_Part], time: Fraction, warn: Warn) -> Iterator[Contents]:
    with ExitStack() as stack:
        reader = _Reader(stack.enter_context(open(path, "rb")), name, warn, stack)
        head, tracks = parts[0].description.movie, []
        for info in parts[0].description.tracks.values():
            if stream := reader.stream_of(info):
                tracks.append(SourceTrack(stream, info.title, info.start))
        chapters = [
            {"id": own.id, "metadata": own.tags}
            | {"start": round((own.start + part.shift) / MILLISECOND), "time_base": MILLISECOND}
            | {"end": round((own.end + part.shift) / MILLISECOND)}
            for part in parts
            for own in part.description.movie.chapters
        ]
        if parts[1:]:  # each ID must be there once
            chapters = [chapter | {"id": place} for place, chapter in enumerate(chapters)]
        packets = partial(reader.packets, parts, time)
        yield Contents(
            tracks,
            packets,
            head.tags,
            head.video_tags,
            head.video_disposition,
            head.timecode or None,
            chapters,
        )


class _Reader:
    def __init__(self, file: BinaryIO, name: str, warn: Warn, stack: ExitStack) -> None:
        self._file, self._name, self._warn, self._stack = file, name, warn, stack
        self._templates: dict[Stream, InputContainer] = {}
        self._numbers: dict[Stream, int] = {}

    def stream_of(self, info: TrackInfo) -> Stream | None:
        try:
            template = self._stack.enter_context(opening.in_memory(info.template))
            _, stream = template.streams
        except (av.FFmpegError, MediaError, OSError, ValueError):
            self._warn(f"{self._name}: the {info.title} cannot be read, and is left out")
            return None
        self._templates[stream], self._numbers[stream] = template, info.number
        stream.time_base, stream.disposition = info.tick, info.disposition  # type: ignore[assignment]
        stream.metadata.clear()
        stream.metadata.update(info.tags)
        return stream

    def packets(self, parts: list[_Part], time: Fraction, wanted: Sequence[Stream]) -> Iterator[SourcePacket]:
        """Yields those of the wanted tracks, from a little before the pictures' `time` on."""
        for cover in filter(contents.is_cover, wanted):
            yield from (SourcePacket(packet) for packet in self._templates[cover].demux(cover) if packet.size)
        timed = [track for track in wanted if track.type != "attachment" and not contents.is_cover(track)]
        _, first = last_key([part.run for part in parts], lambda key: key.time <= time - _LOOK_BACK)
        for place, part in enumerate(parts if timed else ()):
            start = max(part.run.start, first)
            if parts[place + 1 :] and start >= parts[place + 1].run.start:
                continue
            streams = self._matched(part, timed) if place else {self._numbers[own]: own for own in timed}
            for packet in self._stored(start):
                if (stream := streams.get(packet.track)) and (
                    own := _placed(packet, stream, part, place > 0)
                ):
                    yield SourcePacket(own, packet.is_hidden)

    def _matched(self, part: _Part, wanted: list[Stream]) -> dict[int, Stream]:
        """A later run's track goes on with the first run's of its number, if it is coded alike."""
        streams, by_number = dict[int, Stream](), {number: own for own, number in self._numbers.items()}
        for number, info in part.description.tracks.items():
            with ExitStack() as stack:
                own, first = (
                    _Reader(self._file, self._name, self._warn, stack).stream_of(info),
                    by_number.get(number),
                )
                if own and (own.type == "attachment" or contents.is_cover(own)):
                    continue
                if own and first and _coding(own) == _coding(first):
                    streams |= {number: first} if first in wanted else {}
                else:
                    self._warn(
                        f"{self._name}: the {info.title} from {float(part.run.start.time):.2f} s on "
                        "is left out, since it is not coded as the first part's is"
                    )
        return streams

    def _stored(self, start: Place) -> Iterator[TrackPacket]:
        for unit in units_of(self._file, start):
            try:
                if side.is_side(unit) and not side.is_sound(unit):
                    raise StreamError("it fails its check")
                if unit.type == nal.NATIVE_PACKETS:
                    yield from movie.read_packets(side.body_of(unit))
            except StreamError:
                self._warn(f"{self._name}: {side.DAMAGED}")


def _coding(track: Stream) -> tuple[object, ...]:
    if (codec := track.codec_context) is None:
        return track.type, contents.codec_name(track)
    sound = (codec.sample_rate, codec.layout.nb_channels) if isinstance(codec, av.AudioCodecContext) else ()
    is_text = track.type == "subtitle"  # whose header only has styles
    return codec.name, *sound, None if is_text else codec.extradata


def _placed(stored: TrackPacket, stream: Stream, part: _Part, is_joined: bool) -> av.Packet[Any] | None:
    """Puts a packet on the first part's clock. At a join, each side keeps only what is its own."""
    own_tick, tick = part.description.tracks[stored.track].tick, opening.tick_of(stream)
    packet, duration = av.Packet(len(stored.data)), stored.duration * own_tick
    packet.update(stored.data)
    if stored.pts is not None:
        time = stored.pts * own_tick + part.shift
        is_early = is_joined and time + duration <= part.description.movie.start + part.shift
        if is_early or (part.end is not None and time >= part.end) or abs(time) + duration > _MOST_SECONDS:
            return None
        packet.pts = packet.dts = round(time / tick)
    packet.stream, packet.time_base, packet.duration = (
        stream,
        tick,
        round(min(duration, Fraction(_MOST_SECONDS)) / tick),
    )
    packet.is_keyframe = stored.is_key
    for name, data in stored.side_data.items():
        side_data = PacketSideData(packet_sidedata_type_from_literal(name), len(data))  # type: ignore
        side_data.update(data)
        packet.set_sidedata(side_data)
    return packet if stored.data else None
