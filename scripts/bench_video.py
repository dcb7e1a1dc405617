"""The speed of pcenc and pcdec on video, beside x265 and SVT-AV1: the second half of `make bench`.

Whole commands are timed on one thread, in CPU seconds, and the time of a tiny clip is taken off as their
start-up. Time grows with the bytes, so percodec gets the QP at which its stream is about as large as its
peer's. The ratios are geometric means over the CLIPS. Without any, a pan over photographs is made.
"""

import csv
import os
import statistics
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from bench_speed import TINY, Bench, Step, mosaic, ratio, seconds, table, timing_options, write_clips

from percodec import Picture
from percodec.study import ffmpeg
from percodec.threads import share

COPIES = 3  # of a stream, joined, since decoding it once is too quick to time
PROBED_QPS = (22, 30)
PAN, DRIFT = (0.5, 2.25), (-1.75, -3.5)  # samples a frame, down and right: of the ground, and of a pane on it
NOISE = 1.5  # grey levels

X265 = "x265 medium"
_SVT = "-c:v libsvtav1 -f obu -pix_fmt yuv420p10le -crf 36"
_SVT += " -svtav1-params keyint=1000:tune=2:enable-qm=1:qm-min=4:lp=1"
PEERS = {
    X265: "-c:v libx265 -f hevc -crf 26 -x265-params log-level=error:keyint=-1:pools=none:frame-threads=1",
    "SVT-AV1 preset 6": f"{_SVT} -preset 6",
    "SVT-AV1 preset 2": f"{_SVT} -preset 2",
}
PAIRS = {  # a config with a preset, and its peer
    "hevc_perceptual fast": X265,
    "hevc_perceptual medium": X265,
    "default fast": "SVT-AV1 preset 6",
    "default medium": "SVT-AV1 preset 2",
    "default slow": "SVT-AV1 preset 2",
}
DECODED = "default medium"  # whose decoding is timed, beside ffmpeg's of x265's stream

Clock = Callable[..., float]


class Timing(NamedTuple):
    """This is a line of the CSV file."""

    step: str  # encode, decode, or movie: from MP4 into MP4, with the log
    coder: str
    input: str
    bytes: int
    seconds: float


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


def cpu_seconds(action: Step, *files: str) -> float:
    """Counts those of the programs that it runs. Windows does not tell them, so it takes the wall clock."""
    before, wall = os.times(), seconds(action, *files)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system or wall


def steps(
    bench: Bench, name: str, qp: float = 0, threads: int = 1, cache: Path | None = None
) -> tuple[Step, Step]:
    """Returns one that encodes a clip to a stream, and one that decodes a stream."""
    if name in PEERS:

        def run(*arguments: object) -> None:
            ffmpeg.run(ffmpeg.command(*arguments), folder=bench.folder)

        return (
            lambda i, o: run("-i", i, "-threads", 1, *PEERS[name].split(), o),
            lambda i, _: run("-threads", 1, "-f", "hevc", "-i", i, "-f", "null", "-"),
        )
    (config, preset), common = name.split(), ("--threads", threads, "--force")
    options = ("-c", config, "--preset", preset, "-q", qp, *common)
    return (
        lambda i, o: bench.run("pcenc", *options, *["--quiet"] * i.endswith("y4m"), i, o, cache=cache),
        lambda i, o: bench.run("pcdec", *common, "--quiet", i, o, cache=cache),
    )


def net_time(bench: Bench, step: Step, read: str, written: str, clock: Clock = cpu_seconds) -> float:
    """The names have {} for the clip's."""
    files = {clip: (read.format(clip), written.format(clip)) for clip in ("tiny", "long")}
    step(*files["tiny"])  # untimed, since it may compile
    tiny, long = (
        statistics.median(clock(step, *own) for _ in range(bench.repeats)) for own in files.values()
    )
    return long - tiny


def size_of(bench: Bench, file: str = "long.bin") -> int:
    return (bench.folder / file).stat().st_size


def decoding_time(bench: Bench, decode: Step, clock: Clock = cpu_seconds) -> float:
    """Takes the streams that were last written."""
    for clip, copies in (("tiny", 1), ("long", COPIES)):
        (bench.folder / f"{clip}.joined").write_bytes((bench.folder / f"{clip}.bin").read_bytes() * copies)
    return net_time(bench, decode, "{}.joined", os.devnull, clock) / COPIES


def qp_finder(bench: Bench, config: str) -> Callable[[int], int]:
    """Returns what gives the QP for a size, from two encodes at fast."""
    sizes = []
    for qp in PROBED_QPS:
        steps(bench, f"{config} fast", qp, threads=0)[0]("long.y4m", "probe.bin")
        sizes.append(size_of(bench, "probe.bin"))
    line = np.polyfit(np.log(sizes), PROBED_QPS, 1)
    return lambda size: round(np.clip(np.polyval(line, np.log(size)), 4, 51))


def prepare(folder: Path, clip: Path, frames: int) -> None:
    """Writes its start as 8-bit 4:2:0, and a tiny part of that; each also as a camera's MP4."""
    plain = "scale=out_range=tv,format=yuv420p,setsar=1"
    lines: list[tuple[object, ...]] = [
        ("-noautorotate", "-r", 30, "-i", clip.resolve(), "-frames:v", frames, "-vf", plain, "long.y4m"),
        ("-i", "long.y4m", "-frames:v", 3, "-vf", f"crop={TINY}:{TINY}", "tiny.y4m"),
        *(
            ("-i", f"{name}.y4m", "-preset", "veryfast", "-crf", 20, f"{name}.mp4")
            for name in ("long", "tiny")
        ),
    ]
    for line in lines:
        ffmpeg.run(ffmpeg.command(*line), folder=folder)


def timings_of(bench: Bench, clip: str, coders: Iterable[str]) -> Iterator[Timing]:
    """Times each coder just after its peer, since the machine's speed may drift."""
    finders = {config: qp_finder(bench, config) for config in {name.split()[0] for name in coders}}
    sizes = {}
    for peer in (peer for peer in PEERS if peer == X265 or peer in map(PAIRS.get, coders)):
        click.echo(f"timing {peer} and its like on {clip}", err=True)
        taken, sizes[peer] = net_time(bench, steps(bench, peer)[0], "{}.y4m", "{}.bin"), size_of(bench)
        yield Timing("encode", peer, clip, sizes[peer], taken)
        if peer == X265 and DECODED in coders:
            yield Timing("decode", peer, clip, sizes[peer], decoding_time(bench, steps(bench, peer)[1]))
            encode = steps(bench, DECODED, finders["default"](sizes[peer]), threads=0)[0]
            for name in ("tiny", "long"):
                encode(f"{name}.y4m", f"{name}.bin")
            yield Timing(
                "decode", DECODED, clip, size_of(bench), decoding_time(bench, steps(bench, DECODED)[1])
            )
        for name in (name for name in coders if PAIRS[name] == peer):
            encode = steps(bench, name, finders[name.split()[0]](sizes[peer]))[0]
            taken = net_time(bench, encode, "{}.y4m", "{}.bin")
            yield Timing("encode", name, clip, size_of(bench), taken)
            if name == "hevc_perceptual fast":
                taken = net_time(bench, encode, "{}.mp4", "{}.out.mp4")
                yield Timing("movie", name, clip, size_of(bench, "long.out.mp4"), taken)


def ratio_table(timings: list[Timing]) -> str:
    def mean(step: str, coder: str, field: str) -> float:
        values = [getattr(each, field) for each in timings if (each.step, each.coder) == (step, coder)]
        return statistics.geometric_mean(values) if min(values) > 0 else 0

    lines = []
    for step, coder in dict.fromkeys((each.step, each.coder) for each in timings if each.coder in PAIRS):
        other = ("decode", X265) if step == "decode" else ("encode", PAIRS[coder])
        cells = (ratio(mean(step, coder, field), mean(*other, field)) for field in ("seconds", "bytes"))
        lines.append([coder, step, other[1], *cells])
    return table(["One thread", "Step", "Beside", "Time", "Size"], lines)


def thread_gains(bench: Bench, name: str, qp: float, threads: int) -> list[str]:
    """Of encoding and decoding; and of decoders that share nothing, which shows what the machine can give.

    Each is the median over pairs of runs, which drifts in the machine's speed hardly move.
    """
    once, rounds = Bench(bench.folder, bench.frames, 1), []
    (encode, decode), (shared_encode, shared_decode) = steps(bench, name, qp), steps(bench, name, qp, threads)
    for _ in range(bench.repeats):
        encodes = [net_time(once, step, "{}.y4m", "{}.bin", seconds) for step in (encode, shared_encode)]
        decodes = [decoding_time(once, step, seconds) for step in (decode, shared_decode)]
        alone = seconds(decode, "long.bin", os.devnull)
        apart = seconds(share, lambda _: decode("long.bin", os.devnull), range(threads), threads)
        rounds.append((encodes[0] / encodes[1], decodes[0] / decodes[1], threads * alone / apart))
    return [ratio(statistics.median(gains), 1) for gains in zip(*rounds, strict=True)]


def start_up(bench: Bench, name: str, qp: float) -> list[str]:
    """The seconds of each command on the tiny clip: with an empty kernel cache, and then with a full one."""
    cells = []
    for index, files in enumerate((("tiny.y4m", "tiny.bin"), ("tiny.bin", os.devnull))):
        step = steps(bench, name, qp, cache=bench.folder / f"kernels {name} {index}")[index]
        cells += [f"{seconds(step, *files):.0f}", f"{bench.median(step, *files):.2f}"]
    return cells


def save(timings: list[Timing], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        lines = (each._replace(seconds=round(each.seconds, 3)) for each in timings)
        csv.writer(file, lineterminator="\n").writerows([Timing._fields, *lines])


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--size", type=(click.IntRange(TINY), click.IntRange(TINY)), default=(1280, 720), metavar="W H")
@click.option("--frames", type=click.IntRange(3), default=33, show_default=True)
@click.option("--qp", type=float, default=27, show_default=True, help="For the threads, on the last clip.")
@click.option("--coder", "coders", type=click.Choice(list(PAIRS)), multiple=True, default=list(PAIRS)[:-1])
@click.option("--csv", "csv_path", type=click.Path(path_type=Path), help="Write the times to this file.")
@timing_options
def main(
    *,
    clips: tuple[Path, ...],
    size: tuple[int, int],
    frames: int,
    qp: float,
    repeats: int,
    coders: tuple[str, ...],
    threads: int,
    cold: bool,
    csv_path: Path | None,
) -> None:
    with tempfile.TemporaryDirectory(prefix="percodec-") as scratch:
        bench, timings = Bench(Path(scratch), frames, repeats), list[Timing]()
        if not clips:
            write_clips(bench.folder, pan=list(panning(mosaic(*size), frames)))
        for clip in clips or [bench.folder / "pan.y4m"]:
            prepare(bench.folder, clip, frames)
            timings += timings_of(bench, clip.name, coders)
        click.echo(f"Up to {frames} frames of each clip, median of {repeats}\n\n{ratio_table(timings)}")
        if csv_path:
            save(timings, csv_path)
        if threads > 1:
            gains = [[name, *thread_gains(bench, name, qp, threads)] for name in coders]
            click.echo(
                "\n" + table([f"{threads} threads over one", "Encode", "Decode", "Separate decoders"], gains)
            )
        if cold:
            starts = [[coders[0], *start_up(bench, coders[0], qp)]]
            click.echo("\n" + table(["Seconds", "pcenc, first", "later", "pcdec, first", "later"], starts))


if __name__ == "__main__":
    main()
