"""Sizes and speeds of --lossless on Y4M clips, beside frames coded alone, FFV1 and lossless x264."""

import subprocess
import time
from itertools import islice
from pathlib import Path

import click
import imageio_ffmpeg

import percodec
from percodec.media import open_source

PEERS = {
    "FFV1": "-c:v ffv1 -level 3 -coder 1 -context 1 -slicecrc 0 -g 250 -f nut",
    "x264": "-c:v libx264 -qp 0 -preset veryslow -f h264",
}


def peer_size(path: Path, frames: int, options: str) -> int:
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-i", str(path), "-frames:v", str(frames)]
    command += ["-threads", "1", *options.split(), "-"]
    return len(subprocess.run(command, capture_output=True, check=True).stdout)


def ours(pictures: list[percodec.Picture], keyint: int) -> tuple[int, float, float]:
    """The bytes, and the seconds to encode and to decode."""
    start = time.process_time()
    data = b"".join(percodec.encode_frames(pictures, lossless=True, keyint=keyint, threads=1))
    middle = time.process_time()
    list(percodec.decode_frames(data, threads=1))
    return len(data), middle - start, time.process_time() - middle


@click.command(help=__doc__)
@click.argument(
    "clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--frames", type=click.IntRange(2), default=9, show_default=True, help="Of each clip.")
def main(clips: tuple[Path, ...], frames: int) -> None:
    for path in clips:
        with open_source(path) as source:
            pictures = list(islice(source, frames))
        samples = sum(plane.size for picture in pictures for plane in picture.planes)
        ours(pictures[:2], -1)  # loads or compiles the code
        click.echo(path.name)
        for name, options in PEERS.items():
            click.echo(f"  {name:9}{8 * peer_size(path, frames, options) / samples:7.3f} bits a sample")
        for name, keyint in (("alone", 1), ("percodec", -1)):
            size, *seconds = ours(pictures, keyint)
            speeds = " and ".join(f"{samples / each / 1e6:.1f}" for each in seconds)
            click.echo(f"  {name:9}{8 * size / samples:7.3f} bits a sample, {speeds} Msamples/s in and out")


if __name__ == "__main__":
    main()
