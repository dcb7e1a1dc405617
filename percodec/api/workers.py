"""Frames in parallel: in order, in bounded memory, and quick to cancel."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

from percodec.errors import SettingsError
from percodec.threads import Progress, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 1024
PIXELS_AT_ONCE = 3 << 22  # six 1080p frames, which take under 500 MB; further threads go to wavefronts


class _CancelledError(Exception):
    """Unwinds a worker whose result nobody wants."""


def thread_count(threads: int | None) -> int:
    """None and 0 mean the cores that this process may use."""
    if not threads:
        return usable_cores()
    if not isinstance(threads, int) or not 1 <= threads <= MAX_THREADS:
        raise SettingsError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r}")
    return threads


class Peekable(Generic[Item]):
    """Reads ahead, but holds a failure back until the items before it have been taken."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._items = iter(items)
        self._held: deque[Item] = deque()
        self._failure: Exception | None = None
        self._ended = False

    def has(self, count: int) -> bool:
        """Whether at least `count` more items will come."""
        while len(self._held) < count and not self._ended:
            try:
                self._held.append(next(self._items))
            except StopIteration:
                self._ended = True
            except Exception as error:
                self._ended, self._failure = True, error
        return len(self._held) >= count

    def peek(self) -> Item | None:
        item = next(self, None)
        if item is not None:
            self._held.appendleft(item)
        return item

    def __iter__(self) -> Iterator[Item]:
        return self

    def __next__(self) -> Item:
        if self.has(1):
            return self._held.popleft()
        failure, self._failure = self._failure, None
        raise failure or StopIteration


def in_parallel(
    work: Callable[[Item, int, Progress], Result],
    items: Iterable[Item],
    *,
    threads: int,
    pixels: Callable[[Item], int],
    progress: Progress | None = None,
) -> Generator[Result, None, None]:
    """Yield work(item, threads for it, progress) for each item. Closing this stops the workers."""
    cancelled = threading.Event()

    def report(fraction: float) -> None:
        if cancelled.is_set():
            raise _CancelledError
        if progress is not None:
            progress(fraction)

    ahead = Peekable(items)
    running: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="percodec")
    try:
        while ahead.has(1):
            batch, is_large = _batch(ahead, threads, pixels)
            if len(batch) == 1 and not running:
                yield work(batch.pop(), threads, report)
                continue
            # One batch waits behind the one that runs, so no core idles; large pictures cannot afford that.
            depth, share = 0 if is_large else len(batch), -(-threads // len(batch))
            while is_large and running:
                yield _result(running.popleft())
            running.extend(pool.submit(work, item, share, report) for item in batch)
            batch.clear()
            while len(running) > depth:
                yield _result(running.popleft())
        while running:
            yield _result(running.popleft())
        next(ahead, None)  # raises what ended the items, if it was a failure
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _batch(ahead: Peekable[Item], threads: int, pixels: Callable[[Item], int]) -> tuple[list[Item], bool]:
    """An item for each thread, or fewer; and whether their size was the limit."""
    batch: list[Item] = []
    area = 0
    while len(batch) < threads and ahead.has(1):
        batch.append(next(ahead))
        area += pixels(batch[-1])
        if area + pixels(batch[-1]) > PIXELS_AT_ONCE:
            return batch, True
    return batch, False


def _result(future: Future[Result]) -> Result:
    while not wait([future], timeout=0.2).done:  # on Windows, Ctrl-C cannot break an endless wait
        pass
    return future.result()
