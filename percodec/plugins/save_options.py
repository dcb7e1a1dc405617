"""Pillow's save options as percodec.encode's. Programs give every format the same ones, so others pass."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from percodec.errors import SettingsError
from percodec.settings.resolve import find_key

# JPEG's quality, and the QP that gives about the same luma SSIM on docs/sample/coffee.png.
_QP_OF_QUALITY = {5: 51, 25: 35, 50: 30, 75: 25, 90: 18, 95: 13, 100: 4}
_NOT_SETTINGS = ("config", "threads")
_EDITS = ("start", "duration", "crop", "scale")  # other formats mean other things by these


def _is_ours(name: str) -> bool:
    try:
        return find_key(name)[1] not in _EDITS
    except SettingsError:
        return name in _NOT_SETTINGS


def settings_of(options: Mapping[str, Any], info: Mapping[Any, Any]) -> dict[str, Any]:
    """The keywords for coding pictures, of which the first has this `info`."""
    implied: dict[str, Any] = {}
    quality = options.get("quality")
    if isinstance(quality, Real) and float(quality) >= 0:  # JPEG also takes -1, "keep" and presets' names
        qp = np.interp(float(quality), list(_QP_OF_QUALITY), list(_QP_OF_QUALITY.values()))
        implied["qp"] = round(float(qp), 2)
    # In save(**image.info), PNG's gamma or a text chunk may have the name of a setting.
    own = {
        name: value
        for name, value in options.items()
        if _is_ours(name) and not (name in info and info[name] is value)
    }
    return implied | own  # the later of two rival settings wins


def timing_of(
    options: Mapping[str, Any], own: Sequence[float | None], own_loops: int | None
) -> tuple[list[Fraction], int | None]:
    """Each frame's duration, or none; and the loop count. `own` has the frames' own milliseconds."""
    given, loops = options.get("duration"), options.get("loop", own_loops)
    try:
        times = np.ravel([each or 0 for each in own] if given is None else given).astype(float)[: len(own)]
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if not np.all((times >= 0) & (times < 1e12)):
        raise SettingsError(f"duration is in milliseconds, as a number or a list of them, not {given!r}")
    if loops is not None and not (isinstance(loops, Integral) and 0 <= int(loops) < 1 << 31):
        raise SettingsError(f"loop is how often to play, or 0 for ever, not {loops!r}")
    has_rate = any(value and _is_ours(name) and _sets_rate(name) for name, value in options.items())
    times = np.pad(times, (0, len(own) - len(times)), "edge") if times.any() and not has_rate else times[:0]
    durations = [Fraction(each).limit_denominator(10_000) / 1000 for each in times]
    return durations, None if len(own) == 1 or (loops is None and not durations) else int(loops or 0)


def _sets_rate(name: str) -> bool:
    return name not in _NOT_SETTINGS and find_key(name)[1] == "frame_rate"
