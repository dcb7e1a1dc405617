"""make demo: codes the sample photograph, and a short clip made from it, with the commands that users run."""

import json
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import Image

from percodec import Chroma, Picture
from percodec.media import convert, from_array, open_sink

PHOTOGRAPH = Path(__file__).resolve().parents[1] / "docs" / "sample" / "coffee.png"
SIZE, FRAMES = (288, 192), 17
PAN, ZOOM = (1.75, 0.6), 0.004  # pixels a frame, right and down; the share that the view widens by
CARD, CARD_SPEED = (72, 48), 6.5  # a small copy of the picture, which slides across it
NOISE = 1.5  # grey levels


def sample_clip(frames: int = FRAMES) -> Iterator[Picture]:
    """A camera pans over the photograph and draws back, while a card passes in front."""
    photograph, rng = Image.open(PHOTOGRAPH).convert("RGB"), np.random.default_rng(0)
    card = photograph.resize(CARD)
    for time in range(frames):
        left, top = (speed * time for speed in PAN)
        width, height = (side * (1 + ZOOM * time) for side in SIZE)
        view = photograph.resize(SIZE, Image.Resampling.BICUBIC, (left, top, left + width, top + height))
        view.paste(card, (round(CARD_SPEED * time), SIZE[1] - CARD[1] - 2 * time))
        noisy = np.asarray(view) + rng.normal(0, NOISE, (SIZE[1], SIZE[0], 1))
        picture = from_array(noisy.round().clip(0, 255).astype(np.uint8))
        video = replace(picture.format, rgb=False, chroma=Chroma.YUV420, matrix=6, full_range=False)
        yield convert(picture, replace(video, frame_rate=Fraction(25)))


def write_clip(path: Path, frames: int = FRAMES) -> None:
    pictures = list(sample_clip(frames))
    with open_sink(path, pictures[0].format) as sink:
        for picture in pictures:
            sink.write(picture)


def code(source: Path, decoded: Path, *options: str) -> str:
    """Encodes and decodes, and returns a line of figures."""
    stream, figures = decoded.with_suffix(".pcv"), decoded.with_suffix(".json")
    for command, *arguments in (
        ("pcenc", *options, source, stream, "--json", figures),
        ("pcdec", stream, decoded),
    ):
        print(command, *arguments, flush=True)
        program = Path(sysconfig.get_path("scripts"), command)
        subprocess.run([program, *arguments], check=True, stdout=subprocess.DEVNULL)
    summary = json.loads(figures.read_text("utf-8"))["summary"]
    return f"{stream.stat().st_size:8}{summary['psnr_y']:9.2f}{summary['ssim']:8.3f}   {decoded}"


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    clip = folder / "clip.y4m"
    write_clip(clip)
    lines = {
        "the photograph": code(PHOTOGRAPH, folder / "coffee.png"),
        f"{FRAMES} frames, predicted": code(clip, folder / "predicted.apng"),
        f"{FRAMES} frames, each alone": code(clip, folder / "alone.apng", "--keyint", "1"),
    }
    print(f"\n{'':24}   bytes   PSNR-Y    SSIM   decoded")
    for name, line in lines.items():
        print(f"{name:24}{line}")
    print("\nA web browser plays the .apng files.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
