"""Fits the logits that P and B pictures start from.

    python scripts/fit_inter_logits.py CLIP.y4m ...

Codes the clips with the present table, and goes on as fit_logits.py does. Run it a few times.
The table is part of the format: streams written with another do not decode.
"""

from pathlib import Path

import click
import numpy as np
import tables
from fit_logits import fit, save_logits

from percodec.bitstream.params import I_SLICE
from percodec.settings import Settings
from percodec.threads import share, usable_cores
from percodec.tools.frame import Frame
from percodec.tools.slices import initial_contexts

QPS = (20, 44)


def inter_frames(clip: Path, settings: Settings, frames: int) -> list[Frame]:
    coded = tables.code_clip(tables.clip_pictures(clip, frames), settings)
    return [each.encoded.frame for each in coded if each.encoded.coded.type != I_SLICE]


@click.command(help=__doc__)
@click.argument(
    "clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--copies", default=2, help="Encodings of each clip, spread over the QPs.")
@click.option("--frames", default=33, help="Of each clip.")
@click.option("--preset", default="medium")
@click.option("--seed", default=0)
def main(clips: tuple[Path, ...], copies: int, frames: int, preset: str, seed: int) -> None:
    rng = np.random.default_rng(seed)
    qps = [
        (clip, round(np.interp((copy + rng.random()) / copies, (0, 1), QPS)))
        for clip in clips
        for copy in range(copies)
    ]
    jobs = [(clip, Settings(qp=qp, content="photo", preset=preset), frames) for clip, qp in qps]
    coded = share(lambda job: inter_frames(*job), jobs, usable_cores())
    initial = initial_contexts(screen=False, inter=True, secondary=True)
    save_logits("inter_logits", fit([frame for run in coded for frame in run], initial, rng))


if __name__ == "__main__":
    main()
