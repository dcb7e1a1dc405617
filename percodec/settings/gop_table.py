"""HM's GOP table: the rows Frame1, Frame2 and so on."""

from __future__ import annotations

from typing import Any, NamedTuple

from percodec.errors import SettingsError
from percodec.settings.declare import excerpt
from percodec.settings.kinds import Kind, Real, Whole

MAX_ROWS = 64
_COLUMNS = (
    ("POC", Whole(1, MAX_ROWS)), ("QPoffset", Whole(-51, 51)), ("QPfactor", Real(0.001, 100)),
    ("tcOffsetDiv2", Whole(-6, 6)), ("betaOffsetDiv2", Whole(-6, 6)), ("temporal_id", Whole(0, 6)),
    ("#ref_pics_active", Whole(1, 15)), ("#ref_pics", Whole(1, 15)),
)  # fmt: skip
_DELTA = ("reference picture", Whole(-1024, 1024))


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


class Rows(Kind):
    """As text: an all-intra config's rows are never used, so they are read only when they are needed."""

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
    """The table with its row FrameN set. No GOP reaches a row past the last possible one."""
    if not 1 <= number <= MAX_ROWS:
        return rows
    padded = (*rows, *[""] * (number - len(rows)))
    return (*padded[: number - 1], " ".join(text.replace(";", " ").split()), *padded[number:])


def parse_table(rows: tuple[str, ...], size: int) -> tuple[GopRow, ...]:
    """The first `size` rows, in the layout of HM 16.8."""
    if missing := [number for number in range(1, size + 1) if number > len(rows) or not rows[number - 1]]:
        raise SettingsError(f"GOPSize is {size}, but the GOP table has no Frame{missing[0]}; add that row")
    table = tuple(_parse_row(f"Frame{number}", rows[number - 1].split()) for number in range(1, size + 1))
    orders = [row.order for row in table]
    if sorted(orders) != list(range(1, size + 1)):
        raise SettingsError(f"the GOP table must have each POC from 1 to GOPSize ({size}) once")
    if orders[0] != size and orders != sorted(orders):
        raise SettingsError(f"the GOP table must start with POC {size}, or have its POCs in order")
    for number, row in enumerate(table, 1):
        _check_references(f"Frame{number}", row, orders[: number - 1])
        if row.order == size and row.layer:  # picture orders are sent relative to that layer's
            raise SettingsError(f"Frame{number} ends the GOP, so its temporal_id must be 0, not {row.layer}")
    return table


def _check_references(key: str, row: GopRow, earlier: list[int]) -> None:
    """`earlier` are the POCs that the GOP has coded before it."""
    for delta in row.deltas:
        if delta == 0:
            raise SettingsError(f"{key} refers to itself; give each reference picture by its distance in POC")
        if row.deltas.count(delta) > 1:
            raise SettingsError(f"{key} names the reference picture {delta} twice; name it once")
        if (order := row.order + delta) > 0 and order not in earlier:
            raise SettingsError(f"{key} refers to POC {order}, which is coded after it; reorder the rows")


def _parse_row(key: str, words: list[str]) -> GopRow:
    def take(place: int, column: tuple[str, Kind]) -> Any:
        name, kind = column
        if place >= len(words):
            raise SettingsError(f"{key} ends before its {name}; rows are laid out as in HM 16.8")
        try:
            return kind.take(words[place])
        except ValueError:
            raise SettingsError(
                f"{key}'s {name} must be {kind.expected}, not {excerpt(words[place])}; "
                "rows are laid out as in HM 16.8"
            ) from None

    if words[0].upper() not in ("P", "B"):
        raise SettingsError(f"{key}'s type must be P or B, not {excerpt(words[0])}")
    *values, count = (take(place, column) for place, column in enumerate(_COLUMNS, 1))
    deltas = tuple(take(1 + len(_COLUMNS) + place, _DELTA) for place in range(count))
    return GopRow(words[0].upper(), *values, deltas)  # type: ignore[call-arg]
