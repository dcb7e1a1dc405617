"""This lets Pillow's Image.open and Image.save take .pcv."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

from PIL import Image, ImageFile, ImageSequence

from percodec.api.functions import encode_frames
from percodec.errors import StreamError
from percodec.media import to_array
from percodec.media.animation import timed
from percodec.media.images import samples_of
from percodec.media.pillow import tagged
from percodec.media.texts import xmp_entry
from percodec.picture import Chroma, Picture
from percodec.plugins import streams
from percodec.plugins.save_options import settings_of, timing_of

FORMAT = "PCV"
_UNWRITTEN_MODES = ("CMYK", "LAB", "HSV", "I", "F")


@contextmanager
def _as_os_error() -> Iterator[None]:
    """That is what Pillow's users catch for a bad file."""
    try:
        yield
    except StreamError as error:
        raise OSError(str(error)) from error


class PcvImageFile(ImageFile.ImageFile):
    format = FORMAT
    format_description = "percodec stream"

    _frames: streams.Frames
    # A copy or an unpickled image is never opened. It gets the current frame's pixels, and these.
    n_frames, is_animated = 1, False
    _index, _is_loaded = 0, True
    fp, _exclusive_fp = None, False

    def _open(self) -> None:
        assert self.fp is not None
        limit = Image.MAX_IMAGE_PIXELS  # Pillow refuses twice this, but looks only at the first frame
        self._frames = streams.Frames(self.fp.read(), int(2 * limit) if limit else None)
        self.n_frames, self.is_animated = len(self._frames), len(self._frames) > 1
        self._select(0)

    def _select(self, index: int) -> None:
        with _as_os_error():
            format = self._frames.format(index)
        mode = "L" if format.chroma is Chroma.MONO else "RGB"
        if format.alpha:
            mode += "A"
        self._mode = "I;16" if mode == "L" and format.bit_depth > 8 else mode
        self._size, self.info = (format.width, format.height), dict(self._frames.info(index).items())
        self._index, self._is_loaded = index, False

    def tell(self) -> int:
        return self._index

    def seek(self, frame: int) -> None:
        if not 0 <= frame < self.n_frames:
            raise EOFError(f"there is no frame {frame}; the stream has {self.n_frames}")
        if frame != self._index:
            self._select(frame)

    def load(self) -> Any:
        if not self._is_loaded:
            if self._exclusive_fp and self.fp:  # it has all been read
                self.fp.close()
            self.fp = None
            with _as_os_error():
                picture = self._frames.picture(self._index)
            depth = 16 if self.mode == "I;16" else 8
            if picture.format.bit_depth > depth:
                message = f"Pillow holds {self.mode} in 8 bits; percodec.decode keeps all"
                warnings.warn(f"{message} {picture.format.bit_depth}", stacklevel=2)
            self.im = Image.fromarray(to_array(picture, bit_depth=depth)).copy().im
            self._is_loaded, self.readonly = True, 0
        return Image.Image.load(self)


def _picture(image: Image.Image, profile: bytes | None, options: Mapping[str, Any]) -> Picture:
    if image.mode in _UNWRITTEN_MODES:
        raise OSError(f"cannot write mode {image.mode} as {FORMAT}; convert it to RGB, L or I;16")
    exif, xmp = options.get("exif"), options.get("xmp")
    block = exif.tobytes() if isinstance(exif, Image.Exif) else exif
    more = [xmp_entry(xmp.encode() if isinstance(xmp, str) else xmp)] if xmp else []
    return tagged(samples_of(image), profile, block, more)


def _every_frame(images: list[Image.Image]) -> Iterator[Image.Image]:
    return (frame for each in images for frame in ImageSequence.Iterator(each))


def _own_duration(frame: Image.Image) -> float | None:
    if frame.format == "WEBP":  # which tells it only then
        frame.load()
    return frame.info.get("duration")


def _save(image: Image.Image, file: IO[bytes], _name: str | bytes, *, every_frame: bool = False) -> None:
    options, info = image.encoderinfo, dict(image.info)
    profile = options.get("icc_profile", info.get("icc_profile"))
    images = [image, *(options.get("append_images") or ())]
    own = list(map(_own_duration, _every_frame(images))) if every_frame else [None]
    # Unless it says otherwise.
    is_played_once = image.format == "GIF" and getattr(image, "is_animated", False)
    timing = timing_of(options, own, info.get("loop", 1 if is_played_once else None))
    frames = _every_frame(images) if every_frame else [image]
    pictures = timed((_picture(frame, profile, options) for frame in frames), *timing)
    # All is coded first, so that an error adds nothing to the file.
    pieces = list(encode_frames(pictures, **settings_of(options, info)))
    if options.get("append") and file.seekable():  # Pillow has then left the file's content in place
        file.seek(0, os.SEEK_END)
    for piece in pieces:
        file.write(piece)


def _save_all(image: Image.Image, file: IO[bytes], name: str | bytes) -> None:
    current = image.tell()
    try:
        _save(image, file, name, every_frame=True)
    finally:
        image.seek(current)


def register() -> None:
    Image.register_open(FORMAT, PcvImageFile, streams.is_stream)
    Image.register_save(FORMAT, _save)
    Image.register_save_all(FORMAT, _save_all)
    Image.register_extension(FORMAT, streams.SUFFIX)
