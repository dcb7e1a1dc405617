"""The chain of loop filters, which runs over a whole picture."""

import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from percodec.bitstream.entropy.logits import SPANS
from percodec.bitstream.params import I_SLICE, SliceHeader
from percodec.jit import array_of
from percodec.picture import Plane
from percodec.threads import share
from percodec.tools.frame import Frame
from percodec.tools.loop.deblock import deblock_rows
from percodec.tools.loop.long_deblock import long_deblock_rows
from percodec.tools.loop.network import NETWORKS, Network, Tile, network
from percodec.tools.loop.restoration import estimate_rows, restore_rows
from percodec.tools.loop.sao import sao_rows
from percodec.tools.planes import Planes, new_planes

_BAND_AREA = 1 << 22  # luma samples between returns to Python, where Ctrl-C is seen


def planes_of(frame: Frame) -> tuple[Plane, ...]:
    return tuple(array_of(frame.layers[plane].samples) for plane in range(frame.sequence.planes))


def _each_band(frame: Frame, threads: int, work: Callable[[int, int], object]) -> None:
    """Calls `work` with a first CTU row and an end. Bands get ever thinner, so that threads end together."""
    rows, most = frame.sequence.rows, _BAND_AREA // (frame.sequence.width << frame.sequence.ctu_log2)
    bands, first = [], 0
    while first < rows:
        count = min(max((rows - first) // (2 * threads - 1), 1), most)
        bands.append((first, first + count))
        first += count
    share(lambda band: work(*band), bands, threads)


def _planes_like(frame: Frame, which: Iterable[int], *, zeroed: bool) -> tuple[dict[int, Plane], Planes]:
    """Makes some of its planes anew: as arrays, and as kernels take them."""
    shapes = {plane: planes_of(frame)[plane].shape for plane in which}
    arrays = dict(zip(shapes, new_planes(shapes.values(), zeroed=zeroed), strict=True))
    return arrays, Planes(**{list(Planes.fields)[plane]: array for plane, array in arrays.items()})


def _take(frame: Frame, arrays: dict[int, Plane]) -> None:
    for plane, samples in arrays.items():
        frame.layers[plane].assign(samples=samples)


def deblock(frame: Frame, threads: int) -> None:
    _each_band(frame, threads, partial(deblock_rows, frame))


def apply_sao(frame: Frame, threads: int) -> None:
    if which := [plane for plane in range(frame.sequence.planes) if frame.layers[plane].sao]:
        arrays, filtered = _planes_like(frame, which, zeroed=False)
        _each_band(frame, threads, partial(sao_rows, filtered, frame))
        _take(frame, arrays)


def _network_of(frame: Frame) -> Network:
    name = list(NETWORKS)[frame.tools.network]
    span = SPANS if frame.slice.type == I_SLICE else frame.slice.span
    return network("deep" if name == "light" and span >= frame.tools.deep_from else name)


class Restorer:
    """Runs the restoration filter. An encoder calls `estimate` before `restore`, to choose strengths."""

    def __init__(self, frame: Frame, threads: int) -> None:
        self.arrays, self.corrections = _planes_like(frame, range(frame.sequence.planes), zeroed=True)
        self._frame, self._threads, self._estimated = frame, threads, False
        self._network, self._own = _network_of(frame), threading.local()

    def _run(self, kernel: Callable[..., None], *more: object) -> None:
        def work(first: int, end: int) -> None:
            if not hasattr(self._own, "tile"):
                self._own.tile = Tile()
            kernel(self.corrections, self._frame, self._network, self._own.tile, *more, first, end)

        _each_band(self._frame, self._threads, work)

    def estimate(self) -> None:
        self._run(estimate_rows)
        self._estimated = True

    def restore(self) -> None:
        self._run(restore_rows, self._estimated)
        _take(self._frame, self.arrays)


class FilterChain:
    """Runs each filter as the picture says. The encoder overrides the steps, to choose their parameters."""

    def __init__(self, frame: Frame, headers: Sequence[SliceHeader], threads: int = 1) -> None:
        self.frame, self.headers, self.threads = frame, headers, threads

    def run(self, *, restores: bool = True) -> None:
        if self.frame.tools.long_deblocking:
            for vertical in (True, False):
                _each_band(self.frame, self.threads, partial(long_deblock_rows, self.frame, vertical))
        self.deblock()
        self.apply_sao()
        if restores and self.frame.tools.restoration:
            self.restore()

    def deblock(self) -> None:
        if any(header.deblock for header in self.headers):
            deblock(self.frame, self.threads)

    def apply_sao(self) -> None:
        for plane in range(self.frame.sequence.planes):
            self.frame.layers[plane].sao = any(h.sao_chroma if plane else h.sao_luma for h in self.headers)
        apply_sao(self.frame, self.threads)

    def restore(self) -> None:
        if array_of(self.frame.work.strengths).any():
            Restorer(self.frame, self.threads).restore()
