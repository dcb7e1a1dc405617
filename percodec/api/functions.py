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
from percodec.media.common import check_size, describe
from percodec.media.output import Memory
from percodec.picture import Picture, Plane
from percodec.pipeline import hm_input
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.encode import Encoding, Pictures
from percodec.pipeline.encoding import Extras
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
    if isinstance(config, Settings):
        chosen = config.replace(**settings)
    else:
        chosen = Settings.from_config(*([] if config is None else [config]), **settings)
    stop = None if chosen.frames is None else chosen.frame_skip + chosen.frames
    frames = (_as_picture(picture, chosen) for picture in islice(pictures, chosen.frame_skip, stop))
    return _encoded(hm_input.converted_pictures(frames, chosen), chosen, threads)


def _encoded(pictures: Iterable[Picture], settings: Settings, threads: int | None) -> Iterator[bytes]:
    output = Memory()
    with ExitStack() as stack:
        container = plain_container(output, settings, _warn)
        encoding = Encoding(Pictures(pictures), container, Monitor(_warn), stack, threads=threads)
        for _ in stack.enter_context(closing(encoding.frames(Extras()))):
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
    pictures = decode_frames(data, threads=threads, bit_depth=bit_depth, max_pixels=max_pixels, grain=grain)
    first, *more = islice(pictures, 2)
    if more:
        raise SettingsError("the stream has more than one picture; use percodec.decode_frames")
    return to_array(first)


def decode_frames(
    stream: bytes | BinaryIO,
    *,
    threads: int | None = None,
    bit_depth: int | None = None,
    max_pixels: int | None = None,
    grain: int = 100,
) -> Iterator[Picture]:
    """Yield the Pictures of a stream, from bytes or a binary file. Damage raises StreamError in its place.

    `grain` is how much of a stream's synthetic grain to add, in percent.
    """
    if isinstance(stream, bytes | bytearray | memoryview):
        stream = io.BytesIO(stream)
    elif isinstance(stream, io.TextIOBase) or not hasattr(stream, "read"):
        raise TypeError(f"give bytes or a file opened with 'rb', not {type(stream).__name__}")
    frames = decode_stream(stream, threads=threads, bit_depth=bit_depth, max_pixels=max_pixels, grain=grain)
    return (frame.picture for frame in frames if frame.picture is not None)
