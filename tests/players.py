"""ffmpeg as a muxer and a player, and PNG files chunk by chunk."""

import io
import re
import subprocess
from pathlib import Path

import numpy as np
import png


def ffmpeg(exe, arguments):
    """Its output and its log. Any complaint about the stream fails."""
    command = [exe, "-hide_banner", "-nostats", "-y", "-xerror", "-threads", "1", *arguments.split()]
    result = subprocess.run(command, capture_output=True, check=False)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout, result.stderr.decode()


def frame_hashes(exe, name, options=""):
    listing, _ = ffmpeg(exe, f"{options} -i {name} -fps_mode passthrough -f framemd5 -")
    return re.findall(r"\b[0-9a-f]{32}$", listing.decode(), re.MULTILINE)


def first_frame(exe, name):
    """What ffmpeg knows of it, side data included."""
    return ffmpeg(exe, f"-i {name} -frames 1 -vf showinfo -f null -")[1]


def write_png(name, samples, chunks=()):
    """Of (H, W, 1 to 4) samples in 8 or 16 bits, with more chunks behind the header."""
    height, width, channels = samples.shape
    layout = {"greyscale": channels < 3, "alpha": channels % 2 == 0, "bitdepth": 8 * samples.itemsize}
    file = io.BytesIO()
    png.Writer(width, height, **layout).write(file, samples.reshape(height, -1).tolist())
    header, *rest = png.Reader(bytes=file.getvalue()).chunks()
    with Path(name).open("wb") as output:
        png.write_chunks(output, [header, *chunks, *rest])


def read_png(name):
    """The samples as they are stored, and the chunks."""
    data = Path(name).read_bytes()
    width, height, rows, _ = png.Reader(bytes=data).read()
    return np.array(list(rows), int).reshape(height, width, -1), dict(png.Reader(bytes=data).chunks())
