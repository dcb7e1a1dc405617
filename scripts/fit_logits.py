"""Fits the logits that the learned entropy model starts from.

    python scripts/fit_logits.py FOLDER [--screen]

Codes the folder's PNG files with the present table, then runs the coder's own learning rule over their
CTU rows in random order, ever more slowly. Choices and table shape each other, so run it a few times.
The tables are part of the format: streams written with other tables do not decode.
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
from percodec.settings import Settings
from percodec.syntax.coding_tree import Substream, code_ctu
from percodec.syntax.vectors import BIT_LOGITS
from percodec.tools.frame import Frame
from percodec.tools.slices import initial_contexts

RATES = (48, 24, 12, 6, 3, 2)  # one an epoch
QPS = (14, 46)


@kernel
def learn_row(stream: Substream, frame: Frame, row: int) -> None:
    stream.qp_group.qp = frame.slice.qp
    for column in range(frame.sequence.columns):
        code_ctu(stream, frame, column, row)


def coded_frames(
    folder: Path, screen: bool, copies: int, preset: str, rng: np.random.Generator
) -> list[Frame]:
    frames = []
    for rgb in tables.pictures(folder, screen=screen):
        for copy in range(copies):
            qp = round(np.interp((copy + rng.random()) / copies, (0, 1), QPS))
            content = "screen" if screen else "photo"
            settings = Settings(qp=qp, wavefronts=True, content=content, preset=preset)
            variant = 255 - rgb if screen and rng.random() < 0.5 else rgb  # light on dark, and dark on light
            if screen and rng.random() < 0.6:  # smaller type
                variant = np.asarray(Image.fromarray(variant).reduce(2))
            variant = variant[rng.integers(8) :, rng.integers(8) :] if screen else tables.turned(variant, rng)
            variant = variant[: len(variant) // 2 * 2, : variant.shape[1] // 2 * 2]
            frames.append(tables.code(variant, settings, video=rng.random() < 0.7)[2].frame)
    return frames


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
            cabac.model.assign(
                learned=True, qp_class=frame.slice.model.qp_class, flag_rate=4 * rate, level_rate=rate
            )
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
@click.option("--screen", is_flag=True, help="Fit the table for screen content, on the files named screen*.")
@click.option("--copies", default=2, help="Encodings of each picture, spread over the QPs.")
@click.option("--preset", default="medium")
@click.option("--seed", default=0)
def main(folder: Path, screen: bool, copies: int, preset: str, seed: int) -> None:
    rng = np.random.default_rng(seed)
    frames = coded_frames(folder, screen, copies, preset, rng)
    save_logits("screen_logits" if screen else "photo_logits", fit(frames, initial_contexts(screen), rng))


if __name__ == "__main__":
    main()
