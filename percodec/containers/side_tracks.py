"""Finds a native stream's runs, its frames by time, and its side units. None of this needs PyAV."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import BinaryIO, NamedTuple

from percodec.bitstream import nal
from percodec.bitstream.native import movie, side
from percodec.bitstream.native.index import Place, Run, indexed_runs, last_key
from percodec.bitstream.native.movie import Movie, TrackInfo
from percodec.bitstream.reader import DEFAULT_MAX_PIXELS, StreamPicture, read_stream
from percodec.bitstream.validate import max_picture_bytes
from percodec.errors import StreamError
from percodec.picture import ASSUMED_RATE

_LONGEST_UNIT = max_picture_bytes(DEFAULT_MAX_PIXELS)


class Description(NamedTuple):
    movie: Movie
    tracks: dict[int, TrackInfo]  # by number

    def titles(self) -> list[str]:
        """Names what there is beside the pictures."""
        parts = {
            "chapters": self.movie.chapters,
            "timecode": self.movie.timecode,
            "the file's tags": self.movie.tags,
        }
        return [*(track.title for track in self.tracks.values()), *(name for name in parts if parts[name])]


def units_of(file: BinaryIO, start: Place) -> Iterator[nal.NalUnit]:
    """Yields the units from a place to the next stream header."""
    file.seek(start.offset)
    for count, unit in enumerate(nal.split(file, _LONGEST_UNIT)):
        if count and unit.type == nal.NATIVE_HEADER and not side.is_side(unit):
            return
        yield unit


def description_of(file: BinaryIO, start: Place) -> Description | None:
    """Reads the units that follow the first picture of the run that starts there."""
    found, tracks, pictures = None, {}, 0
    for unit in units_of(file, start):
        pictures += unit.type in nal.NATIVE_PICTURE_TYPES or unit.type in nal.SLICE_TYPES
        if pictures > 1 or unit.type == nal.NATIVE_PACKETS:
            break
        with suppress(StreamError):
            if unit.type == nal.NATIVE_MOVIE and side.is_sound(unit):
                found = movie.read_movie(side.body_of(unit))
            elif unit.type == nal.NATIVE_TRACK and side.is_sound(unit):
                track = movie.read_track(side.body_of(unit))
                tracks[track.number] = track
    if found is None and tracks:  # the sound outlasts damage to the movie's unit
        found = Movie(Fraction(), None, 0, None, None, {}, {}, 0, "", b"", b"", [])
    return found and Description(found, tracks)


def runs_of(file: BinaryIO) -> list[Run]:
    """Reads the whole file, unless every run has an index."""
    file.seek(0)
    if runs := indexed_runs(file):
        return runs
    start, runs = Place(), []
    while size := sum(unit.size for unit in units_of(file, start)):
        runs.append(Run(start))
        if start.offset + size >= file.seek(0, io.SEEK_END):
            break
        *_, end = _frames(io.BufferedReader(_Part(file, start.offset, size)), Place())
        start = end._replace(offset=size).after(start)
    return runs


class _Part(io.RawIOBase):
    """Reads some bytes of a file."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self._file, self._left = file, size
        file.seek(start)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._file.read(min(len(buffer), self._left))
        buffer[: len(data)], self._left = data, self._left - len(data)
        return len(data)


def _frames(file: BinaryIO, start: Place) -> Iterator[Place]:
    """Yields the number and time of each frame from a key frame on, and then those of the end."""
    durations, usual = dict[int, Fraction | None](), 1 / ASSUMED_RATE
    yield start
    with suppress(StreamError):  # decoding meets it again, and reports it
        for item in read_stream(file, keep_going=True, first=start.frame):
            if isinstance(item, StreamPicture):
                usual = 1 / (item.sequence.source.frame_rate or ASSUMED_RATE)
                durations[item.index] = item.duration or usual
            elif item.lost:
                durations[item.frame] = None
            while start.frame in durations:
                yield (start := Place(start.frame + 1, start.time + (durations.pop(start.frame) or usual)))


def locate(file: BinaryIO, is_reached: Callable[[Place], bool]) -> Place | None:
    """Returns the first frame at which a condition holds, if there is one. It reads only headers."""
    file.seek(0)
    runs = indexed_runs(file)
    frames = _frames(file, last_key(runs, lambda key: not is_reached(key))[1] if runs else Place())
    found = next(filter(is_reached, frames), None)
    return found if next(frames, None) else None
