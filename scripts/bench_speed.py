"""The speed of pcenc and pcdec beside x265 veryslow and ffmpeg's HEVC decoder: `make bench`.

Whole commands are timed. The time of a frame is that of a long run less that of a one-frame run, over the
further frames, so start-up is reported apart. The gain from threads is timed inside this process, since
decoding one picture is quicker than the noise in starting a command.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import platform
import shutil
import statistics
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from percodec import (
    Chroma,
    Format,
    PercodecError,
    Picture,
    Settings,
    __version__,
    decode_frames,
    encode_frames,
    study,
)
from percodec.media import convert, from_array, open_output, open_sink
from percodec.study import ffmpeg
from percodec.study.coding import resized
from percodec.threads import share, usable_cores

ALONE = {"KeyInt": 1, "RepeatHeaders": 0}  # each frame coded by itself, as the peer codes it
CONFIGS = {  # a shipped config, and a preset
    "hevc": ("hevc", "medium"),
    "fast": ("default", "fast"),
    "medium": ("default", "medium"),
    "slow": ("default", "slow"),
    "paper_wq": ("paper_wq", "medium"),
}
PEER = "x265, ffmpeg"
PICTURES = ("coffee", "astronaut", "brick", "chelsea", "camera", "rocket", "gravel")  # CC0 or public domain
QP = 30
COPIES = 10  # of the long stream, joined, since decoding it once is too quick to time
SHIFT = 6  # pixels from frame to frame
TINY = 64  # the side of the picture that times start-up

Step = Callable[[str, str], object]  # from one file to another


@dataclass(frozen=True, kw_only=True)
class Timing:
    """In seconds."""

    config: str
    encode: float  # a frame
    decode: float
    encode_start: float
    decode_start: float


def mosaic(width: int, height: int) -> Picture:
    """scikit-image's pictures side by side, unscaled so that they keep their detail."""
    from skimage import data

    tiles = [np.atleast_3d(getattr(data, name)()) for name in PICTURES]
    step = min(len(tile) for tile in tiles)
    canvas, supply = np.zeros((height, width, 3), np.uint8), itertools.cycle(tiles)
    for top in range(0, height, step):
        left = 0
        while left < width:
            tile = next(supply)[: min(step, height - top), : width - left]
            canvas[top : top + step, left : left + tile.shape[1]] = tile
            left += tile.shape[1]
    video = Format(width=width, height=height, chroma=Chroma.YUV420, frame_rate=Fraction(50))
    return convert(from_array(canvas), video)


def moving(picture: Picture) -> Iterator[Picture]:
    shifts = (0, picture.format.chroma.shift_x, picture.format.chroma.shift_x)
    for frame in itertools.count():
        pairs = zip(picture.planes, shifts, strict=False)
        yield replace(
            picture, planes=tuple(np.roll(plane, SHIFT * frame >> shift, 1) for plane, shift in pairs)
        )


def write_clips(folder: Path, **clips: list[Picture]) -> None:
    for name, frames in clips.items():
        with open_sink(folder / f"{name}.y4m", frames[0].format) as sink:
            for frame in frames:
                sink.write(frame)


def read_clip(path: str, frames: int) -> list[Picture]:
    """A clip that is too short is its first frame, moved a little each time."""
    with study.clip(path, frames=frames).open() as source:
        pictures = list(source)
    return pictures if len(pictures) == frames else list(itertools.islice(moving(pictures[0]), frames))


class Bench:
    def __init__(self, folder: Path, frames: int, repeats: int) -> None:
        self.folder, self.frames, self.repeats = folder, frames, repeats

    def run(self, program: str, *arguments: object, cache: Path | None = None) -> None:
        found = shutil.which(program, path=sysconfig.get_path("scripts")) or shutil.which(program)
        if found is None:
            raise PercodecError(f"{program} is not installed; use make bench")
        environment = None if cache is None else os.environ | {"PERCODEC_CACHE_DIR": str(cache)}
        line = [found, *map(str, arguments)]
        done = subprocess.run(line, cwd=self.folder, env=environment, capture_output=True, check=False)
        if done.returncode:
            raise PercodecError(done.stderr.decode(errors="replace").strip() or f"{program} failed")

    def median(self, action: Callable[..., object], *arguments: object) -> float:
        return statistics.median(seconds(action, *arguments) for _ in range(self.repeats))

    def steps(self, config: str, cache: Path | None = None) -> tuple[Step, Step]:
        if config == PEER:
            peer, folder = study.PEERS["x265-qp"], self.folder
            return (
                lambda i, o: ffmpeg.run(peer.encode_command(("-i", i), o, QP, 1), folder=folder),
                lambda i, o: ffmpeg.run(peer.decode_command(i, ("-f", "null", o), 1), folder=folder),
            )
        options = ("-c", CONFIGS[config][0], "--preset", CONFIGS[config][1], "-q", QP, "--threads", 1)
        options += tuple(f"--{key}={value}" for key, value in ALONE.items())
        return (
            lambda i, o: self.run("pcenc", *options, "-i", i, "-b", o, cache=cache),
            lambda i, o: self.run("pcdec", "--threads", 1, "-b", i, "-o", o, cache=cache),
        )

    def measure(self, config: str) -> Timing:
        encode, decode = self.steps(config)
        names = ("tiny", "one", "long")
        encode("tiny.y4m", "tiny.bin")  # untimed, since these may compile
        decode("tiny.bin", os.devnull)
        coding = {name: self.median(encode, f"{name}.y4m", f"{name}.bin") for name in names}
        (self.folder / "long.bin").write_bytes((self.folder / "long.bin").read_bytes() * COPIES)
        decoding = {name: self.median(decode, f"{name}.bin", os.devnull) for name in names}
        return Timing(
            config=config,
            encode=(coding["long"] - coding["one"]) / (self.frames - 1),
            decode=(decoding["long"] - decoding["one"]) / (self.frames * COPIES - 1),
            encode_start=coding["tiny"],
            decode_start=decoding["tiny"],
        )

    def first_runs(self, config: str) -> dict[str, float]:
        """Each command with a kernel cache of its own, which is empty."""
        encode = self.steps(config, self.folder / f"encoder-{config}")[0]
        decode = self.steps(config, self.folder / f"decoder-{config}")[1]
        return {
            f"pcenc, first run of {config}": seconds(encode, "tiny.y4m", "tiny.bin"),
            f"pcdec, first run of {config}": seconds(decode, "tiny.bin", os.devnull),
        }


def seconds(action: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - start


def gain(work: Callable[[int], object], threads: int, rounds: int) -> float:
    """The median over pairs of runs, which drifts in the machine's speed hardly move."""
    return statistics.median(seconds(work, 1) / seconds(work, threads) for _ in range(rounds))


def thread_gains(config: str, pictures: list[Picture], threads: int, rounds: int) -> dict[str, float]:
    """For the sequence, and for one picture of twice the width and height."""
    settings = Settings.from_config(CONFIGS[config][0], preset=CONFIGS[config][1], qp=QP, **ALONE)
    tile = resized(pictures[0], pictures[0].format.width & -2, pictures[0].format.height & -2)
    doubled = replace(tile.format, width=2 * tile.format.width, height=2 * tile.format.height)
    large = Picture(doubled, tuple(np.tile(plane, (2, 2)) for plane in tile.planes))

    def encode(frames: list[Picture], count: int) -> bytes:
        return b"".join(encode_frames(frames, settings, threads=count))

    def decode(stream: bytes, count: int) -> int:
        return sum(1 for _ in decode_frames(stream, threads=count))

    gains = {}
    for name, frames in (("a sequence", pictures), ("one picture", [large])):
        stream = encode(frames, threads)
        decode(stream, threads)  # untimed, since it loads kernels
        gains[f"Encode {name}"] = gain(partial(encode, frames), threads, rounds)
        copies = COPIES if len(frames) > 1 else 1
        gains[f"Decode {name}"] = gain(partial(decode, stream * copies), threads, rounds * COPIES // copies)
    # Jobs that share nothing show what the machine itself gives to so many threads.
    jobs = [bytes(large.planes[0].size)] * (8 * threads)
    gains["Hashing"] = gain(partial(share, hashlib.md5, jobs), threads, rounds * COPIES)
    return gains


def ratio(first: float, second: float) -> str:
    """A difference of two times is not positive when the work is lost in the noise."""
    return f"{first / second:.2f}" if min(first, second) > 0 else "n/a"


def table(header: list[str], lines: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *lines))


def speed_table(timings: list[Timing]) -> str:
    """The peer comes first."""
    peer, lines = timings[0], []
    for own in timings:
        encoding = [f"{own.encode:.3f}", ratio(own.encode, peer.encode)]
        decoding = [f"{own.decode:.4f}", ratio(own.decode, peer.decode)]
        lines.append([own.config, *encoding, *decoding, f"{own.encode_start:.2f}", f"{own.decode_start:.2f}"])
    columns = ["Encode, s/frame", "/ x265", "Decode, s/frame", "/ ffmpeg", "Encoder start", "Decoder start"]
    return table(["One thread", *columns], lines)


def gain_table(gains: dict[str, dict[str, float]], threads: int) -> str:
    lines = ([config, *(f"{value:.2f}" for value in own.values())] for config, own in gains.items())
    return table([f"{threads} threads over one", *next(iter(gains.values()), ())], lines)


def timing_options(benchmark: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that both benchmarks have, and shows their errors without a traceback."""

    @click.option(
        "--repeats", type=click.IntRange(1), default=3, show_default=True, help="The median counts."
    )
    @click.option(
        "--threads", type=click.IntRange(1), default=2, show_default=True, help="To compare with one."
    )
    @click.option("--cold", is_flag=True, help="Also time first runs, which compile. Takes minutes.")
    def checked(**options: Any) -> None:
        try:
            benchmark(**options)
        except PercodecError as error:
            raise click.ClickException(str(error)) from error

    return checked


@click.command(help=__doc__)
@click.option(
    "--clip", type=click.Path(exists=True, dir_okay=False), help="Default: a mosaic of photographs."
)
@click.option(
    "--size", type=(click.IntRange(TINY), click.IntRange(TINY)), default=(1920, 1080), metavar="W H"
)
@click.option("--frames", type=click.IntRange(2), default=5, show_default=True)
@click.option("--config", "configs", type=click.Choice(list(CONFIGS)), multiple=True, default=list(CONFIGS))
@click.option("--json", "json_file", type=click.Path(dir_okay=False), help="Also write the times here.")
@timing_options
def main(
    *,
    clip: str | None,
    size: tuple[int, int],
    frames: int,
    repeats: int,
    configs: tuple[str, ...],
    threads: int,
    cold: bool,
    json_file: str | None,
) -> None:
    pictures = read_clip(clip, frames) if clip else list(itertools.islice(moving(mosaic(*size)), frames))
    timings, gains = [], {}
    with tempfile.TemporaryDirectory(prefix="percodec-") as scratch:
        write_clips(Path(scratch), tiny=[resized(pictures[0], TINY, TINY)], one=pictures[:1], long=pictures)
        bench = Bench(Path(scratch), frames, repeats)
        for config in (PEER, *configs):
            click.echo(f"timing {config}", err=True)
            timings.append(bench.measure(config))
        others = {f"{name} --help": bench.median(bench.run, name, "--help") for name in ("pcenc", "pcdec")}
        for config in configs if cold else ():
            others |= bench.first_runs(config)
    for config in configs if threads > 1 else ():
        click.echo(f"timing {config} on {threads} threads", err=True)
        gains[config] = thread_gains(config, pictures, threads, 2 * repeats - 1)
    format = pictures[0].format
    setup = (
        f"{format.width}x{format.height}, QP {QP}, {frames} frames, median of {repeats}; "
        f"percodec {__version__}, Python {platform.python_version()}, ffmpeg {ffmpeg.version()}, "
        f"{platform.processor() or platform.machine()} with {usable_cores()} cores"
    )
    commands = table(["Command", "s"], ([name, f"{value:.2f}"] for name, value in others.items()))
    parts = [setup, speed_table(timings), gain_table(gains, threads) if gains else "", commands]
    click.echo("\n\n".join(filter(None, parts)))
    if json_file:
        with open_output(json_file) as output:
            results = {
                "setup": setup,
                "timings": list(map(asdict, timings)),
                "gains": gains,
                "commands": others,
            }
            output.write(json.dumps(results, indent=1).encode() + b"\n")


if __name__ == "__main__":
    main()
