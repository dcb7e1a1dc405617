"""Cuts frames by time."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from percodec.errors import SettingsError
from percodec.media.animation import duration_of
from percodec.picture import Picture

_ROUNDING = Fraction(3, 5000)  # seconds, since timestamps may be rounded to milliseconds


class Span(NamedTuple):
    """It holds the frames that start in it. Times are in seconds from the first frame."""

    start: Fraction = Fraction()
    duration: Fraction | None = None

    def has_begun(self, time: Fraction) -> bool:
        return time >= self.start - _ROUNDING

    def has_ended(self, time: Fraction) -> bool:
        return self.duration is not None and time >= self.start + self.duration - _ROUNDING

    def empty(self, name: str) -> SettingsError:
        end = f"to {float(self.start + self.duration):g} s" if self.duration else "on"
        return SettingsError(
            f"{name} has no frame from {float(self.start):g} s {end}; change --start or --duration"
        )

    def cut(self, pictures: Iterator[Picture], name: str) -> Iterator[Picture]:
        time, count = Fraction(), 0
        for picture in pictures:
            if self.has_begun(time):
                count += 1
                yield picture
            if self.has_ended(time := time + duration_of(picture)):
                break
        if not count:
            raise self.empty(name)


WHOLE = Span()
