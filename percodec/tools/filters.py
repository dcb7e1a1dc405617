"""Runs the loop filters over a whole picture."""

from collections.abc import Callable
from functools import partial
from typing import Any

from percodec.jit import array_of
from percodec.picture import Plane
from percodec.tools.deblock import deblock_row
from percodec.tools.frame import Frame, new_plane
from percodec.tools.rows import each_row
from percodec.tools.sao import sao_row


def planes_of(frame: Frame) -> tuple[Plane, ...]:
    return tuple(array_of(frame.layers[plane].samples) for plane in range(frame.planes))


def deblock(frame: Frame, threads: int) -> None:
    each_row(frame.rows, threads, lambda row: deblock_row(frame, row, True))
    each_row(frame.rows, threads, lambda row: deblock_row(frame, row, False))


def apply_sao(frame: Frame, threads: int) -> None:
    filter_row: Callable[..., Any] = sao_row
    for plane in range(frame.planes):
        layer = frame.layers[plane]
        if layer.sao:
            filtered = new_plane(layer.height, layer.width)
            each_row(frame.rows, threads, partial(filter_row, filtered, frame, plane))
            layer.assign(samples=filtered)
