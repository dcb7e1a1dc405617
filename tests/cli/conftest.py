"""Runs the commands in an empty folder: in this process for speed, or as real processes."""

import shutil
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from percodec.cli import pcdec as pcdec_module
from percodec.cli import pcenc as pcenc_module
from percodec.cli.running import run
from PIL import Image
from playback import Playback
from players import ffmpeg


@dataclass
class Result:
    code: int
    out: str
    err: str

    def fails(self, code, *words):
        """Asserts the exit code, and an error of one or two lines with these words."""
        assert self.code == code, self.err
        error = self.err[self.err.index("error:") :]
        assert len(error.splitlines()) <= 2 and "a fault in percodec" not in error
        assert [word for word in words if word not in error] == [], error


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def _runner(command, capfd):
    def call(*arguments, check=True):
        """Text is split at spaces; a Path stays whole."""
        words = [word for part in arguments for word in (part.split() if type(part) is str else [str(part)])]
        capfd.readouterr()
        result = Result(run(command, words), *capfd.readouterr())
        assert result.code == 0 or not check, result.err
        return result

    return call


@pytest.fixture
def pcenc(capfd):
    return _runner(pcenc_module.pcenc, capfd)


@pytest.fixture
def pcdec(capfd):
    return _runner(pcdec_module.pcdec, capfd)


@pytest.fixture
def ff(ffmpeg_exe):
    return lambda arguments: ffmpeg(ffmpeg_exe, arguments)


@pytest.fixture
def play(ffmpeg_exe):
    return lambda name: Playback(ffmpeg_exe, name)


@pytest.fixture(scope="session")
def installed():
    """The paths of the installed commands."""
    folder = sysconfig.get_path("scripts")
    return {name: shutil.which(name, path=folder) for name in ("pcenc", "pcdec", "pcbench")}


@pytest.fixture(scope="session")
def coffee(root):
    return np.asarray(Image.open(root / "docs/sample/coffee.png"))


@pytest.fixture
def photo(coffee):
    Image.fromarray(coffee[100:147, 100:175]).save("photo.png")
    return Path("photo.png")


@pytest.fixture
def make_clip(coffee):
    """Writes a 4:2:0 pan across the sample picture, as Y4M or raw by its name."""

    def make(name, frames=3, width=64, height=48, tags="F30:1 C420jpeg", depth=8):
        ycc = np.asarray(Image.fromarray(coffee).convert("YCbCr"))
        is_y4m = name.endswith(".y4m")
        data = [f"YUV4MPEG2 W{width} H{height} {tags}\n".encode()] * is_y4m
        for frame in range(frames):
            rows, columns = np.arange(90, 90 + height), np.arange(width) + 100 + 5 * frame
            view = ycc.take(rows, 0, mode="wrap").take(columns, 1, mode="wrap")
            view = view if depth == 8 else view.astype("<u2") << depth - 8
            data += [b"FRAME\n"] * is_y4m + [view[..., 0].tobytes()]
            data += [view[::2, ::2, plane].tobytes() for plane in (1, 2)]
        Path(name).write_bytes(b"".join(data))
        return Path(name)

    return make


@pytest.fixture
def clip(make_clip):
    return make_clip("clip.y4m")
