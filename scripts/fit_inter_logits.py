"""Fits the logits that P and B pictures start from.

    python scripts/fit_inter_logits.py CLIPS...

Codes crops of the clips with the present table, and goes on as fit_logits.py does. Run it a few times.
The table is part of the format: streams written with another do not decode.
"""

from pathlib import Path

import click
import numpy as np
import tables
from fit_logits import fit, save_logits

from percodec.bitstream.params import I_SLICE
from percodec.picture import Picture
from percodec.settings import Settings
from percodec.threads import share, usable_cores
from percodec.tools.frame import Frame
from percodec.tools.slices import initial_contexts

QPS = (20, 44)
FILE = "camera_inter_logits"


def inter_frames(pictures: list[Picture], settings: Settings) -> list[Frame]:
    coded = tables.code_clip(pictures, settings)
    return [each.encoded.frame for each in coded if each.encoded.coded.type != I_SLICE]


@click.command(help=__doc__)
@click.argument(
    "clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--copies", default=2, help="Crops of each clip, spread over the QPs.")
@click.option("--frames", default=33, help="Of each clip.")
@click.option("--preset", default="medium")
@click.option("--seed", default=0)
def main(clips: tuple[Path, ...], copies: int, frames: int, preset: str, seed: int) -> None:
    rng, settings = np.random.default_rng(seed), Settings(content="photo", preset=preset)
    jobs = tables.clip_jobs(clips, copies, QPS, frames, rng)
    coded = share(lambda job: inter_frames(job[0], settings.replace(qp=job[1])), jobs, usable_cores())
    save_logits(FILE, fit([frame for run in coded for frame in run], initial_contexts(FILE), rng))


if __name__ == "__main__":
    main()
