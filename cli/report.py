"""The --json file, and the layout that the logs share."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from percodec import __version__
from percodec.media import Output
from percodec.picture import Chroma, Format

if TYPE_CHECKING:  # pcdec starts without the encoder
    from percodec.pipeline.scene_scores import SceneScores


class JsonReport:
    """One JSON object, written as the frames come so that memory does not grow."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._separator = ""
        self._write(f'{{"percodec": "{__version__}", "frames": [')

    def frame(self, facts: Mapping[str, Any]) -> None:
        self._write(f"{self._separator}\n{_dumps(facts)}")
        self._separator = ","

    def finish(self, **parts: Any) -> None:
        self._write("\n]" + "".join(f',\n"{name}": {_dumps(part)}' for name, part in parts.items()) + "}\n")

    def _write(self, text: str) -> None:
        self._output.write(text.encode())


def _dumps(value: Any) -> str:
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Format):
        return _plain(vars(value) | {"metadata": [name for name, _ in value.metadata]})
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Chroma):
        return value.label
    if isinstance(value, Fraction):
        return str(value)
    return value.item() if hasattr(value, "item") else value  # numpy's scalars


def labelled(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<10}: {text}" for label, text in lines)


def scene_lines(scores: SceneScores) -> str:
    lines = (
        f"Frames {scene.first:6} to {scene.first + scene.frames - 1:6}: QP {scene.qp:5.2f}, "
        f"{scores.title} {scene.score:.2f}"
        for scene in scores.scenes
    )
    return "\n".join(("", *lines, f"Mean {scores.title}: {scores.mean:.2f}"))


def size_text(size: float) -> str:
    power = min(max(int(math.log10(max(size, 1) * 1.0005) // 3), 0), 4)
    return f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def time_line(seconds: float) -> str:
    return f" Total Time: {seconds:12.3f} sec."
