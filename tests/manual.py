"""Runs the examples of a Markdown page as a reader would. Needs only the standard library."""

import os
import re
import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WIDTH, HEIGHT, FRAMES = 64, 48, 3
MOVIE = """
import av, numpy
with av.open("holiday.mov", "w") as movie:
    video, sound = movie.add_stream("mpeg4", 10, width=64, height=48), movie.add_stream("aac", 48000)
    for time in range(20):
        ramp = numpy.add(*numpy.ogrid[:48, time : time + 64]).astype("u1")
        picture = av.VideoFrame.from_ndarray(ramp, "gray")
        tone = av.AudioFrame.from_ndarray(numpy.sin(numpy.arange(4800, dtype="f") / 9)[None], "flt", "mono")
        tone.sample_rate, tone.pts = 48000, 4800 * time
        movie.mux([*video.encode(picture), *sound.encode(tone)])
    movie.mux([*video.encode(), *sound.encode()])
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def commands(page):
    """The lines of the sh blocks, but for those that install, test or need a screen."""
    lines = "".join(blocks(page, "sh")).splitlines()
    return [line for line in lines if not line.startswith(("make ", "pip ", "pcdec --play"))]


def write_inputs(folder):
    """The photo.png, clip.y4m and clip.yuv that the examples name."""
    shutil.copy(ROOT / "docs/sample/coffee.png", folder / "photo.png")
    frames = [
        bytes(64 + (x + 3 * frame) * y % 128 for y in range(HEIGHT * 3 // 2) for x in range(WIDTH))
        for frame in range(FRAMES)
    ]
    header = f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F30:1 C420jpeg\n".encode()
    (folder / "clip.y4m").write_bytes(b"FRAME\n".join([header, *frames]))
    (folder / "clip.yuv").write_bytes(b"".join(frames))


def write_movie(folder, programs):
    """The holiday.mov that the examples name, with sound. The Python on that path must have PyAV."""
    run(["python", "-c", MOVIE], folder, programs)


def run(command, folder, programs):
    """Runs in `folder`, with the folders in `programs` first on the path. Returns what was printed."""
    env = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONHOME")}
    env["PATH"] = os.pathsep.join([*map(str, programs), env["PATH"]])
    program = shutil.which(command[0], path=env["PATH"])
    done = subprocess.run(
        [program, *command[1:]], cwd=folder, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{command} exited with {done.returncode}:\n{done.stderr}"
    return done.stdout


def run_shell(lines, folder, programs):
    assert lines, "there is no command to run"
    return run(["bash", "-e", "-o", "pipefail", "-c", "\n".join(lines)], folder, programs)


def run_python(page, folder, programs):
    """Each block is a script of its own. Returns what they printed."""
    scripts = blocks(page, "python")
    assert scripts, f"{page} has no Python"
    return "".join(run(["python", "-c", script], folder, programs) for script in scripts)
