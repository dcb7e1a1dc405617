"""Runs the loop filters over a whole picture."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from percodec.jit import array_of
from percodec.picture import Plane
from percodec.tools.deblock import deblock_row
from percodec.tools.frame import Frame, new_plane
from percodec.tools.restoration import NETWORKS, Corrections, Tile, correct_row, estimate_row, network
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


def estimate_corrections(frame: Frame, threads: int) -> list[Any]:
    """The restoration filter's, for each plane."""
    planes = [new_plane(*plane.shape) for plane in planes_of(frame)]
    corrections = Corrections(**dict(zip(Corrections.fields, planes, strict=False)))
    net, own = network(list(NETWORKS)[frame.network]), threading.local()

    def estimate(row: int) -> None:
        if not hasattr(own, "tile"):
            own.tile = Tile()
        estimate_row(corrections, frame, net, own.tile, row)

    each_row(frame.rows, threads, estimate)
    return planes


def apply_corrections(frame: Frame, corrections: list[Any], threads: int) -> None:
    for plane, values in enumerate(corrections):
        each_row(frame.rows, threads, partial(correct_row, values, frame, plane))
