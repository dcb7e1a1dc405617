"""Packs a source's tags and other tracks into the side units of a native stream."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from itertools import islice
from typing import Any

import av
from av.stream import Disposition, Stream

from percodec.bitstream import nal
from percodec.bitstream.native import movie, side
from percodec.bitstream.native.movie import Chapter, Movie, TrackInfo, TrackPacket
from percodec.containers.movie import recoding, tracks
from percodec.containers.movie.carried import MOST_AHEAD
from percodec.media.common import Warn
from percodec.media.movie import contents, opening
from percodec.media.movie.clocks import MILLISECOND
from percodec.media.movie.opening import fraction, tick_of
from percodec.media.movie.origin import Contents, Origin, SourceTrack
from percodec.peekable import Peekable

_TEMPLATE_KINDS = ("matroska", "mov", "nut")
_PRE_ROLL = Fraction(1, 4)  # seconds of sound before a cut, from which any container can take its own
_UNIT_SECONDS = Fraction(1, 2)
_UNIT_BYTES, _UNIT_PACKETS = 1 << 16, 4096
_LARGEST_PACKET = side.MAX_BODY_BYTES // 2
_PLAIN_TAGS = {("language", "und")}


def template_of(origin: Origin, place: int) -> bytes | None:
    """Returns a tiny file from which FFmpeg gets the codec and parameters of a track, if any can hold it."""
    for kind in _TEMPLATE_KINDS:
        with origin.open() as source, suppress(av.FFmpegError, ValueError):
            track = source.tracks[place].stream
            is_needed = track.type == "audio" or contents.is_cover(track)  # a muxer may parse it
            first = next(source.packets([track]), None) if is_needed else None
            if is_needed and first is None:
                return None
            data = _template(track, bytes(first.packet) if first else b"\0\0", kind)
            with opening.in_memory(data) as written:
                if len(written.streams) == 2 and _codec(written.streams[1]) == _codec(track):
                    return data
    return None


def _codec(track: Stream) -> tuple[object, ...]:
    """AAC with a header in each packet must not gain one for the track, as Matroska would give it."""
    name = contents.codec_name(track)
    return track.type, name, name == "aac" and not track.codec_context.extradata


def _template(track: Stream, first: bytes, kind: str) -> bytes:
    file = io.BytesIO()
    with av.open(file, "w", format=kind, container_options={"fflags": "+bitexact"}) as output:
        packets = {output.add_stream("pcm_s16le"): bytes(4)}  # attachments need a track beside them
        if contents.is_cover(track):
            tracks.AttachedCover(track, output, first)
        elif track.type == "attachment":
            tracks.Track(track, output)
        else:
            own = (tracks.Sound if track.type == "audio" else tracks.Track)(track, output).stream
            own.metadata.clear()
            packets[own] = first  # type: ignore[index]
        for stream, data in packets.items():
            packet = av.Packet(data)
            packet.stream, packet.time_base, packet.is_keyframe = stream, MILLISECOND, True
            packet.pts, packet.dts, packet.duration = 0, 0, 1
            output.mux(packet)
    return file.getvalue()


class PackedTracks:
    """Gives the units that follow each picture. What cannot be kept is found at once, and warned of."""

    def __init__(self, origin: Origin, name: str, warn: Warn) -> None:
        self._name, self._warn = name, warn
        self._origin = origin = self._with_lossless_sound(origin)
        with ExitStack() as stack:
            source = stack.enter_context(origin.open())
            self._earliest = origin.earliest(source)
            self._end = origin.length and origin.start + origin.length
            units = {
                track.stream: self._track_unit(place, track) for place, track in enumerate(source.tracks)
            }
            self._numbers = {track: place for place, track in enumerate(units) if units[track]}
            self._opening = [*self._movie_units(source), *filter(None, units.values())]
            timed = [own for own in self._numbers if own.type != "attachment" and not contents.is_cover(own)]
            self._packets = Peekable(self._read(source, timed))
            self.has_sound = any(track.type == "audio" for track in timed)
            self._stack = stack.pop_all()
        self._written = Fraction()  # the pictures' time up to which the packets have been given

    def _with_lossless_sound(self, origin: Origin) -> Origin:
        """Sound that no template can hold, as a disc's PCM, is decoded and stored without loss."""
        with origin.open() as source:
            sounds = {
                place: own for place, own in enumerate(source.tracks) if recoding.is_decodable(own.stream)
            }
            unheld = [place for place in sounds if template_of(origin, place) is None]
            codecs = {place: next(tracks.lossless_codecs(sounds[place].stream)) for place in unheld}  # type: ignore[arg-type]
            for place, (codec, _) in codecs.items():
                self._warn(f"{self._name} stores the {sounds[place].title} as {codec}, without loss")
        chosen = {place: recoding.Codec(*pair) for place, pair in codecs.items()}
        return recoding.recoded(origin, lambda place, _: chosen.get(place)) if chosen else origin

    def _track_unit(self, place: int, track: SourceTrack) -> bytes:
        own = track.stream
        is_known = (
            contents.is_sensor_data(own)
            if own.type == "data"
            else own.type == "attachment" or own.codec_context
        )
        is_wanted = is_known and (own.type != "video" or contents.is_cover(own)) and place < movie.MAX_TRACKS
        if is_wanted and (template := template_of(self._origin, place)):
            tags, flags = contents.track_tags(own), own.disposition.value
            body = movie.write_track(
                TrackInfo(place, track.title, tick_of(own), track.start, flags, tags, template)
            )
            if len(body) <= side.MAX_BODY_BYTES:
                return side.pack(nal.NATIVE_TRACK, body)
        self._warn(f"{self._name} leaves out the {track.title}")
        return b""

    def _movie_units(self, source: Contents) -> Iterator[bytes]:
        """A source that has nothing but pictures gets none, and so the stream of a Y4M file."""
        origin, pace = self._origin, self._origin.pace
        own = Movie(
            start=origin.start,
            length=origin.length,
            skipped=origin.skipped,
            tick=pace and pace.tick,
            shortest=pace and pace.shortest,
            tags=source.tags,
            video_tags=source.video_tags,
            video_disposition=source.video_disposition,
            timecode=source.timecode or "",
            ambient=origin.ambient,
            dolby_vision=origin.dolby_vision,
            chapters=list(self._chapters(source)),
        )
        is_tagged = own.tags or own.video_tags.items() - _PLAIN_TAGS or own.timecode or own.chapters
        has_flags = own.video_disposition & ~Disposition.default.value
        if self._numbers or is_tagged or has_flags or own.ambient or own.dolby_vision or pace:
            if len(body := movie.write_movie(own)) > side.MAX_BODY_BYTES:
                self._warn(f"{self._name} leaves out the tags and chapters, which are too long")
                body = movie.write_movie(own._replace(tags={}, video_tags={}, chapters=[]))
            yield side.pack(nal.NATIVE_MOVIE, body)

    def _chapters(self, source: Contents) -> Iterator[Chapter]:
        for chapter in source.chapters:
            tick = fraction(chapter["time_base"]) or MILLISECOND
            start, end = chapter["start"] * tick, chapter["end"] * tick
            if end >= self._earliest and (self._end is None or start <= self._end):
                yield Chapter(chapter["id"], start, end, chapter["metadata"])

    def _read(self, source: Contents, timed: list[Stream]) -> Iterator[tuple[Fraction | None, TrackPacket]]:
        """Yields the packets from the pre-roll on, with their times from the first picture's."""
        with suppress(av.FFmpegError):  # the reader of the pictures meets it too, and reports it
            for packet, is_hidden in source.packets(timed) if timed else ():
                tick, duration = tick_of(packet.stream), max(packet.duration or 0, 0)
                time = None if packet.pts is None else packet.pts * tick
                if packet.size > _LARGEST_PACKET:
                    self._warn(f"{self._name} leaves out packets of over {_LARGEST_PACKET} bytes")
                elif time is None or time + duration * tick >= self._earliest - _PRE_ROLL:
                    flags = packet.is_keyframe, is_hidden
                    number, data = self._numbers[packet.stream], (bytes(packet), _side_data(packet))
                    own = TrackPacket(number, packet.pts, duration, *flags, *data)
                    yield None if time is None else time - self._origin.start, own

    def close(self) -> None:
        self._stack.close()

    def units_until(self, time: Fraction) -> Iterator[bytes]:
        """Takes the length of the pictures so far. The packets run a little ahead of that."""
        yield from self._opening
        self._opening = []
        if time > self._written:
            self._written = min(time + _UNIT_SECONDS, self._origin.length or time + _UNIT_SECONDS)
            yield from _units(self._before(self._written))

    def _before(self, end: Fraction) -> Iterator[TrackPacket]:
        while (due := self._packets.peek()) and (due[0] is None or due[0] < end):
            yield next(self._packets)[1]

    def last_units(self, end: Fraction | None) -> Iterator[bytes]:
        """Gives the rest, up to `end` if the pictures were cut short there."""

        def rest(end: Fraction | None) -> Iterator[TrackPacket]:
            for time, packet in self._packets:
                if end is None or time is None or time < end:
                    yield packet
                elif time > end + MOST_AHEAD:
                    break

        yield from _units(rest(end or self._origin.length))
        self.close()


def _side_data(packet: av.Packet[Any]) -> dict[str, bytes]:
    return {own.data_type: bytes(own) for own in packet.iter_sidedata() if own.data_type in movie.SIDE_DATA}


def _units(packets: Iterator[TrackPacket]) -> Iterator[bytes]:
    while True:
        batch, size = [], 0
        for packet in islice(packets, _UNIT_PACKETS):
            batch.append(packet)
            if (size := size + len(packet.data)) >= _UNIT_BYTES:
                break
        if not batch:
            return
        yield side.pack(nal.NATIVE_PACKETS, movie.write_packets(batch))
