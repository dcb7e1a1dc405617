"""The peak memory of the real commands."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from percodec.media import open_source

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of peak memory")

# From a small process, since a child's peak starts at its parent's.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.fixture
def megabytes(installed, pcenc):
    pcenc("--compile")

    def peak(line):
        name, *words = line.split()
        return int(subprocess.check_output([sys.executable, "-c", PEAK, installed[name], *words])) * 1024e-6

    return peak


@pytest.mark.parametrize(("keyint", "limit"), [("auto", 800), ("1", 300)])
def test_max_memory_holds_however_many_threads(megabytes, make_clip, keyint, limit):
    """Frames that are coded alone could all start at once."""
    make_clip("in.y4m", 16, 1920, 1080)
    flags = f"--keyint {keyint} -q 51 --preset fast -o rec.yuv --threads 16 --max-memory {limit}M"
    assert megabytes(f"pcenc in.y4m out.pcv {flags}") < min(limit, 500)
    assert megabytes("pcdec out.pcv out.y4m --threads 16 --max-memory 220M") < 220


@pytest.mark.parametrize(("size", "frames", "most"), [((1920, 1080), 110, 700), ((3840, 2160), 72, 2000)])
def test_a_full_lookahead_fits_on_two_threads(megabytes, size, frames, most):
    width, height = size
    noise = np.random.default_rng(0).integers(64, 192, (height // 40, width // 40), np.uint8)
    luma = np.asarray(Image.fromarray(noise).resize(size, Image.Resampling.BICUBIC))
    with open("in.yuv", "wb") as file:
        for time in range(frames):
            file.write(np.roll(luma, time, 1).tobytes() + b"\x80" * (luma.size // 2))
    flags = f"-wdt {width} -hgt {height} -fr 25 -q 45 --preset fast --threads 2"
    assert megabytes(f"pcenc in.yuv out.pcv {flags}") < most * 1.024**2  # in MiB, as in docs/limits.md
    os.remove("in.yuv")


def test_a_limit_that_is_too_low_is_told_and_changes_no_byte(pcenc, make_clip):
    make_clip("in.y4m", 12, 96, 64)
    assert not pcenc("in.y4m free.pcv --preset fast --threads 3").err
    assert "--max-memory is too low" in pcenc("in.y4m low.pcv --preset fast --threads 3 --max-memory 50M").err
    assert Path("low.pcv").read_bytes() == Path("free.pcv").read_bytes()


@pytest.mark.parametrize(("keyint", "settled"), [("1", 30), ("auto", 150)])  # once the lookahead is full
def test_memory_does_not_grow_with_the_frames(megabytes, make_clip, keyint, settled):
    make_clip("in.y4m", settled + 270, 256, 192)  # 20 MB more
    encode = "pcenc in.y4m {0}.pcv -f {0} -o rec.yuv --json log.json --preset fast -q 51 --threads 2"
    for line in (f"{encode} --keyint {keyint}", "pcdec {0}.pcv out.y4m --threads 2"):
        few, many = (megabytes(line.format(frames)) for frames in (settled, settled + 270))
        assert many < few + 10


@pytest.mark.parametrize("name", ["in.png", "in.gif", "in.webp"])
def test_an_animation_is_not_held_whole(name):
    noise = np.random.default_rng(0).integers(0, 256, (300, 64, 64), np.uint8)
    first, *rest = map(Image.fromarray, noise)
    first.save(name, save_all=True, append_images=rest, lossless=True, method=0, quality=0)
    open_source(name, frames=2).close()  # for the imports
    tracemalloc.start()
    try:
        with open_source(name) as source:
            assert sum(1 for _ in source) == len(noise)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < os.path.getsize(name) / 2
