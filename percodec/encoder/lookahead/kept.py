"""Keeps a first pass's plans in a temporary file, which spares the second pass the lookahead.

The second pass plans a run that is not kept again, to the same result.
"""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import IO

from percodec.encoder.lookahead.planner import Planned
from percodec.encoder.lookahead.source import Source

MOST_BYTES = 1 << 30  # some minutes of 1080p


class KeptPlans:
    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._runs: dict[int, tuple[int, int]] = {}  # by first frame: the place in the file, and the length
        self._reach = 0  # of the temporal filter, into the past
        self._size = 0

    def __contains__(self, first: int) -> bool:
        return first in self._runs

    def keeping(self, first: int, run: Iterable[Planned]) -> Iterator[Planned]:
        start, count = self._size, 0
        for plan, around in run:
            distances = list(around.neighbours) if around else []
            self._write((replace(plan, spectrum=None), around and replace(around, neighbours={}), distances))
            count, self._reach = count + 1, max(self._reach, -min(distances, default=0))
            yield plan, around
        if self._size < MOST_BYTES:
            self._runs[first] = start, count

    def _write(self, entry: object) -> None:
        if self._size >= MOST_BYTES:
            return
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            data = pickle.dumps(entry, pickle.HIGHEST_PROTOCOL)
            self._size = self._size + len(data) if self._file.write(data) == len(data) else MOST_BYTES
        except OSError:  # a full disk only costs time
            self._size = MOST_BYTES

    def plans(self, first: int, run: Iterator[Source]) -> Iterator[Planned]:
        """They end early if the run does."""
        assert self._file is not None
        (start, count), sources, read, latest = self._runs[first], dict[int, Source](), 0, 0
        self._file.seek(start)
        for place in range(count):
            plan, around, distances = pickle.load(self._file)
            last = plan.position.order + max([0, *distances])
            for source in islice(run, max(last + 1 - read, 0)):
                sources[read], read = source, read + 1
            if read <= last:
                return
            neighbours = {distance: sources[plan.position.order + distance] for distance in distances}
            yield plan, around and replace(around, neighbours=neighbours)
            latest = max(latest, plan.position.order)
            if latest == place:  # a GOP ends
                sources = {order: each for order, each in sources.items() if order > place - self._reach}
