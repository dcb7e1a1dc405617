"""Runs work over the CTU rows of a picture, on one thread or several."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

Progress = Callable[[float], object]

_MAX_RUN = 32  # CTUs between returns to Python, where progress is shown and Ctrl-C is seen
_RUNS_A_ROW = 8  # when rows overlap: longer runs make a row wait longer for the one above


def each_row(rows: int, threads: int, work: Callable[[int], object]) -> None:
    """For rows that do not depend on each other."""
    if threads == 1:
        for row in range(rows):
            work(row)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, range(rows)))


class _AbandonedError(Exception):
    """Another row failed."""


class _Wavefront:
    def __init__(self, rows: int, columns: int) -> None:
        self._done = [0] * rows
        self._columns = columns
        self._changed = threading.Condition()
        self.failure: BaseException | None = None

    def wait(self, row: int, end: int) -> None:
        """Until the CTU above and to the right of the run is done."""
        needed = min(end + 1, self._columns)
        with self._changed:
            self._changed.wait_for(lambda: self.failure or row == 0 or self._done[row - 1] >= needed)
        if self.failure:
            raise _AbandonedError

    def report(self, row: int, end: int) -> None:
        with self._changed:
            self._done[row] = end
            self._changed.notify_all()

    def fail(self, error: BaseException) -> None:
        with self._changed:
            self.failure = self.failure or error
            self._changed.notify_all()


def each_ctu(
    rows: int,
    columns: int,
    threads: int,
    start_row: Callable[[int], Callable[[int, int], object]],
    progress: Progress | None = None,
) -> None:
    """`start_row` gives the function that codes that row's CTUs from a first column up to an end.

    Several threads need wavefronts.
    """
    run = _MAX_RUN if threads == 1 else min(max(columns // _RUNS_A_ROW, 1), _MAX_RUN)
    wavefront = _Wavefront(rows, columns)

    def work(row: int) -> None:
        try:
            wavefront.wait(row, 0)
            code = start_row(row)
            for first in range(0, columns, run):
                end = min(first + run, columns)
                wavefront.wait(row, end)
                code(first, end)
                wavefront.report(row, end)
                if progress:
                    progress((end - first) / (rows * columns))
        except BaseException as error:
            wavefront.fail(error)

    with ThreadPoolExecutor(threads) as pool:
        try:
            list((pool.map if threads > 1 else map)(work, range(rows)))
        except BaseException as error:
            wavefront.fail(error)
    if wavefront.failure:
        raise wavefront.failure
