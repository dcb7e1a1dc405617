"""Gives pictures their places in display order (C.5.2), and finds the pictures that they refer to."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

from percodec.bitstream.params import Position, Sequence
from percodec.bitstream.records import Damage, StreamPicture
from percodec.bitstream.validate import check_held
from percodec.errors import StreamError

_MAX_DELAY = 256  # pictures that may follow one in coding order and be shown before it

Item = StreamPicture | Damage


@dataclass(eq=False)
class _Entry:
    item: Item
    order: int = 0
    index: int | None = None
    references: dict[int, _Entry] = field(default_factory=dict)
    kept: tuple[_Entry, ...] = ()


def ordered(items: Iterable[Item], max_pixels: int) -> Iterator[Item]:
    """The items, still in coding order. Each is held back until its index is known."""
    timeline = _Timeline(max_pixels)
    for item in items:
        timeline.add(item)
        yield from timeline.settled()
    timeline.show(0)
    yield from timeline.settled()


def _shape(sequence: Sequence) -> object:
    """What a picture must share with its references."""
    format = sequence.format
    return sequence.coded_width, sequence.coded_height, format.chroma, format.bit_depth, sequence.extensions


class _Timeline:
    def __init__(self, max_pixels: int) -> None:
        self._max_pixels = max_pixels
        self._queue: deque[_Entry] = deque()  # in coding order
        self._waiting: list[_Entry] = []  # for an index
        self._held: dict[int, _Entry] = {}  # the reference pictures, by order
        self._sequence: Sequence | None = None
        self._frames, self._hidden = 0, count(-1, -1)
        self._last_shown: int | None = None  # its order
        self._unplaced = 0  # lost pictures whose orders could not be read

    def add(self, item: Item) -> None:
        position = item.coded.position if isinstance(item, StreamPicture) else item.position
        if (
            isinstance(item, StreamPicture)
            and self._sequence
            and _shape(item.sequence) != _shape(self._sequence)
        ):
            self._restart()
        if position:
            if position.key and not position.open:
                self._restart()
            self._held = {order: self._held[order] for order in position.kept if order in self._held}
        if isinstance(item, StreamPicture):
            self._sequence = item.sequence
            self._add_picture(item)
        elif position:
            self._place(_Entry(item, position.order))
        elif item.lost:
            self._unplaced += 1
            self._queue.append(_Entry(item, self._first_gap()))
            self._waiting.append(self._queue[-1])
        else:
            self._queue.append(_Entry(item))
        too_long = len(self._queue) > _MAX_DELAY
        self.show(0 if too_long or not self._sequence else self._sequence.inter.reorder)

    def show(self, most_waiting: int) -> None:
        self._waiting.sort(key=lambda entry: entry.order)
        while len(self._waiting) > most_waiting:
            entry = self._waiting.pop(0)
            entry.index, self._frames, self._last_shown = self._frames, self._frames + 1, entry.order

    def settled(self) -> Iterator[Item]:
        while self._queue and self._queue[0] not in self._waiting:
            entry = self._queue.popleft()
            item, index = entry.item, self._frames if entry.index is None else entry.index
            if isinstance(item, Damage):
                yield replace(item, frame=index)
            else:
                references = {order: other.index or 0 for order, other in entry.references.items()}
                kept = frozenset(other.index or 0 for other in entry.kept)
                yield replace(item, index=index, references=references, kept=kept)
            entry.references, entry.kept = {}, ()  # or each picture would keep all before it alive

    def _restart(self) -> None:
        self.show(0)
        self._held, self._last_shown, self._unplaced = {}, None, 0

    def _first_gap(self) -> int:
        """The best guess at the order of a picture whose header is lost."""
        taken = {entry.order for entry in self._waiting}
        start = min(taken, default=0) if self._last_shown is None else self._last_shown + 1
        return next(order for order in count(start) if order not in taken)

    def _place(self, entry: _Entry, *, shown: bool = True) -> None:
        self._queue.append(entry)
        self._held[entry.order] = entry
        if shown:
            self._waiting.append(entry)
        else:
            entry.index = next(self._hidden)

    def _add_picture(self, picture: StreamPicture) -> None:
        entry = _Entry(picture, picture.coded.position.order)
        try:
            check_held(picture.sequence, len({*self._held.values(), *self._waiting}), self._max_pixels)
            entry.references = self._references(picture.coded.position, picture.coded.references)
            entry.kept = tuple(self._held.values())
        except StreamError as error:
            entry.item = Damage(0, str(error), lost=picture.shown)
        self._place(entry, shown=picture.shown)

    def _references(self, position: Position, orders: tuple[int, ...]) -> dict[int, _Entry]:
        """A reference that never came gets a place of its own, so that the frames keep their numbers."""
        missing = [order for order in orders if order not in self._held]
        if not missing:
            return {order: self._held[order] for order in orders}
        for order in missing:
            is_new = self._last_shown is None or order > self._last_shown
            if self._unplaced:
                self._unplaced -= 1
            elif order == missing[0] and is_new and self._held and order != position.order:
                self._place(_Entry(Damage(0, f"the reference picture of POC {order} is missing"), order))
        raise StreamError(
            f"it is predicted from the picture of POC {missing[0]}, which is missing or damaged"
        )
