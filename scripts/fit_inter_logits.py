"""Fits the logits that P and B pictures start from.

    python scripts/fit_inter_logits.py CLIPS... [--screen]

Codes crops of the clips with the present table, and goes on as fit_logits.py does. Run it a few times.
The table is part of the format: streams written with another do not decode.
"""

from pathlib import Path

import click
import numpy as np
import screens
import tables
from fit_logits import fit, save_logits

from percodec.bitstream.params import I_SLICE
from percodec.picture import Picture
from percodec.settings import Settings
from percodec.threads import share, usable_cores
from percodec.tools.frame import Frame
from percodec.tools.slices import footage_file, initial_contexts

QPS = (20, 44)


def inter_frames(pictures: list[Picture], settings: Settings) -> list[Frame]:
    coded = tables.code_clip(pictures, settings)
    return [each.encoded.frame for each in coded if each.encoded.coded.type != I_SLICE]


@click.command(help=__doc__)
@click.argument(
    "clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--screen", is_flag=True, help="Fit the screens' table, on recordings and screenshots.")
@click.option("--copies", default=2, help="Crops of each clip, spread over the QPs.")
@click.option("--frames", default=33, help="Of each clip.")
@click.option("--preset", default="medium")
@click.option("--seed", default=0)
def main(clips: tuple[Path, ...], screen: bool, copies: int, frames: int, preset: str, seed: int) -> None:
    rng, file = np.random.default_rng(seed), footage_file(screen=screen, inter=True)
    if screen:
        jobs = screens.jobs(clips, copies, frames, rng)
    else:
        crops = tables.clip_jobs(clips, copies, QPS, frames, rng)
        jobs = [(pictures, Settings(content="photo", qp=qp)) for pictures, qp in crops]
    coded = share(lambda job: inter_frames(job[0], job[1].replace(preset=preset)), jobs, usable_cores())
    save_logits(file, fit([frame for run in coded for frame in run], initial_contexts(file), rng))


if __name__ == "__main__":
    main()
