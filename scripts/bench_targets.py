"""Measures how well quality targets are met, on crops of some clips that it joins into one.

For each level it prints the clip's miss, the share of the scenes of a second or more that land near, and the
time against a plain encode of like size. The bytes are against the one QP at which the worst such scene has
the same score. Scores of the plain encodes are between those of the two nearest QPs of a ladder.
"""

import io
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from multiprocessing import get_context
from typing import NamedTuple

import click
import numpy as np
from numpy.typing import NDArray

import percodec
from percodec import Format, Picture, study
from percodec.bitstream.reader import read_stream
from percodec.encoder.picture import compile_all
from percodec.media import convert, open_source
from percodec.media.movie.filters import Filters

SIZE, RATE, MOST_FRAMES = (352, 240), 25, 150
LEVELS = {"vmaf": (80, 88, 94), "ssimulacra2": (55, 68, 80)}
NEAR = {"vmaf": 1.5, "ssimulacra2": 2.5}
LADDER = (17, 23, 29, 35)
PLACES = ((0.5, 0.5), (0.2, 0.7))  # of the crops; the second round runs backwards

joined: list[Picture] = []  # which the workers inherit


class Point(NamedTuple):
    size: int
    seconds: float
    keys: list[int]
    scores: dict[str, NDArray[np.float64]]  # of each frame


def cropped(path: str, place: tuple[float, float]) -> list[Picture]:
    """A clip that is too small is scaled up first."""
    format = Format(width=SIZE[0], height=SIZE[1], frame_rate=Fraction(RATE))
    with open_source(path, warn=lambda _: None) as source:
        own, pictures = source.format, islice(source, MOST_FRAMES)
        if (factor := max(SIZE[0] / own.width, SIZE[1] / own.height)) > 1:
            scale = Filters(False, None, (2 * round(factor * own.width / 2 + 1), -1))
            own, pictures = scale.format_for(own), scale.apply(pictures)
        spare = own.width - SIZE[0], own.height - SIZE[1]
        corner = (2 * int(share * room / 2) for share, room in zip(place, spare, strict=True))
        crops = Filters(False, (*SIZE, *corner), None).apply(pictures)
        return [replace(convert(crop, format), duration=None) for crop in crops]


def point_of(settings: dict[str, float]) -> Point:
    start = time.process_time()
    data = b"".join(percodec.encode_frames(joined, threads=1, **settings))
    seconds, names = (
        time.process_time() - start,
        [n for n in LEVELS if settings.keys() & {"qp", f"target_{n}"}],
    )
    frames = study.measure(zip(joined, percodec.decode_frames(data, threads=1), strict=True), names)
    keys = [unit.index for unit in read_stream(io.BytesIO(data)) if unit.coded.position.key]
    return Point(len(data), seconds, keys, {name: np.array([own[name] for own in frames]) for name in names})


def scene_scores(point: Point, name: str) -> NDArray[np.float64]:
    scenes = np.split(point.scores[name], point.keys[1:])
    return np.array([scene.mean() for scene in scenes if len(scene) >= RATE])


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False))
@click.option(
    "--rounds", type=click.IntRange(1, len(PLACES)), default=1, help="Take each clip so many times."
)
def main(clips: tuple[str, ...], rounds: int) -> None:
    for turn, place in enumerate(PLACES[:rounds]):
        joined.extend(picture for clip in clips for picture in cropped(clip, place)[:: -1 if turn else 1])
    compile_all()
    targets = [(name, level) for name, levels in LEVELS.items() for level in levels]
    jobs = [*({"qp": qp} for qp in LADDER), *({f"target_{name}": level} for name, level in targets)]
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        points = list(pool.map(point_of, jobs))
    plain = points[: len(LADDER)][::-1]
    sizes, seconds = np.log([(point.size, point.seconds) for point in plain]).T
    for qp, point in zip(LADDER, points, strict=False):
        spreads = (np.percentile(scene_scores(point, name), (10, 50, 90)).round() for name in LEVELS)
        click.echo(
            f"QP {qp}: the scenes' 10th, 50th and 90th percentiles are {' and '.join(map(str, spreads))}"
        )
    click.echo(
        f"{len(joined)} frames\n\n| Target | Miss | Scenes near | Time | Bytes |\n|---|---:|---:|---:|---:|"
    )
    for (name, level), point in zip(targets, points[len(LADDER) :], strict=True):
        scenes, worst = scene_scores(point, name), [scene_scores(own, name).min() for own in plain]
        size = np.interp(level, worst, sizes, left=np.nan, right=np.nan)
        cells = (
            f"{study.METRICS[name].title} {level}",
            f"{point.scores[name].mean() - level:+.2f}",
            f"{(abs(scenes - level) <= NEAR[name]).sum()} of {len(scenes)}",
            f"{point.seconds / np.exp(np.interp(np.log(point.size), sizes, seconds)):.2f}",
            "out of the ladder" if np.isnan(size) else f"{point.size / np.exp(size) - 1:+.0%}",
        )
        click.echo(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
