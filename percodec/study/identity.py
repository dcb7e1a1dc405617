"""Digests that say whether stored work still holds."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from percodec.study import ffmpeg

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


def _code(*names: str) -> str:
    """Of files and folders in the package, with their data. Line ends differ between checkouts."""
    paths = [path for name in names for path in (PACKAGE / name, *(PACKAGE / name).rglob("*"))]
    files = {
        path.relative_to(PACKAGE).as_posix(): path
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    texts = ((name, files[name].read_bytes().replace(b"\r\n", b"\n")) for name in sorted(files))
    return digest(*((name, hashlib.sha256(text).hexdigest()) for name, text in texts))


def code_digests() -> dict[str, str]:
    """Of what makes our streams, a peer's streams, and scores. So a change to the codec reruns no peer."""
    codec = [path.name for path in PACKAGE.iterdir() if path.name not in _NOT_THE_CODEC]
    tools = ffmpeg.release(), metadata.version("ssimulacra2")
    return {
        "codec": _code(*codec, "study/coding.py"),
        "peers": digest(_code("media", "study/coding.py"), ffmpeg.release()),
        "metrics": digest(
            _code("perception", "tools/jnd.py", "api/statistics.py", "study/measuring.py"), tools
        ),
    }
