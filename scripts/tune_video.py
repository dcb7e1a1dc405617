"""Tries changes to the encoder on crops of clips, at their own scale, in seconds for each.

    python scripts/tune_video.py CLIPS... --anchor before --try "" --try planner.KEY_SHARE=0.5,max_gop=16

The first run with a new --anchor codes the crops with the code as it is, and keeps the points under build/.
Each --try is then compared with those. It lists settings, and constants as module.NAME, where the module's
last name is enough. A constant's value is Python, with semicolons for its commas. The figures are the changes
in bytes at equal quality, in percent. Headers are left out, since a crop would overstate them.
"""

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import quick_metrics
from scipy.interpolate import PchipInterpolator
from training import Crop, cropped_clip

from percodec import Settings
from percodec.encoder.picture import compile_all
from percodec.pipeline.encoding import Encoder, Extras
from percodec.study.metrics import PERCEPTUAL

FOLDER = Path("build/tuning")
QPS = ((24, 37), (29, 41), (27, 39))  # the clips take turns
BEYOND = 6  # the anchor has a point so many QPs further on either side
METRICS = (*PERCEPTUAL, "psnr_yuv", "worst", "flicker")

Point = dict[str, Any]


class Job(NamedTuple):
    crop: Crop
    config: str
    preset: str
    qp: int
    changes: str = ""


def apply(changes: str) -> dict[str, Any]:
    """Sets the constants among the changes, and returns the settings."""
    settings = {}
    for change in filter(None, changes.split(",")):
        name, value = change.split("=", 1)
        if "." not in name:
            settings[name] = value
            continue
        last, constant, *keys = name.split(".")
        (module,) = (m for key, m in sys.modules.items() if key.endswith(f".{last}") and constant in vars(m))
        holder, path = vars(module), [constant, *keys]
        for key in path[:-1]:
            holder = holder[key]
        if path[-1] not in holder:
            raise click.ClickException(f"there is no {name}")
        holder[path[-1]] = eval(value.replace(";", ","), vars(module))
    return settings


def point_of(job: Job) -> Point:
    settings = Settings.from_config(job.config, preset=job.preset, qp=job.qp, **apply(job.changes))
    sources = cropped_clip(job.crop, FOLDER)
    compile_all()
    start = time.process_time()
    frames = sorted(Encoder(sources, settings, 1).frames(Extras(reconstruction=True)), key=lambda f: f.index)
    coded = time.process_time()
    bits = sum(8 * len(frame.data) - frame.bits["other"] for frame in frames)
    scores = quick_metrics.scores(sources, [frame.reconstruction for frame in frames])
    # Scoring is the same work each time, so it stands for the machine's speed at that moment.
    return {"qp": job.qp, "bits": bits, "seconds": (coded - start) / (time.process_time() - coded), **scores}


def points_of(jobs: list[Job]) -> list[Point]:
    """New processes take the changed constants before any kernel or cache has seen them."""
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        return list(pool.map(point_of, jobs))


def anchor_of(name: str, job: Job, qps: tuple[int, int]) -> list[Point]:
    path = FOLDER / f"{name}-{job.crop.label}-{job.config}-{job.preset}-{qps[0]}.json"
    if not path.exists():
        cropped_clip(job.crop, FOLDER)  # before the workers, which would all write it
        ladder = qps[0] - BEYOND, *qps, qps[1] + BEYOND
        path.write_text(json.dumps(points_of([job._replace(qp=qp) for qp in ladder])))
    return list(json.loads(path.read_text()))


def log_ratio(anchor: list[Point], points: list[Point], key: str, at: str) -> float:
    """Compares `key` at equal values of `at`. As in a BD-rate, a point counts by the range that it covers."""
    known = sorted({point[at]: np.log(point[key]) for point in anchor}.items())
    curve = PchipInterpolator(*zip(*known, strict=True))
    places, values = np.array([(point[at], np.log(point[key])) for point in points]).T
    weights = 1 / np.maximum(abs(curve(places, 1)), 1e-9) if key == "bits" else None
    return float(np.average(values - curve(places), weights=weights))


@click.command(help=__doc__)
@click.argument(
    "clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--anchor", required=True, help="A name for the points to compare with.")
@click.option("--try", "tries", multiple=True, help="Changes, with commas between them.")
@click.option("--config", default="default", show_default=True)
@click.option("--preset", default="medium", show_default=True)
@click.option("--size", type=(int, int), default=(512, 320), show_default=True, help="Of the crops.")
@click.option("--place", type=(float, float), default=(0.5, 0.5), help="Of the crops, from 0 0 to 1 1.")
@click.option("--frames", default=33, show_default=True)
def main(
    clips: tuple[Path, ...], anchor: str, tries: tuple[str, ...], config: str, preset: str, **crop: Any
) -> None:
    quick_metrics.compile_all()
    jobs = [Job(Crop(clip, **crop), config, preset, 0) for clip in clips]
    ladders = [QPS[place % len(QPS)] for place in range(len(jobs))]
    anchors = [anchor_of(anchor, *pair) for pair in zip(jobs, ladders, strict=True)]
    names = ("mean", *METRICS, "time", "bits", *(clip.stem for clip in clips))
    click.echo("".join(f"{name[:7]:>8}" for name in names))
    tried = [job._replace(qp=qp) for job, qps in zip(jobs, ladders, strict=True) for qp in qps]
    for changes in tries:
        found = iter(points_of([job._replace(changes=changes) for job in tried]))
        pairs = [(own, list(islice(found, len(qps)))) for own, qps in zip(anchors, ladders, strict=True)]
        ratios = np.array([[log_ratio(*pair, "bits", metric) for metric in METRICS] for pair in pairs])
        perceptual = ratios[:, : len(PERCEPTUAL)].mean(1)
        costs = (np.mean([log_ratio(*pair, key, "qp") for pair in pairs]) for key in ("seconds", "bits"))
        row = (perceptual.mean(), *ratios.mean(0), *costs, *perceptual)
        click.echo("".join(f"{100 * np.expm1(value):8.1f}" for value in row) + f"  {changes}")


if __name__ == "__main__":
    main()
