"""Tiny clips of a real photograph, and ways to run studies on them."""

import subprocess
from fractions import Fraction

import numpy as np
import pytest
from percodec.cli import bench, running
from PIL import Image
from skimage import data

from percodec import Format, study
from percodec.media import convert, from_array, open_sink
from percodec.study import coding
from percodec.study.peer_coding import PeerCodec

PHOTO = data.astronaut()


@pytest.fixture(scope="session")
def make_clip():
    """Writes .png, .y4m or .yuv. The frames pan across a face."""

    def make(path, width=64, height=48, frames=1, left=180, **format):
        crops = [PHOTO[70 : 70 + height, left + 3 * n : left + 3 * n + width] for n in range(frames)]
        if path.suffix == ".png":
            Image.fromarray(np.ascontiguousarray(crops[0])).save(path)
            return path
        target = Format(width=width, height=height, frame_rate=Fraction(30), **format)
        with open_sink(path, target) as sink:
            for crop in crops:
                sink.write(convert(from_array(crop), target))
        return path

    return make


@pytest.fixture
def run(tmp_path):
    """Runs points in this process, in tmp_path/study."""

    def go(paths, variants=None, levels=(32,), metrics=("psnr",), **options):
        points = study.grid(study.find_clips(paths), variants or [study.variant("hevc")], levels)
        return study.run(points, tmp_path / "study", metrics=metrics, **{"in_process": True} | options)

    return go


@pytest.fixture
def encodes(monkeypatch):
    """Grows by the codec's class name for each run of frames that this process encodes."""
    calls = []
    for codec in (coding.OwnCodec, PeerCodec):

        def counted(self, warn, encode=codec.encode):
            calls.append(type(self).__name__)
            return encode(self, warn)

        monkeypatch.setattr(codec, "encode", counted)
    return calls


@pytest.fixture
def pcbench(capsys, monkeypatch, tmp_path):
    """The command, in tmp_path. Points run in this process unless `workers`, since starting one is slow."""
    monkeypatch.chdir(tmp_path)
    real = study.run

    def go(*arguments, workers=False):
        monkeypatch.setattr(study, "run", lambda *a, **k: real(*a, **k, in_process=not workers))
        code = running.run(bench.pcbench, [str(argument) for argument in arguments])
        return subprocess.CompletedProcess(arguments, code, *capsys.readouterr())

    return go
