"""Lets a caller hand over frames one at a time to a generator that asks for them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from queue import SimpleQueue
from typing import Any

_END = object()  # not None, which a caller may hand over by mistake


class Feeder:
    """The generator runs on a thread, in turns with the caller.

    So a frame has been copied, or refused, when `put` returns.
    """

    def __init__(self, consume: Callable[[Iterator[Any]], Generator[Any, None, None]]) -> None:
        self._frames: SimpleQueue[Any] = SimpleQueue()
        self._turn = threading.Semaphore(0)
        self._error: BaseException | None = None
        self._has_ended = self._is_unwanted = False
        steps = consume(self._taken())
        self._thread = threading.Thread(target=self._run, args=(steps,), name="percodec", daemon=True)
        self._thread.start()
        self._turn.acquire()

    def _taken(self) -> Iterator[Any]:
        self._turn.release()
        while (frame := self._frames.get()) is not _END:
            yield frame
            self._turn.release()
        if self._is_unwanted:
            raise _UnwantedError

    def _run(self, steps: Generator[Any, None, None]) -> None:
        try:
            with closing(steps):
                for _ in steps:
                    if self._is_unwanted:
                        break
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
        self._frames.put(_END)
        self._thread.join()
        if is_wanted:
            self._raise_error()

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error


class _UnwantedError(BaseException):
    """Unwinds the generator at once, where an Exception would wait until the frames before it are coded."""
