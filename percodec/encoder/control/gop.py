"""The shapes of a GOP: which pictures come first, and what each is predicted from."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from percodec.bitstream.params import B_SLICE, I_SLICE, MAX_REFERENCES, P_SLICE, Position
from percodec.encoder.control.plan import HM_INTRA_FACTOR, Plan
from percodec.settings.gop_table import GopRow

NOT_A_KEY, OPEN_KEY, CLOSED_KEY = range(3)  # HM's DecodingRefreshType

# The QP of each layer where no lookahead sets it, from the GOP's last picture up; and a key frame's.
_CASCADE, KEY_OFFSET = (-1, 2, 3, 5, 7, 8), -3
_MOST_USED = 8  # NumPicTotalCurr (A.4.1)
_SPARSEST = 32  # frames between the oldest pictures that a chain keeps


def _lists(
    order: int, usable: Collection[int], size: int, kind: int
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Makes them as H.265 does (8.3.4), and shorter if they would name too many pictures."""
    past = sorted((other for other in usable if other < order), reverse=True)
    future = sorted(other for other in usable if other > order)
    first, second = tuple((past + future)[:size]), tuple((future + past)[:size]) if kind == B_SLICE else ()
    return (first, second) if len({*first, *second}) <= _MOST_USED else _lists(order, usable, size - 1, kind)


class Structure(ABC):
    """Plans the pictures from one closed key frame up to the next. Orders count from that key frame."""

    size: int  # of a whole GOP
    settled = 4  # the GOP from which on it repeats itself
    in_order = False  # whether pictures are coded as they are shown, so that each can be planned by itself

    def __init__(self) -> None:
        self._held: dict[int, Plan] = {}  # the pictures that are kept, by order

    def key_frame(self) -> Plan:
        self._held = {0: self._intra(Position())}
        return self._held[0]

    @abstractmethod
    def gop(self, start: int, length: int, refresh: int | None = None) -> list[Plan]:
        """Returns the pictures after the order `start`, in coding order.

        With `refresh`, the last shown is intra.
        """

    @abstractmethod
    def _intra(self, position: Position) -> Plan: ...

    def _add(self, plan: Plan, kept: Iterable[int]) -> Plan:
        """Completes a plan with what it keeps, and with the picture whose motion is likeliest to serve it."""
        self._held = {order: self._held[order] for order in sorted(kept)}
        position = replace(plan.position, kept=tuple(self._held))
        firsts = [(side, entries[0]) for side, entries in enumerate(plan.lists) if entries]
        moving = [
            (abs(order - position.order), -side)
            for side, order in firsts
            if self._held[order].type != I_SLICE
        ]
        plan = replace(plan, position=position, collocated=(-min(moving)[1], 0) if moving else None)
        self._held[position.order] = plan
        return plan


class Pyramid(Structure):
    """The last picture first, then the middle one of each stretch, from both its ends."""

    def __init__(self, size: int, references: int, buffers: int) -> None:
        super().__init__()
        self.size, self._references, self.buffers = size, references, buffers

    def _intra(self, position: Position) -> Plan:
        return Plan(position=position, referenced=True, qp_offset=KEY_OFFSET)

    def gop(self, start: int, length: int, refresh: int | None = None) -> list[Plan]:
        return [self._picture(start + length, 0, referenced=True), *self._between(start, start + length, 1)]

    def _between(self, first: int, last: int, layer: int) -> Iterator[Plan]:
        if last - first > 1:
            middle = (first + last) // 2
            yield self._picture(middle, layer, referenced=last - first > 2)
            yield from self._between(first, middle, layer + 1)
            yield from self._between(middle, last, layer + 1)

    def _picture(self, order: int, layer: int, *, referenced: bool) -> Plan:
        """Keeps all of the future. Of the past it keeps the nearest lower layers, and the last GOP's end."""
        future = [other for other in self._held if other > order]
        past = sorted((other for other in self._held if other < order), reverse=True)
        past = [other for other in past if self._held[other].position.layer < max(layer, 1)]
        ends = [other for other in past if self._held[other].position.layer == 0]
        wanted = dict.fromkeys(past[:1] + ends[:1] + past[1 : self._references] + past[1:] * bool(layer))
        kept = future + list(wanted)[: max(self.buffers - 1 - len(future), 1)]
        plan = Plan(
            position=Position(order=order, key=False, layer=layer),
            type=B_SLICE,
            lists=_lists(order, kept, self._references, B_SLICE),
            referenced=referenced,
            qp_offset=_CASCADE[layer] if referenced else _CASCADE[-1],
        )
        return self._add(plan, kept)

    def chain(self, start: int, length: int) -> list[Plan]:
        """A GOP in display order, for screens: what scrolls into view is coded once, where it first shows."""
        return [self._next(order) for order in range(start + 1, start + length + 1)]

    def _next(self, order: int) -> Plan:
        """Keeps the picture before, and ever sparser ones behind that."""
        kept: list[int] = []
        before = order - 1
        while before in self._held and before not in kept and len(kept) < self.buffers - 1:
            kept.append(before)
            before -= min(before & -before, _SPARSEST)
        plan = Plan(
            position=Position(order=order, key=False),
            type=P_SLICE,
            lists=_lists(order, kept, self._references, P_SLICE),
            referenced=True,
            qp_offset=_CASCADE[1],
        )
        return self._add(plan, kept)


class Tabled(Structure):
    """Plans GOPs as the rows of HM's GOP table say."""

    def __init__(self, rows: tuple[GopRow, ...], qp: float, *, lambda_from_qp: bool, key_offset: int) -> None:
        """Takes the clip's `qp` for the rows' QP model. `key_offset` is added to that of intra pictures."""
        super().__init__()
        self._qp, self._lambda_from_qp, self._key_offset = qp, lambda_from_qp, key_offset
        self.size, self._rows, self.in_order = len(rows), rows, rows[0].order == 1
        self.settled = max(self.settled, *(len(row.deltas) + 1 for row in rows))  # one kept from each GOP
        self._key = self._refreshed = 0  # the orders of the last key frame, and of the last intra picture

    def key_frame(self) -> Plan:
        self._key = self._refreshed = 0
        return super().key_frame()

    def _intra(self, position: Position) -> Plan:
        """In HM, the more pictures lean on it, the lower its lambda."""
        factor = 1 if self._lambda_from_qp else 1 - min(0.05 * (self.size - 1), 0.5)
        return Plan(position=position, referenced=True, qp_offset=self._key_offset, lambda_factor=factor)

    def gop(self, start: int, length: int, refresh: int | None = None) -> list[Plan]:
        """A short GOP leaves out the rows past its end, as in HM, but an intra picture still comes first."""
        plans: list[Plan] = []
        for order, row in self._rows_for(start, length, refreshes=refresh is not None):
            if order == start + length and refresh is not None:
                leads = not self.in_order and length > 1
                plans.append(self._refresh(order, row, key=refresh == OPEN_KEY, leads=leads))
            else:
                plans.append(self._picture(order, row))
        return plans

    def _rows_for(self, start: int, length: int, *, refreshes: bool) -> list[tuple[int, GopRow]]:
        """Returns each picture's order and row, in coding order."""
        if self.in_order:
            orders = range(start + 1, start + length + 1)
            return [(order, self._rows[(order - self._refreshed - 1) % self.size]) for order in orders]
        last = self.size if refreshes else length  # the row of the picture that is shown last
        rows = [row for row in self._rows if row.order < length or row.order == last]
        return [(start + min(row.order, length), row) for row in rows]

    def _kept(self, order: int, row: GopRow) -> list[int]:
        """Returns those that the row names. Where some do not exist, the nearest others stand in.

        The latest picture of layer 0 is kept in any case, so that every layer has one to refer to.
        """
        held = [other for other in self._held if other >= self._key or order < self._key]
        future = [other for other in held if other > order]
        named = [max(other for other in held if not self._held[other].position.layer)]
        named += [order + delta for delta in row.deltas if order + delta in held]
        others = sorted(
            held, key=lambda other: (self._held[other].position.layer > row.layer, abs(other - order))
        )
        wanted = list(dict.fromkeys(named + future + others))
        return wanted[: min(max(len(row.deltas), len({*named, *future})), MAX_REFERENCES - 1)]

    def _refresh(self, order: int, row: GopRow, *, key: bool, leads: bool) -> Plan:
        """`leads` says that leading pictures follow."""
        kept = self._kept(order, row) if leads or not key else []
        self._key, self._refreshed = order if key else self._key, order
        return self._add(self._intra(Position(order=order, key=key, open=key)), kept)

    def _picture(self, order: int, row: GopRow) -> Plan:
        kept, leading = self._kept(order, row), order < self._key
        usable = [other for other in kept if self._held[other].position.layer <= row.layer]
        kind = P_SLICE if row.type == "P" else B_SLICE
        plan = Plan(
            position=Position(order=order, key=False, open=leading, leading=leading, layer=row.layer),
            type=kind,
            lists=_lists(order, usable, row.references, kind),
            referenced=True,
            qp_offset=row.offset_at(self._qp),
            lambda_factor=1 if self._lambda_from_qp else row.qp_factor / HM_INTRA_FACTOR,
            rises_with_qp=not self._lambda_from_qp and row.order != self.size,
            chroma_offsets=(row.cb_qp_offset, row.cr_qp_offset),
            filter_offsets=(row.beta_offset_div2, row.tc_offset_div2),
        )
        return self._add(plan, kept)


def buffers_and_reordering(plans: list[Plan]) -> tuple[int, int]:
    """Returns what a decoder needs for a run of pictures in coding order (C.5.2.2)."""
    buffers, reorder, waiting, due = 1, 0, set[int](), 0
    for plan in plans:
        buffers = max(buffers, len(waiting | set(plan.position.kept)) + 1)
        reorder = max(reorder, sum(order > plan.position.order for order in waiting))
        waiting.add(plan.position.order)
        while due in waiting:
            waiting.remove(due)
            due += 1
    return buffers, reorder


def _with_unshown(plans: list[Plan], reorder: int) -> Iterator[tuple[Position, list[int]]]:
    """Yields each picture with those that wait, if each is shown `reorder` frames after its turn (C.3)."""
    waiting: list[int] = []
    for place, plan in enumerate(plans):
        waiting = [order for order in waiting if order + reorder > place]
        yield plan.position, waiting
        waiting.append(plan.position.order)


def timed_buffers(plans: list[Plan], reorder: int) -> int:
    """Returns the buffers that a decoder needs if it shows each picture at its time."""
    return max(1 + len({*own.kept, *waiting}) for own, waiting in _with_unshown(plans, reorder))


def order_span(plans: list[Plan], reorder: int) -> int:
    """Returns the widest range of orders in use at once, which must be under MaxPicOrderCntLsb / 2 (C.4)."""
    span = anchor = 0  # the order of prevTid0Pic
    for own, waiting in _with_unshown(plans, reorder + 1):  # one that is shown just then counts too
        orders = (own.order, anchor, *own.kept, *waiting)
        span = max(span, max(orders) - min(orders))
        if not (own.layer or own.leading):
            anchor = own.order
    return span
