"""Cuts a clip into parcels of whole runs for other machines, and opens one there."""

from __future__ import annotations

import io
import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, count, islice, pairwise, repeat, takewhile
from pathlib import Path
from typing import IO, Any

from percodec.encoder.lookahead.planner import has_cuts, longest_run, runs_of
from percodec.errors import MediaError, PercodecError
from percodec.picture import Picture, Plane
from percodec.pipeline import identity
from percodec.pipeline.coder import Coder, Part
from percodec.pipeline.jobs import Given
from percodec.pipeline.plugins import load_plugins
from percodec.pipeline.workers import Peekable

_FEWEST_FRAMES = 8  # that are worth sending, where runs are short
_CHUNK_BYTES = 1 << 24

Work = Callable[[Iterator[Given], int], Any]  # of a parcel's pictures and a number of threads


@dataclass(eq=False)
class Parcel:
    """Its pictures wait in a temporary file, since a lost worker takes its copy with it."""

    first: int  # frame
    last_key: int  # the one before
    file: IO[bytes] = field(default_factory=tempfile.TemporaryFile)
    lengths: list[int] = field(default_factory=list)  # of its runs
    is_last: bool = False
    _ends: list[int] = field(default_factory=lambda: [0])  # of the chunks

    def add(self, run: Iterable[Picture]) -> None:
        self.lengths.append(0)
        for picture in run:
            with _reporting():
                pickle.dump(picture, self.file, pickle.HIGHEST_PROTOCOL)
                self.file.flush()
            self._ends += [self.file.tell()] * (self.file.tell() - self._ends[-1] >= _CHUNK_BYTES)
            self.lengths[-1] += 1

    def chunks(self) -> Iterator[bytes]:
        """Each has whole pictures."""
        for start, end in pairwise([*self._ends, self.file.seek(0, io.SEEK_END)]):
            self.file.seek(start)
            yield self.file.read(end - start)


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MediaError(
            f"cannot keep the workers' frames in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR"
        ) from error


def parcels(
    coder: Coder, given: Iterable[Given], part: Part, threads: int, *, steered: bool
) -> Iterator[Parcel]:
    """If they are `steered` by rate control, each is a stretch, or what `part` has of one."""
    pictures = Peekable(given)
    parcel = Parcel(part.start.frame, part.start.last_key)
    stretch = part.start.stretch
    for run in _runs(coder, pictures, part, threads):
        key = parcel.first + sum(parcel.lengths)
        if steered and coder.terms:
            opens = coder.terms.opens(key, stretch)
        else:
            opens = key - parcel.first >= _FEWEST_FRAMES
        stretch = key if opens else stretch
        if opens and parcel.lengths:
            yield parcel
            parcel = Parcel(key, key - parcel.lengths[-1])
        parcel.add(run)
    if parcel.lengths:
        parcel.is_last = True
        yield parcel
    else:
        parcel.file.close()
    next(pictures, None)  # raises what ended them, if it was a failure


def _runs(coder: Coder, pictures: Peekable[Given], part: Part, threads: int) -> Iterator[Iterable[Picture]]:
    setup, held = coder.setup, deque[Picture]()
    whole = (next(pictures) for _ in takewhile(lambda _: pictures.has(1), count()))
    if part.lengths is not None or not has_cuts(setup.settings, setup.sequence):
        for length in chain(part.lengths or (), repeat(longest_run(setup.settings, setup.sequence))):
            if not pictures.has(1):
                return
            yield (each.picture for each in islice(whole, length))

    def planes() -> Iterator[tuple[Plane, ...]]:
        for each in whole:
            held.append(each.picture)
            yield setup.converted(each, threads)[1].planes

    for run in runs_of(planes(), setup.settings, setup.sequence):
        yield (held.popleft() for _ in run)


def packed(coder: Coder, work: Work) -> Callable[..., Any]:
    """What a worker calls with its threads and a parcel's chunks. It gives a result or a PercodecError."""
    plugins = tuple(Path(name).read_bytes() for name in coder.setup.settings.plugins)
    return partial(_open, _codec(), plugins, pickle.dumps(work))


_codec = cache(identity.codec)  # a worker keeps running the code that it first imported


def _open(codec: str, plugins: tuple[bytes, ...], work: bytes, threads: int, *chunks: bytes) -> Any:
    if codec != _codec():
        return PercodecError("a worker has another version of percodec; install the same, and restart it")
    try:
        load_plugins(str(Path(_plugin_folder(source).name, "plugin.py")) for source in plugins)
        return pickle.loads(work)(_unpacked(chunks), threads)
    except PercodecError as error:
        return error


@cache
def _plugin_folder(source: bytes) -> tempfile.TemporaryDirectory[str]:
    """Kernels are compiled from files. This one lasts as long as the worker."""
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "plugin.py").write_bytes(source)
    return folder


def _unpacked(chunks: Iterable[bytes]) -> Iterator[Given]:
    for chunk in chunks:
        file = io.BytesIO(chunk)
        while file.tell() < len(chunk):
            yield Given(pickle.load(file))
