"""Gives a standard stream's pictures their places in display order (C.5.2), and finds their references."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

from percodec.bitstream.gaps import OrderGaps
from percodec.bitstream.params import MAX_REFERENCES, Position, Sequence
from percodec.bitstream.records import REPEATED, Damage, Item, StreamPicture
from percodec.bitstream.validate import check_held
from percodec.errors import StreamError

_MAX_DELAY = 256  # pictures that may follow one in coding order and be shown before it
_RECENT = 32  # pictures whose repeats are known as such
_CUT = "the picture is missing: the stream is cut or damaged"


@dataclass(eq=False)
class _Entry:
    item: Item
    order: int = 0
    index: int | None = None
    references: dict[int, _Entry] = field(default_factory=dict)
    kept: tuple[_Entry, ...] = ()

    @property
    def position(self) -> Position:
        own = self.item.coded.position if isinstance(self.item, StreamPicture) else self.item.position
        return own or Position(order=self.order)


def ordered(items: Iterable[Item], max_pixels: int, first: int, gaps: OrderGaps) -> Iterator[Item]:
    """Yields the items in coding order, each once its index is known. Indices count from `first`."""
    ordering = _Ordering(max_pixels, first, gaps)
    for item in items:
        ordering.add(item)
        yield from ordering.settled()
    ordering.end_sequence(is_last=True)
    yield from ordering.settled()


def _shape(sequence: Sequence) -> object:
    """Returns what a picture must share with its references."""
    format = sequence.format
    return sequence.coded_width, sequence.coded_height, format.chroma, format.bit_depth


class _Ordering:
    def __init__(self, max_pixels: int, first: int, gaps: OrderGaps) -> None:
        self._max_pixels = max_pixels
        self._queue: deque[_Entry] = deque()  # in coding order
        self._waiting: list[_Entry] = []  # for an index
        self._held: dict[int, _Entry] = {}  # the reference pictures, by order
        self._sequence: Sequence | None = None
        self._frames, self._hidden = first, count(-1, -1)
        self._last_shown: _Entry | None = None
        self._unplaced: list[_Entry] = []  # lost pictures whose orders could not be read
        self._started = False  # a key frame has come
        self._recent: deque[int] = deque(maxlen=_RECENT)  # the hashes of this sequence's pictures
        self._gaps = gaps
        self._has_fault = False  # in this sequence, of a kind that takes no frame's place
        self._losses = 0  # in this sequence
        self._is_latest_lost = False

    def add(self, item: Item) -> None:
        if isinstance(item, StreamPicture) and self._is_repeat(item):
            item = Damage(0, REPEATED, lost=False)
        if isinstance(item, StreamPicture):
            if self._sequence and _shape(item.sequence) != _shape(self._sequence):
                self._restart()
            self._sequence = item.sequence
            self._add_picture(item)
            self._recent.append(hash(item.coded))
            self._gaps.add(item.coded.position, shown=item.shown)
        elif item.position:
            self._open(item.position)
            self._place(_Entry(item, item.position.order), shown=item.lost)
        else:
            self._add_unplaced(item)
        too_long = len(self._queue) > _MAX_DELAY
        self._show(0 if too_long or not self._sequence else self._sequence.inter.reorder)

    def end_sequence(self, *, is_last: bool = False) -> None:
        """Shows all that wait, with places for those that a cut has taken from between them."""
        self._waiting.sort(key=lambda entry: entry.order)
        last = [entry.position for entry in (self._last_shown, *self._waiting) if entry]
        layers = self._sequence.inter.layers if self._sequence else 1
        # The order of a lost picture may be wrong, and a frame too many would shift the next sequence.
        is_trusted = is_last or self._losses <= self._is_latest_lost
        self._show(0, is_cut=is_trusted and (self._is_latest_lost or self._gaps.is_cut(last, layers)))

    def _show(self, most_waiting: int, *, is_cut: bool = False) -> None:
        self._waiting.sort(key=lambda entry: entry.order)
        while len(self._waiting) > most_waiting:
            entry, last = self._waiting.pop(0), self._last_shown
            if last and (is_cut or (self._has_fault and not self._losses)):
                for order in self._gaps.missing(last.order, entry.order):
                    self._queue.append(_Entry(Damage(0, _CUT), order, self._next_frame()))
            elif last and not self._losses:
                self._gaps.step(last.order, entry.order)
            entry.index, self._last_shown = self._next_frame(), entry

    def _next_frame(self) -> int:
        self._frames += 1
        return self._frames - 1

    def _wait(self, entry: _Entry) -> None:
        self._waiting.append(entry)
        self._is_latest_lost = isinstance(entry.item, Damage)
        self._losses += self._is_latest_lost

    def settled(self) -> Iterator[Item]:
        while self._queue and self._queue[0] not in self._waiting:
            entry = self._queue.popleft()
            item, index = entry.item, self._frames if entry.index is None else entry.index
            if isinstance(item, Damage):
                yield replace(item, frame=index, sequence=self._sequence)
            else:
                references = {order: other.index or 0 for order, other in entry.references.items()}
                kept = frozenset(other.index or 0 for other in entry.kept)
                yield replace(
                    item, index=index, references=references, kept=kept, max_pixels=self._max_pixels
                )
            entry.references, entry.kept = {}, ()  # or each picture would keep all before it alive

    def _restart(self) -> None:
        self.end_sequence()
        self._held, self._last_shown, self._has_fault = {}, None, False
        self._losses, self._is_latest_lost = 0, False
        self._gaps.restart()
        self._recent.clear()

    def _is_repeat(self, picture: StreamPicture) -> bool:
        """A closed key frame may be the same as the one before, and so may those after one that is lost."""
        position, mark = picture.coded.position, hash(picture.coded)
        if position.key:
            return position.open and bool(self._recent) and self._recent[-1] == mark
        return mark in self._recent and not self._unplaced

    def _is_past(self, order: int) -> bool:
        """Says whether it is too late for a picture to take this place."""
        is_shown = self._last_shown is not None and order <= self._last_shown.order
        return is_shown or any(entry.order == order for entry in self._waiting if entry not in self._unplaced)

    def _open(self, position: Position) -> None:
        """An open key frame that does not follow all before it comes from another stream."""
        if position.key:
            later = any(entry.order > position.order for entry in self._waiting)
            if not position.open or later or self._is_past(position.order):
                self._restart()
            self._started, self._unplaced = True, []
        self._held = {order: self._held[order] for order in position.kept if order in self._held}

    def _add_unplaced(self, damage: Damage) -> None:
        """The best guess at the order of a lost picture is the first gap."""
        taken = {entry.order for entry in self._waiting}
        start = min(taken, default=0) if self._last_shown is None else self._last_shown.order + 1
        entry = _Entry(damage, next(order for order in count(start) if order not in taken))
        self._queue.append(entry)
        self._has_fault |= not damage.lost
        if damage.lost:
            self._wait(entry)
            self._unplaced = [*self._unplaced[-MAX_REFERENCES:], entry]

    def _place(self, entry: _Entry, *, shown: bool = True) -> None:
        self._queue.append(entry)
        self._held[entry.order] = entry
        if shown:
            self._wait(entry)
        else:
            entry.index = next(self._hidden)

    def _follows_lost_key_frame(self, position: Position, orders: tuple[int, ...]) -> bool:
        """A picture whose order has been passed is not proof, since an SPS may understate the reordering."""
        others = (entry.order for entry in (*self._held.values(), *self._waiting))
        is_odd = self._unplaced or position.order in others or not self._held.keys() >= set(orders)
        return bool(is_odd) and self._is_past(position.order) and not position.leading

    def _add_picture(self, picture: StreamPicture) -> None:
        position, orders = picture.coded.position, picture.coded.references
        entry, is_stray = _Entry(picture, position.order), self._held.keys().isdisjoint(position.kept)
        is_stray = is_stray and len(orders) > 1  # its own order is more likely wrong than all these lost
        if orders and not is_stray and self._follows_lost_key_frame(position, orders):
            self._restart()
        if missing := [order for order in orders if order not in self._held]:
            cause = f"it is predicted from the picture of POC {missing[0]}, which is missing or damaged"
            entry.item = damage = Damage(0, cause, lost=picture.shown)
            if is_stray:
                self._add_unplaced(damage)
                return
        self._open(position)
        for order in missing:
            self._stand_in(order)
        try:
            check_held(picture.sequence, len({*self._held.values(), *self._waiting}), self._max_pixels)
        except StreamError as error:
            entry.item = Damage(0, str(error), lost=picture.shown)
        if entry.item is picture:
            entry.references = {order: self._held[order] for order in orders}
            entry.kept = tuple(self._held.values())
        self._place(entry, shown=picture.shown)

    def _stand_in(self, order: int) -> None:
        """A reference that never came gets a place of its own, so that the frames keep their numbers."""
        if self._unplaced and (not self._is_past(order) or self._unplaced[-1].order == order):
            self._held[order] = entry = self._unplaced.pop()
            entry.order = order
        elif self._started and not self._is_past(order):
            self._place(_Entry(Damage(0, f"the reference picture of POC {order} is missing"), order))
