"""Fits the logits that the learned entropy model starts from.

    python scripts/fit_logits.py FOLDER [CLIPS...] [--screen]

Codes the folder's PNG files, and frames of the clips, with the present table. Then runs the coder's own
learning rule over their CTU rows in random order, ever more slowly. Choices and table shape each other, so
run it a few times.
Every fourth photograph is held out. The tables are part of the format:
streams written with other tables do not decode.
"""

import math
from pathlib import Path

import click
import numpy as np
import tables
from numpy.typing import NDArray
from PIL import Image

from percodec.bitstream.entropy.cabac import ADAPT, Contexts
from percodec.bitstream.entropy.logits import (
    LAYOUT,
    LOGIT_BITS,
    LOGITS,
    STORED_BITS,
    VECTOR_BITS,
    VECTOR_NODES,
)
from percodec.jit import array_of, kernel
from percodec.picture import Picture
from percodec.settings import Settings
from percodec.syntax.coding_tree import Substream, code_ctu
from percodec.syntax.vectors import BIT_LOGITS
from percodec.threads import share, usable_cores
from percodec.tools.frame import Frame
from percodec.tools.slices import initial_contexts

RATES = (24, 12, 6, 3, 2)  # one an epoch
SCREEN_QPS, KEY_QPS = (14, 46), (16, 40)


@kernel
def learn_row(stream: Substream, frame: Frame, row: int) -> None:
    stream.qp_group.qp = frame.slice.qp
    for column in range(frame.sequence.columns):
        code_ctu(stream, frame, column, row)


def screen_jobs(folder: Path, copies: int, rng: np.random.Generator) -> list[tables.Job]:
    jobs = []
    for rgb in tables.pictures(folder, screen=True):
        for copy in range(copies):
            qp = round(np.interp((copy + rng.random()) / copies, (0, 1), SCREEN_QPS))
            variant = 255 - rgb if rng.random() < 0.5 else rgb  # light on dark, and dark on light
            if rng.random() < 0.6:  # smaller type
                variant = np.asarray(Image.fromarray(variant).reduce(2))
            variant = variant[rng.integers(8) :, rng.integers(8) :]
            variant = variant[: len(variant) // 2 * 2, : variant.shape[1] // 2 * 2]
            settings = Settings(qp=qp, wavefronts=True, content="screen")
            jobs.append(tables.Job(variant, settings, video=rng.random() < 0.7, held=False))
    return jobs


def coded_frame(job: tables.Job) -> Frame:
    return tables.code(job.rgb, job.settings, video=job.video)[2].frame


def key_frame(pictures: list[Picture], qp: int) -> Frame:
    settings = Settings(qp=qp, content="photo", restoration=False, filter_search=False)
    return next(tables.code_clip(pictures, settings)).encoded.frame


def fit(frames: list[Frame], initial: Contexts, rng: np.random.Generator) -> NDArray[np.int32]:
    rows = [(frame, row) for frame in frames for row in range(frame.sequence.rows)]
    stream = Substream()
    cabac = stream.cabac
    cabac.assign(direction=ADAPT, contexts=initial)
    logits = array_of(cabac.contexts.logits)
    for rate in RATES:
        cabac.bits, summed = 0, np.zeros(LOGITS)
        for index in rng.permutation(len(rows)):
            frame, row = rows[index]
            cabac.model = frame.slice.model
            cabac.model.assign(flag_rate=4 * rate, level_rate=rate)
            learn_row(stream, frame, row)
            summed += logits
        logits[:] = summed / len(rows)  # the mean of an epoch is steadier than its end
        click.echo(f"rate {rate}: {cabac.bits / 8000:.1f} kB")
    for tree in np.split(logits[VECTOR_BITS : VECTOR_BITS + 2 * VECTOR_NODES], 2):
        tree[BIT_LOGITS:] = 0  # which distances are common is each picture's own affair
    return logits.copy()


def save_logits(file: str, logits: NDArray[np.int32]) -> None:
    table = np.rint(logits / (1 << (LOGIT_BITS - STORED_BITS))).astype(int)
    tables.save_tables(
        file, {name: table[at : at + math.prod(shape)].reshape(shape) for name, (at, shape) in LAYOUT.items()}
    )


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("clips", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--screen", is_flag=True, help="Fit the table for screen content, on the files named screen*.")
@click.option("--copies", default=2, help="Encodings of each picture, spread over the QPs.")
@click.option("--seed", default=0)
def main(folder: Path, clips: tuple[Path, ...], screen: bool, copies: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    jobs = (screen_jobs if screen else tables.photo_jobs)(folder, copies, rng)
    frames = share(coded_frame, [job for job in jobs if not job.held], usable_cores())
    frames += share(
        lambda job: key_frame(*job), tables.clip_jobs(clips, 3 * copies, KEY_QPS, 1, rng), usable_cores()
    )
    file = "screen_logits" if screen else "camera_intra_logits"
    save_logits(file, fit(frames, initial_contexts(file), rng))


if __name__ == "__main__":
    main()
