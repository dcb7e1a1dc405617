"""Gives the pictures of a native run their places in display order, and finds the frames that are missing.

A picture's place is its order plus the index of the IDR picture before it. So only sound pictures are
placed, and every place that none of them takes is a missing frame.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from percodec.bitstream.params import Sequence
from percodec.bitstream.records import Damage, Item, StreamPicture
from percodec.bitstream.validate import check_held
from percodec.errors import StreamError

_MISSING = "the picture, or one that it is predicted from, is missing or damaged"
_CUT = "the picture is missing: the stream is cut"
_MAX_LOST = 32  # units that wait for a sound one to tell how many of them were pictures


class RunOrdering:
    """Takes a run's pictures in coding order. Its frames are numbered from `first`."""

    def __init__(self, first: int, skipped: int = 0) -> None:
        """It starts at the IDR picture of the index `skipped`."""
        self.frame = first + skipped  # the first that has been neither placed nor given up
        self.index = skipped  # of the next picture in coding order
        self._first = first
        self._sequence: Sequence | None = None
        self._idr = skipped  # the index of the latest IDR picture
        self._ahead: set[int] = set()  # the frames after `frame` that have been placed
        self._held: dict[int, int] = {}  # the frame of each reference picture, by its order
        self._lost: deque[StreamError | None] = deque()  # since the last sound picture; each untold fault
        self._gap: int | None = None  # the index after the last sound picture, once `index` has passed it

    @property
    def count(self) -> int:
        """Returns the number of picture units so far, the lost ones included."""
        return self.index + len(self._lost)

    def fault(self, cause: StreamError | str) -> Damage:
        """Reports damage that takes no frame's place."""
        return Damage.of(self.frame, cause, lost=False)

    def lose(self, fault: StreamError | None) -> Iterator[Damage]:
        """Counts a picture that cannot be used. It has no `fault` of its own if a reference is lost."""
        if fault and self._sequence and self._sequence.inter.reorder:  # nothing tells which frame it was
            yield self.fault(fault)
            fault = None
        self._lost.append(fault)
        if len(self._lost) > _MAX_LOST:
            self._gap, self.index = self.index if self._gap is None else self._gap, self.index + 1
            yield self._give_up(_MISSING)

    def place(self, picture: StreamPicture, index: int) -> Iterator[Item]:
        """Yields the frames that a sound picture shows to be missing, and then the picture in its place."""
        position, self._sequence = picture.coded.position, picture.sequence
        idr = self._idr_of(picture, index)
        if idr is None:
            yield from self.lose(None)
            return
        if idr != self._idr:
            if not position.order:  # a forged order may have reached past this picture
                self._first = max(self._first, self._end - idr)
            yield from self._give_up_before(self._first + idr, _MISSING)
            self._idr, self._held = idr, {}
        self.index, self._gap, frame = index + 1, None, self._first + idr + position.order
        self._held = {order: self._held[order] for order in position.kept if order in self._held}
        while self.frame < frame and len(self._ahead) >= picture.sequence.inter.reorder:
            yield self._give_up(_MISSING)
        yield from self._told()
        yield self._placed(picture, frame)

    def end(self, count: int, sequence: Sequence | None, *, is_cut: bool) -> Iterator[Damage]:
        """Yields what is missing from a run of at least `count` pictures."""
        self._sequence = sequence
        yield from self._give_up_before(max(self._first + count, self._end), _CUT if is_cut else _MISSING)
        yield from self._told()

    @property
    def _end(self) -> int:
        return max(self._ahead, default=self.frame - 1) + 1

    def _is_free(self, frame: int) -> bool:
        return frame >= self.frame and frame not in self._ahead

    def _idr_of(self, picture: StreamPicture, index: int) -> int | None:
        """Returns the index that a picture's order counts from, or None if the picture cannot be used."""
        position, references = picture.coded.position, picture.coded.references
        if position.order == 0:
            return index
        idr, gap = self._idr, self.index if self._gap is None else self._gap
        if gap < index and not references:
            idr = _idr_before(picture, index)
            if idr != self._idr and not gap <= idr < index:
                return None
        elif gap < index and self._follows_lost_idr(picture, index):
            self._held = {}
        is_sound = self._held.keys() >= set(references) and self._is_free(self._first + idr + position.order)
        return idr if is_sound else None

    def _follows_lost_idr(self, picture: StreamPicture, index: int) -> bool:
        """Says whether orders have started again, so that a reference of the right order is the wrong one."""
        position = picture.coded.position
        return not picture.sequence.extensions.tied_checks and (
            position.kept == (0,)
            or not self._is_free(self._first + self._idr + position.order)
            or index - self._idr > max((position.order, *position.kept, self._end - self._first - self._idr))
        )

    def _placed(self, picture: StreamPicture, frame: int) -> Item:
        try:
            check_held(picture.sequence, len({*self._held.values(), *self._ahead}), picture.max_pixels)
        except StreamError as error:
            self._take(frame)
            return Damage.of(frame, error, lost=True)
        references = {order: self._held[order] for order in picture.coded.references}
        picture = replace(picture, index=frame, references=references, kept=frozenset(self._held.values()))
        self._held[picture.coded.position.order] = frame
        self._take(frame)
        return picture

    def _take(self, frame: int) -> None:
        self._ahead.add(frame)
        while self.frame in self._ahead:
            self._ahead.remove(self.frame)
            self.frame += 1

    def _give_up(self, cause: str) -> Damage:
        """Calls the first open frame missing. Where nothing is reordered, it is the first lost unit's."""
        frame, fault = self.frame, self._lost.popleft() if self._lost else None
        self._take(frame)
        return replace(Damage.of(frame, fault or cause, lost=True), sequence=self._sequence)

    def _give_up_before(self, end: int, cause: str) -> Iterator[Damage]:
        while self.frame < end:
            yield self._give_up(cause)

    def _told(self) -> Iterator[Damage]:
        """Reports the faults that no missing frame has taken."""
        while self._lost:
            if fault := self._lost.popleft():
                yield self.fault(fault)


def _idr_before(picture: StreamPicture, index: int) -> int:
    """Works out the index of an intra picture's IDR picture. All up to the last that it keeps came first."""
    position = picture.coded.position
    if picture.sequence.inter.reorder and position.kept:
        return index - 1 - max(position.kept)
    return index - position.order
