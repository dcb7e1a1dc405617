"""Opening any input as a sequence of pictures."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Self

from percodec.errors import MediaError, SettingsError
from percodec.media import magic, raw, stills, y4m
from percodec.media.common import CutInputError, PathName, Warn, has_pyav, python_warning, require_pyav
from percodec.media.numbered import parse_pattern
from percodec.media.reader import Clip, Input, Purpose, Request
from percodec.media.span import WHOLE, Span
from percodec.picture import Chroma, Format, Picture

_RATE_TOLERANCE = Fraction(1, 5000)  # 29.97 means 30000/1001, and 30 does not


class Source:
    """Iterate once for the pictures. `count` is how many whole ones will come, or None for a pipe."""

    def __init__(self, name: str, clip: Clip, request: Request, files: ExitStack | None = None) -> None:
        self.name = name
        self.format = replace(clip.format, frame_rate=clip.format.frame_rate or request.frame_rate)
        self.count: int | None = None
        self._request, self._files, self.origin = request, files, clip.origin
        if clip.total is not None:
            self.count = len(range(clip.total)[request.skip : request.stop])
            self._check_count(self.count, clip.total)
        self.expected = self.count or clip.expected or None
        self._pictures = self._read(clip, self.format)

    def _check_count(self, count: int, total: int | None) -> None:
        skip, frames = self._request.skip, self._request.frames
        if count == 0 and skip:
            has = "no more" if total is None else f"only {total}"
            raise SettingsError(f"cannot skip {skip} frames: {self.name} has {has}; lower FrameSkip (-fs)")
        if count == 0:
            raise MediaError(f"{self.name} holds no frame; check the program that made it")
        if frames is not None and count < frames:
            after = f" after the {skip} skipped" if skip else ""
            self._request.warn(f"{frames} frames were asked for, but {self.name} has only {count}{after}")

    def _read(self, clip: Clip, format: Format) -> Iterator[Picture]:
        count = 0
        try:
            for picture in clip.pictures:
                yield replace(picture, format=format)
                count += 1
        except MediaError as error:
            if count and isinstance(error, CutInputError):
                raise
            raise (CutInputError if count else MediaError)(str(error)) from error
        if clip.total is None:
            self._check_count(count, None)
        elif count < (counted := len(range(clip.total)[self._request.skip : self._request.stop])):
            message = f"{self.name} had {counted} frames to read when it was opened, and ended after {count}"
            raise (CutInputError if count else MediaError)(message)

    def convert(
        self, format: Format, conversion: Callable[[Iterator[Picture]], Iterator[Picture]], ratio: int
    ) -> None:
        """Passes the pictures through a conversion, which gives one of `format` for every `ratio`."""

        def fewer(count: int | None) -> int | None:
            return count and -(-count // ratio)

        self.format, self._pictures = format, conversion(self._pictures)
        self.count, self.expected = fewer(self.count), fewer(self.expected)

    def __iter__(self) -> Iterator[Picture]:
        return self._pictures

    def close(self) -> None:
        if self._files is not None:
            self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_source(
    path: PathName,
    *,
    width: int | None = None,
    height: int | None = None,
    frame_rate: Fraction | None = None,
    bit_depth: int | None = None,
    chroma: Chroma | None = None,
    skip: int = 0,
    frames: int | None = None,
    warn: Warn = python_warning,
    purpose: Purpose = "stream",
    layout: str | None = None,
    decode_heif: Callable[[str, bytes], Picture] | None = None,
    keep_going: bool = False,
    span: Span = WHOLE,
    grain: bool = True,
    open_coded: Callable[[Input, Request, ExitStack], Clip] | None = None,
) -> Source:
    """Open video, a picture, numbered pictures or "-" (standard input), going by magic bytes.

    Give only what the user said: a value that contradicts a header is a SettingsError. If the input
    breaks off, iterating gives the whole frames and then raises CutInputError.
    """
    if skip < 0 or (frames is not None and frames < 1):
        raise SettingsError(f"cannot skip {skip} frames and read {frames}; skip 0 or more, read 1 or more")
    if frame_rate is not None and frame_rate <= 0:
        raise SettingsError(f"the frame rate {frame_rate} is not positive; correct FrameRate (-fr)")
    name = os.fspath(path)
    request = Request(
        width,
        height,
        frame_rate,
        bit_depth,
        chroma,
        skip,
        frames,
        warn,
        purpose,
        layout,
        decode_heif,
        keep_going,
        span,
        grain,
        open_coded,
    )
    if not os.path.exists(name) and (pattern := parse_pattern(name)):
        clip = _in_span(partial(stills.open_numbered, name, pattern), name, request)
        _check_agreement(name, clip.format, request)
        return Source(name, clip, request)
    with ExitStack() as stack:
        file = stack.enter_context(closing(Input(name)))
        files = stack.enter_context(ExitStack())
        source = Source(file.name, _open_file(file, request, files), request, files)
        files.callback(file.close)
        stack.pop_all()
        return source


def _open_file(file: Input, request: Request, files: ExitStack) -> Clip:
    if request.open_coded and magic.is_ours(file.head):
        return request.open_coded(file, request, files)
    kind = magic.identify(file.name, file.head)
    if kind is None and (raw.is_described(file.name, request) or not is_container(file.peek)):
        return _in_span(partial(raw.open_raw, file), file.name, request)
    if kind in (None, magic.MOVIE):
        require_pyav(f"{file.name} is {magic.content(file.head)}, and reading it")
        from percodec.media.movie.reader import open_movie

        clip = open_movie(file, request, files)
    elif kind == "Y4M":
        clip = _in_span(partial(y4m.open_y4m, file), file.name, request)
    else:
        clip = _in_span(lambda own: stills.open_still(file, str(kind), own, files), file.name, request)
    _check_agreement(file.name, clip.format, request)
    return clip


def _in_span(open_clip: Callable[[Request], Clip], name: str, request: Request) -> Clip:
    """Cuts by time where a reader goes only by frames. The frames before the span are read too."""
    if request.span == WHOLE:
        return open_clip(request)
    clip = open_clip(request._replace(skip=0, frames=None))
    format = replace(clip.format, frame_rate=clip.format.frame_rate or request.frame_rate)
    if format.frame_rate is None:
        raise SettingsError(f"--start and --duration need a frame rate, and {name} has none; give -fr")
    pictures = request.span.cut((replace(picture, format=format) for picture in clip.pictures), name)
    return Clip(format, None, islice(pictures, request.skip, request.stop))


def is_container(first_bytes: Callable[[int], bytes]) -> bool:
    """Asks FFmpeg about a file that opens with no signature, as a recording that starts anywhere does."""
    if not has_pyav():
        return False
    from percodec.media.movie import opening

    return opening.is_container(first_bytes(opening.PROBE_BYTES))


def _check_agreement(name: str, format: Format, request: Request) -> None:
    rate = request.frame_rate
    if rate and (format.frame_rate is None or abs(rate / format.frame_rate - 1) < _RATE_TOLERANCE):
        rate = None
    chroma = None if request.chroma is None else request.chroma.label
    for setting, given, found in (
        ("SourceWidth (-wdt)", request.width, format.width),
        ("SourceHeight (-hgt)", request.height, format.height),
        ("FrameRate (-fr)", rate, format.frame_rate),
        ("InputBitDepth", request.bit_depth, format.bit_depth),
        ("InputChromaFormat", chroma, format.chroma.label),
    ):
        if given is not None and given != found:
            raise SettingsError(
                f"{setting} is {given}, but the header of {name} says {found}; remove or correct the setting"
            )
