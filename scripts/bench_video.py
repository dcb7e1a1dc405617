"""The speed of pcenc and pcdec on video, beside x265 and SVT-AV1: the second half of `make bench`.

Whole commands are timed, and the time of a tiny clip is taken off as their start-up. Choose --qp so that the
streams are about as large as x265's, since time grows with the bytes.
"""

import csv
import os
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from bench_speed import TINY, Bench, Step, mosaic, ratio, seconds, table, timing_options, write_clips

from percodec import Picture, Settings, study
from percodec.pipeline.encoding import EncodedFrame, Encoder
from percodec.study import ffmpeg
from percodec.study.coding import resized
from percodec.threads import share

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


def steps(
    bench: Bench, name: str, qp: float, threads: int = 1, cache: Path | None = None
) -> tuple[Step, Step]:
    """Encoding a clip to a stream, and decoding a stream to nowhere."""
    if name in PEERS:
        kind, folder = "hevc" if name.startswith("x265") else "obu", bench.folder
        return (
            lambda i, o: ffmpeg.run(
                ffmpeg.command("-y", "-i", i, "-threads", 1, *PEERS[name].split(), o), folder=folder
            ),
            lambda i, _: ffmpeg.run(
                ffmpeg.command("-threads", 1, "-f", kind, "-i", i, "-f", "null", "-"), folder=folder
            ),
        )
    (config, preset), common = name.split(), ("--threads", threads, "--quiet", "--force")
    options = ("-c", config, "--preset", preset, "-q", qp, *common)
    return (
        lambda i, o: bench.run("pcenc", *options, "-i", i, "-b", o, cache=cache),
        lambda i, o: bench.run("pcdec", *common, "-b", i, "-o", o, cache=cache),
    )


def measure(bench: Bench, name: str, qp: float, threads: int = 1) -> Timing:
    encode, decode = steps(bench, name, qp, threads)
    encode("tiny.y4m", "tiny.bin")  # untimed, since these may compile
    decode("tiny.bin", os.devnull)
    coding = {clip: bench.median(encode, f"{clip}.y4m", f"{clip}.bin") for clip in ("long", "tiny")}
    stream = (bench.folder / "long.bin").read_bytes()
    (bench.folder / "long.bin").write_bytes(stream * COPIES)
    decoding = {clip: bench.median(decode, f"{clip}.bin", os.devnull) for clip in ("long", "tiny")}
    return Timing(
        len(stream),
        (coding["long"] - coding["tiny"]) / bench.frames,
        (decoding["long"] - decoding["tiny"]) / (COPIES * bench.frames),
    )


def thread_gains(bench: Bench, name: str, qp: float, threads: int) -> list[str]:
    """Of encoding and decoding; and of decoders that share nothing, which shows what the machine can give.

    Each is the median over pairs of runs, which drifts in the machine's speed hardly move.
    """
    once, (_, decode), rounds = Bench(bench.folder, bench.frames, 1), steps(bench, name, qp), []
    for _ in range(bench.repeats):
        one, many = measure(once, name, qp), measure(once, name, qp, threads)
        alone = seconds(decode, "long.bin", os.devnull)
        apart = seconds(share, lambda _: decode("long.bin", os.devnull), range(threads), threads)
        rounds.append((one.encode / many.encode, one.decode / many.decode, threads * alone / apart))
    return [ratio(statistics.median(gains), 1) for gains in zip(*rounds, strict=True)]


def start_up(bench: Bench, name: str, qp: float) -> list[str]:
    """The seconds of each command on the tiny clip: with an empty kernel cache, and then with a full one."""
    cells = []
    for index, files in enumerate((("tiny.y4m", "tiny.bin"), ("tiny.bin", os.devnull))):
        step = steps(bench, name, qp, cache=bench.folder / f"kernels {name} {index}")[index]
        cells += [f"{seconds(step, *files):.0f}", f"{bench.median(step, *files):.2f}"]
    return cells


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
@click.option(
    "--coder", "coders", type=click.Choice([*PEERS, *OURS, SLOW]), multiple=True, default=[*PEERS, *OURS]
)
@click.option("--csv", "csv_path", type=click.Path(path_type=Path), help="Add the times to this file.")
@timing_options
def main(
    *,
    clip: str | None,
    size: tuple[int, int],
    frames: int,
    qp: float,
    repeats: int,
    coders: tuple[str, ...],
    threads: int,
    cold: bool,
    csv_path: Path | None,
) -> None:
    if clip:
        with study.clip(clip, frames=frames).open() as source:
            pictures = list(source)
    else:
        pictures = list(panning(mosaic(*size), frames))
    timings, gains, starts = {}, [], []
    with tempfile.TemporaryDirectory(prefix="percodec-") as scratch:
        bench = Bench(Path(scratch), len(pictures), repeats)
        write_clips(bench.folder, tiny=[resized(each, TINY, TINY) for each in pictures[:3]], long=pictures)
        for name in coders:
            click.echo(f"timing {name}", err=True)
            timings[name] = measure(bench, name, qp)
            if name not in PEERS and threads > 1:
                gains.append(
                    [name, *thread_gains(bench, name, qp, threads), *work_at_once(pictures, name, qp)]
                )
            if name not in PEERS and cold:
                starts.append([name, *start_up(bench, name, qp)])
    format = pictures[0].format
    click.echo(f"{format.width}x{format.height}, {len(pictures)} frames, QP {qp:g}, median of {repeats}\n")
    click.echo(speed_table(timings))
    if csv_path:
        save(timings, csv_path)
    if gains:
        header = ["Encode", "Decode", "Separate decoders", "Lookahead", "Longest chain of pictures"]
        click.echo("\n" + table([f"{threads} threads over one", *header], gains))
    if starts:
        click.echo("\n" + table(["Seconds", "pcenc, first", "later", "pcdec, first", "later"], starts))


if __name__ == "__main__":
    main()
