"""Says by how much a stream missed its size, and why."""

from __future__ import annotations

from collections import defaultdict

from percodec.encoder.rate.search import SIZE_TOLERANCE

# What kept a picture from the QP that its budget asked for.
FREE, CEILING, FLOOR, CAP = "", "ceiling", "floor", "cap"

_ONE_PASS_TOLERANCE = 0.05
_MOSTLY = 0.9


class Spending:
    """It adds up the frames' bytes and seconds by what held their QPs."""

    def __init__(self) -> None:
        self._sizes: dict[str, int] = defaultdict(int)
        self._seconds: dict[str, float] = defaultdict(float)

    def add(self, held_by: str, size: int, duration: float) -> None:
        self._sizes[held_by] += size
        self._seconds[held_by] += duration

    @property
    def seconds(self) -> float:
        return sum(self._seconds.values())

    def warnings(self, ending: int, target: float, *, one_pass: bool) -> list[str]:
        """Takes the bytes that follow the last frame, and those that were asked for in all."""
        size = sum(self._sizes.values()) + ending
        tolerance = _ONE_PASS_TOLERANCE if one_pass else SIZE_TOLERANCE
        if not self.seconds or abs(size / target - 1) <= tolerance:
            return []
        cause = self._cause(size - target, target, one_pass)
        return [
            f"the stream has {size} bytes, not within {tolerance:.0%} of the {target:.0f} asked for: {cause}"
        ]

    def _cause(self, miss: float, target: float, one_pass: bool) -> str:
        def explains(held_by: str) -> bool:
            """Says whether those frames make up half of the miss."""
            share = target * self._seconds[held_by] / self.seconds
            return (self._sizes[held_by] - share) / miss >= 0.5

        if miss > 0 and (explains(CEILING) if one_pass else self._sizes[CEILING]):
            return "QPs stop at 51, so the input may need scaling down"
        if miss < 0 and self._seconds[FLOOR] >= _MOSTLY * self.seconds:
            return "the clip has no use for more"
        if miss < 0 and (explains(CAP) if one_pass else self._sizes[CAP]):
            return "--max-rate holds it back"
        if miss < 0 and explains(FLOOR):
            easy = f"{self._seconds[FLOOR]:.1f} of its {self.seconds:.1f} s need fewer even at the lowest QP"
            return f"{easy}, and one pass cannot move their bits to the rest; try two" if one_pass else easy
        if not one_pass:
            return "the forecasts were off, and the last frames could not make up for that"
        left = "an excess is paid back" if miss > 0 else "the bits that were saved are spent"
        return f"one pass cannot foresee a clip, and this one ends before {left}; try two passes"
