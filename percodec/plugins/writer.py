"""Joins the frames that imageio hands over, a call at a time, into as few streams as they allow."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any

import numpy as np
from PIL import Image

from percodec.api.feeder import Feeder
from percodec.api.functions import encode_frames
from percodec.media import from_array
from percodec.media.animation import duration_of, timed
from percodec.picture import Picture
from percodec.plugins.save_options import timing_of

_IN_MEMORY_BYTES = 1 << 24


class _Stream(Feeder):
    def __init__(self, file: IO[bytes], options: dict[str, Any], is_timed: bool) -> None:
        def written(frames: Iterator[Any]) -> Generator[int, None, None]:
            pieces = encode_frames(_at_one_rate(frames) if is_timed else frames, **options)
            return (file.write(piece) for piece in pieces)

        self.start, self.calls = file.tell(), 0
        super().__init__(written)


def _at_one_rate(pictures: Iterator[Picture]) -> Iterator[Picture]:
    """The first call's frame rate serves the later ones. A picture that stays alone is no animation."""
    opening = list(islice(pictures, 2))
    for picture in chain(opening, pictures):
        format = opening[0].format if opening[1:] else replace(picture.format, metadata=())
        if rate := format.frame_rate:
            duration = duration_of(picture)
            picture = replace(picture, duration=None if duration * rate == 1 else duration)
        yield replace(picture, format=format)


def _layout(frame: Any, bit_depth: int | None) -> object:
    """Frames of one layout can share a stream. A bad array is refused here, before it can end one."""
    if isinstance(frame, Picture):
        return frame.format
    if isinstance(frame, Image.Image):
        return frame.size, frame.mode
    return from_array(frame, bit_depth=bit_depth if isinstance(bit_depth, int) else None).format


class Writer:
    """Frames go into one stream until their layout or the options change, and joined streams are one.

    The bytes wait in a temporary file, so that a mistake does not empty an older file of the output's name.
    """

    def __init__(self) -> None:
        self._coded = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._stream: _Stream | None = None
        self._terms: object = None
        self._process = os.getpid()

    def add(self, frames: Sequence[Any], options: dict[str, Any]) -> None:
        settings = {name: value for name, value in options.items() if name not in ("duration", "loop")}
        depth, is_timed = settings.get("input_bit_depth"), len(settings) < len(options)
        layouts = {_layout(frame, depth) for frame in frames}
        durations, loops = timing_of(options, [None] * max(len(frames), 2), None)  # more frames may follow
        terms = layouts, settings, is_timed, bool(durations), loops
        if terms != self._terms:
            self._end_stream()
        if self._stream is None:
            self._stream, self._terms = _Stream(self._coded, settings, is_timed), terms
        self._stream.calls += 1
        copies = (from_array(np.array(frame), bit_depth=depth) for frame in frames)
        try:
            for frame in timed(copies, durations[: len(frames)], loops) if is_timed else frames:
                self._stream.put(frame)
        except BaseException:
            self._end_stream(has_failed=True)
            raise

    def _end_stream(self, *, has_failed: bool = False) -> None:
        """A stream that fails is dropped, unless it holds the frames of earlier calls."""
        stream, self._stream = self._stream, None
        if stream is None:
            return
        try:
            stream.end(is_wanted=stream.calls > 1 or not has_failed)
        except Exception:
            has_failed = True
            raise
        finally:
            if has_failed and stream.calls == 1:
                self._coded.seek(stream.start)
                self._coded.truncate()

    def close(self, open_file: Callable[[], IO[bytes]]) -> None:
        """The output is opened only if there is something to write."""
        if os.getpid() != self._process:  # a forked child has half a stream, and none of the threads
            return
        with self._coded:
            try:
                self._end_stream()
            finally:
                if self._coded.tell():
                    self._coded.seek(0)
                    shutil.copyfileobj(self._coded, open_file())
