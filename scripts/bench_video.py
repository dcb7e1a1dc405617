"""The speed of pcenc and pcdec on video, beside x265 and SVT-AV1: the second half of `make bench`.

Whole commands are timed, and the time of a tiny clip is taken off as their start-up. Choose --qp so that the
streams are about as large as x265's, since time grows with the bytes.
"""

import csv
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from bench_speed import TINY, Bench, mosaic, ratio, table

from percodec import PercodecError, Picture, Settings, study
from percodec.api.encoding import EncodedFrame, Encoder
from percodec.media import open_sink
from percodec.study import ffmpeg
from percodec.study.coding import resized

COPIES = 4  # of a stream, joined, since decoding it once is too quick to time
PAN, DRIFT = (0.5, 2.25), (-1.75, -3.5)  # samples a frame, down and right: of the ground, and of a pane on it
NOISE = 1.5  # grey levels

_X265 = "-c:v libx265 -f hevc -crf 26 -x265-params log-level=error:keyint=-1:pools=none:frame-threads=1"
_SVT = "-c:v libsvtav1 -f obu -pix_fmt yuv420p10le -crf 36"
_SVT += " -svtav1-params keyint=1000:tune=2:enable-qm=1:qm-min=4:lp=1"
PEERS = {  # the first is the reference
    "x265 veryslow": f"{_X265} -preset veryslow",
    "x265 medium": f"{_X265} -preset medium",
    "SVT-AV1 preset 6": f"{_SVT} -preset 6",
    "SVT-AV1 preset 2": f"{_SVT} -preset 2",
}
OURS = [f"{config} {preset}" for config in ("hevc_perceptual", "default") for preset in ("fast", "medium")]
SLOW = "default slow"


class Timing(NamedTuple):
    size: int
    encode: float  # seconds a frame
    decode: float


def _moved(plane: np.ndarray, down: float, across: float) -> np.ndarray:
    for axis, shift in enumerate((down, across)):
        whole, part = divmod(shift, 1)
        plane = np.roll(plane, int(whole), axis) * (1 - part) + np.roll(plane, int(whole) + 1, axis) * part
    return plane


def panning(picture: Picture, frames: int) -> Iterator[Picture]:
    """A noisy pan over a 4:2:0 picture, whose middle drifts another way."""
    rng = np.random.default_rng(0)
    for frame in range(frames):
        planes = []
        for plane, scale in zip(picture.planes, (1, 0.5, 0.5), strict=True):
            ground, pane = (_moved(plane, *np.multiply(speed, frame * scale)) for speed in (PAN, DRIFT))
            middle = tuple(slice(side // 3, 2 * side // 3) for side in plane.shape)
            ground[middle] = pane[middle]
            planes.append(np.rint(ground + rng.normal(0, NOISE, plane.shape)).clip(0, 255).astype(np.uint8))
        yield replace(picture, planes=tuple(planes))


def measure(bench: Bench, name: str, qp: float, threads: int) -> Timing:
    def encode(clip: str) -> None:
        if name in PEERS:
            arguments = ("-y", "-i", f"{clip}.y4m", "-threads", 1, *PEERS[name].split(), f"{clip}.bin")
            ffmpeg.run(ffmpeg.command(*arguments), folder=bench.folder)
        else:
            config, preset = name.split()
            options = ("-c", config, "--preset", preset, "-q", qp, "--threads", threads, "--quiet", "--force")
            bench.run("pcenc", *options, "-i", f"{clip}.y4m", "-b", f"{clip}.bin")

    def decode(clip: str) -> None:
        if name in PEERS:
            source = ("-threads", 1, "-f", "hevc" if name.startswith("x265") else "obu", "-i", f"{clip}.bin")
            ffmpeg.run(ffmpeg.command(*source, "-f", "null", "-"), folder=bench.folder)
        else:
            bench.run("pcdec", "--threads", threads, "--quiet", "-b", f"{clip}.bin", "-o", os.devnull)

    encode("tiny")  # untimed, since these may compile
    decode("tiny")
    encoding = bench.median(encode, "long") - bench.median(encode, "tiny")
    stream = (bench.folder / "long.bin").read_bytes()
    (bench.folder / "long.bin").write_bytes(stream * COPIES)
    decoding = bench.median(decode, "long") - bench.median(decode, "tiny")
    return Timing(len(stream), encoding / bench.frames, decoding / (COPIES * bench.frames))


def longest_chain(frames: Sequence[EncodedFrame]) -> float:
    """The seconds of the pictures that must be coded one after another. `frames` are in coding order."""
    done: dict[int, float] = {}
    for frame in frames:
        waited = max((done[index] for own in frame.lists for index in own), default=0)
        done[frame.index] = waited + frame.seconds
    return max(done.values())


def work_at_once(pictures: list[Picture], name: str, qp: float) -> list[str]:
    """Shares of the time on one thread: what comes before the pictures are coded, and their longest chain."""
    config, preset = name.split()
    settings = Settings.from_config(config, preset=preset, qp=qp)
    list(Encoder([resized(each, TINY, TINY) for each in pictures[:3]], settings, 1).frames())  # loads kernels
    start = time.perf_counter()
    frames = list(Encoder(pictures, settings, 1).frames())
    whole = time.perf_counter() - start
    lookahead = whole - sum(frame.seconds for frame in frames)
    return [f"{lookahead / whole:.0%}", f"{longest_chain(frames) / whole:.0%}"]


def speed_table(timings: dict[str, Timing]) -> str:
    first, lines = next(iter(timings.values())), []
    for name, own in timings.items():
        encoding = [f"{own.encode:.3f}", ratio(own.encode, first.encode)]
        lines.append([name, str(own.size), *encoding, f"{own.decode:.4f}", ratio(own.decode, first.decode)])
    return table(["One thread", "Bytes", "Encode, s/frame", "/ first", "Decode, s/frame", "/ first"], lines)


def save(timings: dict[str, Timing], path: Path) -> None:
    """Adds a run to the file. Times compare only within a run."""
    old = list(csv.reader(path.read_text("utf-8").splitlines()))[1:] if path.exists() else []
    run = 1 + max((int(line[0]) for line in old), default=0)
    new = [[run, name, own.size, f"{own.encode:.4g}", f"{own.decode:.4g}"] for name, own in timings.items()]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [["run", "coder", "bytes", "encode", "decode"], *old, *new]
        )


@click.command(help=__doc__)
@click.option("--clip", type=click.Path(exists=True, dir_okay=False), help="Default: a pan over photographs.")
@click.option("--size", type=(click.IntRange(TINY), click.IntRange(TINY)), default=(1280, 720), metavar="W H")
@click.option("--frames", type=click.IntRange(3), default=33, show_default=True)
@click.option("--qp", type=float, default=25.5, show_default=True)
@click.option("--repeats", type=click.IntRange(1), default=3, show_default=True, help="The median counts.")
@click.option(
    "--coder", "coders", type=click.Choice([*PEERS, *OURS, SLOW]), multiple=True, default=[*PEERS, *OURS]
)
@click.option("--threads", type=click.IntRange(1), default=2, show_default=True, help="To compare with one.")
@click.option("--csv", "csv_path", type=click.Path(path_type=Path), help="Add the times to this file.")
def main(**options: Any) -> None:
    try:
        benchmark(**options)
    except PercodecError as error:
        raise click.ClickException(str(error)) from error


def benchmark(
    *,
    clip: str | None,
    size: tuple[int, int],
    frames: int,
    qp: float,
    repeats: int,
    coders: tuple[str, ...],
    threads: int,
    csv_path: Path | None,
) -> None:
    if clip:
        with study.clip(clip, frames=frames).open() as source:
            pictures = list(source)
    else:
        pictures = list(panning(mosaic(*size), frames))
    timings, gains = {}, []
    with tempfile.TemporaryDirectory(prefix="percodec-") as scratch:
        bench = Bench(Path(scratch), len(pictures), repeats)
        tiny = [resized(p, TINY, TINY) for p in pictures[:3]]
        for stem, own in (("tiny", tiny), ("long", pictures)):
            with open_sink(bench.folder / f"{stem}.y4m", own[0].format) as sink:
                for picture in own:
                    sink.write(picture)
        for name in coders:
            click.echo(f"timing {name}", err=True)
            timings[name] = one = measure(bench, name, qp, 1)
            if name not in PEERS and threads > 1:
                many = measure(bench, name, qp, threads)
                ratios = ratio(one.encode, many.encode), ratio(one.decode, many.decode)
                gains.append([name, *ratios, *work_at_once(pictures, name, qp)])
    format = pictures[0].format
    click.echo(f"{format.width}x{format.height}, {len(pictures)} frames, QP {qp:g}, median of {repeats}\n")
    click.echo(speed_table(timings))
    if csv_path:
        save(timings, csv_path)
    if gains:
        header = [f"{threads} threads over one", "Encode", "Decode", "Lookahead", "Longest chain of pictures"]
        click.echo("\n" + table(header, gains))


if __name__ == "__main__":
    main()
