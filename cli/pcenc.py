"""The pcenc command. Nothing here imports numpy, so help and mistakes are quick."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import click

from percodec import suffixes
from percodec.errors import SettingsError
from percodec.settings import Settings
from percodec.settings.by_name import check_stream_name, settings_for
from percodec.settings.config_file import Entry
from percodec.settings.resolve import Choices

from . import running
from .batch_plan import Batch, Pair, batch_options, plan, refuse_single, take_batch
from .console import Console
from .flags import ENTRIES, SettingsCommand
from .jobs import EncodeJob
from .running import FILE

_SUFFIX = ".pcv"
# What is about one input.
_NAMING_KEYS = {"-i": "InputFile", "-b": "BitstreamFile", "-o": "ReconFile"}
_NAMING_OPTIONS = {
    "--json": "json_file",
    "--write-config": "write_config",
    "--prediction": "prediction",
    "--block-map": "block_map",
    "--std-map": "std_map",
    "--compile": "compile_",
}


@click.command(cls=SettingsCommand, context_settings=running.CONTEXT)
@click.argument("paths", nargs=-1, type=FILE, metavar="[INPUT [STREAM]]")
@running.common_options
@batch_options(_SUFFIX)
@click.option("--only-smaller", is_flag=True, help="With --out-dir, skip a file that would not get smaller.")
@click.option("--write-config", type=FILE, metavar="FILE", help="Write settings that reproduce the stream.")
@click.option("--resume", is_flag=True, help="Save progress, so that a stopped encode can go on.")
@click.option("--keep-going", is_flag=True, help="Code a damaged recording to its end. Still exits 1.")
@click.option("--scheduler", metavar="ADDRESS", help="Code on the workers of this Dask scheduler.")
@click.option("--prediction", type=FILE, metavar="PNG", help="Write the luma prediction picture.")
@click.option("--block-map", type=FILE, metavar="PNG", help="Write a map of block sizes and modes.")
@click.option("--std-map", type=FILE, metavar="PNG", help="Write a map of StD.")
@click.pass_context
def pcenc(context: click.Context, /, paths: tuple[str, ...], **options: Any) -> int:
    """Encode video or pictures. Options apply left to right, and the last one wins.

    \b
      pcenc holiday.mov holiday.mp4          HEVC that any player plays
      pcenc holiday.mov holiday.pcv          the smallest movie; pcdec plays it
      pcenc --bitrate 800 clip.mkv out.mkv   800 kbit/s, in two passes
      pcenc photo.png photo.pcv              a picture; .heic works too
      pcenc --out-dir small photos           a folder of them
      pcenc -c hevc -i in.yuv -wdt 832 -hgt 480 -fr 30 -b str.bin -o rec.yuv

    The last has HM's flags. Any config key is also --Key=value. Defaults are in [brackets].
    """
    console: Console = context.obj
    console.quiet = options["quiet"]
    entries: list[Entry] = context.meta[ENTRIES]
    if batch := take_batch(options, _SUFFIX):
        return _encode_many(paths, batch, entries, options, console)
    is_more = bool(options["compile_"] or options["write_config"])  # there is work without a stream
    settings = settings_for(entries + _path_entries(paths, Choices().gather(entries)), console.warn)
    if settings.input_file is None and (paths or not is_more):
        raise click.UsageError("name an input and a stream, as in: pcenc clip.y4m clip.pcv")
    if settings.input_file is not None:
        _check_names(settings, may_lack_stream=is_more)
    job = _job(settings, entries, options)

    from .outputs import check_encoding

    check_encoding(job, console, force=options["force"])

    from .encode import run_job

    return run_job(job, console, options["compile_"])


def _job(settings: Settings, entries: list[Entry], options: dict[str, Any]) -> EncodeJob:
    drawn = {"prediction": options["prediction"], "blocks": options["block_map"], "std": options["std_map"]}
    maps = {name: path for name, path in drawn.items() if path}
    configs = tuple({entry.file for entry in entries if os.path.isfile(entry.file)})
    return EncodeJob(
        settings,
        configs,
        options["threads"],
        options["json_file"],
        options["write_config"],
        maps,
        options["resume"],
        options["scheduler"],
        options["keep_going"],
    )


def _encode_many(
    paths: Sequence[str], batch: Batch, entries: list[Entry], options: dict[str, Any], console: Console
) -> int:
    """A config's file names give way, as they do to bare ones."""
    flagged = {entry.key: entry.value for entry in entries if not entry.file}
    refuse_single({flag: flagged.get(key) for flag, key in _NAMING_KEYS.items()})
    refuse_single({flag: options[name] for flag, name in _NAMING_OPTIONS.items()})
    jobs = {}
    for suffix in batch.suffixes or (_SUFFIX,):
        named = Entry("BitstreamFile", os.path.join(batch.folder, f"NAME{suffix}"))
        settings = settings_for([*entries, named], console.warn).replace(recon_file=None)
        check_stream_name(named.value, settings)
        jobs[suffix] = _job(settings, entries, options)

    from .batch import run_batch
    from .batch_kinds import is_clip, report_unsuited, suits
    from .encode import run_job
    from .outputs import INPUT_SUFFIXES, check_encoding

    chosen: dict[str, EncodeJob] = {}  # by input

    def suffix_of(path: str) -> str | None:
        suffix = list(jobs)[len(jobs) > 1 and is_clip(path)]
        chosen[path] = jobs[suffix]
        return suffix if suits(path, jobs[suffix].settings) else None

    planned = plan(paths, batch, INPUT_SUFFIXES, suffix_of)
    report_unsuited(planned, next(iter(jobs.values())).settings, console)

    def work(pair: Pair, threads: int, own: Console) -> int:
        job = chosen[pair.source]
        settings = replace(job.settings, input_file=pair.source, bitstream_file=pair.output)
        one = replace(job, settings=settings, threads=threads)
        check_encoding(one, own, force=options["force"], is_derived=True)
        return run_job(one, own, compile_first=False)

    return run_batch(planned, batch, work, options["threads"], console)


def _path_entries(paths: Sequence[str], choices: Choices) -> list[Entry]:
    """The bare file names, as the keys that -i and -b have not given."""
    flagged = {entry.key for entry in choices.origins.values() if not entry.file}
    keys = [key for key in ("InputFile", "BitstreamFile") if key not in flagged]
    if len(paths) > len(keys):
        raise click.UsageError(
            f"there are too many file names, from {paths[len(keys)]!r} on; "
            "use --out-dir for many inputs, or f%03d.png for numbered frames"
        )
    if len(paths) == 1 and choices.values.get("input_file") and paths[0].lower().endswith(suffixes.STREAMS):
        keys = keys[-1:]  # a config names the input
    return [Entry(key, path) for key, path in zip(keys, paths, strict=False)]


def _check_names(settings: Settings, *, may_lack_stream: bool) -> None:
    stream, recon = settings.bitstream_file, settings.recon_file
    if recon is not None and recon.lower().endswith(suffixes.STREAMS):
        raise SettingsError(f"-o names the reconstruction, as in HM; to write the stream, use -b {recon}")
    if stream is None and not may_lack_stream:
        slip = " (-o names the reconstruction, as in HM)" if recon else ""
        raise SettingsError(f"name the stream to write, after the input or with -b{slip}")


def main() -> NoReturn:
    running.main(pcenc)
