"""Cuts a clip into chunks for other machines, and opens one there."""

from __future__ import annotations

import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain, count, islice, repeat, takewhile
from pathlib import Path
from typing import Any

from percodec.encoder.lookahead.planner import has_cuts, longest_run, runs_of
from percodec.errors import PercodecError
from percodec.peekable import Peekable
from percodec.picture import Picture, Plane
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
    whole, config, pictures = encoder.chunk(), encoder.coder.config, Peekable(encoder.pictures())
    start, lengths, spool = whole.start, list[int](), Spool()
    level = config.buffer.start if config and config.buffer else 0
    for run in _runs(encoder, pictures, whole.lengths):
        key = start.frame + spool.count
        opens = config.opens(key, start.segment) if config and by_segments else spool.count >= _FEWEST_FRAMES
        if opens:
            if lengths:
                yield Chunk(start=start, lengths=lengths, is_last=False), spool
                start = replace(start, frame=key, last_key=key - lengths[-1], level=level)
                lengths, spool = [], Spool()
            start = replace(start, segment=key)
        for picture in run:
            spool.add(picture)
        lengths.append(start.frame + spool.count - key)
    if lengths:
        yield Chunk(start=start, lengths=lengths), spool
    next(pictures, None)  # raises what ended them, if it was a failure


def _runs(
    encoder: Encoder, pictures: Peekable[InputFrame], lengths: list[int] | None
) -> Iterator[Iterable[Picture]]:
    setup, held = encoder.coder.setup, deque[Picture]()
    whole = (next(pictures) for _ in takewhile(lambda _: pictures.has(1), count()))
    if lengths is not None or not has_cuts(setup.settings, setup.sequence):
        for length in chain(lengths or (), repeat(longest_run(setup.settings, setup.sequence))):
            if not pictures.has(1):
                return
            yield (each.picture for each in islice(whole, length))

    def planes() -> Iterator[tuple[Plane, ...]]:
        for each in whole:
            held.append(each.picture)
            yield setup.converted(each, encoder.threads)[1].planes

    for run in runs_of(planes(), setup.settings, setup.sequence):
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
