"""A forked child never waits for a lock that stayed in its parent."""

import os

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="the system does not fork")

START = """
import os, signal, sys, threading, time, warnings
warnings.simplefilter("ignore", DeprecationWarning)

def forked(work):
    if pid := os.fork():
        return pid
    signal.alarm(240)
    try:
        work()
    except BaseException as error:
        print(type(error).__name__, error, flush=True)
        os._exit(1)
    os._exit(0)

def status(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

def fork_during(work, pause):
    thread, children = threading.Thread(target=work), []
    thread.start()
    while thread.is_alive() and len(children) < 6:
        time.sleep(pause)
        children.append(forked(work))
    thread.join()
    print(len(children), *map(status, children))
"""
FIRST_ENCODE = """
import numpy as np, percodec
frame = np.arange(256, dtype=np.uint8).reshape(16, 16)
def work():
    assert percodec.decode(percodec.encode(frame, preset="fast")).shape == frame.shape
fork_during(work, 0.05)
"""
FIRST_COMPILE = """
import filelock  # it complains of a fork that began before its import had ended
from percodec.jit import kernel
@kernel
def twice(value: int) -> int:
    return 2 * value
def work():
    assert twice(4) == 8
fork_during(work, 0.02)
"""
GOING_ON = """
import numpy as np, percodec
frames = [np.full((16, 16), time, np.uint8) for time in range(40)]
options = {"lossless": True, "keyint": 4}
data = b"".join(percodec.encode_frames(frames, **options))
for threads in (1, 3):
    pieces = percodec.encode_frames(frames, threads=threads, **options)
    pictures = percodec.decode_frames(data, threads=threads)
    first, _ = next(pieces), next(pictures)
    assert status(forked(pieces.close)) == 0
    assert status(forked(lambda: next(pieces))) == status(forked(lambda: next(pictures))) == 1
    assert first + b"".join(pieces) == data and len(list(pictures)) == 39
"""


def output_of(python, folder, program, **variables):
    (folder / "main.py").write_text(START + program)
    process = python("main.py", cwd=folder, **variables)
    output, _ = process.communicate(timeout=900)
    assert process.returncode == 0, output
    return output


def test_a_child_encodes_while_its_parent_is_in_its_first_encode(python, tmp_path):
    count, *statuses = output_of(python, tmp_path, FIRST_ENCODE).split()
    assert statuses == ["0"] * int(count) != []


def test_a_child_gets_a_kernel_that_its_parent_is_compiling(python, tmp_path):
    count, *statuses = output_of(
        python, tmp_path, FIRST_COMPILE, PERCODEC_CACHE_DIR=tmp_path / "cache"
    ).split()
    assert statuses == ["0"] * int(count) != []


def test_a_child_cannot_go_on_with_its_parents_frames(python, tmp_path):
    lines = output_of(python, tmp_path, GOING_ON).splitlines()
    assert [line.startswith("PercodecError a forked child cannot go on") for line in lines] == [True] * 4
