"""The encoder can decide by these distortion measures. docs/extending.md shows how to add one."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from percodec.errors import SettingsError
from percodec.jit import F32, I16, Ptr
from percodec.jit.kernels import Kernel
from percodec.jit.memory import Layout, layout_of
from percodec.picture import Format
from percodec.settings import Settings
from percodec.tools.frame import Vision

Compare = Callable[[Ptr[I16], Ptr[I16], int, int], float]
Weigh = Callable[[Ptr[F32], Vision, Ptr[I16], int, int], None]
Curve = Callable[[Settings, Format, int, int, int], NDArray[np.float64]]

_COMPARE = "(source: Ptr[I16], other: Ptr[I16], size: int, bit_depth: int) -> float"
_WEIGH = "(steps: Ptr[F32], vision: Vision, source: Ptr[I16], size: int, bit_depth: int) -> None"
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

    def __post_init__(self) -> None:
        for field, signature, wanted in (("compare", Compare, _COMPARE), ("weigh", Weigh, _WEIGH)):
            function = getattr(self, field)
            if function is not None and not isinstance(function, Kernel):
                raise SettingsError(
                    f"the {field} function of the measure {self.name!r} is no kernel; "
                    "put @kernel, from percodec.jit, above it"
                )
            if function is not None and not _fits(function, signature):
                raise SettingsError(f"the {field} kernel of the measure {self.name!r} must be {wanted}")
        if self.curve is not None and (isinstance(self.curve, Kernel) or not callable(self.curve)):
            raise SettingsError(f"the curve of the measure {self.name!r} must be a plain Python function")


def _fits(kernel: Kernel, signature: object) -> bool:
    """The encoder calls it through a pointer, so wrong types would give nonsense or a crash."""

    def kinds(layouts: Iterable[Layout]) -> list[str]:
        return [each.of.kind if each.kind == "number" else each.kind for each in layouts]

    try:
        return kinds(kernel.layouts) == kinds(layout_of(signature).of)
    except (KeyError, NameError, TypeError):  # an annotation is missing, or is no type of a kernel
        return False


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
