"""Bad data, broken pipes, full disks and interruptions."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from percodec.pipeline import coder

FRAME_BYTES = 64 * 48 * 3 // 2
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and devices")


def frames(name):
    return np.fromfile(name, np.uint8).reshape(-1, FRAME_BYTES)


def damaged(pcenc, config, frame):
    """Writes rec.yuv and bad.bin, a stream with a bit flipped in the middle of one frame."""
    pcenc("-c", config, "--keyint 1 -q 22 clip.y4m good.bin -o rec.yuv --json good.json")
    sizes = [each["bytes"] for each in json.loads(Path("good.json").read_text())["frames"]]
    data = bytearray(Path("good.bin").read_bytes())
    data[sum(sizes[:frame]) + sizes[frame] // 2] ^= 0x10
    Path("bad.bin").write_bytes(data)


def test_missing_and_foreign_files(pcenc, pcdec, photo):
    pcenc("nothing.y4m out.pcv", check=False).fails(1, "nothing.y4m")
    pcenc(photo, "no/folder.pcv", check=False).fails(1, "no/folder.pcv")
    pcdec("nothing.pcv out.y4m", check=False).fails(1, "nothing.pcv")
    pcdec(photo, "out.y4m", check=False).fails(1, "photo.png")
    pcdec("--info", photo, check=False).fails(1, "photo.png")
    assert os.listdir() == ["photo.png"]


@pytest.mark.parametrize("options", ["--threads 1", "--threads 4", "--target-size 700"])
def test_a_cut_input_keeps_its_whole_frames(pcenc, pcdec, clip, options):
    clip.write_bytes(clip.read_bytes()[:-100])
    pcenc("clip.y4m out.pcv -o rec.yuv", options, check=False).fails(1, "whole frames before it (2)")
    pcdec("out.pcv dec.yuv")
    assert len(frames("dec.yuv")) == 2 and np.array_equal(frames("dec.yuv"), frames("rec.yuv"))


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("config", ["default", "hevc"])
def test_damage_keeps_the_frames_before_it(pcenc, pcdec, clip, config, threads):
    damaged(pcenc, config, 1)
    pcdec("bad.bin dec.yuv --threads", threads, check=False).fails(1, "frame 1:", "--keep-going")
    assert np.array_equal(frames("dec.yuv"), frames("rec.yuv")[:1])


@pytest.mark.parametrize("frame", [0, 1])
@pytest.mark.parametrize("config", ["default", "hevc"])
def test_keep_going_conceals(pcenc, pcdec, clip, config, frame):
    damaged(pcenc, config, frame)
    pcdec("bad.bin dec.yuv --keep-going", check=False).fails(1, f"frame {frame}:")
    expected = frames("rec.yuv")
    expected[frame] = expected[frame - 1] if frame else 128
    assert np.array_equal(frames("dec.yuv"), expected)


def test_a_stream_with_no_whole_frame_leaves_the_older_output(pcenc, pcdec, clip):
    pcenc("clip.y4m out.pcv")
    Path("cut.pcv").write_bytes(Path("out.pcv").read_bytes()[:60])
    Path("old.yuv").write_bytes(b"older")
    pcdec("cut.pcv old.yuv", check=False).fails(1, "frame 0")
    pcdec("out.pcv old.yuv --max-pixels 3000", check=False).fails(1, "--max-pixels")
    assert Path("old.yuv").read_bytes() == b"older"


@pytest.mark.parametrize(("error", "words"), [(MemoryError, "out of memory"), (KeyError("x"), "KeyError")])
def test_even_a_fault_of_ours_has_no_traceback(pcenc, clip, monkeypatch, error, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(coder, "encode_picture", fail)
    result = pcenc("clip.y4m out.pcv", check=False)
    assert (result.code, len(result.err.splitlines())) == (1, 1) and words in result.err
    assert os.listdir() == ["clip.y4m"]


def test_pipes_carry_data_and_the_log_moves_to_stderr(installed, pcenc, clip):
    pcenc("clip.y4m out.pcv -o rec.y4m --target-size 900")
    command = [installed["pcenc"], "-", "-", "--target-size=900"]
    encoded = subprocess.run(command, input=clip.read_bytes(), capture_output=True)
    assert encoded.stdout == Path("out.pcv").read_bytes() and b"SUMMARY" in encoded.stderr
    decoded = subprocess.run([installed["pcdec"], "-", "-"], input=encoded.stdout, capture_output=True)
    assert decoded.stdout == Path("rec.y4m").read_bytes() and b"POC" in decoded.stderr
    assert b"\r" not in encoded.stderr.replace(b"\r\n", b""), "the bar is for terminals"


def with_closed_stdout(*command):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as stdout:
        return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True)


@posix
def test_closed_pipes(installed, pcenc, clip):
    pcenc("clip.y4m whole.pcv")
    log_lost = with_closed_stdout(installed["pcenc"], "clip.y4m", "out.pcv")
    assert (log_lost.returncode, log_lost.stderr) == (0, "")
    assert Path("out.pcv").read_bytes() == Path("whole.pcv").read_bytes()
    data_lost = with_closed_stdout(installed["pcdec"], "out.pcv", "-", "--quiet")
    assert (data_lost.returncode, len(data_lost.stderr.splitlines())) == (1, 1)


@posix
def test_a_full_disk(installed, pcenc, clip):
    import resource

    pcenc("clip.y4m out.pcv")
    Path("old.yuv").write_bytes(b"older")
    before = sorted(os.listdir())
    for command in (["pcdec", "out.pcv", "old.yuv"], ["pcenc", "clip.y4m", "new.pcv", "-o", "old.yuv"]):
        done = subprocess.run(
            [installed[command[0]], *command[1:]],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
            capture_output=True,
            text=True,
        )
        assert done.returncode == 1 and "cannot write old.yuv" in done.stderr
        assert sorted(os.listdir()) == before and Path("old.yuv").read_bytes() == b"older"


@posix
@pytest.mark.parametrize(
    ("threads", "name", "code"), [(1, "SIGINT", 130), (2, "SIGINT", 130), (2, "SIGTERM", 143)]
)
def test_an_interruption_leaves_only_the_older_output(installed, make_clip, threads, name, code):
    data = make_clip("in.y4m", 6).read_bytes()
    Path("out.pcv").write_bytes(b"older")
    command = [installed["pcenc"], "-", "out.pcv", "-o", "rec.yuv", "--keyint=1", f"--threads={threads}"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    heed = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (background jobs ignore it)
    with subprocess.Popen(command, **pipes, preexec_fn=heed) as process:
        process.stdin.write(data)
        process.stdin.flush()
        assert any(line.startswith(b"POC") for line in process.stdout)
        time.sleep(0.1)
        process.send_signal(getattr(signal, name))
        assert process.wait(10) == code
        assert b"Traceback" not in process.stderr.read()
    assert sorted(os.listdir()) == ["in.y4m", "out.pcv"] and Path("out.pcv").read_bytes() == b"older"


@posix
def test_a_bar_shows_on_a_terminal(installed, clip):
    import pty
    import termios

    master, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command, always = [installed["pcenc"], "clip.y4m", "out.pcv"], {"TQDM_MININTERVAL": "0"}
    subprocess.run(command, stderr=terminal, stdout=subprocess.PIPE, check=True, env=os.environ | always)
    bars = re.findall(
        r"3.0/3 frames \[.*?<.*?, +[\d.]+ frames/s, (\d+) kbit/s, ~([\d.]+) (k?)B]",
        os.read(master, 1 << 16).decode(),
    )
    kbps, size, kilo = bars[-1]
    assert float(size) * 1000 ** len(kilo) == pytest.approx(os.path.getsize("out.pcv"), rel=0.1)
    assert int(kbps) == pytest.approx(os.path.getsize("out.pcv") * 8 * 30 / 3 / 1000, rel=0.1)
    os.close(master), os.close(terminal)


@posix
def test_devices_are_written_in_place(pcenc, pcdec, clip):
    pcenc("clip.y4m out.pcv -o", os.devnull)
    pcdec("out.pcv -o", os.devnull)
    assert Path(os.devnull).is_char_device()


@pytest.mark.skipif(sys.getfilesystemencoding() != "utf-8", reason="needs UTF-8 file names")
def test_awkward_names_in_a_c_locale(installed, make_clip):
    make_clip("vidéo 一.y4m", 1)
    Path("my.cfg").write_text("InputFile : vidéo 一.y4m", "utf-16")
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for name, *arguments in (["pcenc", "-c", "my.cfg", "é #1.pcv"], ["pcdec", "é #1.pcv", "é.yuv"]):
        subprocess.run([installed[name], *arguments], env=env, check=True, capture_output=True)
    assert os.path.getsize("é.yuv") == FRAME_BYTES
