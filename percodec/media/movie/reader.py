"""A container's video as pictures, decoded by PyAV."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import chain, islice

import av
from av.container import InputContainer

from percodec.errors import MediaError
from percodec.media.common import Warn, check_size, describe
from percodec.media.movie import frames, opening
from percodec.media.movie.timing import Clock, rate_of, tick_of
from percodec.media.reader import Clip, Input, Origin, Request
from percodec.picture import Format, Picture


def open_movie(file: Input, request: Request, stack: ExitStack) -> Clip:
    name = file.name
    path = file.name if file.size is not None else opening.spooled(*file.detach(), stack)
    container = stack.enter_context(opening.opened(path, name))
    track = opening.video_track(container, name)
    decoded = _decoded(container, track, name, opening.is_cut(container, path))
    if (opener := next(decoded, None)) is None:
        raise MediaError(f"{name} holds no frame that can be decoded; check the program that made it")
    check_size(name, opener.width, opener.height)
    # Some codecs describe the video only at key frames, so the first frame speaks for all.
    format = frames.described(frames.picture_of(opener).format, opener, track)
    format, matrix = replace(format, frame_rate=rate_of(track)), frames.display_matrix(opener)
    lost = frames.uncarried(opener) + ["alpha"] * _has_alpha_beside(track)
    orientation = 1
    if request.purpose != "movie":
        lost += map(opening.title, opening.others(container, track))
        orientation = frames.orientation_of(matrix, name, request.warn)
    warn_of_losses(name, lost, request.warn)
    shown = frames.upright(replace(frames.picture_of(opener), format=format), orientation).format
    wanted = islice(chain([opener], decoded), request.skip, None)
    if (first := next(wanted, None)) is None:
        return Clip(shown, None, iter(()))
    clock = Clock(track, first.pts)
    origin = Origin(path, name, clock.time, tick_of(track), matrix, request.skip > 0, request.frames)
    timed = islice(_timed(first, wanted, clock, format, name), request.frames)
    pictures = (frames.upright(picture, orientation) for picture in timed)
    return Clip(shown, None, pictures, _expected(container, track), origin)


def warn_of_losses(name: str, lost: list[str], warn: Warn) -> None:
    if lost:
        warn(f"{name}: only the pictures are taken; left out: {', '.join(lost)}")


def _has_alpha_beside(track: av.VideoStream) -> bool:
    """WebM keeps it in blocks that ffmpeg's own decoders skip."""
    return any(key.lower() == "alpha_mode" and value == "1" for key, value in track.metadata.items())


def _expected(container: InputContainer, track: av.VideoStream) -> int | None:
    return track.frames or round((container.duration or 0) * (rate_of(track) or 0) / av.time_base) or None


def _decoded(
    container: InputContainer, track: av.VideoStream, name: str, is_cut: bool
) -> Iterator[av.VideoFrame]:
    """Stops at the first damage. A broadcast may start anywhere, so a bad start is skipped."""
    fault: object = "it ends too soon" if is_cut else None
    last = None
    try:
        for packet in opening.whole_packets(container, track, is_cut):
            if packet.is_corrupt and last is not None:
                fault = fault or "a packet is incomplete"
                break
            try:
                batch = track.decode(packet)
            except av.InvalidDataError:
                if last is not None or packet.is_keyframe:
                    raise
                continue
            for frame in batch:
                if frame.is_corrupt:
                    raise opening.damaged(name, fault or "a frame does not decode")
                yield (last := frame)
    except (av.FFmpegError, OSError) as error:
        fault = fault or error
    with suppress(av.FFmpegError):
        for frame in track.decode(None):
            if fault and (frame.is_corrupt or not _follows(frame, last, track)):
                break
            yield (last := frame)
    if fault:
        raise opening.damaged(name, fault)


def _follows(frame: av.VideoFrame, last: av.VideoFrame | None, track: av.VideoStream) -> bool:
    """Whether no frame is missing between the two, as one may be where frames are reordered."""
    if last is None or last.pts is None or frame.pts is None:
        return True
    return (frame.pts - last.pts) * tick_of(track) * (rate_of(track) or 0) < 1.5


def _timed(
    frame: av.VideoFrame | None, rest: Iterator[av.VideoFrame], clock: Clock, format: Format, name: str
) -> Iterator[Picture]:
    """A frame lasts until the next, so each waits for that, or for the failure in its place."""
    while frame is not None:
        picture, failure = frames.picture_of(frame), None
        if describe(picture.format) != describe(format):
            raise MediaError(
                f"{name} changes from {describe(format)} to {describe(picture.format)}; code the parts "
                "on their own, with -fs"
            )
        end = None if frame.pts is None else clock.end(frame.pts, frame.duration)
        try:
            frame = next(rest, None)
        except MediaError as error:
            frame, failure, end = None, error, None
        yield replace(picture, format=format, duration=clock.advance(end if frame is None else frame.pts))
        if failure:
            raise failure
