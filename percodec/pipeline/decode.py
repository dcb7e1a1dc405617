"""The decoder's driver, which takes a bare stream or a container to the frames that were asked for."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, BinaryIO

from percodec import decoder
from percodec.errors import MediaError, SettingsError
from percodec.media import Warn, magic
from percodec.media.common import require_pyav
from percodec.media.reader import HEAD_BYTES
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
) -> Generator[DecodedFrame, None, None]:
    """Yields `count` frames after the `skip` first, and any faults. "-" is standard input."""
    given = 0
    with ExitStack() as stack:
        file = _open_stream(name, stack)
        track = _open_track(file, name, monitor.warn, stack)
        file = io.BufferedReader(track) if track else file
        first = skip + (track.first if track else 0)
        ends = [first + count] if count else []
        ends += [track.end] if track and track.has_hidden_end else []
        if headers_only:
            frames = list_stream(file, max_pixels=max_pixels, keep_going=keep_going)
        else:
            frames = decode_stream(
                file,
                first=first,
                threads=threads,
                bit_depth=bit_depth,
                max_pixels=max_pixels,
                keep_going=keep_going,
                progress=monitor.advance,
            )
        for frame in stack.enter_context(closing(frames)):
            if track and track.fault and frame.index >= track.end:
                raise track.fault
            if track and frame.picture:
                frame = replace(frame, picture=track.shown(frame.picture, frame.index))
            for message in heif_losses(name, frame.unit) if frame.unit else ():
                monitor.warn(message)
            if frame.fault or first <= frame.index < min(ends, default=frame.index + 1):
                given += bool(frame.picture or frame.unit)
                yield frame
            if (frame.unit or frame.lost) and any(frame.index + 1 >= end for end in ends):
                break
        else:
            if track and track.fault:
                raise track.fault
    if skip and not given:
        raise SettingsError(f"cannot skip {skip} frames: the stream has no more; lower -fs")
    if count and given < count:
        monitor.warn(f"{count} frames were asked for, but there are only {given}")


def _open_stream(name: str, stack: ExitStack) -> BinaryIO:
    if name != "-":
        try:
            return stack.enter_context(open(name, "rb"))
        except OSError as error:
            raise MediaError(f"cannot read {name}: {error.strerror}; check the path") from error
    if sys.stdin is None or sys.stdin.isatty():
        raise MediaError("nothing is piped to standard input; pipe a stream in, or name a file")
    return sys.stdin.buffer


def _open_track(file: BinaryIO, name: str, warn: Warn, stack: ExitStack) -> HevcTrack | None:
    """Returns None unless the file is a container."""
    head = file.peek(HEAD_BYTES) if isinstance(file, io.BufferedReader) else b""
    if not magic.is_movie(head):
        return None
    title = "standard input" if name == "-" else name
    require_pyav(f"{title} is {magic.content(head)}, and reading it")
    from percodec.containers.movie.hevc import HevcTrack
    from percodec.media.movie import opening

    path = name if name != "-" and os.path.isfile(name) else opening.spooled(b"", file, stack)
    return HevcTrack(path, title, warn, stack)
