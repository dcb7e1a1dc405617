"""The examples in docs/usage.md run as they stand."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest


def blocks(root, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (root / "docs/usage.md").read_text("utf-8"), re.M | re.S)


@pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="the examples are for bash")
def test_the_commands(root, installed, photo, clip, make_clip, ffmpeg_exe):
    make_clip("clip.yuv")
    os.symlink(ffmpeg_exe, "ffmpeg")
    subprocess.run([ffmpeg_exe, "-v", "error", "-i", clip, "-c:v", "ffv1", "movie.mkv"], check=True)
    path = os.pathsep.join([os.getcwd(), os.path.dirname(installed["pcenc"]), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", "".join(blocks(root, "sh"))],
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for first, second in (("a.pcv", "again.pcv"), ("rec.yuv", "dec.yuv")):
        assert Path(first).read_bytes() == Path(second).read_bytes()


def test_the_python(root, photo, capsys):
    for code in blocks(root, "python"):
        exec(code, {})
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["75", "75"]
