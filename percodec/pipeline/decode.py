"""The decoder's driver, which takes a bare stream or a container to the frames that were asked for."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

from percodec import decoder
from percodec.bitstream.native import side
from percodec.bitstream.native.index import Place
from percodec.containers import side_tracks
from percodec.containers.sequences import CodedSequence
from percodec.errors import MediaError, SettingsError, StreamError
from percodec.media import magic
from percodec.media.common import has_pyav, require_pyav, spooled
from percodec.media.movie.origin import Origin
from percodec.media.reader import HEAD_BYTES
from percodec.media.source import is_container
from percodec.media.span import WHOLE, Span
from percodec.pipeline.decoding import DecodedFrame, decode_stream, list_stream
from percodec.pipeline.monitor import Monitor
from percodec.pipeline.samples import heif_losses
from percodec.tools import lossless

if TYPE_CHECKING:
    from percodec.containers.movie.hevc import HevcTrack


def compile_decoder() -> None:
    decoder.compile_all()
    lossless.compile_all()


@dataclass(frozen=True, kw_only=True)
class Decoding:
    """Says which frames of a file to decode, and how. `skip` and `count` choose among those of the span."""

    span: Span = WHOLE
    skip: int = 0
    count: int | None = None
    headers_only: bool = False
    keep_going: bool = False
    threads: int | None = None
    bit_depth: int | None = None
    max_pixels: int | None = None
    max_memory: float | None = None  # in bytes
    grain: int = 100
    takes_tracks: bool | None = None  # whether the output holds the other tracks; None if there is no output


def decode_file(name: str, monitor: Monitor, **asked: Any) -> Generator[DecodedFrame, None, None]:
    """Yields the frames that a Decoding with these fields asks for, and any faults."""
    with ExitStack() as stack:
        yield from CodedFile(name, monitor, stack, Decoding(**asked)).frames()


class CodedFile:
    """Opens a stream or a container. "-" is standard input, and `title` names the file in messages."""

    def __init__(
        self, name: str, monitor: Monitor, stack: ExitStack, asked: Decoding, title: str = ""
    ) -> None:
        self._monitor, self._asked, self._stack = monitor, asked, stack
        self._title = title or ("standard input" if name == "-" else name)
        self._skip, self._count = asked.skip, asked.count
        self._track: HevcTrack | None = None
        self.origin: Origin | None = None  # if there is more than pictures, and the output takes it
        self._file = _open_stream(name, stack)
        is_file = name != "-" and os.path.isfile(name)
        head = self._file.peek(HEAD_BYTES) if isinstance(self._file, io.BufferedReader) else b""
        is_movie = _is_movie(head, partial(_first_bytes, name) if is_file else lambda _: head)
        if not is_file and (is_movie or asked.takes_tracks or asked.span != WHOLE):
            name, is_file = spooled(b"", self._file, stack), True
            self._file = _open_stream(name, stack)
        if is_movie:
            require_pyav(f"{self._title} is {magic.content(head)}, and reading it")
            self._open_track(name)
        elif is_file:
            self._open_bare(name)

    def _open_track(self, path: str) -> None:
        from percodec.containers.movie.hevc import HevcTrack
        from percodec.media.movie.timeline import Timeline, frames_in

        asked, title = self._asked, self._title
        self._skip, self._count = frames_in(path, title, asked.span, asked.skip, asked.count)
        timeline = Timeline(path, title, self._skip, self._count and self._skip + self._count)
        self._track = HevcTrack(
            path, title, self._monitor.warn, self._stack, timeline,
            keep_going=asked.keep_going, takes_tracks=bool(asked.takes_tracks),
        )  # fmt: skip
        self.origin = self._track.origin(self._skip, self._count) if asked.takes_tracks else None

    def _open_bare(self, path: str) -> None:
        asked, warn = self._asked, self._monitor.warn
        with open(path, "rb") as file:
            described = side_tracks.description_of(file, Place()) if asked.takes_tracks is not None else None
            takes_tracks = asked.takes_tracks and has_pyav()
            if described and not takes_tracks and (titles := described.titles()):
                warn(f"{self._title}: left out: {', '.join(titles)}")
            if asked.span == WHOLE and not takes_tracks:
                return
            first, end = self._cut(file)
        self._skip, self._count = first.frame, end.frame - first.frame if end else None
        if takes_tracks:
            from percodec.containers.movie.unpacking import origin_of

            self.origin = origin_of(path, self._title, first, end and end.time - first.time, warn)

    def _cut(self, file: BinaryIO) -> tuple[Place, Place | None]:
        """Returns the first frame that is wanted, and the one after the last if the stream goes on."""
        span, skip, count = self._asked.span, self._asked.skip, self._asked.count
        begun = side_tracks.locate(file, lambda place: span.has_begun(place.time)) if span.start else Place()
        if begun is None or span.has_ended(begun.time):
            raise span.empty(self._title)
        first = side_tracks.locate(file, lambda place: place.frame >= begun.frame + skip) if skip else begun
        if first is None or span.has_ended(first.time):
            raise _too_few(skip)

        def is_over(place: Place) -> bool:
            return span.has_ended(place.time) or (count is not None and place.frame >= first.frame + count)

        return first, side_tracks.locate(file, is_over) if count or span.duration else None

    def frames(self) -> Generator[DecodedFrame, None, None]:
        asked, track, warn, given = self._asked, self._track, self._monitor.warn, 0
        with closing(self._shown()) as frames:
            for frame in frames:
                for message in heif_losses(self._title, frame.unit) if frame.unit else ():
                    warn(message)
                if frame.unit and frame.unit.follows_side_damage:
                    warn(f"{self._title}: {side.DAMAGED}")
                yield frame
                given += bool(frame.unit or frame.lost)
                if self._count and given == self._count:
                    return
        if track and track.fault:
            raise StreamError(f"the file is cut or damaged: {track.fault}")
        if asked.skip and not given:
            raise _too_few(asked.skip)
        if asked.count and given < asked.count:
            warn(f"{asked.count} frames were asked for, but there are only {given}")

    def _decode(self, stream: BinaryIO, first: int) -> Generator[DecodedFrame, None, None]:
        asked, allows_gaps = self._asked, self._track is not None and not self._track.fault
        shared: dict[str, Any] = {"max_pixels": asked.max_pixels, "keep_going": asked.keep_going}
        if asked.headers_only:
            return list_stream(stream, allows_gaps=allows_gaps, **shared)
        return decode_stream(
            stream,
            first=first,
            grain=asked.grain,
            threads=asked.threads,
            max_memory=asked.max_memory,
            bit_depth=asked.bit_depth,
            allows_gaps=allows_gaps,
            progress=self._monitor.advance,
            **shared,
        )

    def _shown(self) -> Generator[DecodedFrame, None, None]:
        """Yields the frames that are neither skipped nor hidden by an edit list, numbered as shown."""
        track, skip, before = self._track, self._skip, 0  # the last counts the frames of earlier sequences
        for stream, first, end, durations in track.sequences() if track else [CodedSequence(self._file)]:
            start, before = before, before + len(durations)
            if track and skip >= before:
                continue
            wanted = first + max(skip - start, 0)
            with closing(self._decode(stream, wanted)) as frames:
                for frame in frames:
                    place, is_frame = frame.index - first, frame.unit or frame.lost
                    if frame.index < wanted or not is_frame:
                        if frame.fault:
                            yield DecodedFrame(index=frame.index, fault=frame.fault)
                        continue
                    if track and frame.picture:
                        duration = durations[place] if place < len(durations) else None
                        frame = replace(frame, picture=track.shown(frame.picture, duration))
                    yield replace(frame, index=start + place)
                    if frame.index + 1 == end:
                        break


def _too_few(skip: int) -> SettingsError:
    return SettingsError(f"cannot skip {skip} frames: the stream has no more; lower -fs")


def _open_stream(name: str, stack: ExitStack) -> BinaryIO:
    if name != "-":
        try:
            return stack.enter_context(open(name, "rb"))
        except OSError as error:
            raise MediaError(f"cannot read {name}: {error.strerror}; check the path") from error
    if sys.stdin is None or sys.stdin.isatty():
        raise MediaError("nothing is piped to standard input; pipe a stream in, or name a file")
    return sys.stdin.buffer


def _is_movie(head: bytes, first_bytes: Callable[[int], bytes]) -> bool:
    is_stream = head.lstrip(b"\0")[:1] in (b"", b"\1") or magic.content(head) == magic.HEIF
    return magic.is_movie(head) or (not is_stream and is_container(first_bytes))


def _first_bytes(name: str, count: int) -> bytes:
    with open(name, "rb") as file:
        return file.read(count)
