"""What the two plugins share."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from percodec.bitstream.records import StreamPicture
from percodec.errors import StreamError
from percodec.media.animation import loop_count
from percodec.media.exif import PREFIX, exif_of
from percodec.media.png import icc_profile
from percodec.media.texts import xmp_of
from percodec.picture import Format, Picture
from percodec.pipeline.decoding import DecodedFrame, decode_stream, decode_unit, list_stream
from percodec.pipeline.samples import shown_format
from percodec.pipeline.workers import thread_count

SUFFIX = ".pcv"
_START = re.compile(rb"\0{2,3}\x01[\x40\x60]\x01")  # a VPS, or a native header


def is_stream(head: bytes) -> bool:
    return bool(_START.match(head))


class Frames:
    """Holds a stream's coded frames, to decode in any order. The first damaged one is the last."""

    def __init__(self, data: bytes, max_pixels: int | None = None) -> None:
        self._data, self._max_pixels = data, max_pixels
        self._frames: list[DecodedFrame] = []
        self._playing: tuple[int, Iterator[DecodedFrame]] | None = None  # and the index that comes next
        for frame in list_stream(io.BytesIO(data), max_pixels=max_pixels, keep_going=True):
            self._frames.append(frame)
            if frame.fault:
                break

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_playing": None}

    def __len__(self) -> int:
        return len(self._frames)

    def format(self, index: int) -> Format:
        return shown_format(self._unit(index))

    def info(self, index: int) -> dict[str, Any]:
        return info(self.format(index), self._unit(index).duration)

    def picture(self, index: int, threads: int | None = None) -> Picture:
        """Goes on from the frame that was asked for last, or else from the key frame before."""
        unit, playing, self._playing = self._unit(index), self._playing, None
        if not unit.references and not (playing and playing[0] == unit.index):
            return decode_unit(unit, None, thread_count(threads), lambda _: None)
        if not playing or playing[0] > unit.index or self._has_key_frame(playing[0] + 1, unit.index):
            options: dict[str, Any] = {"threads": threads, "max_pixels": self._max_pixels}
            playing = 0, decode_stream(io.BytesIO(self._data), keep_going=True, first=unit.index, **options)
        frame = next(frame for frame in playing[1] if frame.index == unit.index and frame.unit)
        self._playing = unit.index + 1, playing[1]
        if frame.fault or frame.picture is None:
            raise frame.fault or StreamError(f"frame {index} is lost")
        return frame.picture

    def _has_key_frame(self, start: int, end: int) -> bool:
        return any(frame.unit and frame.unit.coded.position.key for frame in self._frames[start:end])

    def _unit(self, index: int) -> StreamPicture:
        frame = self._frames[index]
        if frame.unit is None:
            raise frame.fault or StreamError(f"frame {index} is lost")
        return frame.unit


def info(format: Format, duration: Fraction | None) -> dict[str, Any]:
    """Under the names that Pillow uses."""
    exif = exif_of(format)
    duration = duration or (format.frame_rate and 1 / format.frame_rate)
    found = {
        "bit_depth": format.bit_depth,
        "icc_profile": icc_profile(format),
        "exif": exif and PREFIX + exif,
        "xmp": xmp_of(format.metadata),
        "duration": duration and float(1000 * duration),
    }
    known: dict[str, Any] = {name: value for name, value in found.items() if value}
    loops = loop_count(format)
    return known if loops is None else known | {"loop": loops}
