"""What all readers and writers share: limits, warnings and sample types."""

from __future__ import annotations

import errno
import importlib.util
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import numpy as np

from percodec.errors import MediaError
from percodec.picture import MAX_PIXELS, MAX_SIDE, Format

Warn = Callable[[str], None]
PathName = str | os.PathLike[str]


class CutInputError(MediaError):
    """The input ends or breaks inside a frame. The whole frames before it have been given."""

    outcome = "the stream keeps the whole frames before it ({frames})"


class DamagedInputError(CutInputError):
    """The input goes on after the damage."""

    outcome = f"{CutInputError.outcome}; --keep-going goes on past damage"


class PassedDamageError(CutInputError):
    """The input was read to its end in spite of damage."""

    outcome = "the stream has all {frames} frames that could be read"


@contextmanager
def temporary_space(what: str) -> Iterator[None]:
    """Names the folder if a temporary file finds no room."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise MediaError(
            f"cannot keep {what} in {tempfile.gettempdir()}: {error.strerror}; "
            "free some space there, or set TMPDIR to another folder"
        ) from error


def python_warning(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def has_pyav() -> bool:
    return importlib.util.find_spec("av") is not None


def require_pyav(task: str) -> None:
    if not has_pyav():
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
    alpha = " with alpha" if format.alpha else ""
    return f"{format.width}x{format.height} {format.bit_depth}-bit {layout}{alpha}"


def only_first(name: str) -> str:
    return f"{name} holds several pictures, and only the first is read; use Y4M or numbered files for all"


def ffmpeg_pipe(options: str = "") -> str:
    """Returns a command to suggest. It has no file name, which each shell would quote in its own way."""
    return f"ffmpeg -i INPUT {options}".rstrip() + " -strict -1 -f yuv4mpegpipe - | pcenc - out.pcv"


def spooled(head: bytes, rest: BinaryIO, stack: ExitStack) -> str:
    """Copies a pipe to a file, and returns its path. An index may lie at the end, and all is read twice."""
    with temporary_space("a copy of the piped file"):
        path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "piped")
        with open(path, "wb") as copy:
            copy.write(head)
            shutil.copyfileobj(rest, copy)
    return path
