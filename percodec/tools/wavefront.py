"""Runs work over the CTUs of a picture in an order that H.265 allows, on one thread or several."""

import threading
from collections.abc import Callable

from percodec.threads import Progress, share
from percodec.tools.frame import Frame

RowCoder = Callable[[int, int], object]  # codes a row's CTUs from a first column up to an end

_MAX_RUN = 32  # CTUs between returns to Python, where progress is shown and Ctrl-C is seen
_RUNS_A_THREAD = 2  # in a row: more let more rows be under way, and cost more calls


class _Schedule:
    """Hands out runs of CTUs. No row belongs to a thread, so one that is held up does not stop the others."""

    def __init__(self, rows: int, columns: int, run: int, lead: int) -> None:
        self._rows, self._columns, self._run, self._lead = rows, columns, run, lead
        self._done = [0] * rows
        self._free = {0}  # rows that are unfinished and in no thread's hands, down to the first not begun
        self._changed = threading.Condition()
        self._ended = False

    def _end_of_run(self, row: int) -> int:
        """A CTU needs the row above up to `lead` columns to its right."""
        above = self._done[row - 1] if row else self._columns
        return min(self._done[row] + self._run, above if above == self._columns else above - self._lead)

    def take(self) -> tuple[int, int, int] | None:
        """A row, a first column and an end: the run with the longest chain of others waiting on it."""
        with self._changed:
            while not self._ended:
                if ready := [row for row in self._free if self._end_of_run(row) > self._done[row]]:
                    row = min(ready, key=lambda row: self._done[row] + row * (self._run + self._lead))
                    self._free.remove(row)
                    return row, self._done[row], self._end_of_run(row)
                self._changed.wait()
        return None

    def finish(self, row: int, first: int, end: int) -> None:
        with self._changed:
            self._done[row] = end
            if end < self._columns:
                self._free.add(row)
            if first == 0 and row + 1 < self._rows:
                self._free.add(row + 1)
            self._ended |= self._done[-1] == self._columns
            self._changed.notify_all()

    def stop(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()


def each_ctu(
    frame: Frame,
    threads: int,
    start_row: Callable[[int], RowCoder],
    progress: Progress | None = None,
    lead: int = 0,
) -> None:
    """`start_row` is called once for each row, just before its first CTU.

    Several threads need wavefronts, or else the `lead` in CTUs that each row must keep over the next.
    """
    rows, columns = frame.sequence.rows, frame.sequence.columns
    coders: dict[int, RowCoder] = {}

    def code(row: int, first: int, end: int) -> None:
        if first == 0:
            coders[row] = start_row(row)
        (coders.pop(row) if end == columns else coders[row])(first, end)
        if progress:
            progress((end - first) / (rows * columns))

    lead = lead or int(frame.sequence.wavefronts)
    threads = min(threads, rows) if lead else 1
    if threads == 1:
        for row in range(rows):
            for first in range(0, columns, _MAX_RUN):
                code(row, first, min(first + _MAX_RUN, columns))
        return
    schedule = _Schedule(rows, columns, min(-(-columns // (_RUNS_A_THREAD * threads)), _MAX_RUN), lead)

    def work(_thread: int) -> None:
        try:
            while run := schedule.take():
                code(*run)
                schedule.finish(*run)
        finally:
            schedule.stop()

    share(work, range(threads), threads)
