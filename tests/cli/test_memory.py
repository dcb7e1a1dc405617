"""The peak memory of the real commands."""

import subprocess
import sys

import pytest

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


def test_1080p_takes_under_500_mb_however_many_threads(megabytes, make_clip):
    make_clip("in.y4m", 16, 1920, 1080)
    assert megabytes("pcenc in.y4m out.pcv --keyint 1 --threads 16 -q 51 -o rec.yuv") < 500


@pytest.mark.parametrize(("keyint", "settled"), [("1", 30), ("auto", 150)])  # once the lookahead is full
def test_memory_does_not_grow_with_the_frames(megabytes, make_clip, keyint, settled):
    make_clip("in.y4m", settled + 270, 256, 192)  # 20 MB more
    encode = "pcenc in.y4m {0}.pcv -f {0} -o rec.yuv --json log.json --preset fast -q 51 --threads 2"
    for line in (f"{encode} --keyint {keyint}", "pcdec {0}.pcv out.y4m --threads 2"):
        few, many = (megabytes(line.format(frames)) for frames in (settled, settled + 270))
        assert many < few + 10
