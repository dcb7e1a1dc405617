"""The decoder's driver, which takes a bare stream or a container to the frames that were asked for."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, BinaryIO

from percodec import decoder
from percodec.containers.sequences import CodedSequence
from percodec.errors import MediaError, SettingsError, StreamError
from percodec.media import Warn, magic
from percodec.media.common import require_pyav
from percodec.media.reader import HEAD_BYTES
from percodec.media.source import is_container
from percodec.pipeline.decoding import DecodedFrame, decode_stream, list_stream
from percodec.pipeline.monitor import Monitor
from percodec.pipeline.samples import heif_losses
from percodec.tools import lossless

if TYPE_CHECKING:
    from percodec.containers.movie.hevc import HevcTrack


def compile_decoder() -> None:
    decoder.compile_all()
    lossless.compile_all()


def decode_file(
    name: str,
    monitor: Monitor,
    *,
    skip: int = 0,
    count: int | None = None,
    headers_only: bool = False,
    keep_going: bool = False,
    threads: int | None = None,
    bit_depth: int | None = None,
    max_pixels: int | None = None,
    grain: int = 100,
) -> Generator[DecodedFrame, None, None]:
    """Yields `count` frames after the `skip` first, and any faults. "-" is standard input."""

    def decode(stream: BinaryIO, first: int) -> Generator[DecodedFrame, None, None]:
        allows_gaps = track is not None and not track.fault
        if headers_only:
            return list_stream(stream, max_pixels=max_pixels, keep_going=keep_going, allows_gaps=allows_gaps)
        return decode_stream(
            stream,
            first=first,
            grain=grain,
            threads=threads,
            bit_depth=bit_depth,
            max_pixels=max_pixels,
            keep_going=keep_going,
            allows_gaps=allows_gaps,
            progress=monitor.advance,
        )

    given = 0
    with ExitStack() as stack:
        file, stop = _open_stream(name, stack), skip + count if count else None
        track = _open_track(file, name, monitor.warn, stack, skip, stop, keep_going)
        for frame in stack.enter_context(closing(_shown(file, track, decode, skip))):
            for message in heif_losses(name, frame.unit) if frame.unit else ():
                monitor.warn(message)
            yield frame
            given += bool(frame.unit or frame.lost)
            if count and given == count:
                return
        if track and track.fault:
            raise StreamError(f"the file is cut or damaged: {track.fault}")
    if skip and not given:
        raise SettingsError(f"cannot skip {skip} frames: the stream has no more; lower -fs")
    if count and given < count:
        monitor.warn(f"{count} frames were asked for, but there are only {given}")


def _shown(
    file: BinaryIO,
    track: HevcTrack | None,
    decode: Callable[[BinaryIO, int], Generator[DecodedFrame, None, None]],
    skip: int,
) -> Generator[DecodedFrame, None, None]:
    """Yields the frames that are neither skipped nor hidden by an edit list, numbered as they are shown."""
    before = 0  # frames of earlier sequences
    for stream, first, end, durations in track.sequences() if track else [CodedSequence(file)]:
        start, before = before, before + len(durations)
        if track and skip >= before:
            continue
        wanted = first + max(skip - start, 0)
        with closing(decode(stream, wanted)) as frames:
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


def _open_stream(name: str, stack: ExitStack) -> BinaryIO:
    if name != "-":
        try:
            return stack.enter_context(open(name, "rb"))
        except OSError as error:
            raise MediaError(f"cannot read {name}: {error.strerror}; check the path") from error
    if sys.stdin is None or sys.stdin.isatty():
        raise MediaError("nothing is piped to standard input; pipe a stream in, or name a file")
    return sys.stdin.buffer


def _open_track(
    file: BinaryIO, name: str, warn: Warn, stack: ExitStack, skip: int, stop: int | None, keep_going: bool
) -> HevcTrack | None:
    """Returns None unless the file is a container."""
    head = file.peek(HEAD_BYTES) if isinstance(file, io.BufferedReader) else b""
    is_file = name != "-" and os.path.isfile(name)
    if not magic.is_movie(head):
        is_stream = head.lstrip(b"\0")[:1] in (b"", b"\1") or magic.content(head) == magic.HEIF
        if is_stream or not is_container(partial(_first_bytes, name) if is_file else lambda _: head):
            return None
    title = "standard input" if name == "-" else name
    require_pyav(f"{title} is {magic.content(head)}, and reading it")
    from percodec.containers.movie.hevc import HevcTrack
    from percodec.media.movie import opening
    from percodec.media.movie.timeline import Timeline

    path = name if is_file else opening.spooled(b"", file, stack)
    return HevcTrack(path, title, warn, stack, Timeline(path, title, skip, stop), keep_going=keep_going)


def _first_bytes(name: str, count: int) -> bytes:
    with open(name, "rb") as file:
        return file.read(count)
