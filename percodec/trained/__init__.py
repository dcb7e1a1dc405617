"""Integer tables that were fitted on training pictures. They are part of the native format."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

FOLDER = Path(__file__).parent


def _numbers(lines: Iterable[str]) -> NDArray[np.int32]:
    return np.fromstring(" ".join(line for line in lines if not line.startswith("#")), np.int32, sep=" ")


def _text(name: str) -> str:
    return (FOLDER / f"{name}.txt").read_text("utf-8")


@cache
def read(name: str) -> NDArray[np.int32]:
    """Returns the numbers of a file, in its order."""
    return _numbers(_text(name).splitlines())


def read_tables(name: str) -> dict[str, NDArray[np.int32]]:
    """Returns the arrays of a file that stand under a line such as "# title: 2 x 3"."""
    found = re.findall(r"^# (.+): ([\dx ]+)\n([^#]*)", _text(name), re.MULTILINE)
    return {
        title: _numbers([body]).reshape([int(n) for n in shape.split("x")]) for title, shape, body in found
    }


@cache
def read_array(name: str) -> NDArray[np.int16]:
    """A table that is too long for text."""
    return np.asarray(np.load(FOLDER / f"{name}.npy"), np.int16)
