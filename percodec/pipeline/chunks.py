"""Cuts a clip into chunks for other machines, and opens one there."""

from __future__ import annotations

import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import count, islice, takewhile
from pathlib import Path
from typing import Any

from percodec.encoder.lookahead.planner import has_cuts, runs_of
from percodec.encoder.lookahead.source import Source
from percodec.errors import PercodecError
from percodec.media.animation import duration_of
from percodec.peekable import Peekable
from percodec.picture import Picture
from percodec.pipeline import identity
from percodec.pipeline.coder import Chunk, Coder
from percodec.pipeline.encoding import Encoder
from percodec.pipeline.jobs import InputFrame
from percodec.pipeline.plugins import load_plugins
from percodec.pipeline.spool import Spool

_FEWEST_FRAMES = 8  # that are worth sending, where runs are short
_BATCH_BYTES = 1 << 24

Work = Callable[[Iterator[InputFrame], int], Any]  # of a chunk's pictures and a number of threads


def chunks(encoder: Encoder, *, by_segments: bool) -> Iterator[tuple[Chunk, Spool]]:
    """Yields each chunk with its pictures, which wait here since a lost worker takes its copy with it."""
    whole, setup, config = encoder.chunk(), encoder.coder.setup, encoder.coder.config
    start, clock, lengths, spool = whole.start, whole.start.clock, list[int](), Spool()
    level, pictures = setup.buffer.start if setup.buffer else 0, Peekable(encoder.pictures())
    for run in _runs(encoder, pictures, whole.lengths):
        time = clock.time if clock else 0
        if config.opens(time, start.segment) if config and by_segments else spool.count >= _FEWEST_FRAMES:
            if lengths:
                yield Chunk(start=start, lengths=lengths, is_last=False), spool
                start = replace(start, frame=start.frame + spool.count, clock=clock, level=level)
                lengths, spool = [], Spool()
            start = replace(start, segment=time)
        key = spool.count
        for picture in run:
            duration = float(duration_of(picture))
            clock = clock or setup.first_clock(duration)
            _, clock = clock.advanced(duration, setup.buffer, key=spool.count == key)
            spool.add(picture)
        lengths.append(spool.count - key)
    if lengths:
        yield Chunk(start=start, lengths=lengths), spool
    next(pictures, None)  # raises what ended them, if it was a failure


def _runs(
    encoder: Encoder, pictures: Peekable[InputFrame], lengths: list[int] | None
) -> Iterator[Iterable[Picture]]:
    setup, held = encoder.coder.setup, deque[Picture]()
    whole = (next(pictures) for _ in takewhile(lambda _: pictures.has(1), count()))
    for length in lengths or ():
        if pictures.has(1):
            yield (each.picture for each in islice(whole, length))

    def sources() -> Iterator[Source]:
        is_examined = has_cuts(setup.settings, setup.sequence)
        for each in whole:
            held.append(each.picture)
            planes = setup.converted(each, encoder.threads)[1].planes if is_examined else ()
            yield Source(planes, setup.sequence.format, duration_of(each.picture))

    for run in runs_of(sources(), setup.settings, setup.sequence):
        yield (held.popleft() for _ in run)


def batches(spool: Spool) -> Iterator[bytes]:
    """Packs the pictures a few at a time, so that the sender never holds them all."""
    pictures, length = spool.read(), max(_BATCH_BYTES * spool.count // spool.size, 1)
    while batch := list(islice(pictures, length)):
        yield pickle.dumps(batch, pickle.HIGHEST_PROTOCOL)


def packed(coder: Coder, work: Work) -> Callable[..., Any]:
    """Returns what a worker calls with its threads and the batches, to get a result or a PercodecError."""
    plugins = tuple(Path(name).read_bytes() for name in coder.setup.settings.plugins)
    return partial(_open, _codec(), plugins, pickle.dumps(work))


_codec = cache(identity.codec)  # a worker keeps running the code that it first imported


def _open(codec: str, plugins: tuple[bytes, ...], work: bytes, threads: int, *batches: bytes) -> Any:
    if codec != _codec():
        return PercodecError("a worker has another version of percodec; install the same, and restart it")
    try:
        load_plugins(str(Path(_plugin_folder(source).name, "plugin.py")) for source in plugins)
        pictures = (InputFrame(picture) for batch in batches for picture in pickle.loads(batch))
        return pickle.loads(work)(pictures, threads)
    except PercodecError as error:
        return error


@cache
def _plugin_folder(source: bytes) -> tempfile.TemporaryDirectory[str]:
    """Kernels are compiled from files. This one lasts as long as the worker."""
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "plugin.py").write_bytes(source)
    return folder
