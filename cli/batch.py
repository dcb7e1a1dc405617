"""With --out-dir, one process codes many files side by side."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from percodec import suffixes
from percodec.media.numbered import parse_pattern
from percodec.pipeline.workers import thread_count

from .batch_plan import Batch, Pair, Plan
from .console import Console
from .running import BAD_DATA, DONE, explanation

Work = Callable[[Pair, int, Console], int]  # with a number of threads; gives an exit code

_MOST_AT_ONCE = 8  # a phone's photograph takes a few hundred MB; further threads share the pictures
_CLEANUP_SECONDS = 5


class _StoppedError(BaseException):
    """This unwinds a file's work after Ctrl-C, which removes its unfinished output."""


class _FileConsole(Console):
    """This passes on only warnings and errors, with the file's name."""

    def __init__(self, parent: Console, name: str, stopped: threading.Event) -> None:
        super().__init__(parent.program)
        self.quiet = True
        self._parent, self._name, self._stopped = parent, name, stopped

    def _named(self, message: str) -> str:
        return message if self._name in message else f"{self._name}: {message}"

    def note(self, message: str) -> None:
        self._parent.note(message)

    def warn(self, message: str) -> None:
        self._parent.warn(self._named(message))

    def error(self, message: str) -> None:
        self._parent.error(self._named(message))

    def advance(self, frames: float) -> None:
        if self._stopped.is_set():
            raise _StoppedError


class _Run:
    def __init__(self, work: Work, console: Console) -> None:
        self._work, self._console = work, console
        self._stopped = threading.Event()
        self.sizes: list[tuple[int, int]] = []  # of each input and its output

    def one(self, pair: Pair, threads: int) -> None:
        console = _FileConsole(self._console, pair.source, self._stopped)
        try:
            os.makedirs(os.path.dirname(pair.output), exist_ok=True)
            if self._work(pair, threads, console) == DONE:
                self.sizes.append((os.path.getsize(pair.source), sum(map(os.path.getsize, _written(pair)))))
        except Exception as error:
            if os.environ.get("PERCODEC_TRACEBACK"):
                raise
            console.error(explanation(error, console.program))
        self._console.advance(1)

    def side_by_side(self, pairs: list[Pair], threads: int) -> None:
        workers = max(min(threads, len(pairs), _MOST_AT_ONCE), 1)
        pool = ThreadPoolExecutor(workers)
        jobs: list[Future[None]] = []
        try:
            jobs.extend(pool.submit(self.one, pair, -(-threads // workers)) for pair in pairs)
            for job in jobs:
                while not wait([job], timeout=0.2).done:  # on Windows, Ctrl-C cannot break an endless wait
                    pass
                job.result()
        except BaseException:
            self._stopped.set()
            pool.shutdown(wait=False, cancel_futures=True)
            wait([job for job in jobs if not job.cancelled()], timeout=_CLEANUP_SECONDS)
            raise
        pool.shutdown()


def _written(pair: Pair) -> list[str]:
    if os.path.isfile(pair.output):
        return [pair.output]
    pattern = parse_pattern(pair.output)
    return list(map(pattern.path, pattern.existing())) if pattern else []


def _is_video(pair: Pair) -> bool:
    kinds = suffixes.CONTAINERS - {".hif"} | {".y4m", ".yuv"}
    return any(suffixes.suffix_of(name) in kinds for name in pair)


def run_batch(planned: Plan, batch: Batch, work: Work, threads: int | None, console: Console) -> int:
    """A video fills the cores by itself, so videos take turns."""
    due = [pair for pair in planned.pairs if not (batch.skip_existing and _written(pair))]
    run, count = _Run(work, console), thread_count(threads)
    os.makedirs(batch.folder, exist_ok=True)
    with console.bar(len(due), unit="files"):
        run.side_by_side([pair for pair in due if not _is_video(pair)], count)
        for pair in filter(_is_video, due):
            run.one(pair, count)
    failed = len(due) - len(run.sizes)
    console.log(_summary(run.sizes, len(planned.pairs) - len(due) + len(planned.passed_over), failed))
    return BAD_DATA if failed else DONE


def _summary(sizes: list[tuple[int, int]], skipped: int, failed: int) -> str:
    before, after = sum(size for size, _ in sizes), sum(size for _, size in sizes)
    counts = f"Files: {len(sizes)} written, {skipped} skipped, {failed} failed"
    if not before:
        return counts
    change = f"{abs(before - after)} {'saved' if after <= before else 'more'} ({abs(1 - after / before):.1%})"
    return f"{counts}\nBytes: {before} in, {after} out, {change}"
