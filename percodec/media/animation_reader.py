"""Animated GIF, WebP and PNG are read as whole frames, one at a time."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import count, islice
from typing import IO, NamedTuple

import numpy as np

from percodec.errors import MediaError
from percodec.media import animation, animation_files, exif, png
from percodec.media.animation_files import read_at, riff_chunk
from percodec.media.arrays import from_array
from percodec.media.common import Warn, check_size
from percodec.media.reader import Clip, Request
from percodec.picture import Picture, Plane

_BACKGROUND, _PREVIOUS = 1, 2  # what a frame's area becomes afterwards
_WEBP_ALPHA, _WEBP_ANIMATED = 0x10, 0x02  # among the flags of VP8X
_WEBP_REPLACES = 0x02  # among those of ANMF, whose lowest is _BACKGROUND


class _Frame(NamedTuple):
    samples: Plane  # (H, W, channels)
    duration: Fraction
    loops: int


class _Patch(NamedTuple):
    """APNG and WebP store a frame as the rectangle that changes."""

    frame: _Frame
    canvas_size: tuple[int, int]  # width and height
    left: int
    top: int
    blends: bool
    disposal: int


def is_animated(path: str, kind: str) -> bool:
    """A picture file that cannot be opened counts as a still."""
    from PIL import Image

    from percodec.media.pillow import tamed

    if kind not in animation_files.KINDS:
        return False
    with suppress(Exception), tamed(path, lambda _: None), Image.open(path, formats=[kind]) as image:
        return bool(getattr(image, "is_animated", False))
    return False


def open_animation(name: str, kind: str, file: IO[bytes], still: Picture, request: Request) -> Clip:
    """`still` is the first picture as it is stored, for its metadata.

    A first pass finds the durations, any damage, and whether a GIF's transparent colour ever shows.
    """
    read = partial(_guarded, name, kind, file, request.warn)
    durations, loops, has_alpha, failure = [], 0, kind == "PNG", None
    may_have_alpha = kind == "GIF" or still.format.alpha  # a WebP's header may say that it has none
    try:
        for frame in islice(read(), request.skip, request.stop):
            durations.append(frame.duration)
            loops = frame.loops
            has_alpha = has_alpha or (may_have_alpha and bool(frame.samples[..., -1].min() < 255))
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


def _guarded(name: str, kind: str, file: IO[bytes], warn: Warn) -> Iterator[_Frame]:
    try:
        if kind == "GIF":
            yield from _gif_frames(name, file, warn)
        else:
            patches = _apng_patches(name, file) if kind == "PNG" else _webp_patches(name, file, warn)
            yield from _composed(patches)
    except (MediaError, MemoryError, ImportError):
        raise
    except Exception as error:  # the libraries raise every kind of exception on bad data
        raise MediaError(f"{name} is a cut or damaged animation ({' '.join(str(error).split())})") from error


def _outside(name: str, index: int) -> MediaError:
    return MediaError(f"{name} is damaged: frame {index} lies outside the picture")


def _gif_frames(name: str, file: IO[bytes], warn: Warn) -> Iterator[_Frame]:
    """The frames are RGBA. A GIF without a loop count plays once."""
    from PIL import Image

    from percodec.media.pillow import tamed

    with tamed(name, warn):
        image = Image.open(file, formats=["GIF"])
    size, loops = image.size, image.info.get("loop", 1)
    for index in count():
        with tamed(name, warn):
            try:
                image.seek(index)
            except EOFError:
                return
            if image.size != size:
                raise _outside(name, index)
            samples = np.asarray(image.convert("RGBA"))
        yield _Frame(samples, Fraction(round(image.info.get("duration", 0)), 1000), loops)


def _webp_numbers(content: bytes) -> list[int]:
    return [int.from_bytes(content[start : start + 3], "little") for start in range(0, len(content), 3)]


def _webp_patches(name: str, file: IO[bytes], warn: Warn) -> Iterator[_Patch]:
    """The frames are RGBA. Pillow would hold the whole file, so it gets each as an animation of its own."""
    from PIL import Image

    from percodec.media.pillow import tamed

    chunks: dict[bytes, bytes] = {}
    index = end = 0
    for kind, start, size in animation_files.webp_chunks(file):
        end = start + size
        if kind in (b"VP8X", b"ANIM", b"ANMF"):
            chunks[kind] = read_at(file, start + 8, size - 8)
        if kind != b"ANMF":
            continue
        content, header = chunks[b"ANMF"], chunks[b"VP8X"]
        half_left, half_top, last_column, last_row, milliseconds, flags = _webp_numbers(content[:16])
        right, bottom = _webp_numbers(header[4:10])
        if 2 * half_left + last_column > right or 2 * half_top + last_row > bottom:
            raise _outside(name, index)
        parts = chunks | {b"VP8X": struct.pack("<I", _WEBP_ALPHA | _WEBP_ANIMATED) + content[6:12]}
        parts[b"ANMF"] = bytes(6) + content[6:]
        alone = riff_chunk(b"RIFF", b"WEBP" + b"".join(riff_chunk(*part) for part in parts.items()))
        with tamed(name, warn), Image.open(io.BytesIO(alone), formats=["WEBP"]) as image:
            samples, loops = np.asarray(image.convert("RGBA")), image.info["loop"]
        frame = _Frame(samples, Fraction(milliseconds, 1000), loops)
        blends = index > 0 and not flags & _WEBP_REPLACES
        yield _Patch(frame, (right + 1, bottom + 1), 2 * half_left, 2 * half_top, blends, flags & _BACKGROUND)
        index += 1
    if end < animation_files.webp_end(file):
        raise MediaError(f"{name} is a cut or damaged WebP; copy or make the file again")


def _apng_parts(name: str, file: IO[bytes]) -> Iterator[tuple[dict[str, bytes], bytes]]:
    """Each frame gives the chunks in force and its packed samples. An IDAT before any fcTL is no frame."""
    chunks: dict[str, bytes] = {}
    packed: list[bytes] = []
    for kind, start, size in animation_files.png_chunks(file):
        framed = read_at(file, start, size)
        if not png.is_intact(name, kind, memoryview(framed), lambda _: None):
            continue
        if kind in ("fcTL", "IEND") and "fcTL" in chunks:
            yield chunks, b"".join(packed)
        if kind in ("IDAT", "fdAT"):
            packed.append(framed[12 if kind == "fdAT" else 8 : -4])
        else:
            chunks[kind], packed = framed[8:-4], [] if kind == "fcTL" else packed
    if "IEND" not in chunks:
        raise png.cut(name)


def _apng_patches(name: str, file: IO[bytes]) -> Iterator[_Patch]:
    """Pillow would cut 16-bit colour to 8 bits."""
    import imagecodecs

    number, frames = 0, 1
    for number, (chunks, packed) in enumerate(_apng_parts(name, file), 1):
        _, width, height, left, top, delay, unit, disposal, blend = png.FRAME_CONTROL.unpack(chunks["fcTL"])
        whole_width, whole_height = struct.unpack_from(">II", chunks["IHDR"])
        check_size(name, width, height)
        if left + width > whole_width or top + height > whole_height:
            raise _outside(name, number - 1)
        parts = {"IHDR": struct.pack(">II", width, height) + chunks["IHDR"][8:]}
        parts |= {kind: chunks[kind] for kind in ("PLTE", "tRNS") if kind in chunks}
        parts |= {"IDAT": packed, "IEND": b""}
        alone = png.SIGNATURE + b"".join(png.chunk(*part) for part in parts.items())
        samples = np.atleast_3d(imagecodecs.png_decode(alone))
        frames, loops = animation.CONTROL.unpack(chunks["acTL"])
        frame = _Frame(samples, Fraction(delay, unit or 100), loops)
        blends = bool(blend) and samples.shape[2] % 2 == 0
        yield _Patch(frame, (whole_width, whole_height), left, top, blends, disposal)
    if number < frames:
        raise MediaError(f"{name} is damaged: some of its frames are missing")


def _composed(patches: Iterator[_Patch]) -> Iterator[_Frame]:
    canvas = None
    for patch in patches:
        samples = patch.frame.samples
        height, width, channels = samples.shape
        if canvas is None:
            canvas = np.zeros((*patch.canvas_size[::-1], channels), samples.dtype)
        area = canvas[patch.top : patch.top + height, patch.left : patch.left + width]
        before = area.copy()
        area[...] = _over(samples, area) if patch.blends else samples
        yield patch.frame._replace(samples=canvas.copy())
        if patch.disposal in (_BACKGROUND, _PREVIOUS):
            area[...] = before if patch.disposal == _PREVIOUS else 0


def _over(front: Plane, back: Plane) -> Plane:
    """Most pixels are clear or opaque, and need no arithmetic."""
    peak, alpha = np.iinfo(front.dtype).max, front[..., -1]
    result = np.where(front[..., -1:] > 0, front, back)
    mixed = (alpha > 0) & (alpha < peak)
    front, back = front[mixed], back[mixed]
    cover = front[:, -1:] / peak
    rest = back[:, -1:] / peak * (1 - cover)
    colour = (front[:, :-1] * cover + back[:, :-1] * rest) / (cover + rest)
    result[mixed] = np.hstack([colour, (cover + rest) * peak]).round()
    return result
