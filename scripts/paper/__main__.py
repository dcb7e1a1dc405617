"""Repeats the experiments of Jin 2012 and Naser 2014 on what DATA and its subfolders hold.

It looks for RaceHorses, Cactus and SlideEditing (or SlideShow) as .y4m or as NAME_WxH_RATE.yuv, and for
the Brodatz textures 1.1.01 to 1.1.13 as .png or .tiff. Finished points are kept, so a second run resumes.
"""

from pathlib import Path

import click
import experiments
import figures
import inputs
from documents import refresh_docs
from results import Results, load_results, save_results
from tables import all_tables

from percodec import PercodecError

DETAIL_SIZE, TEXTURE_SIZE = (448, 256), (256, 256)


def _draw(runs: dict[str, list[experiments.Run]], results: Results, folder: Path) -> None:
    labels = experiments.PRINTED_ANCHOR, experiments.PRINTED_WQ
    for run in runs["jin"]:
        for draw in (figures.frames, figures.details, figures.predictions):
            draw(run, labels, folder / f"jin_{run.clip.name}_{draw.__name__}.png")
    if runs["jin"]:
        figures.rate_curves(results["jin"], folder / "jin_curves.png")
    if runs["naser"]:
        shown = [("both", qp) for qp in experiments.NASER_QPS]
        for form, qp in (*shown, ("1", 51), ("2", 51), ("both, fitted lambda", 51)):
            path = folder / f"naser_qp{qp}_{form.replace('both, ', '').replace(' ', '_')}.png"
            figures.textures(runs["naser"], ("hevc", f"SSIM {form}", f"STSIM {form}"), qp, path)
        figures.block_sizes(results["naser"], folder / "naser_block_sizes.png")


def reproduce(data: Path, out: Path, whole: bool, docs: bool, jobs: int | None) -> None:
    if out.resolve().is_relative_to(data.resolve()):
        raise click.UsageError(f"{out} is inside {data}, so its crops would be taken for data; change --out")
    sequences = inputs.find_sequences(data, out / "inputs")
    textures = inputs.find_textures(data, out / "inputs", None if whole else TEXTURE_SIZE)
    if not sequences and not textures:
        raise click.ClickException(f"{data} holds no sequence or texture of the papers; see --help for names")
    if docs and (len(sequences) < len(inputs.SEQUENCES) or not textures):
        raise click.ClickException(f"the docs need three sequences and the textures, and {data} lacks some")
    click.echo(
        f"Found {', '.join(clip.name for clip in sequences) or 'no sequence'}; textures: {len(textures)}"
    )
    details = [inputs.detail_of(clip, out / "inputs", None if whole else DETAIL_SIZE) for clip in sequences]
    runs = {
        "jin": [experiments.run_jin(clip, out, jobs) for clip in sequences],
        "ablation": [experiments.run_ablation(clip, out, jobs) for clip in details],
        "naser": [experiments.run_naser(clip, out, jobs) for clip in textures],
    }
    save_results(
        {name: [row for run in some for row in run.rows] for name, some in runs.items()}, out / "all.csv"
    )
    results = load_results(out / "all.csv")
    text = all_tables(results)
    (out / "tables.md").write_text(text, "utf-8")
    click.echo(text)
    _draw(runs, results, out / "figures")
    if docs:
        refresh_docs(results, out)
    click.echo(f"The tables are in {out / 'tables.md'}, and the figures in {out / 'figures'}.")


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--out", default="build/paper", show_default=True, type=click.Path(file_okay=False, path_type=Path)
)
@click.option("--whole", is_flag=True, help="Run the ablation and the textures uncropped, which is slower.")
@click.option("--docs", is_flag=True, help="Also refresh the papers' pages, results and figures.")
@click.option("--jobs", type=click.IntRange(1), help="Processes to use. [default: all cores]")
def main(data: Path, out: Path, whole: bool, docs: bool, jobs: int | None) -> None:
    try:
        reproduce(data, out, whole, docs, jobs)
    except (PercodecError, OSError) as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
