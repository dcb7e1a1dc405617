"""This is the pcbench command. Nothing here imports numpy, so help and mistakes are quick."""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NoReturn

import click

from percodec import __version__
from percodec.errors import PercodecError

from . import running
from .bench_options import Study, assignment
from .console import Console
from .running import FILE, Command

_EXTRA = ("bjontegaard", "imageio_ffmpeg", "matplotlib")


def _prepare(options: dict[str, Any]) -> None:
    """This checks for the extra, and turns the options that `_measuring` adds into settings."""
    if missing := [name for name in _EXTRA if find_spec(name) is None]:
        raise PercodecError(f'pcbench needs {missing[0]}; in the checkout, pip install ".[bench]"')
    if "changes" in options:
        from percodec.pipeline.plugins import load_plugins

        load_plugins(options.pop("plugins"))
        frames = options.pop("frames")
        options["changes"] = dict(map(assignment, options["changes"])) | (
            {"frames": frames} if frames else {}
        )
        options["metrics"] = options["metrics"].split(",")


def _measuring(set_help: str) -> Callable[[Command], Command]:
    metrics = "Names, or the groups all, perceptual, own and psnr, with commas between. Default: all."

    def decorate(command: Command) -> Command:
        for option in (
            click.option("--metrics", default="all", metavar="LIST", help=metrics),
            click.option(
                "--plugin",
                "plugins",
                multiple=True,
                type=FILE,
                metavar="FILE",
                help="A Python file that adds metrics.",
            ),
            click.option(
                "-f", "--frames", type=click.IntRange(1), metavar="N", help="Only the first N frames."
            ),
            click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help=set_help),
        ):
            command = option(command)
        return command

    return decorate


@click.group(context_settings=running.CONTEXT, no_args_is_help=False)
@click.version_option(__version__, message="%(prog)s (percodec) %(version)s")
def pcbench() -> None:
    """Turn a folder of sequences into BD-rates and a report.

    \b
      pcbench run clips/ -c hevc -c paper_wq --qp 27,32,37,42 --out study
      pcbench run clips/ -c default --peer x265-inter --sweep LambdaScale=0.6,0.8,1.0 --out study
      pcbench compare original.y4m decoded.y4m
      pcbench report study
    """


@pcbench.command()
@click.argument("inputs", nargs=-1, required=True, type=FILE)
@click.option(
    "-c",
    "--config",
    "configs",
    multiple=True,
    metavar="CONFIG[,KEY=VALUE...]",
    help="A variant: a shipped config or a file, and changes to it. The first is the anchor.",
)
@click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="NAME[=LEVELS]",
    help="x265-inter, svt-av1-inter, libaom-inter or vvenc-inter; or, with each frame coded alone, x265, "
    "x265-ssim, x265-qp, libaom, vvenc, avif or jxl; or a file with the commands of your own. "
    "LEVELS are on its own scale.",
)
@click.option(
    "--sweep", "sweeps", multiple=True, metavar="KEY=A,B...", help="Add each config with each of the values."
)
@click.option("-q", "--qp", metavar="LIST", help="The points of each curve. Default: 22,27,32,37.")
@click.option("--zeta", metavar="LIST", help="Points by zeta instead; peers still go by --qp.")
@_measuring("A setting for every config, or one that describes the inputs, such as SourceWidth.")
@click.option("--anchor", metavar="VARIANT", help="Compare with this variant instead of the first.")
@click.option("-o", "--out", default="study", type=FILE, metavar="FOLDER", help="Default: study.")
@click.option(
    "-j", "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Processes. Default: all cores."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option(
    "--frames-per-run",
    type=click.IntRange(0),
    default=32,
    metavar="N",
    help="Split all-intra points into runs of N frames; 0 never splits. Default: 32.",
)
@click.option("--quiet", is_flag=True, help="Print only the table, warnings and errors.")
@click.pass_obj
def run(console: Console, /, quiet: bool, anchor: str | None, **options: Any) -> int:
    """Code, check and score INPUTS: files, folders, or HM per-sequence configs.

    Writes results.csv and report.html. Repeat the command to resume: finished points are kept.
    """
    console.quiet = quiet
    _prepare(options)
    from .bench_work import run_study

    return run_study(Study(**options), anchor, console)


@pcbench.command()
@click.argument("original", type=FILE)
@click.argument("decoded", type=FILE)
@_measuring("Describes the original, such as SourceWidth, or the display that StD assumes.")
@click.option(
    "--json", "json_file", type=FILE, metavar="FILE", help="Write each frame's scores; - is stdout."
)
@click.pass_obj
def compare(console: Console, /, **options: Any) -> None:
    """Score DECODED against ORIGINAL, whichever codec made it. Either may be a coded file."""
    _prepare(options)
    from .bench_work import compare_files

    compare_files(console, **options)


@pcbench.command()
@click.argument("folder", type=FILE)
@click.option("--anchor", metavar="VARIANT", help="Compare with this variant instead of the first.")
@click.option("--plot", "plot_file", type=FILE, metavar="FILE", help="Also plot, as .svg, .png or .pdf.")
@click.option(
    "--plot-frames",
    "frames_file",
    type=FILE,
    metavar="FILE",
    help="Also plot each frame's quality and bytes.",
)
@click.option("--plot-metrics", default="psnr_y", metavar="LIST", help="What to plot. Default: psnr_y.")
@click.option("--markdown", is_flag=True, help="Print the table as Markdown.")
@click.pass_obj
def report(console: Console, /, **options: Any) -> None:
    """Print the table of the study in FOLDER, and write its report again. Codes nothing."""
    _prepare(options)
    from .bench_work import report_study

    report_study(console, **options)


def main() -> NoReturn:
    running.main(pcbench)
