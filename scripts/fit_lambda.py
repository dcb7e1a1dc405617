"""Finds the lambda_scale at which a distortion measure gives plain HEVC's size at the same QP.

    python scripts/fit_lambda.py FOLDER_OF_TRAINING_PICTURES [--measure NAME] [--plugin FILE]

The measure replaces both SATD and SSD, as in Naser's experiment 3. The size falls ever more slowly as the
scale grows, so the answer is the least scale that comes within the tolerance.
"""

import statistics
from pathlib import Path

import click
from training import coded_size, middle, training_pictures

from percodec import PercodecError, Picture, Settings

QPS = (22, 32, 43)
SCALES = (1, 10, 30, 100, 200, 300, 500, 700, 1000)


def fit(pictures: list[Picture], plain: Settings, measure: str, tolerance: float) -> int | None:
    anchor = {qp: coded_size(pictures, plain.replace(qp=qp)) for qp in QPS}
    click.echo(f"{measure}: size over plain HEVC's at QP {', '.join(map(str, QPS))}, and the mean")
    for scale in SCALES:
        settings = plain.replace(distortion=measure, rough_distortion=measure, lambda_scale=scale)
        ratios = [coded_size(pictures, settings.replace(qp=qp)) / anchor[qp] for qp in QPS]
        mean = statistics.geometric_mean(ratios)
        click.echo(f"{scale:6}  " + "  ".join(f"{ratio:.3f}" for ratio in (*ratios, mean)))
        if mean <= 1 + tolerance:
            return scale
    return None


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--measure", "measures", multiple=True, default=("ssim", "stsim"), help="Repeat for several.")
@click.option("--plugin", "plugins", multiple=True, help="A Python file that registers a measure.")
@click.option("--pictures", "count", default=16, type=click.IntRange(1), help="How many pictures to use.")
@click.option("--side", default=128, type=click.IntRange(32), help="Of each crop.")
@click.option("--tolerance", default=0.03, show_default=True, help="How much larger a stream may stay.")
def main(
    folder: Path, measures: tuple[str, ...], plugins: tuple[str, ...], count: int, side: int, tolerance: float
) -> None:
    try:
        pictures = [middle(picture, side) for picture in training_pictures(folder, count)]
        for measure in measures:
            scale = fit(pictures, Settings.from_config("hevc", plugins=plugins), measure, tolerance)
            click.echo(f"{measure}: " + (f"lambda_scale={scale}" if scale else "no scale is large enough"))
    except PercodecError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
