"""Animations: frames that each have a duration, and a loop count. A Format holds that as the chunk acTL."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from percodec.picture import ASSUMED_RATE, Format, Picture

CONTROL = struct.Struct(">II")  # the number of frames, which a Format leaves at 0; and the loop count
_UNSTATED = Fraction(1, 10)  # how long browsers show a frame whose duration is 0


def loop_count(format: Format) -> int | None:
    """0 is for ever. None unless the format is an animation's."""
    content = dict(format.metadata).get("acTL", b"")
    return CONTROL.unpack(content)[1] if len(content) == CONTROL.size else None


def duration_of(picture: Picture) -> Fraction:
    return picture.duration or 1 / (picture.format.frame_rate or ASSUMED_RATE)


def animated(format: Format, durations: Sequence[Fraction], loops: int | None) -> Format:
    """With the mean frame rate, if there are durations; and with the loop count, if there is one."""
    if durations:
        rate = len(durations) / sum((each or _UNSTATED for each in durations), Fraction())
        format = replace(format, frame_rate=rate.limit_denominator(1 << 16) or rate)
    control = () if loops is None else (("acTL", CONTROL.pack(0, loops)),)
    return replace(format, metadata=(*format.metadata, *control))


def timed(pictures: Iterable[Picture], durations: Sequence[Fraction], loops: int | None) -> Iterator[Picture]:
    """As `animated`, and each with its own duration where the mean rate does not give it."""
    format = None
    for index, picture in enumerate(pictures):
        format = format or animated(picture.format, durations, loops)
        duration = durations[index] or _UNSTATED if durations else None
        is_implied = duration is None or duration * (format.frame_rate or 0) == 1
        own = replace(picture.format, frame_rate=format.frame_rate, metadata=format.metadata)
        yield replace(picture, format=own, duration=None if is_implied else duration)
