"""The peak memory of the real commands."""

import os
import subprocess
import sys
import tracemalloc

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


@pytest.mark.parametrize("keyint", ["auto", "1"])
def test_1080p_takes_under_500_mb_however_many_threads(megabytes, make_clip, keyint):
    """Frames that are coded alone can all start at once. A longer predicted clip adds its lookahead."""
    make_clip("in.y4m", 16, 1920, 1080)
    assert megabytes(f"pcenc in.y4m out.pcv --keyint {keyint} --threads 16 -q 51 -o rec.yuv") < 500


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
