"""HM's GOP table: the rows Frame1, Frame2 and so on."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from percodec.settings.declare import excerpt
from percodec.settings.faults import refuse
from percodec.settings.kinds import Kind, Real, Whole

MAX_ROWS = 64

# For each field of a GopRow that is a column: HM's name for it, and its values.
_COLUMNS: dict[str, tuple[str, Kind]] = {
    "order": ("POC", Whole(1, MAX_ROWS)),
    "qp_offset": ("QPoffset", Whole(-51, 51)),
    "model_offset": ("QPOffsetModelOff", Real(-100, 100)),
    "model_scale": ("QPOffsetModelScale", Real(-10, 10)),
    "cb_qp_offset": ("CbQPoffset", Whole(-12, 12)),
    "cr_qp_offset": ("CrQPoffset", Whole(-12, 12)),
    "qp_factor": ("QPfactor", Real(0.001, 100)),
    "tc_offset_div2": ("tcOffsetDiv2", Whole(-6, 6)),
    "beta_offset_div2": ("betaOffsetDiv2", Whole(-6, 6)),
    "layer": ("temporal_id", Whole(0, 6)),
    "references": ("#ref_pics_active", Whole(1, 15)),
    "deltas": ("#ref_pics", Whole(1, 15)),
}
_DELTA = ("reference picture", Whole(-1024, 1024))
# HM added the chroma offsets, and then the QP model. Each layout is given by the columns that it lacks.
_LAYOUTS = {
    "HM 16.8": ("model_offset", "model_scale", "cb_qp_offset", "cr_qp_offset"),
    "HM 16.8, with chroma offsets": ("model_offset", "model_scale"),
    "HM 16.22": (),
}
_MOST_MODELLED = 3  # QPs that the model adds


class GopRow(NamedTuple):
    type: str
    order: int  # within the GOP, from 1
    qp_offset: int
    qp_factor: float
    tc_offset_div2: int
    beta_offset_div2: int
    layer: int
    references: int  # in each list
    deltas: tuple[int, ...]  # to the pictures that are kept
    model_offset: float = 0
    model_scale: float = 0
    cb_qp_offset: int = 0
    cr_qp_offset: int = 0

    def offset_at(self, qp: float) -> int:
        """Returns what the row adds to a clip's QP: its own offset, and what its QP model gives."""
        modelled = (qp + self.qp_offset) * self.model_scale + self.model_offset + 0.5
        return self.qp_offset + math.floor(min(max(modelled, 0), _MOST_MODELLED))


class _Reading(NamedTuple):
    """A row, as one layout reads it."""

    values: dict[str, Any]
    faults: list[str]
    misfits: int  # words that are wrong or missing
    is_whole: bool  # whether the words after the reference pictures are those of HM's predicted sets


class Rows(Kind):
    """The rows stay text until they are needed, since an all-intra config never uses them."""

    expected = "rows of HM's GOP table with ; between them"
    metavar = "ROWS"

    def parse(self, text: str) -> Any:
        return text.split(";") if text.strip() else []

    def check(self, value: Any) -> tuple[str, ...]:
        if not isinstance(value, list | tuple) or not all(isinstance(row, str) for row in value):
            raise ValueError(value)
        return tuple(" ".join(row.split()) for row in value)

    def show(self, value: Any) -> str:
        return "; ".join(value)


def with_row(rows: tuple[str, ...], number: int, text: str) -> tuple[str, ...]:
    """Returns the table with its row FrameN set. No GOP reaches a row past the last possible one."""
    if not 1 <= number <= MAX_ROWS:
        return rows
    padded = (*rows, *[""] * (number - len(rows)))
    return (*padded[: number - 1], " ".join(text.replace(";", " ").split()), *padded[number:])


def parse_table(rows: tuple[str, ...], size: int) -> tuple[GopRow, ...]:
    """Reads the first `size` rows, in the layout that suits them best. The oldest wins a tie."""
    given = {f"Frame{number}": text.split() for number, text in enumerate(rows[:size], 1) if text}
    readings = {name: [_read_row(*row, name) for row in given.items()] for name in _LAYOUTS}

    def doubt(layout: str) -> tuple[int, int]:
        own = readings[layout]
        return sum(row.misfits for row in own), sum(not row.is_whole for row in own)

    layout = min(_LAYOUTS, key=doubt)
    faults = [fault for row in readings[layout] for fault in row.faults]
    if faults:
        faults[-1] += f"; the rows are taken to be laid out as in {layout}"
    if missing := [key for number in range(1, size + 1) if (key := f"Frame{number}") not in given]:
        faults.insert(0, f"GOPSize is {size}, but the GOP table has no {', '.join(missing)}; add each row")
    refuse(faults)
    table = tuple(GopRow(**row.values) for row in readings[layout])
    refuse(_order_faults(table))
    return table


def _order_faults(table: tuple[GopRow, ...]) -> Iterator[str]:
    orders, size = [row.order for row in table], len(table)
    if sorted(orders) != list(range(1, size + 1)):
        yield f"the GOP table must have each POC from 1 to GOPSize ({size}) once"
        return
    if orders[0] != size and orders != sorted(orders):
        yield f"the GOP table must start with POC {size}, or have its POCs in order"
        return
    for number, row in enumerate(table, 1):
        yield from _reference_faults(f"Frame{number}", row, orders[: number - 1])
        if row.order == size and row.layer:  # picture orders are sent relative to that layer's
            yield f"Frame{number} ends the GOP, so its temporal_id must be 0, not {row.layer}"


def _reference_faults(key: str, row: GopRow, earlier: list[int]) -> Iterator[str]:
    """Checks a row's reference pictures against the POCs that the GOP has coded before it."""
    for delta in row.deltas:
        if delta == 0:
            yield f"{key} refers to itself; give each reference picture by its distance in POC"
        elif row.deltas.count(delta) > 1:
            yield f"{key} names the reference picture {delta} twice; name it once"
        elif (order := row.order + delta) > 0 and order not in earlier:
            yield f"{key} refers to POC {order}, which is coded after it; reorder the rows"


def _read_row(key: str, words: list[str], layout: str) -> _Reading:
    faults, missing, rest = list[str](), list[str](), iter(words[1:])

    def take(name: str, kind: Kind) -> Any:
        if (word := next(rest, None)) is None:
            missing.append(name)
            return None
        try:
            return kind.take(word)
        except ValueError:
            faults.append(f"{key}'s {name} must be {kind.expected}, not {excerpt(word)}")
            return None

    if words[0].upper() not in ("P", "B"):
        faults.append(f"{key}'s type must be P or B, not {excerpt(words[0])}")
    values = {field: take(*column) for field, column in _COLUMNS.items() if field not in _LAYOUTS[layout]}
    values |= {"type": words[0].upper(), "deltas": tuple(take(*_DELTA) for _ in range(values["deltas"] or 0))}
    misfits = len(faults) + len(missing)
    if missing:
        faults.append(f"{key} ends before its {missing[0]}")
    return _Reading(values, faults, misfits, _is_prediction(list(rest)))


def _is_prediction(words: list[str]) -> bool:
    """Tells whether these are HM's last columns, which only say how to send the reference pictures."""
    if words[:1] == ["1"]:
        return words[2:3] == [str(len(words) - 3)]
    return words in ([], ["0"]) or (words[0] == "2" and len(words) == 2)
