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
import screens
import tables
from numpy.typing import NDArray
from training import picture_files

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
from percodec.tools.slices import footage_file, initial_contexts

RATES = (24, 12, 6, 3, 2)  # one an epoch
KEY_QPS = (16, 40)


@kernel
def learn_row(stream: Substream, frame: Frame, row: int) -> None:
    stream.qp_group.qp = frame.slice.qp
    for column in range(frame.sequence.columns):
        code_ctu(stream, frame, column, row)


def key_frame(pictures: list[Picture], settings: Settings) -> Frame:
    return next(tables.code_clip(pictures, settings)).encoded.frame


def screen_frames(
    folder: Path, clips: tuple[Path, ...], copies: int, rng: np.random.Generator
) -> list[Frame]:
    jobs = screens.jobs([*picture_files(folder, screen=True), *clips], 4 * copies, 1, rng)
    return share(lambda job: key_frame(*job), jobs, usable_cores())


def camera_frames(
    folder: Path, clips: tuple[Path, ...], copies: int, rng: np.random.Generator
) -> list[Frame]:
    photos = [job for job in tables.photo_jobs(folder, copies, rng) if not job.held]
    settings = Settings(content="photo", restoration=False, filter_search=False)
    crops = tables.clip_jobs(clips, 3 * copies, KEY_QPS, 1, rng)
    frames = share(coded_frame, photos, usable_cores())
    return frames + share(lambda job: key_frame(job[0], settings.replace(qp=job[1])), crops, usable_cores())


def coded_frame(job: tables.Job) -> Frame:
    return tables.code(job.rgb, job.settings, video=job.video)[2].frame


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
@click.option(
    "--screen", is_flag=True, help="Fit the screens' table, on the clips and the files named screen*."
)
@click.option("--copies", default=2, help="Encodings of each picture, spread over the QPs.")
@click.option("--seed", default=0)
def main(folder: Path, clips: tuple[Path, ...], screen: bool, copies: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    frames = (screen_frames if screen else camera_frames)(folder, clips, copies, rng)
    file = footage_file(screen=screen, inter=False)
    save_logits(file, fit(frames, initial_contexts(file), rng))


if __name__ == "__main__":
    main()
