"""Fits TYPICAL in encoder/control/quality.py, so that `-q N` with the JND quantiser gives HEVC's size.

    python scripts/fit_zeta.py FOLDER_OF_TRAINING_PICTURES

Crops are viewed as if they were part of pictures of several heights. Only luma is coded, because chroma
is the same in both codecs at one QP. Needs scipy, which the extra [bench] brings.
"""

from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares  # type: ignore[import-untyped]
from training import coded_size, middle, training_pictures

from percodec import Display, Picture, Settings
from percodec.bitstream.extensions import Viewing
from percodec.encoder.control.quality import LOG_ZETAS, TYPICAL, Typical, equivalent_qps, quality, vision_of
from percodec.media import from_array

QPS = (22, 27, 32, 37, 42)
ANCHOR_QPS = range(17, 52, 5)
VIEWS = ((240, False), (480, False), (720, False), (1080, False), (2160, False), (480, True), (1080, True))


class Trial(NamedTuple):
    vision: Viewing
    zeta: float
    size: int


def try_view(pictures: list[Picture], height: int, local_luminance: bool) -> list[Trial]:
    """At the zetas that the present constants choose for QPS."""
    distance = 4 * height * Display.screen_height / Display.height
    view = {"viewing_distance": distance, "local_luminance": local_luminance}
    trials, format = [], pictures[0].format
    for qp in QPS:
        settings = Settings.from_config("paper_wq", qp=qp, **view)
        zeta = quality(settings, format).zeta or 1
        trials.append(Trial(vision_of(settings, format), zeta, coded_size(pictures, settings)))
    return trials


def fit(trials: list[Trial], true_qps: NDArray[np.float64]) -> tuple[Typical, float]:
    """The constants, and their root mean square error in QP."""

    def misses(values: NDArray[np.float64]) -> NDArray[np.float64]:
        typical = Typical(*values.tolist())
        qps = [np.interp(np.log2(t.zeta), LOG_ZETAS, equivalent_qps(t.vision, typical)) for t in trials]
        return np.array(qps) - true_qps

    # The thresholds are 32-bit floats, so the default step would see no slope.
    best = least_squares(misses, TYPICAL, bounds=(0.01, np.inf), x_scale="jac", diff_step=1e-3, max_nfev=30)
    return Typical(*(float(f"{value:.3g}") for value in best.x)), float(np.mean(best.fun**2) ** 0.5)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--pictures", "count", default=16, type=click.IntRange(1), help="How many pictures to use.")
@click.option("--side", default=192, type=click.IntRange(32), help="Of each crop.")
def main(folder: Path, count: int, side: int) -> None:
    pictures = [from_array(middle(picture, side).planes[0]) for picture in training_pictures(folder, count)]
    anchor = {qp: coded_size(pictures, Settings.from_config("paper_anchor", qp=qp)) for qp in ANCHOR_QPS}
    click.echo(f"Size over the anchor's with the present constants, at QP {', '.join(map(str, QPS))}")
    trials = []
    for height, local in VIEWS:
        found = try_view(pictures, height, local)
        ratios = "  ".join(f"{trial.size / anchor[qp]:.2f}" for qp, trial in zip(QPS, found, strict=True))
        click.echo(f"{height:5} rows  {ratios}{'  local luminance' if local else ''}")
        trials += found
    sizes = -np.log([trial.size for trial in trials])
    typical, error = fit(trials, np.interp(sizes, -np.log(list(anchor.values())), ANCHOR_QPS))
    click.echo(f"TYPICAL = {typical}  # misses by {error:.2f} QP, root mean square")


if __name__ == "__main__":
    main()
