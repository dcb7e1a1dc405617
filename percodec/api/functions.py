"""The public functions, on arrays, Pictures and bytes."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from percodec.containers.choice import plain_container
from percodec.errors import MediaError, SettingsError
from percodec.media import from_array, to_array
from percodec.media.common import PathName, check_size, describe
from percodec.media.output import Memory
from percodec.media.span import WHOLE, Span
from percodec.picture import Picture, Plane
from percodec.pipeline import hm_input
from percodec.pipeline.decode import decode_file
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.encode import Encoding, Pictures
from percodec.pipeline.encoding import Extras
from percodec.pipeline.inputs import filters_of
from percodec.pipeline.monitor import Monitor
from percodec.settings import Settings

Config = Settings | str | os.PathLike[str] | None


def encode(
    picture: Picture | ArrayLike, config: Config = None, *, threads: int | None = None, **settings: Any
) -> bytes:
    """Code one picture: a Picture, a Pillow image, or a uint8 or uint16 array of (H, W) or (H, W, 1 to 4).

    `config` is Settings, a shipped config's name or a config file. Keywords such as `qp=27` change it.
    """
    return b"".join(encode_frames([picture], config, threads=threads, **settings))


def encode_frames(
    pictures: Iterable[Picture | ArrayLike],
    config: Config = None,
    *,
    threads: int | None = None,
    **settings: Any,
) -> Iterator[bytes]:
    """Code a sequence, as `encode` does a picture. The pieces that it yields, joined, are the stream."""
    chosen = settings_of(config, settings)
    return _encoded(prepared(pictures, chosen), chosen, threads)


def settings_of(config: Config, changes: dict[str, Any]) -> Settings:
    if isinstance(config, Settings):
        return config.replace(**changes)
    return Settings.from_config(*([] if config is None else [config]), **changes)


def prepared(pictures: Iterable[Picture | ArrayLike], settings: Settings) -> Iterator[Picture]:
    """Does to a caller's frames what the settings would do to a file's."""
    stop = None if settings.frames is None else settings.frame_skip + settings.frames
    if (span := Span(settings.start, settings.duration)) != WHOLE:
        pictures = span.cut((_as_picture(picture, settings) for picture in pictures), "the clip")
    frames: Iterator[Picture] = (
        _as_picture(own, settings) for own in islice(pictures, settings.frame_skip, stop)
    )
    filters = filters_of(settings)
    return hm_input.converted_pictures(filters.apply(frames) if filters else frames, settings)


def _encoded(pictures: Iterable[Picture], settings: Settings, threads: int | None) -> Iterator[bytes]:
    output = Memory()
    with ExitStack() as stack:
        container = plain_container(output, settings, _warn)
        encoding = Encoding(Pictures(pictures), container, Monitor(_warn), stack, threads=threads)
        for _ in stack.enter_context(closing(encoding.frames(Extras(counts=False)))):
            yield output.take()
        if encoding.cut:
            raise encoding.cut
        encoding.finish()
        if ending := output.take():
            yield ending


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


def _from_samples(given: Any, bit_depth: int | None) -> Picture:
    pillow = sys.modules.get("PIL.Image")  # whoever has an image has imported it
    if pillow is None or not isinstance(given, pillow.Image):
        return from_array(given, bit_depth=bit_depth)
    from percodec.media.images import from_image

    return from_image(given, _warn, bit_depth=bit_depth)


def _as_picture(given: Picture | ArrayLike, settings: Settings) -> Picture:
    """Returns a checked copy, since frames are read ahead and a caller may fill one buffer again."""
    picture = given if isinstance(given, Picture) else _from_samples(given, settings.input_bit_depth)
    format = replace(picture.format, frame_rate=picture.format.frame_rate or settings.frame_rate)
    check_size("the picture", format.width, format.height)
    planes = [np.array(plane, order="C") for plane in (*picture.planes, picture.alpha) if plane is not None]
    shapes = format.plane_shapes + (format.plane_shapes[:1] if format.alpha else ())
    if tuple(plane.shape for plane in planes) != shapes or format.alpha != (picture.alpha is not None):
        raise MediaError(f"planes of {[plane.shape for plane in planes]} do not make {describe(format)}")
    for plane in planes:
        # The kernels index tables by sample, unchecked.
        if plane.dtype.kind not in "ui" or plane.min() < 0 or int(plane.max()) >> format.bit_depth:
            raise MediaError(
                f"the samples must be integers that fit {format.bit_depth} bits; check bit_depth"
            )
    alpha = planes.pop() if format.alpha else None
    return replace(picture, format=format, planes=tuple(planes), alpha=alpha)


def decode(
    data: bytes,
    *,
    threads: int | None = None,
    bit_depth: int | None = None,
    max_pixels: int | None = None,
    grain: int = 100,
) -> Plane:
    """Return the one picture of a stream as an array: (H, W) grey, or (H, W, 2 to 4) with RGB and alpha."""
    if isinstance(data, str | os.PathLike):
        raise TypeError("give a stream's bytes; decode_frames takes a path")
    pictures = decode_frames(data, threads=threads, bit_depth=bit_depth, max_pixels=max_pixels, grain=grain)
    first, *more = islice(pictures, 2)
    if more:
        raise SettingsError("the stream has more than one picture; use percodec.decode_frames")
    return to_array(first)


def decode_frames(
    stream: bytes | BinaryIO | PathName,
    *,
    first: int = 0,
    threads: int | None = None,
    bit_depth: int | None = None,
    max_pixels: int | None = None,
    grain: int = 100,
) -> Iterator[Picture]:
    """Yield the Pictures of a stream from the frame `first` on. Damage raises StreamError in its place.

    It takes bytes, a binary file, or the path of anything that pcdec reads. `grain` is how much of a
    stream's synthetic grain to add, in percent.
    """
    if not isinstance(first, int | np.integer) or first < 0:
        raise SettingsError(f"the first frame must be a whole number from 0, not {first!r}")
    asked: dict[str, Any] = {
        "threads": threads,
        "bit_depth": bit_depth,
        "max_pixels": max_pixels,
        "grain": grain,
    }
    if isinstance(stream, str | os.PathLike):
        frames = decode_file(os.fspath(stream), Monitor(lambda _: None), skip=int(first), **asked)
        return (frame.picture for frame in frames if frame.picture is not None)
    if isinstance(stream, bytes | bytearray | memoryview):
        stream = io.BytesIO(stream)
    elif isinstance(stream, io.TextIOBase) or not hasattr(stream, "read"):
        raise TypeError(f"give bytes, a path or a file opened with 'rb', not {type(stream).__name__}")
    frames = decode_stream(stream, first=int(first), **asked)
    return (frame.picture for frame in frames if frame.picture is not None)
