import io
import subprocess
import sys

import numpy as np
import pytest

from percodec.media import open_source
from percodec.picture import Format, Picture


@pytest.fixture(scope="session")
def ffmpeg(ffmpeg_exe):
    def run(*arguments, data=b""):
        command = [ffmpeg_exe, "-v", "error", "-y", *map(str, arguments)]
        return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout

    return run


@pytest.fixture(scope="session")
def noise():
    def make(width=16, height=12, seed=0, **fields):
        format = Format(width=width, height=height, **fields)
        random = np.random.default_rng(seed)
        kind = np.uint8 if format.bit_depth == 8 else np.uint16
        planes = tuple(random.integers(0, 1 << format.bit_depth, s, kind) for s in format.plane_shapes)
        alpha = random.integers(0, 1 << format.bit_depth, (height, width), kind) if format.alpha else None
        return Picture(format, planes, alpha)

    return make


@pytest.fixture(scope="session")
def samples():
    """The bytes of some pictures, as a raw file would hold them."""

    def join(*pictures):
        planes = (plane for p in pictures for plane in (*p.planes, p.alpha) if plane is not None)
        return b"".join(plane.tobytes() for plane in planes)

    return join


@pytest.fixture(scope="session")
def read():
    """All the pictures of an input. A warning fails the test unless it passes its own `warn`."""

    def run(path, warn=pytest.fail, **options):
        with open_source(path, warn=warn, **options) as source:
            pictures = list(source)
        assert source.count in (None, len(pictures))
        assert all(picture.format == source.format for picture in pictures)
        return pictures

    return run


@pytest.fixture(params=["file", "pipe"])
def feed(request, tmp_path, monkeypatch):
    """Offers bytes as an input, in both of the ways that they can come, and gives its name."""

    def offer(data, name="in.yuv"):
        if request.param == "pipe":
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
            return "-"
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return offer
