"""Says how many pictures may be at work at once, by the cores and the memory."""

from __future__ import annotations

import psutil

from percodec.threads import usable_cores

PIXELS_AT_ONCE = 3 << 22  # six 1080p pictures, which even a few threads may have
PROGRAM_BYTES = 130e6  # Python, its packages and the kernels

_PIXELS_A_CORE = 1 << 21  # a 1080p picture; larger ones are shared by wavefronts
_BYTES_A_PIXEL = 50  # of a picture at work, with those that wait for their turn


def pixels_at_once(threads: int, max_memory: float | None = None, *, cost: int = 1, held: float = 0) -> int:
    """A pixel of a picture at work counts `cost` times, and `held` bytes are needed besides.

    Without `max_memory`, half of the free memory is left to other programs.
    """
    wanted = max(PIXELS_AT_ONCE, cost * _PIXELS_A_CORE * min(threads, usable_cores()))
    room = max_memory - PROGRAM_BYTES if max_memory else psutil.virtual_memory().available / 2
    return min(wanted, max(int((room - held) / _BYTES_A_PIXEL), 0))


def least_bytes(pixels: int, held: float) -> float:
    """Returns about what it takes to work on one picture at a time."""
    return PROGRAM_BYTES + held + _BYTES_A_PIXEL * pixels
