"""A source's sound, copied packet by packet beside the new video."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer
from av.stream import Stream

from percodec.media.common import Warn
from percodec.media.movie import opening
from percodec.media.movie.timing import tick_of
from percodec.media.movie.writing import MovieFile
from percodec.media.reader import Origin

# A sound decoder needs the packets before the first that is heard. MP4's edit list hides them.
_PRE_ROLL = Fraction(1, 10)
_STALE_TAGS = ("major_brand", "minor_version", "compatible_brands", "encoder", "duration", "bps")


def _lasting(tags: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in tags.items() if key.lower() not in _STALE_TAGS}


def _fits(track: Stream, kind: str) -> bool:
    """Only writing a header tells for sure."""
    try:
        with av.open(io.BytesIO(), "w", format=kind) as trial:
            trial.add_stream_from_template(track)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


class Sound:
    """Times are in seconds from the start of the new file."""

    def __init__(self, source: InputContainer, origin: Origin, file: MovieFile, warn: Warn) -> None:
        self._source, self._file, self._origin, self._warn = source, file, origin, warn
        self._pre_roll = 0 if file.kind == "matroska" else _PRE_ROLL
        tracks = opening.others(source, opening.video_track(source, origin.name))
        self.tracks = [track for track in tracks if track.type == "audio" and _fits(track, file.kind)]
        dropped = [track for track in tracks if track not in self.tracks]
        if lost := [*map(opening.title, dropped), *["chapters"] * bool(source.chapters())]:
            has_room = file.kind != "matroska" and any(track.type == "audio" for track in dropped)
            warn(f"{file.name} leaves out the {', '.join(lost)}" + "; .mkv holds any sound" * has_room)
        starts = [track.start_time * tick_of(track) for track in self.tracks if track.start_time is not None]
        earliest = max(min(starts, default=origin.start), Fraction())
        # Sound that starts before the first frame is kept, unless frames are skipped or it is a pre-roll.
        is_hidden = origin.is_skipped or origin.start - earliest <= self._pre_roll
        self._zero = origin.start if is_hidden else earliest
        self.video_start = origin.start - self._zero
        self._copies: dict[int, Stream] = {}
        self._packets = self._read()
        self._next: av.Packet[Any] | None = None

    def add_tracks(self) -> None:
        container = self._file.container
        container.metadata.update(_lasting(self._source.metadata) | container.metadata)
        for track in self.tracks:
            copy = self._copies[track.index] = container.add_stream_from_template(track)
            copy.metadata.update(_lasting(track.metadata))
            copy.disposition = track.disposition
        self._next = next(self._packets, None)

    def copy_until(self, time: Fraction | None) -> None:
        """None is the end of the source."""
        while (packet := self._next) is not None:
            if time is not None and (packet.pts or 0) * tick_of(packet.stream) >= time:
                return
            packet.stream = self._copies[packet.stream.index]
            self._file.container.mux(packet)
            self._next = next(self._packets, None)

    def _read(self) -> Iterator[av.Packet[Any]]:
        """Damage ends the sound. The reader of the pictures meets it too, and reports it."""
        latest: dict[int, int] = {}
        with suppress(av.FFmpegError):
            for packet in self._source.demux(self.tracks) if self.tracks else ():
                if packet.pts is None or not packet.size or packet.is_corrupt:
                    continue
                index, tick = packet.stream.index, tick_of(packet.stream)
                packet.dts = packet.pts = time = packet.pts - round(self._zero / tick)
                if time <= latest.get(index, time - 1):
                    self._warn(f"{self._origin.name}: sound whose timestamps run backwards is left out")
                elif not self._origin.is_skipped or time * tick >= -self._pre_roll:
                    latest[index] = time
                    yield packet
