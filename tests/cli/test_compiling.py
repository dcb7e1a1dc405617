"""What compiles when, and stopping long work."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from percodec.settings.config_file import shipped_names

# Runs commands in one process. For each it prints the batches that an empty cache would have to compile.
COUNT_BATCHES = """
import sys
from percodec.cli import pcdec, pcenc, running
from percodec.jit import programs

def load_all(entries, real=programs.load_all):
    before = len(programs._loaded)
    loaded = real(entries)
    batches.append(len(programs._loaded) > before)
    return loaded

programs.load_all = load_all
for line in sys.argv[1:]:
    batches, (name, *words) = [], line.split()
    assert running.run({"pcenc": pcenc.pcenc, "pcdec": pcdec.pcdec}[name], [*words, "--quiet"]) == 0
    print(sum(batches))
"""
ENCODES = [
    *(f"-c {name} photo.png {name}.bin" for name in shipped_names()),
    "photo.png screen.bin --content screen --preset slow",
    "photo.png maps.bin --prediction p.png --block-map b.png --std-map s.png",
    "photo.png jin.bin --JND --TemplateMatching=extra --MatchMetric=ssim",
    "photo.png exact.bin --lossless",
    "alpha.png alpha.bin",
    "alpha.png alpha.heic -o rec.png",
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def batches(*lines):
    done = subprocess.run([sys.executable, "-c", COUNT_BATCHES, *lines], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return list(map(int, done.stdout.split()))


@pytest.fixture
def inputs(photo):
    Image.open(photo).convert("RGBA").rotate(10).save("alpha.png")


def test_nothing_compiles_after_compile(inputs):
    first, *later = batches("pcenc --compile", *(f"pcenc {line} --json log.json" for line in ENCODES))
    assert first and later == [0] * len(ENCODES)
    first, *later = batches("pcdec --compile", *(f"pcdec {name} out.png" for name in Path().glob("*.[bh]*")))
    assert first and later == [0] * len(ENCODES)


@pytest.mark.parametrize("stream", ["out.pcv", "out.heic"])
def test_a_first_run_compiles_in_three_batches(inputs, stream):
    """They are colour conversion, the core, and the rest."""
    assert batches(f"pcenc alpha.png {stream} --json log.json") == [3]
    assert batches(f"pcdec {stream} out.png")[0] <= 2


def test_a_picture_needs_no_inter_kernel(photo):
    script = """
import sys
from percodec.cli import pcdec, pcenc, running
from percodec.jit import programs

assert running.run(pcenc.pcenc, ["photo.png", "out.pcv", "--quiet"]) == 0
assert running.run(pcdec.pcdec, ["out.pcv", "out.png", "--quiet"]) == 0
print(*(program._name for program in programs._loaded.values()))
"""
    names = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "search_ctus" in names and "decode_ctus" in names
    assert "inter" not in names and "lookahead" not in names


def seconds_to_stop(command, cue, **env):
    """Sends Ctrl-C a moment after a line that starts with `cue`."""
    before = sorted(os.listdir())
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | env,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        assert any(line.startswith(cue) for line in process.stdout)
        time.sleep(0.5)
        start = time.monotonic()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.wait(30) == 130
        seconds = time.monotonic() - start
        assert "Traceback" not in process.stdout.read()
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)  # no compiler is left running
    assert sorted(os.listdir()) == before
    return seconds


@posix
def test_ctrl_c_stops_a_first_compile(installed, photo, tmp_path_factory):
    cache = str(tmp_path_factory.mktemp("cache"))
    command = [installed["pcenc"], photo, "out.pcv"]
    assert seconds_to_stop(command, "pcenc: compiling", PERCODEC_CACHE_DIR=cache) < 2


@posix
def test_ctrl_c_stops_lossless_coding(installed, pcenc, photo):
    pcenc(photo, "warm.pcv --lossless")
    np.random.default_rng(0).integers(256, size=7680 * 4320 * 3 // 2, dtype=np.uint8).tofile("in.yuv")
    command = [installed["pcenc"], "--lossless", "-wdt=7680", "-hgt=4320", "in.yuv", "out.pcv"]
    assert seconds_to_stop(command, "Effort") < 2
