"""With --out-dir, one process codes many files side by side."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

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
    def __init__(self, work: Work, console: Console, only_smaller: bool) -> None:
        self._work, self._console, self._only_smaller = work, console, only_smaller
        self.larger: list[Pair] = []  # whose outputs were removed
        self._stopped = threading.Event()
        self.sizes: list[tuple[int, int]] = []  # of each input and its output

    def one(self, pair: Pair, threads: int) -> None:
        console = _FileConsole(self._console, pair.source, self._stopped)
        try:
            os.makedirs(os.path.dirname(pair.output), exist_ok=True)
            if self._work(pair, threads, console) == DONE:
                self._keep(pair, console)
        except Exception as error:
            if os.environ.get("PERCODEC_TRACEBACK"):
                raise
            console.error(explanation(error, console.program))
        self._console.advance(1)

    def _keep(self, pair: Pair, console: Console) -> None:
        """Gives the outputs their input's date, by which a folder of photographs is often sorted."""
        source, names = os.stat(pair.source), _written(pair)
        size = sum(map(os.path.getsize, names))
        if self._only_smaller and size >= source.st_size:
            os.unlink(pair.output)
            self.larger.append(pair)
            console.note(f"{pair.source} would not get smaller, and is skipped")
            return
        for name in names:
            with suppress(OSError):  # some file systems keep no dates
                os.utime(name, ns=(source.st_atime_ns, source.st_mtime_ns))
        self.sizes.append((source.st_size, size))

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
    run, count = _Run(work, console, batch.only_smaller), thread_count(threads)
    os.makedirs(batch.folder, exist_ok=True)
    with console.bar(len(due), unit="files"):
        run.side_by_side([pair for pair in due if not _is_video(pair)], count)
        for pair in filter(_is_video, due):
            run.one(pair, count)
    failed = len(due) - len(run.sizes) - len(run.larger)
    skipped = len(planned.pairs) - len(due) + len(planned.passed_over) + len(run.larger)
    console.log(_summary(run.sizes, skipped, failed))
    return BAD_DATA if failed else DONE


def _summary(sizes: list[tuple[int, int]], skipped: int, failed: int) -> str:
    before, after = sum(size for size, _ in sizes), sum(size for _, size in sizes)
    counts = f"Files: {len(sizes)} written, {skipped} skipped, {failed} failed"
    if not before:
        return counts
    change = f"{abs(before - after)} {'saved' if after <= before else 'more'} ({abs(1 - after / before):.1%})"
    return f"{counts}\nBytes: {before} in, {after} out, {change}"
