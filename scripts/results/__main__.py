"""The headline figures of the manual: their points, tables and plots."""

from pathlib import Path

import click
import plots
import scoring
import tables
from sets import ROOT, SETS, read_lines, write_lines


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("name", type=click.Choice(list(SETS)))
@click.argument(
    "inputs", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--coder", "words", multiple=True, help="Only the coders whose names hold this text.")
@click.option("--jobs", type=click.IntRange(1), help="Worker processes. Default: all cores.")
@click.option("--out", type=click.Path(path_type=Path), default="build/results", help="For the streams.")
def measure(name: str, inputs: tuple[Path, ...], words: tuple[str, ...], jobs: int | None, out: Path) -> None:
    """Codes the inputs, and replaces each coder's points in docs/results/NAME.csv."""
    labels = [coder.label for coder in SETS[name]]
    coders = [coder for coder in SETS[name] if any(word in coder.label for word in words or [""])]
    if not coders:
        raise click.UsageError(f"no coder has that name; there are {', '.join(labels)}")
    for coder in coders:
        click.echo(f"measuring {coder.label}", err=True)
        lines = scoring.measure(list(inputs), coder, out, jobs)
        lines += [line for line in read_lines(name) if line["coder"] != coder.label]
        write_lines(name, sorted(lines, key=lambda line: labels.index(line["coder"])))


@main.command()
def write() -> None:
    """Writes the manual's tables and plots again, from the points."""
    for page in (ROOT / name for name in tables.PAGES):
        page.write_text(tables.refreshed(page.read_text("utf-8")), "utf-8", newline="\n")
    plots.draw_all()


if __name__ == "__main__":
    main()
