"""--resume, after each way in which an encode can stop."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from held_workers import wait_for

from percodec.pipeline import coder, identity, resume

FAST = "--preset fast --keyint 6"


@pytest.fixture
def clip(make_clip):
    """At this frame rate, 12 frames make a segment."""
    return make_clip("clip.y4m", 30, tags="F1:1 C420jpeg")


@pytest.fixture
def coded(monkeypatch):
    """The frames that are coded. Put `stop` in it to have Ctrl-C come at that frame."""

    class Frames(set):
        stop = None

    def spy(planes, sequence, settings, plan, *arguments, real=coder.encode_picture, **options):
        if plan.index == frames.stop:
            frames.stop = None
            raise KeyboardInterrupt
        frames.add(plan.index)
        return real(planes, sequence, settings, plan, *arguments, **options)

    frames = Frames()
    monkeypatch.setattr(coder, "encode_picture", spy)
    return frames


def interrupt(pcenc, coded, command, frame=20):
    coded.stop = frame
    result = pcenc(command, "--threads 1", check=False)
    assert result.code == 130
    coded.clear()
    return result


def same(first, second):
    return Path(first).read_bytes() == Path(second).read_bytes()


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("pcv", "-q 30"),
        ("pcv", "--bitrate 2 --passes 1"),
        ("hevc", "--bitrate 2.5 --max-rate 3 --buffer-size 9"),
        ("hevc", "-q 20 --max-rate 3 --buffer-size 9 --low-delay"),
        ("mkv", "-q 30"),
    ],
)
def test_the_same_command_goes_on_to_the_same_bytes(pcenc, clip, coded, suffix, options):
    whole = pcenc(f"clip.y4m whole.{suffix} -o whole.y4m --json whole.json {FAST} {options}")
    command = f"clip.y4m out.{suffix} -o out.y4m --json out.json --resume {FAST} {options}"
    interrupt(pcenc, coded, f"{command} --quiet", 8)
    assert "the same command goes on" in interrupt(pcenc, coded, command).err
    assert not list(Path().glob(f"out.{suffix}")) and not list(Path().glob(".*"))
    resumed = pcenc(command)
    assert "resuming after the 18 frames" in resumed.err and coded == set(range(18, 30))
    assert same(f"out.{suffix}", f"whole.{suffix}") and same("out.y4m", "whole.y4m")
    first, second = (json.loads(Path(f"{name}.json").read_text()) for name in ("whole", "out"))
    assert first["summary"] == second["summary"]
    assert whole.out.count("POC") == resumed.out.count("POC") == len(second["frames"]) == 30
    assert not list(Path().glob("*.resume"))


def change_the_last_frame(monkeypatch):
    Path("clip.y4m").write_bytes(Path("clip.y4m").read_bytes()[:-1] + b"\0")


def spoil(name):
    path = Path("out.pcv.resume", name)
    return lambda _: path.write_bytes(path.read_bytes().replace(b"1", b"2"))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (change_the_last_frame, "", "the input has changed"),
        (lambda _: None, "-q 33", "the settings have changed"),
        (lambda patch: patch.setattr(identity, "codec", lambda: "other"), "", "percodec has changed"),
        (spoil("stream.part"), "", "is damaged"),
        (lambda _: Path("out.pcv.resume/state.json").write_text("{"), "", "is damaged"),
    ],
)
def test_a_change_is_named_and_the_encode_starts_again(
    pcenc, clip, coded, monkeypatch, change, options, words
):
    interrupt(pcenc, coded, f"clip.y4m out.pcv --resume {FAST}")
    change(monkeypatch)
    result = pcenc(f"clip.y4m out.pcv --resume {FAST}", options)
    assert words in result.err and "starts again" in result.err and coded == set(range(30))
    pcenc(f"clip.y4m whole.pcv {FAST}", options)
    assert same("out.pcv", "whole.pcv")


def test_a_full_disk_loses_only_the_run_in_hand(pcenc, clip, coded, monkeypatch):
    pcenc(f"clip.y4m whole.pcv {FAST}")
    Path("out.pcv").write_bytes(b"")

    def add(log, data, real=resume._Log.add):
        is_full = log.path.stat().st_size > os.path.getsize("whole.pcv") // 2 and "stream" in log.path.name
        real(log, data[:3] if is_full else data)
        if is_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(resume._Log, "add", add)
        pcenc(f"clip.y4m out.pcv --resume {FAST} --threads 1", check=False).fails(
            1, "No space", "out.pcv.resume"
        )
    assert Path("out.pcv").read_bytes() == b""
    coded.clear()
    pcenc(f"clip.y4m out.pcv --resume {FAST}")
    assert same("out.pcv", "whole.pcv") and min(coded) >= 12


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_killed_encode_of_a_pipe_goes_on(pcenc, installed, clip):
    Path("hold.py").write_text(
        "import os, time\n"
        "from percodec.pipeline import coder\n"
        "def held(planes, sequence, settings, plan, *rest, real=coder.encode_picture, **more):\n"
        "    while plan.index == 20 and os.path.exists('hold'): open('held', 'w').close(), time.sleep(0.02)\n"
        "    return real(planes, sequence, settings, plan, *rest, **more)\n"
        "coder.encode_picture = held\n"
    )
    Path("hold").touch()
    options = f"{FAST} --bitrate 2.5"
    command = [installed["pcenc"], *f"- out.hevc --resume --plugin hold.py --threads 1 {options}".split()]
    with clip.open("rb") as pipe, subprocess.Popen(command, stdin=pipe, stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: os.path.exists("held") or process.poll() is not None)
            pcenc("clip.y4m out.hevc --resume", check=False).fails(1, "another encode is using")
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL and not os.path.exists("out.hevc")
    for name in ("hold", "held"):
        os.remove(name)
    resumed = subprocess.run(command, input=clip.read_bytes(), capture_output=True, check=True)
    assert b"resuming after the 18 frames" in resumed.stderr
    pcenc("clip.y4m whole.hevc", options)
    assert same("out.hevc", "whole.hevc")
    assert set(os.listdir()) - {"__pycache__"} == {"clip.y4m", "hold.py", "out.hevc", "whole.hevc"}


def test_what_cannot_be_resumed_is_refused_and_leaves_nothing(pcenc, clip):
    pcenc("clip.y4m - --resume", check=False).fails(2, "must be a file")
    pcenc("clip.y4m out.pcv --resume --std-map map.png", check=False).fails(2, "no maps")
    pcenc("clip.y4m out.pcv --resume --max-rate 0.1", check=False).fails(2, "--max-rate")
    assert os.listdir() == ["clip.y4m"]
