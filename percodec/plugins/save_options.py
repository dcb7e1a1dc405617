"""Pillow's save options as percodec.encode's. Programs give every format the same ones, so others pass."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from percodec.errors import SettingsError
from percodec.settings.resolve import find_key

# JPEG's quality, and the QP that gives about the same luma SSIM on docs/sample/coffee.png.
_QP_OF_QUALITY = {5: 51, 25: 35, 50: 30, 75: 25, 90: 18, 95: 13, 100: 4}


def _is_ours(name: str) -> bool:
    try:
        find_key(name)
    except SettingsError:
        return name in ("config", "threads")
    return True


def settings_of(options: Mapping[str, Any], info: Mapping[Any, Any], frames: int) -> dict[str, Any]:
    """The keywords for coding `frames` pictures, of which the first has this `info`."""
    implied: dict[str, Any] = {}
    quality = options.get("quality")
    if isinstance(quality, Real) and float(quality) >= 0:  # JPEG also takes -1, "keep" and presets' names
        qp = np.interp(float(quality), list(_QP_OF_QUALITY), list(_QP_OF_QUALITY.values()))
        implied["qp"] = round(float(qp), 2)
    if rate := _frame_rate(options.get("duration"), frames):
        implied["frame_rate"] = rate
    # In save(**image.info), PNG's gamma or a text chunk may have the name of a setting.
    own = {
        name: value
        for name, value in options.items()
        if _is_ours(name) and not (name in info and info[name] is value)
    }
    return implied | own  # the later of two rival settings wins


def _frame_rate(duration: Any, frames: int) -> Fraction | None:
    """From milliseconds, for all frames or for each."""
    times = np.ravel(0 if duration is None else duration)[:frames].astype(float)
    if not times.sum() > 0:
        return None
    if times.min() != times.max():
        message = f"a stream has one frame rate, so each frame lasts the mean duration, {times.mean():g} ms"
        warnings.warn(message, stacklevel=6)
    return (1000 / Fraction(times.mean())).limit_denominator(1001)
