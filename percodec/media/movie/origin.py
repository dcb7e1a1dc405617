"""The container that pictures come from, for whatever copies the rest of it."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from percodec.media.movie.timeline import Timeline


class Origin(NamedTuple):
    path: str
    name: str
    timeline: Timeline
    start: Fraction  # of the first frame that was asked for, in seconds on the timeline
    length: Fraction | None  # of those that were asked for, if more follow
    skipped: int  # frames before them
    matrix: tuple[int, ...] | None  # how players turn the pictures
    ambient: bytes  # the viewing environment, if one is stated
    dolby_vision: bytes = b""  # the content of a dvvC box
