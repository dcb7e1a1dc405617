"""What all readers and writers share: limits, warnings and sample types."""

from __future__ import annotations

import importlib.util
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from percodec.errors import MediaError
from percodec.picture import MAX_PIXELS, MAX_SIDE, Format

Warn = Callable[[str], None]
PathName = str | os.PathLike[str]


class CutInputError(MediaError):
    """The input ends or breaks inside a frame. The whole frames before it have been given."""


def python_warning(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def require_pyav(task: str) -> None:
    if importlib.util.find_spec("av") is None:
        raise MediaError(f'{task} needs PyAV; in the checkout, pip install ".[video]"')


def check_size(name: str, width: int, height: int) -> None:
    if width < 1 or height < 1:
        raise MediaError(f"{name}: a picture of {width}x{height} is empty; check the size")
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise MediaError(
            f"{name}: {width}x{height} is past the limit of {MAX_SIDE} a side and {MAX_PIXELS} pixels; "
            "scale it down or cut it into tiles"
        )


def sample_type(bit_depth: int) -> type[np.integer[Any]]:
    return np.uint8 if bit_depth <= 8 else np.uint16


def describe(format: Format) -> str:
    layout = "RGB" if format.rgb else ":".join(format.chroma.label)
    return f"{format.width}x{format.height} {format.bit_depth}-bit {layout}" + " with alpha" * format.alpha


def only_first(name: str) -> str:
    return f"{name} holds several pictures, and only the first is read; use Y4M or numbered files for all"


def ffmpeg_pipe(options: str = "") -> str:
    """A command to suggest. It holds no file name, which each shell would need quoted in its own way."""
    return f"ffmpeg -i INPUT {options}{' ' * bool(options)}-strict -1 -f yuv4mpegpipe - | pcenc - out.pcv"
