"""Animated GIF, WebP and PNG as whole frames."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from percodec.errors import MediaError
from percodec.media import animation, exif, png
from percodec.media.arrays import from_array
from percodec.media.common import Warn, check_size
from percodec.media.reader import Clip, Request
from percodec.picture import Picture, Plane

_BACKGROUND, _PREVIOUS = 1, 2  # what an APNG frame's area becomes afterwards


class _Frame(NamedTuple):
    samples: Plane  # (H, W, channels)
    duration: Fraction
    loops: int


def is_animated(path: str, kind: str) -> bool:
    """A picture file that cannot be opened counts as a still."""
    from PIL import Image

    from percodec.media.pillow import tamed

    if kind not in ("PNG", "GIF", "WEBP"):
        return False
    with suppress(Exception), tamed(path, lambda _: None), Image.open(path, formats=[kind]) as image:
        return bool(getattr(image, "is_animated", False))
    return False


def open_animation(name: str, kind: str, data: bytes, still: Picture, request: Request) -> Clip:
    """`still` is the first picture as it is stored, for its metadata.

    A first pass finds the durations, any damage, and whether a GIF's transparent colour ever shows.
    """
    read = partial(_guarded, name, kind, data, request.warn)
    durations, loops, has_alpha, failure = [], 0, kind == "PNG", None
    try:
        for frame in islice(read(), request.skip, request.stop):
            durations.append(frame.duration)
            loops, has_alpha = frame.loops, has_alpha or bool(frame.samples[..., -1].min() < 255)
    except MediaError as error:
        if not durations:
            raise
        failure = error

    def stills() -> Iterator[Picture]:
        for frame in islice(read(), request.skip, request.skip + len(durations)):
            picture = from_array(frame.samples if has_alpha else frame.samples[..., :3])
            yield exif.upright(png.with_metadata(picture, still.format.metadata))
        if failure:
            raise failure

    def pictures() -> Iterator[Picture]:
        return animation.timed(stills(), [] if request.frame_rate else durations, loops)

    first = next(pictures(), still)
    return Clip(first.format, request.skip + len(durations) if durations else None, pictures())


def _guarded(name: str, kind: str, data: bytes, warn: Warn) -> Iterator[_Frame]:
    try:
        yield from _apng_frames(name, data) if kind == "PNG" else _pillow_frames(name, kind, data, warn)
    except (MediaError, MemoryError, ImportError):
        raise
    except Exception as error:  # the libraries raise every kind of exception on bad data
        raise MediaError(f"{name} is a cut or damaged animation ({' '.join(str(error).split())})") from error


def _pillow_frames(name: str, kind: str, data: bytes, warn: Warn) -> Iterator[_Frame]:
    """As RGBA. A GIF without a loop count plays once."""
    from PIL import Image

    from percodec.media.pillow import tamed

    with tamed(name, warn):
        image = Image.open(io.BytesIO(data), formats=[kind])
    size, loops = image.size, image.info.get("loop", 1)
    for index in count():
        with tamed(name, warn):
            try:
                image.seek(index)
            except EOFError:
                return
            if image.size != size:
                raise MediaError(f"{name} is damaged: frame {index} lies outside the picture")
            samples = np.asarray(image.convert("RGBA"))
        yield _Frame(samples, Fraction(round(image.info.get("duration", 0)), 1000), loops)


def _apng_parts(name: str, data: bytes) -> Iterator[tuple[dict[str, bytes], bytes]]:
    """For each frame, the chunks in force and its packed samples. An IDAT before any fcTL is no frame."""
    chunks: dict[str, bytes] = {}
    packed: list[bytes] = []
    for kind, chunk in png.split_chunks(name, data, lambda _: None):
        content = bytes(chunk[8:-4])
        if kind in ("fcTL", "IEND") and "fcTL" in chunks:
            yield chunks, b"".join(packed)
        if kind in ("IDAT", "fdAT"):
            packed.append(content[4 * (kind == "fdAT") :])
        else:
            chunks[kind], packed = content, [] if kind == "fcTL" else packed


def _apng_frames(name: str, data: bytes) -> Iterator[_Frame]:
    """Pillow would cut 16-bit colour to 8 bits."""
    import imagecodecs

    canvas, number, frames = None, 0, 1
    for number, (chunks, packed) in enumerate(_apng_parts(name, data), 1):
        _, width, height, left, top, delay, unit, dispose, blend = png.FRAME_CONTROL.unpack(chunks["fcTL"])
        whole_width, whole_height = struct.unpack_from(">II", chunks["IHDR"])
        check_size(name, width, height)
        if left + width > whole_width or top + height > whole_height:
            raise MediaError(f"{name} is damaged: frame {number - 1} lies outside the picture")
        parts = {"IHDR": struct.pack(">II", width, height) + chunks["IHDR"][8:]}
        parts |= {kind: chunks[kind] for kind in ("PLTE", "tRNS") if kind in chunks}
        parts |= {"IDAT": packed, "IEND": b""}
        file = png.SIGNATURE + b"".join(png.chunk(*part) for part in parts.items())
        samples = np.atleast_3d(imagecodecs.png_decode(file))
        if canvas is None:
            canvas = np.zeros((whole_height, whole_width, samples.shape[2]), samples.dtype)
        area = canvas[top : top + height, left : left + width]
        before = area.copy()
        area[...] = _over(samples, area) if blend and samples.shape[2] % 2 == 0 else samples
        frames, loops = animation.CONTROL.unpack(chunks["acTL"])
        yield _Frame(canvas.copy(), Fraction(delay, unit or 100), loops)
        if dispose in (_BACKGROUND, _PREVIOUS):
            area[...] = before if dispose == _PREVIOUS else 0
    if number < frames:
        raise MediaError(f"{name} is damaged: some of its frames are missing")


def _over(front: Plane, back: Plane) -> Plane:
    peak = np.iinfo(front.dtype).max
    cover = front[..., -1:] / peak
    rest = back[..., -1:] / peak * (1 - cover)
    total = cover + rest
    colour = (front[..., :-1] * cover + back[..., :-1] * rest) / np.where(total > 0, total, 1)
    mixed: Plane = np.concatenate([colour, total * peak], axis=-1).round().astype(front.dtype)
    return np.where(cover > 0, mixed, back)
