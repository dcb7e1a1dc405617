"""Fits the networks that foresee what each step of the search in P and B pictures would save.

Crops of the clips are coded with the present networks, but a share of the CUs takes every step and notes what
came of it. So the CUs are those that the encoder really meets, and a second run improves on the first.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from numpy.typing import NDArray
from tables import code_clip, kept, shuffled
from training import Crop, cropped_clip

from percodec import Settings
from percodec.bitstream.params import Sequence
from percodec.encoder.control.plan import Plan
from percodec.encoder.inter import gains
from percodec.encoder.inter.state import CLUES, CU_SIZES, INTRA, RESIDUAL, SPLIT, STEPS, Lesson

NAMES = ("merges", "vectors", "shapes", "split", "residual", "rival", "transforms", "intra")
SHARES = (0.2, 0.2, 0.3, 0.4, 0.5)  # of the CUs of each size that take every step
QPS = (17, 43)
MOST_FRAMES = 66  # that are read of a clip
MOST_BITS = 1e4  # a higher cost stands for a choice that was not open
UPDATES, BATCH, RATE, DECAY = 4000, 512, 0.01, 2e-4
POWER = 1.3  # of Tweedie's loss, which at 1 is Poisson's: small savings count for more than in that


class Job(NamedTuple):
    clip: Path
    frames: int
    seed: int
    settings: Settings


def lessons_of(job: Job) -> NDArray[Any]:
    rng, found = np.random.default_rng(job.seed), []

    def with_lessons(plan: Plan, sequence: Sequence) -> Plan:
        lessons = np.zeros((sequence.coded_height // 8, sequence.coded_width // 8, CU_SIZES), Lesson.dtype)
        lessons["is_wanted"] = rng.random(lessons.shape) < SHARES
        found.append(lessons)
        return replace(plan, lessons=lessons)

    with tempfile.TemporaryDirectory() as folder:
        crop = Crop(job.clip, place=(rng.random(), rng.random()), frames=MOST_FRAMES)
        pictures, taken = shuffled(cropped_clip(crop, Path(folder)), job.frames, rng), []
    for _ in code_clip(pictures, job.settings, with_lessons):
        lessons = found.pop()
        taken.append(lessons[lessons["asked"].any(-1)])
    return np.concatenate(taken)


def savings(lessons: NDArray[Any], step: int) -> NDArray[Any]:
    """In bits. What a step saves in the whole CU counts only as far as that then beats its quarters."""
    whole, split, before = lessons["whole"], lessons["split"], lessons["before"][:, step]
    if step == SPLIT:
        return np.maximum(whole - split, 0)
    if step == INTRA:
        return np.minimum(before, split) - np.minimum(whole, split)
    end, after = (SPLIT, lessons["outlook"]) if step < SPLIT else (INTRA, lessons["by_motion"])
    for later in range(end - 1, step, -1) if step != RESIDUAL else ():  # the later ones need a residual
        after = np.where(lessons["asked"][:, later], lessons["before"][:, later], after)
    return np.minimum(whole + (before - after), split) - np.minimum(whole, split)


def forward(layers: list[NDArray[Any]], clues: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The hidden values, and the logarithm of the saving."""
    hidden = np.maximum(clues @ layers[1] + layers[0], 0)
    return hidden, hidden @ layers[2] + layers[3]


def fit(clues: NDArray[Any], saved: NDArray[Any]) -> list[NDArray[Any]]:
    """By Adam. The layers are in the order of `gains.foresee`."""
    rng, mean, spread = np.random.default_rng(0), clues.mean(0), clues.std(0) + 0.1
    clues, shapes = (clues - mean) / spread, (gains.HIDDEN, (CLUES, gains.HIDDEN), gains.HIDDEN, 1)
    layers = [rng.normal(0, 0.1, shape) for shape in shapes]
    layers[3][:] = np.log2(saved.mean())
    firsts, seconds = ([np.zeros(shape) for shape in shapes] for _ in range(2))
    for update in range(UPDATES):
        chosen = rng.integers(len(clues), size=BATCH)
        hidden, output = forward(layers, clues[chosen])
        foreseen = np.exp2(output.clip(-10, 14))
        error = (foreseen - saved[chosen]) * foreseen ** (1 - POWER) / BATCH
        back = np.outer(error, layers[2]) * (hidden > 0)
        slopes = back.sum(0), clues[chosen].T @ back, error @ hidden, error.sum()
        rate = RATE * min(update / 100, 1 - update / UPDATES)
        for layer, first, second, slope in zip(layers, firsts, seconds, slopes, strict=True):
            first += 0.1 * (slope - first)
            second += 0.01 * (slope**2 - second)
            layer -= rate * first / (np.sqrt(second) + 1e-8) + rate / RATE * DECAY * layer
    weights = layers[1] / spread[:, None]
    return [layers[0] - mean @ weights, weights, *layers[2:]]


def fit_step(name: str, clues: NDArray[Any], saved: NDArray[Any]) -> NDArray[Any]:
    layers = fit(clues, saved)
    ranked = np.cumsum(saved[np.argsort(-forward(layers, clues)[1])]) / saved.sum()
    shares = ", ".join(f"{ranked[len(ranked) // part]:.0%}" for part in (10, 4, 2))
    click.echo(
        f"{name}: {len(saved)} CUs save {saved.mean():.2f} bits; the likeliest 10, 25, 50% have {shares}"
    )
    return np.concatenate([layer.ravel() for layer in layers])


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--copies", type=click.IntRange(1), default=4, show_default=True, help="Of each clip, by QP.")
@click.option("--frames", type=click.IntRange(2), default=33, show_default=True)
@click.option(
    "--keep", type=click.Path(path_type=Path), help="A file that keeps the lessons for a later run."
)
@click.option("--screen", is_flag=True, help="Fit the networks for screen content.")
def main(clips: tuple[Path, ...], copies: int, frames: int, keep: Path | None, screen: bool) -> None:
    rng, jobs = np.random.default_rng(0), []
    for clip in clips:
        for copy in range(copies):
            config = ("default", "hevc_perceptual")[len(jobs) % 3 == 2]
            preset = ("medium", "fast")[len(jobs) % 5 > 2]
            qp = round(np.interp((copy + rng.random()) / copies, (0, 1), QPS))
            settings = Settings.from_config(
                config, preset=preset, qp=qp, content="screen" if screen else "photo"
            )
            jobs.append(Job(clip, frames, len(jobs), settings))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        lessons = kept(keep, lambda: np.concatenate(list(pool.map(lessons_of, jobs))))
    lessons, networks = lessons[lessons["whole"] < MOST_BITS], []
    for step in range(STEPS):
        own = lessons[lessons["asked"][:, step] > 0]
        clues = own["clues"].reshape(len(own), STEPS, CLUES)[:, step]
        networks.append(fit_step(NAMES[step], clues, savings(own, step).clip(0, MOST_BITS)))
    np.savetxt(gains.weights_file(screen=screen), networks, fmt="%.4f")


if __name__ == "__main__":
    main()
