"""Finds the papers' sequences and textures in a folder, and crops them."""

from dataclasses import dataclass, replace
from pathlib import Path

from percodec import Display, Picture, study
from percodec.media import open_sink, open_source

_CU = 32  # crops start on this grid


@dataclass(frozen=True)
class Sequence:
    """One of Jin's experiments, with its printed results."""

    names: tuple[str, ...]  # the paper's, and then what may stand in for it
    size: tuple[int, int]
    frames: int
    qp: int  # the anchor's
    kbps: tuple[float, float]  # the anchor's, and WQ's
    psnr: tuple[float, float]
    std: tuple[float, float]


SEQUENCES = (
    Sequence(("RaceHorses",), (832, 480), 20, 28, (9207, 9617), (35.73, 33.65), (77408, 48022)),
    Sequence(("Cactus",), (1920, 1024), 20, 31, (34874, 36190), (35.5, 32.5), (181413, 90675)),
    Sequence(
        ("SlideEditing", "SlideShow"), (1280, 704), 10, 36, (18208, 18652), (27.7, 24.5), (145421, 91705)
    ),
)


def sequence_named(name: str) -> Sequence:
    return next(sequence for sequence in SEQUENCES if name in sequence.names)


def _files(data: Path, prefix: str, suffixes: tuple[str, ...]) -> list[Path]:
    paths = (path for path in data.rglob("*") if path.name.lower().startswith(prefix.lower()))
    return sorted(path for path in paths if path.suffix.lower() in suffixes and path.is_file())


def _cut(picture: Picture, left: int, top: int, width: int, height: int) -> Picture:
    format = replace(picture.format, width=width, height=height, alpha=False)
    shifts = [(0, 0), *[(format.chroma.shift_y, format.chroma.shift_x)] * 2]
    planes = tuple(
        plane[top >> down :, left >> across :][:rows, :columns]
        for plane, (rows, columns), (down, across) in zip(
            picture.planes, format.plane_shapes, shifts, strict=False
        )
    )
    return Picture(format, planes)


def _crop(path: Path, target: Path, size: tuple[int, int] | None, frames: int, middle: bool) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with open_source(path) as source:
        whole = source.format.width, source.format.height
        width, height = map(min, whole, size or whole)
        left, top = ((whole[0] - width) // (2 * _CU) * _CU, (whole[1] - height) // (2 * _CU) * _CU)
        with open_sink(target, replace(source.format, width=width, height=height, alpha=False)) as sink:
            for _, picture in zip(range(frames), source, strict=False):
                sink.write(_cut(picture, left * middle, top * middle, width, height))


def find_sequences(data: Path, folder: Path) -> list[study.Clip]:
    """With the paper's crops. Of several files of one sequence, the largest is taken."""
    clips = []
    for sequence in SEQUENCES:
        for name in sequence.names:
            if paths := _files(data, name, (".yuv", ".y4m")):
                target, largest = folder / f"{name}.y4m", max(paths, key=lambda path: path.stat().st_size)
                _crop(largest, target, sequence.size, sequence.frames, middle=False)
                clips.append(study.clip(target, name=name))
                break
    return clips


def display_for(clip: study.Clip) -> Display:
    return Display(viewing_distance=dict(clip.settings).get("viewing_distance"))


def detail_of(clip: study.Clip, folder: Path, size: tuple[int, int] | None) -> study.Clip:
    """The middle of the first frame, seen from as far away as the whole frame is (eq. 21)."""
    target = folder / f"{clip.name}_detail.y4m"
    _crop(Path(clip.path), target, size, 1, middle=True)
    with clip.open() as source:
        distance = 4 * source.format.height * Display.screen_height / Display.height
    return study.clip(target, name=clip.name, viewing_distance=distance)


def find_textures(data: Path, folder: Path, size: tuple[int, int] | None) -> list[study.Clip]:
    """The Brodatz textures, by their numbers in the USC-SIPI database: 1.1.01 to 1.1.13."""
    clips = []
    for stem, path in {path.stem: path for path in _files(data, "1.1.", (".png", ".tif", ".tiff"))}.items():
        _crop(path, folder / f"{stem}.png", size, 1, middle=True)
        clips.append(study.clip(folder / f"{stem}.png", name=stem))
    return clips
