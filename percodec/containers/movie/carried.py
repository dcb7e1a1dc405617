"""Chooses how each other track of a source is carried, and feeds their packets to the new file."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import av
from av.container import OutputContainer
from av.stream import Disposition, Stream

from percodec.containers.movie import tags, tracks
from percodec.containers.movie.tracks import Track
from percodec.media.common import Warn
from percodec.media.movie import contents, opening
from percodec.media.movie.origin import Contents, Origin, SourcePacket
from percodec.suffixes import MOVIES

Way = Callable[[Stream, OutputContainer], Track]

_TRIAL_PACKETS = 4
MOST_AHEAD = 10  # seconds by which a track may lead the others in a file


class _Due(NamedTuple):
    given: SourcePacket
    time: Fraction | None  # in seconds from the start of the new file


class CarriedTracks:
    """Carries the source's other tracks that the output can hold, and warns of the rest."""

    def __init__(self, origin: Origin, kind: str, name: str, warn: Warn, stack: ExitStack) -> None:
        """`kind` is the output's muxer."""
        self._origin, self._name, self._warn = origin, name, warn
        self.source = source = stack.enter_context(origin.open())
        self._places = {track.stream: place for place, track in enumerate(source.tracks)}
        ways = {track: self._way_for(track, kind) for track in self._places}
        self._ways = {track: way for track, way in ways.items() if way}
        self._warn_of([track for track in ways if track not in self._ways])
        self.sounds = [track for track in self._ways if track.type == "audio"]
        self.has_cover = any(map(contents.is_cover, self._ways))
        earliest = origin.earliest(source._replace(tracks=[own for own in source.tracks if ways[own.stream]]))
        # Sound that starts before the first frame is kept, unless it is a pre-roll.
        self.zero = origin.start if origin.start - earliest <= tracks.pre_roll(kind) else earliest
        self.end = origin.length and origin.start + origin.length - self.zero  # if the source goes on
        self._tracks: dict[Stream, Track] = {}
        self._packets = self._read()
        self._next: _Due | None = None

    def _title(self, track: Stream) -> str:
        return self.source.tracks[self._places[track]].title

    def _way_for(self, track: Stream, kind: str) -> Way | None:
        return next((way for way in self._choices(track, kind) if self._works(way, track, kind)), None)

    def _choices(self, track: Stream, kind: str) -> Iterator[Way]:
        if track.type == "data":
            if contents.is_sensor_data(track) and kind != "matroska":
                yield Track
        elif track.type == "attachment":
            if kind == "matroska":
                yield Track
        elif track.codec_context is None:
            return
        elif isinstance(track, av.AudioStream):
            yield tracks.Sound
            for codec, format in tracks.lossless_codecs(track):
                yield partial(tracks.ConvertedSound, codec=codec, format=format)
        elif track.type == "subtitle":
            yield from (Track, tracks.ConvertedText)
        elif contents.is_cover(track) and kind == "mp4":
            yield tracks.Cover
        elif contents.is_cover(track) and kind == "matroska":
            with self._origin.open() as source:
                pictures = [bytes(own.packet) for own in islice(source.packets([self._in(source, track)]), 1)]
            yield from (partial(tracks.AttachedCover, picture=picture) for picture in pictures)

    def _in(self, source: Contents, track: Stream) -> Stream:
        """Returns the same track of the source, once that is opened again."""
        return source.tracks[self._places[track]].stream

    def _works(self, way: Way, track: Stream, kind: str) -> bool:
        """Only writing a small file tells for sure."""
        try:
            with self._origin.open() as source, av.open(io.BytesIO(), "w", format=kind) as trial:
                trial.add_stream("pcm_s16le")  # attachments need a track beside them
                carried = way(self._in(source, track), trial)
                trial.start_encoding()
                for given in islice(
                    source.packets([carried.source]), _TRIAL_PACKETS if track.type == "audio" else 0
                ):
                    carried.write(given, None, None)
                carried.flush()
        except (av.FFmpegError, ValueError):
            return False
        return True

    def _warn_of(self, dropped: list[Stream]) -> None:
        """Names another container only if that has been tried."""
        lost = dict[str, list[str]]()
        for track in dropped:
            holders = (suffix for suffix in (".mkv", ".mp4") if self._way_for(track, MOVIES[suffix]))
            advice = next((f", which {suffix} would hold" for suffix in holders), "")
            lost.setdefault(advice, []).append(self._title(track))
        for advice, titles in lost.items():
            self._warn(f"{self._name} leaves out the {', '.join(titles)}{advice}")

    def add_to(self, output: OutputContainer, video: av.VideoStream, rate: Fraction) -> None:
        """Adds the tracks and the chapters, and describes the video, which has that frame rate."""
        source = self.source
        video.disposition = Disposition(source.video_disposition)
        video.metadata.update(source.video_tags)
        if source.timecode:
            video.metadata["timecode"] = tags.later_timecode(source.timecode, self._origin.skipped, rate)
        output.set_chapters(tags.chapters(source.chapters, self.zero, self.end))
        # FFmpeg numbers Matroska's tracks wrongly if an attachment comes before one.
        for track in sorted(
            self._ways, key=lambda track: track.type == "attachment" or contents.is_cover(track)
        ):
            carried = self._tracks[track] = self._ways[track](track, output)
            if carried.change:
                self._warn(f"{self._name} stores the {self._title(track)} {carried.change}")

    def _read(self) -> Iterator[_Due]:
        with suppress(av.FFmpegError):  # the reader of the pictures meets it too, and reports it
            for given in self.source.packets(list(self._ways)) if self._ways else ():
                pts, tick = given.packet.pts, opening.tick_of(given.packet.stream)
                yield _Due(given, None if pts is None else pts * tick - self.zero)

    def copy_until(self, time: Fraction) -> None:
        """Copies the packets up to the first that starts at this time or later."""
        while (due := self._next or next(self._packets, None)) is not None:
            self._next = due if due.time is not None and due.time >= time else None
            if self._next:
                return
            self._write(due)

    def finish(self, end: Fraction | None) -> None:
        """Copies the rest, up to `end` unless that is None."""
        for due in chain([self._next] if self._next else [], self._packets):
            if end is None or due.time is None or due.time < end:
                self._write(due)
            elif due.time > end + MOST_AHEAD:
                break
        for track in self._tracks.values():
            track.flush()

    @property
    def size(self) -> int:
        return sum(track.size for track in self._tracks.values())

    @property
    def delays(self) -> dict[int, Fraction | None]:
        """Gives what Matroska must hide of each sound track, by its index in the new file."""
        sounds = (track for track in self._tracks.values() if isinstance(track, tracks.Sound))
        return {sound.index: sound.delay for sound in sounds}

    def _write(self, due: _Due) -> None:
        if track := self._tracks.get(due.given.packet.stream):
            try:
                track.write(due.given, due.time, self.end)
            except OSError:
                raise
            except av.FFmpegError:  # as from a subtitle that is not UTF-8
                self._warn(f"{self._name} leaves out damaged packets of the {self._title(track.source)}")
