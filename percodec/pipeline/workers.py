"""Frames in parallel: in order, in bounded memory, and quick to cancel."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import islice
from typing import Generic, TypeVar

from percodec.errors import SettingsError
from percodec.forks import check_process
from percodec.peekable import Peekable
from percodec.pipeline.memory import PIXELS_AT_ONCE
from percodec.threads import Progress, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 1024
# Where jobs need others, the window reaches into the next GOP, whose first pictures would else run alone.
_DEPENDENT_JOBS = 20  # for each thread
_DEPENDENT_AREA = 2.5  # times the pixels that may be at work
_JOBS_A_TURN = 8  # for each thread: it fills by steps, so that the first picture need not wait for all


class _CancelledError(Exception):
    """Unwinds a worker whose result nobody wants."""


def thread_count(threads: int | None) -> int:
    """None and 0 mean the cores that this process may use."""
    if not threads:
        return usable_cores()
    if not isinstance(threads, int) or not 1 <= threads <= MAX_THREADS:
        raise SettingsError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r}")
    return threads


@dataclass(eq=False)
class _Job(Generic[Item, Result]):
    item: Item
    pixels: int
    result: Future[Result] = field(default_factory=Future)
    started: bool = False
    failed: bool = False


class _Scheduler(Generic[Item, Result]):
    """Starts each job of a window once those that it needs are done, and a thread and memory are free."""

    def __init__(
        self,
        work: Callable[[Item, int], Result],
        needs: Callable[[Item], Collection[Item]],
        threads: int,
        most_pixels: int,
        awaited_first: bool,
        is_urgent: Callable[[Item], bool],
    ) -> None:
        self._work, self._needs, self._threads, self._most_pixels = work, needs, threads, most_pixels
        self._awaited_first, self._is_urgent = awaited_first, is_urgent
        self._unfinished: list[_Job[Item, Result]] = []
        self._lock = threading.Lock()
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="percodec")

    def add(self, jobs: Iterable[_Job[Item, Result]]) -> None:
        with self._lock:
            self._unfinished += jobs
            self._start_ready()

    def stop(self) -> None:
        with self._lock:
            self._unfinished.clear()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _start_ready(self) -> None:
        unfinished = {id(job.item) for job in self._unfinished}
        running = [job for job in self._unfinished if job.started and not job.failed]
        waiting = self._unfinished if self._awaited_first else []
        awaited = {id(item) for job in waiting for item in self._needs(job.item)}
        for job in sorted(self._unfinished, key=lambda job: id(job.item) not in awaited):
            fits = not running or sum(each.pixels for each in (job, *running)) <= self._most_pixels
            if not job.started and len(running) < self._threads and fits:
                running += [job] if unfinished.isdisjoint(map(id, self._needs(job.item))) else []
        for job in running:
            if not job.started:
                job.started = True
                sharing = 1 if self._is_urgent(job.item) else len(running)
                self._pool.submit(self._run, job, -(-self._threads // sharing))

    def _run(self, job: _Job[Item, Result], threads: int) -> None:
        try:
            job.result.set_result(self._work(job.item, threads))
        except BaseException as error:
            job.failed = True  # it stays unfinished, so that nothing that needs it starts
            job.result.set_exception(error)
        with self._lock:
            self._unfinished = [each for each in self._unfinished if each is not job or job.failed]
            self._start_ready()


def in_parallel(
    work: Callable[[Item, int, Progress], Result],
    items: Iterable[Item],
    *,
    threads: int,
    pixels: Callable[[Item], int],
    progress: Progress | None = None,
    needs: Callable[[Item], Collection[Item]] = lambda _: (),
    most_pixels: int = PIXELS_AT_ONCE,
    cost: int = 1,
    is_ready: Callable[[], bool] = lambda: True,
    awaited_first: bool = False,
    is_urgent: Callable[[Item], bool] = lambda _: False,
) -> Generator[Result, None, None]:
    """Yield work(item, threads for it, progress) for each item. Closing this stops the workers.

    An item's work starts only after that of the earlier items that it `needs`. Its `pixels` count `cost`
    times against `most_pixels`. While results are outstanding, the next item is taken only if it `is_ready`.
    With `awaited_first`, items that none needs are kept back to fill idle time, which holds more results.
    Items share the threads, but one that `is_urgent` is told of them all.
    """
    cancelled, owner = threading.Event(), os.getpid()

    def report(fraction: float) -> None:
        if cancelled.is_set():
            raise _CancelledError
        if progress is not None:
            progress(fraction)

    ahead = Peekable(items)
    window: deque[_Job[Item, Result]] = deque()
    scheduler = _Scheduler[Item, Result](
        lambda item, share: work(item, share, report),
        needs,
        threads,
        most_pixels // cost,
        awaited_first,
        is_urgent,
    )
    try:
        while window or ahead.has(1):
            old = len(window)
            for _ in range(_JOBS_A_TURN * threads):
                has_room = _has_room(window, threads, needs, most_pixels)
                if not (has_room and (not window or is_ready()) and ahead.has(1)):
                    break
                item = next(ahead)
                window.append(_Job(item, pixels(item)))
                del item
            if len(window) == 1 and not old:
                yield work(window.pop().item, threads, report)
            else:
                scheduler.add(islice(window, old, None))
                yield _result(window.popleft().result)
            check_process(owner)
        next(ahead, None)  # raises what ended the items, if it was a failure
    finally:
        if os.getpid() == owner:  # a child has none of the threads, and their locks may be held
            cancelled.set()
            scheduler.stop()


def _has_room(
    window: deque[_Job[Item, Result]],
    threads: int,
    needs: Callable[[Item], Collection[Item]],
    most_pixels: int,
) -> bool:
    """Jobs wait behind those that run, so that no core idles; more do where some need others."""
    if not window or threads == 1:
        return not window
    area = sum(job.pixels for job in window) + window[-1].pixels
    if any(needs(job.item) for job in window):
        return len(window) < _DEPENDENT_JOBS * threads and area <= _DEPENDENT_AREA * most_pixels
    return len(window) < 2 * threads and area <= most_pixels


def _result(future: Future[Result]) -> Result:
    while not wait([future], timeout=0.2).done:  # on Windows, Ctrl-C cannot break an endless wait
        pass
    return future.result()


class DisplayOrder(Generic[Item]):
    """Takes frames in coding order, and gives them back by their indices."""

    def __init__(self, first: int = 0) -> None:
        self._next = first
        self._waiting: dict[int, Item] = {}

    def add(self, index: int, item: Item) -> Iterator[Item]:
        """Yields those that are due now."""
        self._waiting[index] = item
        while self._next in self._waiting:
            self._next += 1
            yield self._waiting.pop(self._next - 1)
