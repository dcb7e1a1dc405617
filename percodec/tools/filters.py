"""Runs the loop filters over a whole picture."""

import threading
from functools import partial
from typing import Any

from percodec.jit import array_of
from percodec.picture import Plane
from percodec.threads import share
from percodec.tools.deblock import deblock_row
from percodec.tools.frame import Frame, new_planes
from percodec.tools.network import NETWORKS, Tile, network
from percodec.tools.restoration import Corrections, correct_row, estimate_row
from percodec.tools.sao import sao_row


def planes_of(frame: Frame) -> tuple[Plane, ...]:
    return tuple(array_of(frame.layers[plane].samples) for plane in range(frame.planes))


def deblock(frame: Frame, threads: int) -> None:
    share(partial(deblock_row, frame), range(frame.rows), threads)


def apply_sao(frame: Frame, threads: int) -> None:
    layers = {plane: frame.layers[plane] for plane in range(frame.planes) if frame.layers[plane].sao}
    if not layers:
        return
    filtered = dict(
        zip(layers, new_planes([(each.height, each.width) for each in layers.values()]), strict=True)
    )

    def filter_row(row: int) -> None:
        for plane, target in filtered.items():
            sao_row(target, frame, plane, row)

    share(filter_row, range(frame.rows), threads)
    for plane, layer in layers.items():
        layer.assign(samples=filtered[plane])


class Restorer:
    """The restoration filter. An encoder chooses the strengths between its two steps."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._network = frame, network(list(NETWORKS)[frame.network])
        self.planes: list[Any] = new_planes([plane.shape for plane in planes_of(frame)])
        self.corrections = Corrections(**dict(zip(Corrections.fields, self.planes, strict=False)))
        self._own = threading.local()

    def estimate(self, row: int) -> None:
        if not hasattr(self._own, "tile"):
            self._own.tile = Tile()
        estimate_row(self.corrections, self._frame, self._network, self._own.tile, row)

    def correct(self, threads: int, *, estimated: bool) -> None:
        def restore(row: int) -> None:
            if not estimated:
                self.estimate(row)
            correct_row(self.corrections, self._frame, row)

        share(restore, range(self._frame.rows), threads)
        for plane, samples in enumerate(self.planes):
            self._frame.layers[plane].assign(samples=samples)
