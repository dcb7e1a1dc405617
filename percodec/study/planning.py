"""From points to tasks: runs of frames, each known by its input's content, its settings and the code."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields, replace

from percodec.errors import MediaError, SettingsError
from percodec.media import Warn
from percodec.perception.display import Display
from percodec.picture import Format
from percodec.pipeline.plugins import load_plugins
from percodec.settings import Settings
from percodec.study import identity
from percodec.study.clips import Clip
from percodec.study.metrics import METRICS
from percodec.study.peer_files import CommandPeer, find_peer
from percodec.study.points import Point
from percodec.study.tasks import Recipe, Task

_EDITS = ("start", "duration", "deinterlace", "crop", "scale")


@dataclass(frozen=True)
class Input:
    format: Format
    count: int
    content: str
    skip: int
    ratio: int

    def key(self, first: int, count: int) -> str:
        return identity.digest(self.content, self.format, self.skip + first * self.ratio, count)


def inspect(clip: Clip, warn: Warn) -> Input:
    with clip.open(warn) as source:
        if source.count is None and not os.path.isfile(clip.path):
            raise MediaError(f"{clip.path} can be read only once; save it as a file")
        count = source.count or sum(1 for _ in source)  # a container does not say
        skip = clip.input_settings.get("frame_skip", 0)
        conversion = clip.input_settings.get("input_colour_space_convert", "unchanged")
        edits = [(name, clip.input_settings[name]) for name in _EDITS if name in clip.input_settings]
        content = identity.digest(identity.content(clip.files), conversion, clip.ratio, *edits)
        return Input(source.format, count, content, skip, clip.ratio)


def check_names(points: list[Point]) -> None:
    """Rows are told apart by name, so a name may not stand for two things."""
    clips, variants = {p.clip.name: p.clip for p in points}, {p.variant.label: p.variant for p in points}
    for point in points:
        if clips[point.clip.name] != point.clip:
            raise SettingsError(f"two clips are named {point.clip.name}; rename one")
        if variants[point.variant.label] != point.variant:
            raise SettingsError(f"two variants are labelled {point.variant.label}; rename one")


@dataclass(frozen=True)
class Codec:
    """Holds what codes a point, and a digest of all that decides its stream besides the input."""

    recipe: Recipe
    digest: str

    @property
    def predicts(self) -> bool:
        """Between frames."""
        return self.recipe.keyint != 1 if isinstance(self.recipe, Settings) else self.recipe[0].predicts


def codec_of(point: Point, code: dict[str, str]) -> Codec:
    if point.variant.peer is not None:
        peer, level = find_peer(point.variant.peer), float(point.peer_level())
        named = identity.content(peer.files() if isinstance(peer, CommandPeer) else [])
        return Codec(
            (peer, level), identity.digest(code["peers"], replace(peer, about="", at_qp={}), level, named)
        )
    settings = point.settings()
    load_plugins(settings.plugins)
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    values["plugins"] = identity.content(settings.plugins)
    lists = [settings.scaling_list_file] if settings.scaling_list == "file" else []
    values["scaling_list_file"] = identity.content(map(str, lists))
    return Codec(settings, identity.digest(code["codec"], values))


@dataclass(frozen=True, kw_only=True)
class Method:
    """Holds what is the same for every task of a study."""

    metrics: tuple[str, ...]
    display: Display
    frames_per_run: int
    code: dict[str, str]

    def tasks(self, clip: Clip, source: Input, codec: Codec) -> list[Task]:
        length = self.frames_per_run or source.count
        if codec.predicts or (isinstance(codec.recipe, Settings) and codec.recipe.has_rate_control):
            length = source.count  # a split would add key frames, and a rate is for the whole stream
        files, tasks = {name: METRICS[name].file for name in self.metrics if METRICS[name].file}, []
        for first in range(0, source.count, length):
            count = min(length, source.count - first)
            # The last run reads to the end, so that a cut file is noticed.
            is_open = first + count == source.count and clip.asked != source.count
            task = Task(
                key=identity.digest(source.key(first, count), codec.digest),
                clip=clip.part(first, None if is_open else count),
                count=count,
                recipe=codec.recipe,
                metrics=self.metrics,
                display=self.display,
                scorer=identity.digest(self.code["metrics"], self.display, identity.content(files.values())),
                metric_files=files,
                wants_preview=first == 0,
            )
            tasks.append(task)
        return tasks
