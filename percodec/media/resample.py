"""Moving a plane between sampling grids, with a Catmull-Rom filter in integers."""

from __future__ import annotations

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


def _filter_rows(plane: Plane, source: Axis, target: Axis, start: int, stop: int) -> NDArray[np.int64]:
    """Target rows start to stop, with TAP_BITS fraction bits. Edge samples repeat."""
    phases = max(source.step // target.step, 1)
    stride = max(target.step // source.step, 1)
    result = np.zeros((stop - start, plane.shape[1]), np.int64)
    for first in range(start, min(start + phases, stop)):
        origins = np.arange(first, stop, phases) // phases * stride
        for index, weight in _taps(source, target, first % phases):
            rows = plane[np.clip(origins + index, 0, len(plane) - 1)]
            result[first - start :: phases] += np.multiply(rows, weight, dtype=np.int64)
    return result


def resample(plane: Plane, source: Grid, target: Grid, rows: range, width: int) -> NDArray[np.int64]:
    """Some rows of `plane` on the target grid, with TAP_BITS fraction bits."""
    if source.y == target.y:
        strip = np.left_shift(plane[rows.start : rows.stop], TAP_BITS, dtype=np.int64)
    else:
        strip = _filter_rows(plane, source.y, target.y, rows.start, rows.stop)
    if source.x == target.x:
        return strip
    columns = _filter_rows(np.ascontiguousarray(strip.T), source.x, target.x, 0, width)
    return np.ascontiguousarray((columns.T + (1 << TAP_BITS - 1)) >> TAP_BITS)
