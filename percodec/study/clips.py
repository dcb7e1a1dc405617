"""The inputs of a study: files, folders, and HM's per-sequence configs."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

from percodec.errors import MediaError, SettingsError
from percodec.media import Source, Warn
from percodec.media.common import PathName
from percodec.media.numbered import parse_pattern
from percodec.pipeline.inputs import open_input
from percodec.settings import Settings
from percodec.settings.config_file import Entry, read_config
from percodec.settings.resolve import Choices

# The settings that say which frames are coded, and so must be the same for every variant.
INPUT_SETTINGS = (
    "source_width",
    "source_height",
    "frame_rate",
    "frame_skip",
    "frames",
    "start",
    "duration",
    "deinterlace",
    "crop",
    "scale",
    "input_bit_depth",
    "input_chroma_format",
    "input_layout",
    "temporal_subsample_ratio",
    "msb_extended_bit_depth",
    "input_colour_space_convert",
)
SUFFIXES = frozenset(
    {".y4m", ".yuv", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".ppm", ".pgm", ".webp", ".gif"}
)
# Beside the files above, these are likelier to be coded copies of them than sources.
_CONTAINERS = frozenset({".mkv", ".mp4", ".m4v", ".mov", ".webm", ".avi"})


def ignore(_message: str) -> None:
    """Serves readers whose warnings were given when the input was first opened."""


@dataclass(frozen=True)
class Clip:
    """Holds a picture or a sequence. `settings` describe it, and apply after each variant's configs."""

    name: str
    path: str  # absolute, so that it means the same to every worker
    settings: tuple[tuple[str, Any], ...] = ()

    @property
    def input_settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.settings if name in INPUT_SETTINGS}

    @property
    def ratio(self) -> int:
        """Returns how many frames of the file each frame of the clip stands for."""
        return int(self.input_settings.get("temporal_subsample_ratio", 1))

    @property
    def asked(self) -> int | None:
        """Returns how many frames the settings ask for, once they are subsampled. None is all."""
        frames: int | None = self.input_settings.get("frames")
        return frames and -(-frames // self.ratio)

    @property
    def files(self) -> list[str]:
        pattern = None if os.path.exists(self.path) else parse_pattern(self.path)
        return [pattern.path(number) for number in pattern.existing()] if pattern else [self.path]

    def open(self, warn: Warn = ignore, *, grain: bool = True) -> Source:
        return open_input(Settings(input_file=self.path, **self.input_settings), warn, grain=grain)

    def part(self, first: int, count: int | None) -> Clip:
        """`count` frames from frame `first` of this clip. None is all that the file has."""
        settings = dict(self.settings)
        skip = settings.get("frame_skip", 0) + first * self.ratio
        settings |= {"frame_skip": skip, "frames": count and count * self.ratio}
        return replace(self, settings=tuple(settings.items()))


def clip(path: PathName, /, *, name: str | None = None, **settings: Any) -> Clip:
    """Returns a file, numbered pictures, or an HM per-sequence config. `settings` are such as frames=2."""
    location = os.fspath(path)
    name = name or os.path.basename(location)
    is_config = location.lower().endswith(".cfg")
    choices = Choices().apply(read_config(Path(location)) if is_config else [])
    values = choices.apply(Entry(key, value) for key, value in settings.items()).values
    named = values.pop("input_file", None)
    if is_config and named is None:
        raise SettingsError(f"{location} names no InputFile; if it is a coding config, give it with -c")
    found = _input_of(location, named) if is_config else location
    return Clip(name, found if found == "-" else os.path.abspath(found), tuple(values.items()))


def _input_of(config: str, named: str) -> str:
    """HM looks from the working folder. Stock configs name a folder that few have, so look nearby too."""
    folder = os.path.dirname(config)
    places = (named, os.path.join(folder, named), os.path.join(folder, PureWindowsPath(named).name))
    return next(filter(os.path.exists, places), named)


def find_clips(paths: Iterable[PathName], /, **settings: Any) -> list[Clip]:
    """Returns the clips in files and folders, each with a name of its own. Subfolders are not searched."""
    clips: list[Clip] = []
    origins: list[Path] = []
    for path in map(Path, paths):
        if path.is_dir():
            files = _inputs_in(path)
        elif path.is_file() or ((pattern := parse_pattern(str(path))) and pattern.existing()):
            files = [path]
        else:
            raise MediaError(f"{path} is not a file or a folder; check the path (a pipe cannot be reread)")
        for file in files:
            origin = Path(os.path.abspath(file))
            if origin not in origins:
                origins.append(origin)
                clips.append(clip(file, **settings))
    return [replace(found, name=name) for found, name in zip(clips, _short_names(origins), strict=True)]


def _inputs_in(folder: Path) -> list[Path]:
    files = sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith("."))
    configs = [file for file in files if file.suffix.lower() == ".cfg" and _names_an_input(file)]
    described = {os.path.realpath(clip(config).path) for config in configs}
    inputs = [
        file
        for file in files
        if file in configs or (file.suffix.lower() in SUFFIXES and os.path.realpath(file) not in described)
    ]
    inputs = inputs or [file for file in files if file.suffix.lower() in _CONTAINERS]
    if not inputs:
        raise MediaError(f"{folder} holds no picture, video or per-sequence config; name the files")
    return inputs


def _names_an_input(config: Path) -> bool:
    return any(entry.key.lower() == "inputfile" for entry in read_config(config))


def _short_names(paths: list[Path]) -> list[str]:
    """The shortest end of each path that tells it from the others."""
    depths = [1] * len(paths)
    while True:
        names = ["/".join(path.parts[-depth:]) for path, depth in zip(paths, depths, strict=True)]
        uses = Counter(names)
        if len(uses) == len(names):
            return names
        depths = [depth + (uses[name] > 1) for name, depth in zip(names, depths, strict=True)]
