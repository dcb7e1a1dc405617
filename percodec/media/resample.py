"""Moving a plane between sampling grids, with a Catmull-Rom filter in integers."""

from __future__ import annotations

from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I32, U16, Ptr, Struct, kernel
from percodec.picture import Format, Plane

TAP_BITS = 8  # the taps of one direction sum to 1 << TAP_BITS


class Axis(NamedTuple):
    step: int  # in luma samples
    start: int  # the first sample's position, in halves of a luma sample


class Grid(NamedTuple):
    y: Axis
    x: Axis


FULL = Axis(1, 0)


def grids(format: Format) -> list[Grid]:
    """Where the samples of each plane lie (H.265, figure E.1)."""
    siting = format.siting or 0
    y = Axis(2, (1, 0, 2)[siting >> 1]) if format.chroma.shift_y else FULL
    x = Axis(2, siting & 1) if format.chroma.shift_x else FULL
    return [Grid(FULL, FULL), Grid(y, x), Grid(y, x)][: len(format.plane_shapes)]


def _catmull_rom(distance: Fraction) -> Fraction:
    d = abs(distance)
    if d < 1:
        return (3 * d**3 - 5 * d**2 + 2) / 2
    return (-(d**3) + 5 * d**2 - 8 * d + 4) / 2 if d < 2 else Fraction()


@cache
def _taps(source: Axis, target: Axis, phase: int) -> tuple[tuple[int, int], ...]:
    """(source index, weight) for target sample `phase`. The filter widens when it thins samples out."""
    centre = Fraction(2 * phase * target.step + target.start - source.start, 2 * source.step)
    width = max(target.step // source.step, 1)
    taps = {i: round(_catmull_rom((i - centre) / width) * (1 << TAP_BITS) / width) for i in range(-6, 7)}
    taps[round(centre)] += (1 << TAP_BITS) - sum(taps.values())
    return tuple((index, weight) for index, weight in taps.items() if weight)


@lru_cache(maxsize=16)
def _filter(source: Axis, target: Axis, length: int, count: int) -> NDArray[np.int32]:
    """Returns the (source index, weight) of each tap of `count` target samples. Edge samples repeat."""
    phases, stride = max(source.step // target.step, 1), max(target.step // source.step, 1)
    by_phase = [_taps(source, target, phase) for phase in range(phases)]
    most = max(map(len, by_phase))
    padded = np.array([own + ((0, 0),) * (most - len(own)) for own in by_phase], np.int32)
    steps, own_phases = np.divmod(np.arange(count), phases)
    taps = padded[own_phases]
    taps[..., 0] = (taps[..., 0] + stride * steps[:, None]).clip(0, length - 1)
    return np.asarray(taps)


class Strip(Struct):
    """Holds some rows of a plane, and the filters that make rows of the target from them."""

    samples: Ptr[U16]
    columns: int
    down: Ptr[I32]  # as `_filter` gives them
    down_taps: int
    across: Ptr[I32]
    across_taps: int
    line: Ptr[I32]  # one row, filtered down


@kernel
def filter_strip(target: Ptr[I32], strip: Strip, rows: int, width: int) -> None:
    samples, line, columns, across_taps = strip.samples, strip.line, strip.columns, strip.across_taps
    for y in range(rows):
        for x in range(columns):
            line[x] = 0
        for tap in range(strip.down_taps):
            taps = strip.down + 2 * (y * strip.down_taps + tap)
            row, weight = samples + taps[0] * columns, taps[1]
            for x in range(columns):
                line[x] += row[x] * weight
        taps = strip.across
        for x in range(width):
            summed = 1 << TAP_BITS - 1
            for _ in range(across_taps):
                summed += line[taps[0]] * taps[1]
                taps += 2
            target[y * width + x] = summed >> TAP_BITS


def resample(
    plane: Plane, source: Grid, target: Grid, rows: slice, shape: tuple[int, int]
) -> NDArray[np.int32]:
    """Returns some rows of `plane` on a target grid of that shape, with TAP_BITS fraction bits."""
    if source == target:
        return np.left_shift(plane[rows], TAP_BITS, dtype=np.int32, order="C", casting="unsafe")
    down = _filter(source.y, target.y, plane.shape[0], shape[0])[rows].copy()
    across = _filter(source.x, target.x, plane.shape[1], shape[1])
    top, bottom = down[..., 0].min(), down[..., 0].max()
    down[..., 0] -= top
    strip = Strip(samples=np.ascontiguousarray(plane[top : bottom + 1], np.uint16), columns=plane.shape[1])
    strip.assign(down=down, down_taps=down.shape[1], across=across, across_taps=across.shape[1])
    strip.assign(line=np.empty(plane.shape[1], np.int32))
    result = np.empty((len(down), shape[1]), np.int32)
    filter_strip(result, strip, *result.shape)  # type: ignore[arg-type]
    return result
