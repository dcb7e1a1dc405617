"""HM's strengths of the temporal filter: the keys TemporalFilterStrengthFrame8 and so on."""

from __future__ import annotations

from typing import Any

from percodec.errors import SettingsError
from percodec.settings.declare import excerpt
from percodec.settings.kinds import Kind, Real, Whole

KEY = "TemporalFilterStrengthFrame"

_PERIOD, _STRENGTH = Whole(1, 2**31 - 1), Real(0, 100)

Strengths = tuple[tuple[int, float], ...]  # each with its period in frames, from the shortest on


class StrengthList(Kind):
    expected = "periods with their strengths, as in 8:0.95; 16:1.5"
    metavar = "LIST"

    def parse(self, text: str) -> Any:
        return [[word.strip() for word in part.split(":")] for part in text.split(";") if part.strip()]

    def check(self, value: Any) -> Strengths:
        try:
            pairs = dict(value).items()
        except TypeError:
            raise ValueError(value) from None
        return tuple(sorted({_PERIOD.take(period): _STRENGTH.take(own) for period, own in pairs}.items()))

    def show(self, value: Any) -> str:
        return "; ".join(f"{period}:{_STRENGTH.show(strength)}" for period, strength in value)


def with_strength(strengths: Strengths, key: str, value: Any) -> Strengths:
    """Returns the list with the period that ends `key` set."""
    try:
        return StrengthList().check([*strengths, (_PERIOD.take(key.removeprefix(KEY)), value)])
    except ValueError:
        raise SettingsError(
            f"{key} needs a period of 1 or more in its name, and {_STRENGTH.expected}, not {excerpt(value)}"
        ) from None


def strength_at(strengths: Strengths, index: int) -> float:
    """Returns that of the longest period that divides a frame's number, or 0."""
    return next((strength for period, strength in reversed(strengths) if index % period == 0), 0)
