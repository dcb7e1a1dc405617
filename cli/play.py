"""Starts a player, which takes MKV on its standard input."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, cast

from percodec.errors import MediaError, PercodecError
from percodec.media import Output

# The options of each player, and then the one that takes the title, which neither expands.
_PLAYERS = {
    "mpv": (("--msg-level=all=error", "--demuxer=lavf", "-"), "--force-media-title={}"),
    "ffplay": (("-loglevel", "error", "-autoexit", "-i", "pipe:", "-window_title"), "{}"),
}


@contextmanager
def player(title: str) -> Iterator[Output]:
    """Gives the pipe to the first player on PATH, and then waits for it. A viewer may close it early."""
    found = next(((name, path) for name in _PLAYERS if (path := shutil.which(name))), None)
    if found is None:
        raise PercodecError("--play needs mpv or ffplay on PATH; install the package mpv, or ffmpeg")
    name, path = found
    options, titled = _PLAYERS[name]
    with subprocess.Popen([path, *options, titled.format(title)], stdin=subprocess.PIPE) as process:
        pipe = Output(name, cast(BinaryIO, process.stdin))
        try:
            yield pipe
        except MediaError:
            if not pipe.is_broken:
                process.terminate()
                raise
        except BaseException:
            process.terminate()
            raise
        finally:
            with suppress(OSError):
                pipe.discard()
    if process.returncode:
        raise PercodecError(f"{name} failed with exit code {process.returncode}; try it on another file")
