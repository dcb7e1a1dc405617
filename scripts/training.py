"""What the fitting scripts share: the training pictures, and the size of a stream."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

import percodec
from percodec.media import convert, open_source
from percodec.media.matrices import BT709
from percodec.pipeline.encoding import Encoder
from percodec.study import ffmpeg


def picture_files(folder: Path, *, screen: bool) -> list[Path]:
    """The PNG files of a folder. Those named screen* are screen content."""
    paths = sorted(path for path in folder.glob("*.png") if path.name.startswith("screen") == screen)
    if not paths and not screen:
        raise click.ClickException(f"{folder} holds no PNG picture; name the folder of training pictures")
    return paths


def read_picture(path: Path) -> percodec.Picture:
    with open_source(path) as source:
        return next(iter(source))


def as_video(picture: percodec.Picture, siting: int | None = None) -> percodec.Picture:
    """8-bit 4:2:0."""
    width, height = picture.format.width, picture.format.height
    video = percodec.Format(width=width, height=height, matrix=BT709, full_range=False, siting=siting)
    return convert(picture, video)


def training_pictures(folder: Path, count: int) -> list[percodec.Picture]:
    """Up to `count` of the folder's photographs, evenly spread, as video."""
    paths = picture_files(folder, screen=False)
    count = min(count, len(paths))
    return [as_video(read_picture(paths[index * len(paths) // count])) for index in range(count)]


def middle(picture: percodec.Picture, side: int) -> percodec.Picture:
    """The central square of a 4:2:0 picture, or as much of it as there is."""
    height, width = (min(side, length) // 2 * 2 for length in picture.planes[0].shape)
    top, left = (picture.format.height - height) // 4 * 2, (picture.format.width - width) // 4 * 2
    planes = tuple(
        plane[top >> shift : (top + height) >> shift, left >> shift : (left + width) >> shift]
        for plane, shift in zip(picture.planes, (0, 1, 1), strict=True)
    )
    return percodec.Picture(replace(picture.format, width=width, height=height), planes)


def coded_size(pictures: list[percodec.Picture], settings: percodec.Settings) -> int:
    """The bits of slice data, without the headers, which would swamp a small crop."""
    frames = (next(Encoder([picture], settings, 1).frames()) for picture in pictures)
    return sum(8 * len(frame.data) - frame.bits["other"] for frame in frames)


class Crop(NamedTuple):
    clip: Path
    size: tuple[int, int] = (512, 320)
    place: tuple[float, float] = (0.5, 0.5)  # as shares of the room that the clip leaves
    frames: int = 33

    @property
    def label(self) -> str:
        return "-".join(map(str, (self.clip.stem, *self.size, *self.place, self.frames)))


def random_crops(clip: Path, count: int, rng: np.random.Generator) -> list[Crop]:
    """Returns crops from round the clip's edges, since tune_video.py judges by its middle."""
    places = [(x, y) for x in (0, 1, 0.5) for y in (0, 1, 0.5)][:-1]
    return [Crop(clip, place=places[index]) for index in np.resize(rng.permutation(len(places)), count)]


def cropped_clip(crop: Crop, folder: Path) -> list[percodec.Picture]:
    """Returns a part of a clip at its own scale, as 8-bit 4:2:0. The folder keeps it for later calls."""
    path = folder / f"{crop.label}.y4m"
    if not path.exists():
        (width, height), (across, down) = crop.size, crop.place
        graph = f"crop='min(iw,{width})':'min(ih,{height})':(iw-ow)*{across}:(ih-oh)*{down}"
        graph += ",scale=out_range=tv,format=yuv420p,setsar=1"
        source = "-noautorotate", "-r", 30, "-i", crop.clip.resolve(), "-frames:v", crop.frames
        output = "-vf", graph, "-sws_dither", "none", "-f", "yuv4mpegpipe", "pipe:"
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(ffmpeg.run(ffmpeg.command(*source, *output)).output)
    with open_source(path) as pictures:
        return list(pictures)
