"""These digests say whether work from an earlier time, or from another machine, still holds."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from percodec.picture import Picture

PACKAGE = Path(__file__).resolve().parent.parent

_NOT_THE_CODEC = ("study", "cli", "configs", "__pycache__")


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def content(paths: Iterable[str | Path]) -> str:
    parts = []
    for path in paths:
        with open(path, "rb") as file:
            parts.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digest(*parts)


def samples(pictures: Iterable[Picture]) -> tuple[str, int]:
    """Returns their digest, and the number of pictures."""
    summed, count = hashlib.sha256(), 0
    for picture in pictures:
        summed.update(ascii((picture.format, picture.duration, picture.dynamic_hdr)).encode())
        for plane in (*picture.planes, *([] if picture.alpha is None else [picture.alpha])):
            summed.update(np.ascontiguousarray(plane).data)
        count += 1
    return summed.hexdigest(), count


def code(*names: str) -> str:
    """Digests files and folders in the package, with their data. Line ends differ between checkouts."""
    paths = [path for name in names for path in (PACKAGE / name, *(PACKAGE / name).rglob("*"))]
    files = {
        path.relative_to(PACKAGE).as_posix(): path
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    texts = ((name, files[name].read_bytes().replace(b"\r\n", b"\n")) for name in sorted(files))
    return digest(*((name, hashlib.sha256(text).hexdigest()) for name, text in texts))


def codec(*more: str) -> str:
    """Digests all that makes a stream's bytes, and `more` files in the package."""
    return code(*(path.name for path in PACKAGE.iterdir() if path.name not in _NOT_THE_CODEC), *more)
