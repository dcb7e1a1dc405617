"""imageio hands over frames a call at a time, while `encode_frames` asks for them, so it runs on a thread."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from queue import SimpleQueue
from typing import IO, Any

import numpy as np
from PIL import Image

from percodec.api.functions import encode_frames
from percodec.media import from_array
from percodec.media.animation import duration_of, timed
from percodec.picture import Picture
from percodec.plugins.save_options import timing_of

_IN_MEMORY_BYTES = 1 << 24


class _Stream:
    """The caller and the thread take turns, so a frame has been copied, or refused, when `put` returns."""

    def __init__(self, file: IO[bytes], options: dict[str, Any], is_timed: bool) -> None:
        self.start, self.calls = file.tell(), 0
        self._frames: SimpleQueue[Any] = SimpleQueue()
        self._turn = threading.Semaphore(0)
        self._error: BaseException | None = None
        self._has_ended = self._is_unwanted = False
        pieces = encode_frames(_at_one_rate(self._taken()) if is_timed else self._taken(), **options)
        self._thread = threading.Thread(target=self._run, args=(pieces, file), name="percodec", daemon=True)
        self._thread.start()
        self._turn.acquire()

    def _taken(self) -> Iterator[Any]:
        self._turn.release()
        while (frame := self._frames.get()) is not None:
            yield frame
            self._turn.release()

    def _run(self, pieces: Iterator[bytes], file: IO[bytes]) -> None:
        try:
            for piece in pieces:
                if self._is_unwanted:
                    break
                file.write(piece)
        except BaseException as error:
            self._error = error
        self._has_ended = True
        self._turn.release()

    def put(self, frame: Any) -> None:
        if not self._has_ended:
            self._frames.put(frame)
            self._turn.acquire()
        self._raise_error()

    def end(self, *, is_wanted: bool = True) -> None:
        self._is_unwanted = not is_wanted
        self._frames.put(None)
        self._thread.join()
        if is_wanted:
            self._raise_error()

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error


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
