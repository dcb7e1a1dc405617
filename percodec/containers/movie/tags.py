"""A source's tags, chapters and timecode, as the new file is to have them."""

from __future__ import annotations

import io
import re
from fractions import Fraction
from typing import Any

import av

from percodec.media.movie import contents
from percodec.media.movie.clocks import MILLISECOND
from percodec.media.movie.opening import fraction


def unheld(tags: dict[str, str], kind: str) -> list[str]:
    """Lists the tags that MP4's usual boxes have no place for, by writing them and reading them back."""
    file = io.BytesIO()
    with av.open(file, "w", format=kind) as trial:
        trial.metadata.update(dict.fromkeys(tags, "1") | {k: v for k, v in tags.items() if v.isascii()})
        trial.add_stream("pcm_s16le")
        trial.start_encoding()
    with av.open(io.BytesIO(file.getvalue()), "r") as written:
        return [key for key in tags if not contents.tag(written.metadata, key.lower())]


def chapters(source: list[Any], zero: Fraction, end: Fraction | None) -> list[Any]:
    """Gives those that lie between `zero` on the timeline and `end` seconds later."""
    kept = []
    for chapter in source:
        tick = fraction(chapter["time_base"]) or MILLISECOND
        start, stop = max(chapter["start"] * tick - zero, Fraction()), chapter["end"] * tick - zero
        stop = min(stop, end or stop)
        if stop > start or (stop == start and chapter["start"] == chapter["end"]):
            times = {"start": round(start / MILLISECOND), "end": round(stop / MILLISECOND)}
            kept.append({**chapter, **times, "time_base": MILLISECOND})
    return kept


def later_timecode(timecode: str, frames: int, rate: Fraction) -> str:
    """Counts on by so many frames. After a semicolon, nine minutes in ten skip their first numbers."""
    if not (match := re.fullmatch(r"(\d+):(\d+):(\d+)([:;.,])(\d+)", timecode)) or not frames:
        return timecode
    hours, minutes, seconds, frame = map(int, match.group(1, 2, 3, 5))
    per_second = max(round(rate), 1)
    skipped = 0 if match[4] == ":" else per_second // 15
    minutes += 60 * hours
    count = (60 * minutes + seconds) * per_second + frame - skipped * (minutes - minutes // 10) + frames
    tens, rest = divmod(count, 600 * per_second - 9 * skipped)
    count += skipped * (9 * tens + max(rest - skipped, 0) // (60 * per_second - skipped))
    seconds, frame = divmod(count, per_second)
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{match[4]}{frame:02}"
