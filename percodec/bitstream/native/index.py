"""The index of a run's key frames. docs/format/movie.md is the specification."""

from __future__ import annotations

import io
import os
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import BinaryIO, NamedTuple

from percodec.bitstream import nal
from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.native import side
from percodec.errors import StreamError

MAX_ENTRIES = 1 << 16
_MAX_RUNS = 1 << 12  # that are followed back from the end of a file
_MAX_STEP = (1 << 63) - 1
_TICK = Fraction(1, 10**9)
_END_BYTES = 32  # that hold an end unit, and the tail before it


class Place(NamedTuple):
    """Says where a key frame is, or where a run starts or ends."""

    frame: int = 0
    time: Fraction = Fraction()
    offset: int = 0  # in bytes

    def after(self, start: Place) -> Place:
        return Place(start.frame + self.frame, start.time + self.time, start.offset + self.offset)


class Run(NamedTuple):
    """Its places count from the start of the file."""

    start: Place
    keys: tuple[Place, ...] = ()  # but for the first


def write_index(places: list[Place]) -> bytes:
    """Takes the key frames after the first, and last the place of this unit, from the run's start."""
    bits = BitWriter()
    bits.ue(len(places) - 1)
    for last, place in pairwise([Place(), *places]):
        bits.ue(place.frame - last.frame)
        bits.ue(min(round(place.time / _TICK) - round(last.time / _TICK), _MAX_STEP))
        bits.ue(place.offset - last.offset)
    return side.pack(nal.NATIVE_INDEX, bits.finish())


def read_index(body: bytes) -> list[Place]:
    bits, places = BitReader(body, "index"), [Place()]
    for _ in range(bits.ue("the number of entries", MAX_ENTRIES) + 1):
        frames, ticks, size = (bits.ue("an entry", _MAX_STEP) for _ in Place._fields)
        places.append(Place(frames, ticks * _TICK, size).after(places[-1]))
    bits.finish()
    return places[1:]


def indexed_runs(file: BinaryIO) -> list[Run]:
    """Follows the indices back from the end to the file's position. Every run must have one."""
    if not (hasattr(file, "seekable") and file.seekable()):
        return []
    base, found = file.tell(), list[tuple[int, list[Place]]]()
    end = file.seek(0, os.SEEK_END)
    try:
        while end > base and len(found) < _MAX_RUNS:
            start, places = _index_before(file, end)
            if not all(0 < key.offset < places[-1].offset for key in places[:-1]):
                raise StreamError("a key frame lies outside its run")
            found.append((end := start - places[-1].offset, places))
    except StreamError:
        return []
    finally:
        file.seek(base)
    runs, start_place = [], Place()
    for offset, (*keys, last) in reversed(found) if end == base else ():
        start_place = start_place._replace(offset=offset)
        runs.append(Run(start_place, tuple(key.after(start_place) for key in keys)))
        start_place = last.after(start_place)
    return runs


def _index_before(file: BinaryIO, end: int) -> tuple[int, list[Place]]:
    """Returns the offset and the content of the index of the run that ends there."""
    start = file.seek(max(end - _END_BYTES, 0))
    last = file.read(end - start)
    last = last.rpartition(nal.START_CODE + nal.header(nal.NATIVE_END))[0] or last
    size = side.stated_size(last)
    if not 0 < size <= min(start + len(last), 2 * side.MAX_BODY_BYTES):
        raise StreamError("the run has no index")
    start = file.seek(start + len(last) - size)
    unit = next(nal.split(io.BytesIO(file.read(size)), size), nal.NalUnit(b"", 0))
    if unit.type != nal.NATIVE_INDEX or not side.is_sound(unit):
        raise StreamError("the index is damaged")
    return start, read_index(side.body_of(unit))


def last_key(runs: list[Run], is_early: Callable[[Place], bool]) -> tuple[Run, Place]:
    """Returns the last key frame that is early enough, or else the first, with its run."""
    keys = [(run, key) for run in runs for key in (run.start, *run.keys)]
    return next((pair for pair in reversed(keys) if is_early(pair[1])), keys[0])
