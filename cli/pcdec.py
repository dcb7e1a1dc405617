"""The pcdec command. Nothing here imports numpy, so help and mistakes are quick."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NoReturn

import click

from percodec import suffixes

from . import running
from .batch_plan import Batch, Pair, batch_options, plan, refuse_single, take_batch
from .console import Console
from .jobs import DecodeJob
from .running import FILE

_SUFFIX = ".png"


def _bit_depth(_context: click.Context, _option: click.Parameter, value: int | None) -> int | None:
    if value and not 8 <= value <= 16:
        raise click.BadParameter(f"give 8 to 16, not {value}")
    return value or None  # HM's 0 means the stream's own


def _time(_context: click.Context, _option: click.Parameter, text: str | None) -> Fraction | None:
    if text is None:
        return None
    from percodec.settings.kinds import Time  # only these options pay for the table of settings

    try:
        return Fraction(Time().take(text))
    except ValueError:
        raise click.BadParameter(f"give {Time.expected}, not {text!r}") from None


def _bytes(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    from percodec.settings.table import SPECS

    limit: float | None = SPECS["max_memory"].take(text, "--max-memory")
    return limit


@click.command(context_settings=running.CONTEXT)
@click.argument("paths", nargs=-1, type=FILE, metavar="[STREAM [OUTPUT]]")
@click.option("-b", "--BitstreamFile", "stream", type=FILE, metavar="FILE", help="The stream; - is stdin.")
@click.option(
    "-o",
    "--output",
    "--ReconFile",
    "output",
    type=FILE,
    metavar="FILE",
    help=".yuv, .y4m, .mkv, .png, .webp, frame_%04d.png, or - for Y4M on stdout. None only checks.",
)
@click.option(
    "-d", "--OutputBitDepth", "bit_depth", type=int, metavar="N", callback=_bit_depth, help="Bits to write."
)
@click.option(
    "-fs",
    "--FrameSkip",
    "skip",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Frames to skip at the start.",
)
@click.option("-f", "--frames", type=click.IntRange(0), metavar="N", help="Frames to decode. Default: all.")
@click.option("--start", metavar="TIME", callback=_time, help="Start at this time, such as 1:30.")
@click.option("--duration", metavar="TIME", callback=_time, help="Decode only so long a time.")
@click.option("--format", type=click.Choice(["y4m", "yuv", "mkv"]), help="What to write, whatever the name.")
@click.option("--play", is_flag=True, help="Watch it in mpv or ffplay, with its sound.")
@click.option(
    "--grain",
    type=click.IntRange(0, 200),
    default=100,
    metavar="PERCENT",
    help="How much of a stream's synthetic grain to add; 0 leaves it out. Default: 100.",
)
@click.option("--info", is_flag=True, help="Show the stream's format, tools and frames, without decoding.")
@click.option("--keep-going", is_flag=True, help="Conceal damaged frames and go on. Still exits 1.")
@click.option(
    "--max-pixels",
    type=click.IntRange(1),
    metavar="N",
    help="Refuse larger pictures. Default: 16384 x 16384.",
)
@click.option(
    "--max-memory",
    metavar="BYTES",
    callback=_bytes,
    help="Decode fewer pictures at once, to take about this much. Default: half of what is free.",
)
@running.common_options
@batch_options(f"{_SUFFIX}; .y4m for video")
@click.pass_obj
def pcdec(
    console: Console, /, paths: tuple[str, ...], quiet: bool, force: bool, compile_: bool, **options: Any
) -> int:
    """Decode a native stream, or HEVC: bare, or in HEIC, MP4, MOV, MKV or TS.

    \b
      pcdec photo.pcv photo.png
      pcdec --play holiday.pcv
      pcdec holiday.pcv - --format mkv | ffmpeg -i - ...
      pcdec -b str.bin -o dec.yuv
      pcdec --out-dir pictures *.heic
      pcdec --info clip.pcv
    """
    console.quiet, options["start"] = quiet, options["start"] or Fraction()
    if batch := take_batch(options, _SUFFIX):
        job = DecodeJob(**options)
        refuse_single(
            {
                "-b": job.stream,
                "-o": job.output,
                "--json": job.json_file,
                "--info": job.info,
                "--play": job.play,
                "--format": job.format,
                "--compile": compile_,
            }
        )
        return _decode_many(paths, batch, job, force, console)
    free = [name for name in ("stream", "output") if options[name] is None]
    if len(paths) > len(free):
        raise click.UsageError(
            f"there are too many file names, from {paths[len(free)]!r} on; use --out-dir for many"
        )
    options.update(zip(free, paths, strict=False))
    job = DecodeJob(**options)
    if job.stream is None and (job.output or not compile_):
        raise click.UsageError("name a stream, as in: pcdec clip.pcv clip.y4m")
    if job.info and job.output is not None:
        raise click.UsageError(f"--info decodes nothing, so it cannot write {job.output}")
    if job.play and (job.output is not None or job.info):
        raise click.UsageError("--play shows the frames, so it goes with neither an output nor --info")

    from .outputs import check_decoding

    check_decoding(job, force=force)

    from .decode import run_job

    return run_job(job, console, compile_)


def _decode_many(paths: Sequence[str], batch: Batch, job: DecodeJob, force: bool, console: Console) -> int:
    from percodec.media.writers import check_sink_name

    from .batch import run_batch
    from .batch_kinds import decoded_suffix
    from .decode import run_job
    from .outputs import check_decoding

    for suffix in batch.suffixes:
        check_sink_name(f"NAME{suffix}")
    wanted = {*suffixes.STREAMS, *suffixes.MOVIES, ".hif", ".ts"}
    planned = plan(paths, batch, wanted, lambda path: decoded_suffix(path, job, batch))

    def work(pair: Pair, threads: int, own: Console) -> int:
        one = replace(job, stream=pair.source, output=pair.output, threads=threads)
        check_decoding(one, force=force, is_derived=True)
        return run_job(one, own, compile_first=False)

    return run_batch(planned, batch, work, job.threads, console)


def main() -> NoReturn:
    running.main(pcdec)
