"""Finds the scene cuts, and so parts a clip into the runs from one key frame to the next."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

from percodec.encoder.control.structure import KeyTimer
from percodec.encoder.lookahead.rates import is_alike, unpredicted_share
from percodec.encoder.lookahead.source import Source
from percodec.threads import share

CUT_SHARE = 0.7  # a picture may be a cut if prediction leaves more than this share of its bits
CUT_JUMP = 1.3  # and this many times what it leaves of the picture before or after
LONGEST_FLASH = 3  # frames


class Runs:
    """Each run is an iterator, which must be used up before the next is taken."""

    def __init__(
        self, sources: Iterable[Source], timer: KeyTimer, *, cuts: bool, looks_ahead: bool, threads: int = 1
    ) -> None:
        self._sources, self._timer, self._cuts, self._threads = iter(sources), timer, cuts, threads
        self._ahead = LONGEST_FLASH if looks_ahead else 0
        self._coming: deque[Source] = deque()

    def __iter__(self) -> Iterator[Iterator[Source]]:
        while self._peek(1):
            yield self._run()

    def _peek(self, count: int) -> list[Source]:
        self._coming.extend(islice(self._sources, max(count - len(self._coming), 0)))
        return list(islice(self._coming, count))

    def _run(self) -> Iterator[Source]:
        """Looks at nothing before its key frame, nor past the next one that the timer sets."""
        past = deque([self._coming.popleft()], LONGEST_FLASH + 1)
        alike: deque[bool] = deque()  # for each coming picture, whether it is like the one before
        yield past[0]
        timer = self._timer
        while reach := self._reach(timer := timer.after(past[-1].duration)):
            if self._cuts and not alike:
                pairs = list(pairwise([past[-1], *self._peek(reach)]))
                alike += share(self._is_alike, pairs, self._threads)
            if self._cuts and not alike.popleft() and self._is_cut(list(past), reach):
                return
            past[-1].shrink()  # which a look for a cut may have undone
            past.append(self._coming.popleft())
            yield past[-1]

    def _is_alike(self, pair: tuple[Source, Source]) -> bool:
        alike = is_alike(pair[1], pair[0])
        if self._ahead:  # it will wait for the rest of its GOP
            pair[1].shrink()
        return alike

    def _reach(self, timer: KeyTimer) -> int:
        """Counts the coming pictures that may be looked at, which end before a key frame is due."""
        most = 1 + self._ahead if self._cuts else 1
        for count in range(most):
            coming = self._peek(count + 1)[count:]
            if not coming or timer.is_due(coming[0].duration):
                return count
            timer = timer.after(coming[0].duration)
        return most

    def _is_cut(self, past: list[Source], reach: int) -> bool:
        """After a flash the scene comes back, so some picture on one side still predicts one on the other."""
        left = unpredicted_share(self._coming[0], past[-1])
        if left <= CUT_SHARE:
            return False
        own, *later = self._peek(reach)
        usual = unpredicted_share(past[-1], past[-2]) if len(past) > 1 else 1.0
        if left < CUT_JUMP * min([usual, *(unpredicted_share(other, own) for other in later[:1])]):
            return False
        across = [*((other, past[-1]) for other in later), *((own, other) for other in past[:-1])]
        return all(unpredicted_share(*pair) > max(CUT_SHARE, left / CUT_JUMP) for pair in across)
