"""Integer tables that were fitted on training pictures. They are part of the native format."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

FOLDER = Path(__file__).parent


@cache
def read(name: str) -> NDArray[np.int32]:
    """The numbers of a table, in the order in which its file has them."""
    lines = (FOLDER / f"{name}.txt").read_text("ascii").splitlines()
    return np.fromstring(" ".join(line for line in lines if not line.startswith("#")), np.int32, sep=" ")
