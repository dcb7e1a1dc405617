"""pcbench turns its arguments into points here, and the rows into what it prints."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from percodec import study
from percodec.errors import SettingsError
from percodec.media import check_distinct, is_stdout, open_output
from percodec.perception import Display, display_of
from percodec.settings import Settings
from percodec.settings.config_file import read_config
from percodec.settings.resolve import Choices, find_key
from percodec.study.clips import INPUT_SETTINGS
from percodec.study.measuring import means
from percodec.study.metrics import select

from .bench_options import Study, assignment, numbers
from .console import Console
from .running import BAD_DATA, DONE

QPS = "22,27,32,37"

_PROGRESS_LINES = 20  # in a log, which has no bar


def _split(changes: dict[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """The changes that describe the input come first, and then the others."""
    inputs = {key: value for key, value in changes.items() if find_key(key)[1] in INPUT_SETTINGS}
    return inputs, {key: value for key, value in changes.items() if key not in inputs}


def _variant(text: str, common: dict[str, str]) -> study.Variant:
    parts = [text] if os.path.exists(text) else text.split(",")
    configs = [part for part in parts if "=" not in part or os.path.exists(part)]
    own = dict(assignment(part) for part in parts if part not in configs)
    return study.variant(*configs).changed(common, in_label=False).changed(own)


def _swept_values(sweeps: tuple[str, ...]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for key, listed in map(assignment, sweeps):
        if find_key(key) in map(find_key, values):
            raise SettingsError(f"{key} is swept twice; give all its values in one --sweep")
        values[key] = listed.split(",")
    return values


def _peer(text: str) -> study.Variant:
    name, sign, levels = text.rpartition("=")
    if not sign or os.path.exists(text):
        return study.peer(text)
    return study.peer(name, levels=numbers(levels) if levels else ())


def _variants(job: Study, common: dict[str, str]) -> list[study.Variant]:
    texts = list(dict.fromkeys(job.configs))
    if not texts and (job.sweeps or not job.peers):
        texts = ["default"]
    configs = [_variant(text, common) for text in texts]
    labels = [config.label for config in configs]
    configs = [
        replace(config, label=text) if labels.count(config.label) > 1 else config
        for config, text in zip(configs, texts, strict=True)
    ]
    if job.zeta is not None:
        configs = [replace(config, axis="zeta", levels=tuple(numbers(job.zeta))) for config in configs]
    values = _swept_values(job.sweeps)
    swept = [variant for config in configs for variant in study.sweep(config, values)] if values else []
    peers = map(_peer, job.peers)
    return list(dict.fromkeys([*configs, *swept, *peers]))


@contextmanager
def _progress(console: Console) -> Iterator[Callable[[int, int], None]]:
    shown: int | None = None

    def report(done: int, total: int) -> None:
        nonlocal shown
        if shown is None:
            earlier = f"; {done} are already done" if done else ""
            console.note(f"{total - done} frames to code or score{earlier}")
            stack.enter_context(console.bar(total))
        elif not sys.stderr.isatty() and _PROGRESS_LINES * done // total > _PROGRESS_LINES * shown // total:
            console.note(f"{done} of {total} frames")
        console.advance(done - (shown or 0))
        shown = done

    with ExitStack() as stack:
        try:
            yield report
        except KeyboardInterrupt:
            console.note("the finished points are kept; repeat the command to resume")
            raise


def run_study(job: Study, anchor: str | None, console: Console) -> int:
    described, common = _split(job.changes)
    variants = _variants(job, common)
    for variant in variants:
        for message in Choices().apply(e for config in variant.configs for e in read_config(config)).warnings:
            console.warn(message)
    if anchor is not None and anchor not in (labels := [variant.label for variant in variants]):
        raise SettingsError(f"the study has no variant {anchor!r}; it has {', '.join(labels)}")
    points = study.grid(study.find_clips(job.inputs, **described), variants, numbers(job.qp or QPS))
    first = points[0].settings() if variants[0].peer is None else Settings.from_config("hevc", **common)
    with _progress(console) as progress:
        rows = study.run(
            points,
            job.out,
            metrics=job.metrics,
            display=display_of(first),
            jobs=job.jobs,
            scheduler=job.scheduler,
            frames_per_run=job.frames_per_run,
            progress=progress,
            warn=console.warn,
        )
    _show_table(console, rows, anchor, markdown=False)
    page = study.write_report(job.out, anchor)
    console.note(f"wrote {page.with_name('results.csv')} and {page}")
    return BAD_DATA if _show_failures(rows, console.error) else DONE


def _show_table(console: Console, rows: list[study.Row], anchor: str | None, markdown: bool) -> None:
    table = study.bd_table(rows, anchor)
    for warning in table.warnings:
        console.warn(warning)
    if table.rates:
        console.show(table.markdown() if markdown else table.text())
    else:
        console.note("there is one variant; add a -c or a --peer to get BD-rates")


def _show_failures(rows: list[study.Row], say: Callable[[str], None]) -> bool:
    causes: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        if row.error:
            causes.setdefault((row.clip, row.error), []).append(f"{row.variant} at {row.setting}")
    for (clip, cause), places in causes.items():
        more = f" and {len(places) - 1} more" if len(places) > 1 else ""
        say(f"{clip}, {places[0]}{more}: {cause}")
    if causes:
        say(f"{sum(map(len, causes.values()))} of {len(rows)} points failed; another run tries only those")
    return bool(causes)


def report_study(
    console: Console,
    folder: str,
    anchor: str | None,
    plot_file: str | None,
    frames_file: str | None,
    plot_metrics: str,
    markdown: bool,
) -> None:
    check_distinct([], [plot_file, frames_file])
    rows = study.load_rows(folder)
    _show_table(console, rows, anchor, markdown)
    _show_failures(rows, console.warn)
    if plot_file is not None:
        study.plot(rows, plot_metrics.split(","), plot_file)
    if frames_file is not None:
        study.plot(rows, plot_metrics.split(","), frames_file, by_frame=True)
    console.note(f"wrote {study.write_report(folder, anchor)}")


def compare_files(
    console: Console,
    original: str,
    decoded: str,
    metrics: list[str],
    changes: dict[str, str],
    json_file: str | None,
) -> None:
    check_distinct([original, decoded], [json_file])
    described, others = _split(changes)
    display = display_of(Settings.from_config("hevc", **others)) if others else Display()
    console.stdout_has_data = json_file is not None and is_stdout(json_file)
    with ExitStack() as stack:
        output = stack.enter_context(open_output(json_file)) if json_file else None
        frames = study.compare(
            original, decoded, metrics=metrics, display=display, warn=console.warn, settings=described
        )
        scores = means(frames)
        if output is not None:
            output.write(json.dumps({"mean": scores, "frames": frames}, indent=1).encode() + b"\n")
    console.show(f"{'Frames':12}{len(frames):14}")
    for name in select(metrics):
        metric = study.METRICS[name]
        value = f"{scores[name]:.{6 if metric.kind == 'similarity' else 4}f}" if name in scores else "n/a"
        unit = " dB" if metric.kind == "db" and name in scores else ""
        console.show(f"{metric.title:12}{value:>14}{unit}")
