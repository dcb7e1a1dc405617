"""Opens a native stream or a bare HEVC stream as the input of an encode."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace

from percodec.errors import MediaError, StreamError
from percodec.media.animation import duration_of
from percodec.media.common import CutInputError, PassedDamageError, describe, spooled
from percodec.media.reader import Clip, Input, Request
from percodec.peekable import Peekable
from percodec.picture import ASSUMED_RATE, Picture
from percodec.pipeline.decode import CodedFile, Decoding
from percodec.pipeline.monitor import Monitor


def open_coded(file: Input, request: Request, stack: ExitStack) -> Clip:
    name, path = file.name, file.name if file.size is not None else spooled(*file.detach(), stack)
    asked = Decoding(
        span=request.span,
        skip=request.skip,
        count=request.frames,
        keep_going=request.keep_going,
        grain=100 if request.grain else 0,
        takes_tracks=request.takes_tracks,
    )
    coded = CodedFile(path, Monitor(request.warn), stack, asked, name)
    frames = stack.enter_context(closing(coded.frames()))

    def decoded() -> Iterator[Picture]:
        faults = 0
        try:
            for frame in frames:
                faults += frame.fault is not None
                yield from [frame.picture] if frame.picture else []
        except StreamError as error:
            raise CutInputError(f"{name}: {error}") from error
        if faults:
            raise PassedDamageError(f"{name} is damaged, and what it lacks is concealed")

    pictures = Peekable(decoded())
    try:
        first = pictures.peek()
    except CutInputError as error:
        raise MediaError(str(error)) from error
    assert first is not None
    return Clip(first.format, None, _like(first, pictures, name), origin=coded.origin)


def _like(first: Picture, pictures: Iterator[Picture], name: str) -> Iterator[Picture]:
    """Joined streams may differ. Each frame keeps its duration, whatever their frame rates."""
    format, usual = first.format, 1 / (first.format.frame_rate or ASSUMED_RATE)
    del first
    for count, picture in enumerate(pictures):
        if describe(picture.format) != describe(format):
            raise MediaError(
                f"{name} changes from {describe(format)} to {describe(picture.format)} at frame {count}; "
                "-fs and -f can code each part on its own"
            )
        duration = duration_of(picture)
        yield replace(picture, duration=picture.duration or (None if duration == usual else duration))
