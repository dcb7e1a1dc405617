"""With --out-dir, files, globs and folders become pairs of names before any work starts."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import click

from percodec import suffixes
from percodec.errors import SettingsError

from .running import Command


class Batch(NamedTuple):
    folder: str
    suffixes: tuple[str, ...]  # none, one for all, or one for pictures and one for clips
    skip_existing: bool
    only_smaller: bool = False


class Pair(NamedTuple):
    source: str
    output: str


class Plan(NamedTuple):
    pairs: list[Pair]
    passed_over: list[str]


SuffixOf = Callable[[str], str | None]  # an input's output suffix; None passes the input over


def batch_options(default_suffix: str) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        folder = click.Path(file_okay=False, readable=False)
        for option in (
            click.option(
                "--skip-existing", is_flag=True, help="With --out-dir, keep the outputs that exist."
            ),
            click.option(
                "--suffix",
                metavar=".EXT[,.EXT]",
                help=f"With --out-dir, one suffix, or the pictures' and the clips'. [{default_suffix}]",
            ),
            click.option(
                "--out-dir",
                type=folder,
                metavar="DIR",
                help="Take many files, globs or folders, and write here.",
            ),
        ):
            command = option(command)
        return command

    return decorate


def take_batch(options: dict[str, Any], example_suffix: str) -> Batch | None:
    """Takes the options of a batch out of `options`."""
    folder, listed, skip_existing = (options.pop(name) for name in ("out_dir", "suffix", "skip_existing"))
    only_smaller = options.pop("only_smaller", False)
    if folder is None:
        if listed is not None or skip_existing:
            raise click.UsageError("--suffix and --skip-existing go with --out-dir")
        if only_smaller:
            raise click.UsageError("--only-smaller goes with --out-dir")
        return None
    if listed and os.path.basename(listed) != listed:
        raise click.UsageError(
            f"--suffix is the end of a file's name, such as {example_suffix}, not {listed}"
        )
    parts = re.split(r",(?=\.?\w+$)", listed) if listed else []
    own = [part if "." in part else f".{part}" for part in parts]
    if own[1:] and (suffixes.is_movie(f"NAME{own[0]}") or own[1].lower().endswith((*suffixes.HEIF, ".png"))):
        own.reverse()
    return Batch(folder or os.curdir, tuple(own), skip_existing, only_smaller)


def refuse_single(given: dict[str, object]) -> None:
    """`given` holds the value of each flag that names one file."""
    for flag in (flag for flag, value in given.items() if value):
        raise click.UsageError(f"{flag} is for one input, and does not go with --out-dir")


def plan(paths: Sequence[str], batch: Batch, wanted: Collection[str], suffix_of: SuffixOf) -> Plan:
    """From a folder come the files with a `wanted` suffix, and they keep their places below it."""
    if not paths or "-" in paths:
        raise click.UsageError("--out-dir takes files, globs or folders, as in: --out-dir small photos")
    found: dict[str, tuple[str, str]] = {}
    for path in paths:
        for source, name in _files(path, batch.folder, wanted):
            found.setdefault(os.path.abspath(source), (source, os.path.splitext(name)[0]))
    if not found:
        raise SettingsError(
            f"there is no file of a known kind in {', '.join(paths)}; name the files themselves"
        )
    planned = Plan([], [])
    for source, stem in found.values():
        if suffix := suffix_of(source):
            planned.pairs.append(Pair(source, os.path.join(batch.folder, stem + suffix)))
        else:
            planned.passed_over.append(source)
    _check_collisions(planned)
    return planned


def _files(path: str, out_dir: str, wanted: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each file comes with its name in the output folder. A name that matches nothing fails later."""
    matches = [] if os.path.exists(path) else sorted(glob.glob(path, recursive=True))
    for match in matches or [path]:
        if not os.path.isdir(match):
            yield match, os.path.basename(match)
            continue
        for folder, inner, names in os.walk(match, onerror=_raise):
            inner[:] = sorted(
                name
                for name in inner
                if name[0] != "."
                and os.path.realpath(os.path.join(folder, name)) != os.path.realpath(out_dir)
            )
            for name in sorted(names):
                if name[0] != "." and os.path.splitext(name)[1].lower() in wanted:
                    source = os.path.join(folder, name)
                    yield source, os.path.relpath(source, match)


def _raise(error: OSError) -> None:
    raise error


def _check_collisions(planned: Plan) -> None:
    """Case is ignored, as many file systems do."""
    inputs = [pair.source for pair in planned.pairs] + planned.passed_over
    sources = {os.path.realpath(source).casefold(): source for source in inputs}
    taken: dict[str, str] = {}
    for source, output in planned.pairs:
        key = os.path.realpath(output).casefold()
        if key in sources:
            raise SettingsError(
                f"the output {output} would replace the input {sources[key]}; change --out-dir or --suffix"
            )
        if key in taken:
            raise SettingsError(
                f"{taken[key]} and {source} would both become {output}; rename one, or run them apart"
            )
        taken[key] = source
