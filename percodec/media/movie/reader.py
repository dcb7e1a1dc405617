"""A container's video as pictures of one format, each with its duration."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice

import av
from av.container import InputContainer

from percodec.errors import MediaError
from percodec.media.common import check_size, describe, spooled
from percodec.media.matrices import HDR_TRANSFERS
from percodec.media.movie import contents, frames, opening
from percodec.media.movie.clocks import FrameClock
from percodec.media.movie.decoding import Decoded, FrameReader
from percodec.media.movie.dynamic_hdr import dynamic_hdr
from percodec.media.movie.origin import Origin
from percodec.media.movie.timeline import Timeline, frames_in
from percodec.media.reader import Clip, Input, Request
from percodec.picture import DynamicHdr, Format, Picture

_SAME_SHAPE = 0.01


def open_movie(file: Input, request: Request, stack: ExitStack) -> Clip:
    name = file.name
    path = file.name if file.size is not None else spooled(*file.detach(), stack)
    skip, count = frames_in(path, name, request.span, request.skip, request.frames)
    request = request._replace(skip=skip, frames=count)
    timeline = Timeline(path, name, request.skip, request.stop)
    container = stack.enter_context(opening.opened(path, name))
    reader = FrameReader(container, timeline, name, request.warn, keep_going=request.keep_going)
    if not request.grain:  # FFmpeg adds none that it is asked to hand over
        reader.track.codec_context.options["export_side_data"] = "film_grain"
    decoded, first, side, count = iter(reader), None, dict[str, bytes](), 0
    for first in islice(decoded, request.skip + 1):  # some codecs send side data only with key frames
        side, count = side | frames.side_data(first.frame), count + 1
    if first is None:
        raise MediaError(f"{name} holds no frame that can be decoded; check the program that made it")
    check_size(name, first.frame.width, first.frame.height)
    pictures = _Pictures(container, reader.track, timeline, first, side, name, request)
    if count <= request.skip:
        return Clip(pictures.shown, None, iter(()))
    length = (
        request.frames / timeline.rate if request.frames and timeline.rate and timeline.has_more else None
    )
    matrix, ambient = None if request.is_turned else frames.display_matrix(side), frames.ambient_light(side)
    start, dolby_vision = pictures.clock.time, pictures.dolby_vision
    opened = partial(contents.opened, path, name, timeline)
    origin = Origin(opened, start, length, request.skip, timeline.pace, matrix, ambient, dolby_vision)

    def wanted() -> Iterator[Picture]:
        yield from islice(pictures.timed(first, decoded), request.frames)
        reader.report()

    return Clip(
        pictures.shown, None, wanted(), len(range(timeline.count)[request.skip : request.stop]), origin
    )


class _Pictures:
    """Gives every frame the size and layout of the first, and warns of what that loses."""

    def __init__(
        self,
        container: InputContainer,
        track: av.VideoStream,
        timeline: Timeline,
        first: Decoded,
        side: dict[str, bytes],
        name: str,
        request: Request,
    ) -> None:
        self._name, self._warn, self.clock = name, request.warn, FrameClock(timeline, first.frame.pts)
        self._start, picture = self.clock.time, frames.picture_of(first.frame)
        format = frames.described(picture.format, first.frame, track, side)
        self._format = replace(format, frame_rate=timeline.rate, aspect=first.aspect)
        self._crop, self._lost, self.dolby_vision = contents.track_side_data(
            container, track, name, self._warn
        )
        self._is_still = request.purpose == "picture"
        self._lost += contents.uncarried(side, self._dynamic_hdr(side))
        self._orientation = 1
        if not request.takes_tracks:
            self._lost += contents.beside_the_pictures(container, track)
            if frames.ambient_light(side):
                self._lost.append(contents.AMBIENT)
        if request.is_turned:
            self._orientation = frames.orientation_of(frames.display_matrix(side), name, self._warn)
        contents.warn_of_losses(name, self._lost, self._warn)
        self._told = {describe(self._format), _shape(self._format)}
        self.shown = self._as_shown(picture).format

    def _dynamic_hdr(self, side: dict[str, bytes]) -> DynamicHdr:
        return DynamicHdr() if self._is_still else dynamic_hdr(side, has_dolby_vision=bool(self.dolby_vision))

    def _as_shown(self, picture: Picture) -> Picture:
        whole = replace(picture, format=self._format)
        return frames.upright(frames.cropped(whole, self._crop), self._orientation)

    def timed(self, decoded: Decoded | None, rest: Iterator[Decoded]) -> Iterator[Picture]:
        """A frame lasts until the next, so each waits for that, or for the failure in its place."""
        while decoded is not None:
            picture, stated = self._as_shown(self._fitted(decoded)), decoded.frame.duration
            try:
                decoded = next(rest, None)
            except MediaError:
                yield picture
                raise
            duration = self.clock.advance(decoded.frame.pts) if decoded else self.clock.last(stated)
            yield replace(picture, duration=duration)

    def _fitted(self, decoded: Decoded) -> Picture:
        picture, first = frames.picture_of(decoded.frame), self._format
        own = replace(picture.format, aspect=decoded.aspect)
        is_hdr = first.transfer in HDR_TRANSFERS or self.dolby_vision
        side = frames.side_data(decoded.frame) if decoded.frame.key_frame or is_hdr else {}
        carried = self._dynamic_hdr(side)
        if lost := [title for title in contents.uncarried(side, carried) if title not in self._lost]:
            self._lost += lost
            contents.warn_of_losses(self._name, lost, self._warn)
        self._tell(describe(first), describe(own), "later frames are scaled to the first")
        if abs(_ratio(own) / _ratio(first) - 1) > _SAME_SHAPE:
            self._tell(_shape(first), _shape(own), "every frame is marked with the first aspect")
        if describe(own) != describe(first):
            picture = frames.picture_of(frames.scaled(decoded.frame, first))
        return replace(picture, dynamic_hdr=carried)

    def _tell(self, first: str, later: str, outcome: str) -> None:
        if later not in self._told:
            self._told.add(later)
            time = float(self.clock.time - self._start)
            self._warn(
                f"{self._name} changes from {first} to {later} at {time:.2f} s, and {outcome}; "
                "-fs and -f can code each part on its own"
            )


def _ratio(format: Format) -> Fraction:
    return Fraction(format.width, format.height) * (format.aspect or 1)


def _shape(format: Format) -> str:
    ratio = _ratio(format).limit_denominator(100)
    return f"{ratio.numerator}:{ratio.denominator}"
