"""The quality of a frame, and totals over a sequence, as HM reckons them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from percodec import perception
from percodec.jit import I64, U16, Ptr, kernel
from percodec.jit.vector import LANES, cast, load, splat, total
from percodec.perception.planes import STRIP_ROWS, in_whole_blocks
from percodec.picture import Packet, Picture, Plane
from percodec.threads import share

PERFECT_PSNR = 999.99


def psnr(mse: float, bit_depth: int) -> float:
    peak = 255 * 2.0 ** (bit_depth - 8)
    return 10 * math.log10(peak * peak / mse) if mse else PERFECT_PSNR


@kernel
def summed_squares(first: Ptr[U16], second: Ptr[U16], count: int) -> int:
    sums, whole = splat(0, I64, LANES), count - count % LANES
    for i in range(0, whole, LANES):
        a, b = load(first + i, LANES), load(second + i, LANES)
        error = cast(max(a, b) - min(a, b), I64)
        sums += error * error
    summed = int(total(sums))
    for i in range(whole, count):
        summed += (first[i] - second[i]) * (first[i] - second[i])
    return summed


def squared_error(reference: Plane, test: Plane) -> int:
    summed = 0
    for top in range(0, len(reference), STRIP_ROWS):
        first, second = (in_whole_blocks(plane[top : top + STRIP_ROWS], 1) for plane in (reference, test))
        summed += summed_squares(first, second, first.size)
    return summed


@dataclass(frozen=True, kw_only=True)
class Quality:
    psnr: tuple[float, ...]  # of each plane
    mse: float  # over the samples of all planes
    bit_depth: int
    ssim: float  # these two are of luma
    std: float


def measure(reference: Picture, test: Picture, display: perception.Display, threads: int) -> Quality:
    depth, luma = reference.format.bit_depth, (reference.planes[0], test.planes[0])
    jobs: list[Callable[[], float]] = [
        partial(perception.ssim, *luma, bit_depth=depth),
        partial(perception.std, *luma, bit_depth=depth, display=display),
        *(partial(squared_error, *pair) for pair in zip(reference.planes, test.planes, strict=True)),
    ]
    ssim, std, *errors = share(lambda job: job(), jobs, threads)
    sizes = [plane.size for plane in reference.planes]
    return Quality(
        psnr=tuple(psnr(error / size, depth) for error, size in zip(errors, sizes, strict=True)),
        mse=sum(errors) / sum(sizes),
        bit_depth=depth,
        ssim=ssim,
        std=std,
    )


@dataclass
class Totals:
    """Keeps running sums, so that memory does not grow with the frames."""

    frames: int = 0
    size: int = 0
    duration: Fraction = Fraction()
    _bit_depth: int = 8
    _sums: dict[str, float] = field(default_factory=dict)

    def add(self, packet: Packet, quality: Quality | None) -> None:
        self.frames += 1
        self.size += len(packet.data)
        self.duration += packet.duration
        if quality is not None:
            self._bit_depth = quality.bit_depth
            for name, value in (figures(quality) | {"psnr_yuv": quality.mse}).items():
                self._sums[name] = self._sums.get(name, 0.0) + value

    def kbps(self, size: int) -> float:
        return float(8 * size / (1000 * self.duration))

    def means(self) -> dict[str, float]:
        """Returns means over the frames, except that psnr_yuv comes from the pooled squared error."""
        means = {name: total / self.frames for name, total in self._sums.items()}
        return means | {"psnr_yuv": psnr(means["psnr_yuv"], self._bit_depth)} if means else {}


def figures(quality: Quality) -> dict[str, float]:
    """Returns one frame's quality by name. A grey picture has no psnr_u and psnr_v."""
    planes = dict(zip(("psnr_y", "psnr_u", "psnr_v"), quality.psnr, strict=False))
    pooled = psnr(quality.mse, quality.bit_depth)
    return planes | {"psnr_yuv": pooled, "ssim": quality.ssim, "std": quality.std}
