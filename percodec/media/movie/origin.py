"""Describes the movie that pictures come from, for whatever copies the rest of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import av
    from av.stream import Stream


class Pace(NamedTuple):
    """Describes the timestamps of uneven frames."""

    tick: Fraction
    shortest: Fraction | None  # of the frames


class SourceTrack(NamedTuple):
    stream: Stream
    title: str  # for messages
    start: Fraction | None


class SourcePacket(NamedTuple):
    packet: av.Packet[Any]
    is_hidden: bool = False  # by an edit list


class Contents(NamedTuple):
    """Holds all that an open movie has beside its pictures. Times are in seconds on one clock."""

    tracks: list[SourceTrack]
    packets: Callable[[Sequence[Stream]], Iterator[SourcePacket]]  # of those tracks; it serves once
    tags: dict[str, str]
    video_tags: dict[str, str]
    video_disposition: int
    timecode: str | None
    chapters: list[Any]  # as PyAV has them


class Origin(NamedTuple):
    open: Callable[[], AbstractContextManager[Contents]]
    start: Fraction  # of the first frame that was asked for
    length: Fraction | None  # of those that were asked for, if more follow
    skipped: int  # frames before them
    pace: Pace | None = None  # unless the frames are even
    matrix: tuple[int, ...] | None = None  # how players turn the pictures
    ambient: bytes = b""  # the viewing environment, if one is stated
    dolby_vision: bytes = b""  # the content of a dvvC box

    def earliest(self, contents: Contents) -> Fraction:
        """Returns when the first sound or frame starts. Sound before a cut does not count."""
        starts = [
            own.start for own in contents.tracks if own.stream.type == "audio" and own.start is not None
        ]
        return (
            self.start if self.skipped else min(max(min(starts, default=self.start), Fraction()), self.start)
        )
