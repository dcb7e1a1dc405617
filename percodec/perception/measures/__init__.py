"""The distortion measures that the encoder can decide by. docs/extending.md shows how to add one."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from percodec.errors import SettingsError
from percodec.jit import F32, I16, Ptr
from percodec.picture import Format
from percodec.settings import Settings
from percodec.tools.frame import Vision

Compare = Callable[[Ptr[I16], Ptr[I16], int, int], float]
Weigh = Callable[[Ptr[F32], Vision, Ptr[I16], int, int], None]
Curve = Callable[[Settings, Format, int, int, int], NDArray[np.float64]]

_BUILT_IN = ("sse", "curve", "std", "ssim", "stsim")  # each is a module here, imported when it is named


@dataclass(frozen=True, kw_only=True)
class Measure:
    """With none of the three functions, this is the sum of squared errors.

    compare: a kernel (source, other, size, bit_depth) of two flat luma blocks, 4 to 32 samples a side.
        It returns 0 for equal blocks and about 1 for the most unlike, as MSE / peak^2 would.
    weigh: a kernel (steps, vision, source, size, bit_depth) that gives, for each DCT coefficient of a
        flat luma block, the quantiser step at which the measure would balance its error against bits.
    curve: a function (settings, format, plane, size, kind of transform) that gives those steps,
        relative to the QP's, where they are the same for all blocks.
    lambda_scale: multiplies lambda unless the setting LambdaScale is given.
    """

    name: str
    compare: Compare | None = None
    weigh: Weigh | None = None
    curve: Curve | None = None
    lambda_scale: float = 1.0


_registry: dict[str, Measure] = {}


def register(measure: Measure) -> None:
    _registry[measure.name.lower()] = measure


def find(name: str) -> Measure:
    if name in _BUILT_IN:
        importlib.import_module(f"{__name__}.{name}")
    if name not in _registry:
        known = ", ".join(dict.fromkeys((*_BUILT_IN, *_registry)))
        raise SettingsError(
            f"there is no distortion measure {name!r}; use one of {known}, or name its --plugin"
        )
    return _registry[name]
