"""Running points, with resume."""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from percodec.errors import MediaError, PercodecError, SettingsError
from percodec.media import Warn
from percodec.media.common import PathName, python_warning
from percodec.perception.display import Display
from percodec.picture import Picture
from percodec.pipeline.workers import thread_count
from percodec.study import identity
from percodec.study.clips import Clip
from percodec.study.cluster import on_cluster
from percodec.study.coding import add_counts
from percodec.study.measuring import like, means, warn_of_hdr
from percodec.study.metrics import METRICS, select
from percodec.study.peer_files import find_peer
from percodec.study.peers import PEERS
from percodec.study.planning import Codec, Input, Method, check_names, codec_of, inspect
from percodec.study.points import Point
from percodec.study.pool import in_processes
from percodec.study.rows import Row, save_rows
from percodec.study.store import Store, write_file
from percodec.study.tasks import Outcome, Record, Task, codec_for, explain, perform, preview

FRAMES_PER_RUN = 32


def run(
    points: Iterable[Point],
    folder: PathName,
    *,
    metrics: Iterable[str] = METRICS,
    display: Display | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    frames_per_run: int = FRAMES_PER_RUN,
    progress: Callable[[int, int], None] | None = None,
    warn: Warn = python_warning,
) -> list[Row]:
    """A row for each point, in order; one that failed has `error` set. Writes results.csv in `folder`.

    Work that `folder` already holds is not repeated. The rest goes to `jobs` processes (default: all cores),
    to a Dask `scheduler`, or with `in_process` to this thread. `display` is the one that StD assumes for
    every variant. `progress` is told the frames that are done, and their total.
    """
    points, code = list(points), identity.code_digests()
    check_names(points)
    if frames_per_run < 0:
        raise SettingsError(f"a run cannot have {frames_per_run} frames; give 1 or more, or 0 for all")
    method = Method(
        metrics=select(metrics), display=display or Display(), frames_per_run=frames_per_run, code=code
    )
    codecs = [codec_of(point, code) for point in points]  # so that a bad setting stops the study at once
    store = Store(Path(folder))
    inputs = {clip: _opened(clip, store, warn) for clip in dict.fromkeys(point.clip for point in points)}
    if any(isinstance(source, Input) and source.count > 1 for source in inputs.values()):
        _warn_of_unlike_peers(points, codecs, warn)
    for clip, source in inputs.items():
        if isinstance(source, Input):
            warn_of_hdr(clip.name, source.format, method.metrics, warn)
    plans = [
        method.tasks(point.clip, source, codec) if isinstance(source := inputs[point.clip], Input) else []
        for point, codec in zip(points, codecs, strict=True)
    ]

    def execute(tasks: Iterable[Task]) -> Generator[tuple[str, Outcome], None, None]:
        if in_process:
            return ((task.key, perform(task)) for task in tasks)
        return (
            in_processes(tasks, thread_count(jobs))
            if scheduler is None
            else on_cluster(tasks, scheduler, code)
        )

    done = _complete({task.key: task for plan in plans for task in plan}, store, execute, progress)
    rows = []
    for point, plan in zip(points, plans, strict=True):
        runs = {task.key: done[task.key] for task in plan}
        rows.append(_row(point, inputs[point.clip], runs, method.metrics, warn))
    save_rows(rows, Path(folder))
    return rows


def _warn_of_unlike_peers(points: list[Point], codecs: list[Codec], warn: Warn) -> None:
    variants = {
        point.variant.label: (point.variant.peer, c.predicts) for point, c in zip(points, codecs, strict=True)
    }
    ours = [label for label, (peer, predicts) in variants.items() if predicts and not peer]
    intra = [label for label, (peer, predicts) in variants.items() if peer and not predicts]
    if ours and intra:
        names = ", ".join(name for name, peer in PEERS.items() if peer.predicts)
        warn(
            f"{ours[0]} predicts between frames, and the peer {intra[0]} codes each alone; "
            f"for like with like, set KeyInt=1 or take one of {names}"
        )


def _opened(clip: Clip, store: Store, warn: Warn) -> Input | str:
    try:
        source = inspect(clip, warn)
        if not (path := store.preview(source.key(0, 1))).exists():
            with clip.open() as pictures:
                write_file(path, preview(next(iter(pictures))))
    except (PercodecError, OSError) as error:
        return explain(error)
    return source


def _complete(
    tasks: dict[str, Task],
    store: Store,
    execute: Callable[[Iterable[Task]], Generator[tuple[str, Outcome], None, None]],
    progress: Callable[[int, int], None] | None,
) -> dict[str, Record | str]:
    """Each run's record, or why it has none."""
    stored = {key: record for key in tasks if (record := store.load(key))}
    done: dict[str, Record | str] = {
        key: record
        for key, record in stored.items()
        if record.scorer == tasks[key].scorer
        and set(tasks[key].metrics) <= set(record.metrics)
        and (store.preview(key).exists() or not tasks[key].wants_preview)
    }
    pending = (
        replace(task, earlier=(store.stream(key).read_bytes(), stored[key])) if key in stored else task
        for key, task in [item for item in tasks.items() if item[0] not in done]
    )
    report = progress or (lambda _done, _total: None)
    frames, total = sum(tasks[key].count for key in done), sum(task.count for task in tasks.values())
    report(frames, total)
    if len(done) < len(tasks):
        with closing(execute(pending)) as outcomes:
            for key, outcome in outcomes:
                if not isinstance(outcome, str):
                    store.save(key, outcome)
                done[key] = outcome if isinstance(outcome, str) else outcome.record
                frames += tasks[key].count
                report(frames, total)
    return done


def _about(point: Point) -> str:
    variant = point.variant
    if variant.peer is not None:
        return find_peer(variant.peer).about
    configs = [f"-c {Path(config).name}" for config in variant.configs]
    return " ".join(["pcenc", *configs, *(f"--{key}={value}" for key, value in variant.changes)])


def _row(
    point: Point, source: Input | str, runs: dict[str, Record | str], metrics: tuple[str, ...], warn: Warn
) -> Row:
    clip, label = point.clip.name, point.variant.label
    row = Row(clip=clip, variant=label, level=point.level, setting=point.setting, about=_about(point))
    errors = [outcome for outcome in (source, *runs.values()) if isinstance(outcome, str)]
    if errors or isinstance(source, str):
        return replace(row, error=errors[0])
    records = [record for record in runs.values() if isinstance(record, Record)]
    # Once for a point, although each of its runs has figures of its own.
    for message in {re.sub(r"[\d.]+", "", text): text for each in records for text in each.warnings}.values():
        warn(f"{clip}, {label}: {message}")
    bits, counts = Counter[str](), dict[str, dict[str, int]]()
    for record in records:
        bits.update(record.coded.bits)
        add_counts(counts, record.coded.counts)
    frames = [frame for record in records for frame in record.scores]
    scores, format = means(frames), source.format
    return replace(
        row,
        width=format.width,
        height=format.height,
        frames=source.count,
        frame_rate=float(format.frame_rate) if format.frame_rate else None,
        bytes=sum(record.size for record in records),
        encode_seconds=sum(record.coded.seconds for record in records),
        decode_seconds=sum(record.decode_seconds for record in records),
        metrics={name: scores[name] for name in metrics if name in scores},
        frame_bytes=[size for record in records for size in record.coded.sizes],
        frame_metrics={name: [frame[name] for frame in frames] for name in metrics if name in scores},
        bits=dict(bits),
        counts=counts,
        runs=list(runs),
        original=source.key(0, 1),
    )


def decoded(point: Point, row: Row, folder: PathName) -> Iterator[Picture]:
    """Yields the pictures of a point that succeeded, from its stored streams, in the original's format."""
    recipe, store = codec_of(point, identity.code_digests()).recipe, Store(Path(folder))
    with point.clip.open() as source, tempfile.TemporaryDirectory(prefix="percodec-") as scratch:
        codec = codec_for(point.clip, recipe, Path(scratch))
        for key in row.runs:
            if (record := store.load(key)) is None:
                raise MediaError(f"{store.stream(key)} is missing or damaged; run the point again")
            for picture in codec.decode(store.stream(key).read_bytes(), record.coded):
                yield like(picture, source.format)
