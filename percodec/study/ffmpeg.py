"""Running the ffmpeg that imageio-ffmpeg carries."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import imageio_ffmpeg

from percodec.errors import PercodecError


class Finished(NamedTuple):
    output: bytes
    cpu_seconds: float


def command(*arguments: object) -> list[str]:
    quiet = ("-nostdin", "-hide_banner", "-nostats", "-loglevel", "level+info", "-benchmark", "-y")
    return [imageio_ffmpeg.get_ffmpeg_exe(), *quiet, *map(str, arguments)]


def version() -> str:
    return str(imageio_ffmpeg.get_ffmpeg_version())


def release() -> str:
    """Such as "9.0". One imageio-ffmpeg has builds that differ by platform in their label and patch level."""
    label = version()
    numbered = re.match(r"n?(\d+\.\d+)", label)
    return numbered[1] if numbered else label


def run(line: Sequence[str], *, folder: Path | None = None, data: bytes = b"") -> Finished:
    """Run a `command`. Callers use names of their own inside `folder`, so ffmpeg never parses a user's."""
    done = subprocess.run(line, cwd=folder, input=data, capture_output=True, check=False)
    log = done.stderr.decode(errors="replace")
    if done.returncode:
        errors = re.findall(r"\[(?:error|fatal)\]:? *(.+)", log)
        raise PercodecError(f"ffmpeg failed: {errors[0].strip() if errors else f'exit {done.returncode}'}")
    times = re.search(r"bench: utime=([\d.]+)s stime=([\d.]+)s", log)
    return Finished(done.stdout, sum(map(float, times.groups())) if times else 0.0)
