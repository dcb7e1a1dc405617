"""Masking: how much an error matters, place by place, and for each kind of error.

A small network goes from the contrast, brightness and colour round an 8x8 area to a factor on its squared
error. `scripts/fit_masking.py` fits it. It belongs to the encoder, so it may be fitted again.
"""

from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from percodec.jit import F32, I16, I32, I64, OneOf, Ptr, Struct, array_of, inline, kernel, stack
from percodec.jit.vector import (
    LANES,
    Floats,
    cast,
    clear,
    load,
    pair_dot,
    ramp,
    splat,
    store,
    swap,
    total,
    where,
)
from percodec.picture import Format, Plane
from percodec.tools.floats import exp2_lanes, log2, log2_lanes
from percodec.tools.planes import stride_of

AREA = 8  # samples a side
KINDS = COARSE, FINE, BLUE, RED = range(4)  # of error: luma's two, Cb's and Cr's
FINE_FROM = 0.1875  # of the highest frequency; an error is all fine from an octave above that

FITTED_STRENGTH = 0.72  # the AdaptiveQP that takes the factors as they were fitted
FEATURES, HIDDEN = 14, 16
WEIGHTS_FILE = Path(__file__).with_suffix(".txt")

# The features' maps. A colour has two, and the whole picture three. Mid-grey has a brightness of 0.
_OWN, _FINEST, _LOCAL, _LOCAL_ROUND, _NEAR, _FAR, _BRIGHTNESS, _COLOURS, _OVERALL = *range(8), 11
_MEAN, _VARIANCE, _SQUARE, _BLURRED, _QUARTERS = range(FEATURES, FEATURES + 5)
_MAPS = _QUARTERS + 4
_QUIET, _FAINT = 10, 3
_MOST_OCTAVES = 2  # that a factor may be from 1, whatever a strange picture makes of the network
_HIDDEN_LANES, _KIND_COUNT = HIDDEN * LANES, len(KINDS)


class Maps(Struct):
    """Holds maps with a value for each area, one after the other. All is counted in 8-bit levels."""

    values: Ptr[F32]  # the features, and then room for the work
    pitch: int  # from map to map: whole vectors, with one to spare
    rows: int
    columns: int
    unit: float  # a level of the samples


@inline
def _map(maps: Maps, index: int) -> Ptr[F32]:
    return maps.values + index * maps.pitch


@inline
def _contrast(variance: Floats, quiet: float) -> Floats:
    """`quiet` is a variance that is always there to mask."""
    return log2_lanes(max(variance, 0) + quiet) - 6


@kernel
def _luma_moments(maps: Maps, samples: Ptr[I16], stride: int) -> None:
    """For each area: its mean, its variance, the variance within its 2x2 blocks, and that of each quarter."""
    quarters, ones, scale = stack(F32, 4), splat(1, I16, AREA), maps.unit * maps.unit
    for index in range(maps.rows * maps.columns):
        corner = samples + AREA * (index // maps.columns * stride + index % maps.columns)
        level, summed, squared, blocks = corner[0], 0, 0, splat(0, I64, 4)
        for half in range(2):
            sums = squares = splat(0, I32, 4)  # over pairs of columns
            for y in range(4 * half, 4 * half + 4, 2):
                upper = load(corner + y * stride, AREA) - level
                lower = load(corner + (y + 1) * stride, AREA) - level
                four = pair_dot(upper + lower, ones)
                sums, blocks = sums + four, blocks + cast(four * four, I64)
                squares += pair_dot(upper, upper) + pair_dot(lower, lower)
            summed, squared = summed + total(sums), squared + total(squares)
            mean = cast(sums + swap(sums, 1), F32) / 16
            store(quarters, (cast(squares + swap(squares, 1), F32) / 16 - mean * mean) * scale)
            _map(maps, _QUARTERS + 2 * half)[index] = quarters[0]
            _map(maps, _QUARTERS + 2 * half + 1)[index] = quarters[2]
        _map(maps, _MEAN)[index] = (level + summed / 64) * maps.unit - 128
        _map(maps, _VARIANCE)[index] = (squared - summed * summed / 64) / 64 * scale
        _map(maps, _FINEST)[index] = (squared - total(blocks) / 4) / 64 * scale


@kernel
def _chroma_moments(
    maps: Maps, samples: Ptr[I16], stride: int, width: Annotated[int, OneOf(4, 8)], height: int
) -> None:
    for index in range(maps.rows * maps.columns):
        corner = samples + index // maps.columns * height * stride + index % maps.columns * width
        sums = squares = splat(0, I32, width)
        for y in range(height):
            line = cast(load(corner + y * stride, width), I32)
            sums += line
            squares += line * line
        mean = total(sums) / (width * height)
        _map(maps, _MEAN)[index] = mean * maps.unit - 128
        variance = total(squares) / (width * height) - mean * mean
        _map(maps, _VARIANCE)[index] = variance * maps.unit * maps.unit


@inline
def _blur_line(target: Ptr[F32], before: Ptr[F32], own: Ptr[F32], after: Ptr[F32], count: int) -> None:
    for i in range(0, count, LANES):
        store(
            target + i, (load(own + i, LANES) * 2 + load(before + i, LANES) + load(after + i, LANES)) * 0.25
        )


@kernel
def _blur(maps: Maps, index: int, times: int) -> None:
    """By 1 2 1 each way, with the edges repeated."""
    values, down, (rows, columns) = _map(maps, index), _map(maps, _BLURRED) + 1, (maps.rows, maps.columns)
    for _ in range(times):
        for y in range(rows):
            above, below = values + max(y - 1, 0) * columns, values + min(y + 1, rows - 1) * columns
            _blur_line(down + y * columns, above, values + y * columns, below, columns)
        _blur_line(values, down - 1, down, down + 1, rows * columns)
        for first in range(0, rows * columns, columns):
            last, step = first + columns - 1, min(columns - 1, 1)
            values[first] = (3 * down[first] + down[first + step]) / 4
            values[last] = (3 * down[last] + down[last - step]) / 4


@kernel
def _contrast_round(maps: Maps, feature: int, times: int, quiet: float) -> None:
    """Blurs the means and the mean squares so many times more."""
    _blur(maps, _MEAN, times)
    _blur(maps, _SQUARE, times)
    for i in range(0, maps.rows * maps.columns, LANES):
        mean = load(_map(maps, _MEAN) + i, LANES)
        store(_map(maps, feature) + i, _contrast(load(_map(maps, _SQUARE) + i, LANES) - mean * mean, quiet))


@kernel
def _fill_overall(maps: Maps, feature: int, source: int, leans: bool) -> None:
    """An area is also judged beside the picture's mean contrast, or one that `leans` to the strongest."""
    count, summed = maps.rows * maps.columns, 0.0
    for i in range(0, count, LANES):
        value = load(_map(maps, source) + i, LANES)
        summed += total(where(ramp(I32, LANES) < count - i, exp2_lanes(value * 1.5) if leans else value, 0))
    overall = splat(log2(summed / count) / 1.5 - 2 if leans else summed / count, F32, LANES)
    for i in range(0, count, LANES):
        store(_map(maps, feature) + i, overall)


@kernel
def luma_features(maps: Maps, samples: Ptr[I16], stride: int) -> None:
    _luma_moments(maps, samples, stride)
    for i in range(0, maps.rows * maps.columns, LANES):
        mean, variance = load(_map(maps, _MEAN) + i, LANES), load(_map(maps, _VARIANCE) + i, LANES)
        # A mean of logarithms leans to the quietest quarter, which tells an edge from texture.
        local = splat(0, F32, LANES)
        for quarter in range(4):
            local += _contrast(load(_map(maps, _QUARTERS + quarter) + i, LANES), _QUIET) * 0.25
        store(_map(maps, _OWN) + i, _contrast(variance, _QUIET))
        store(_map(maps, _FINEST) + i, _contrast(load(_map(maps, _FINEST) + i, LANES), _FAINT))
        store(_map(maps, _LOCAL) + i, local)
        store(_map(maps, _LOCAL_ROUND) + i, local)
        store(_map(maps, _BRIGHTNESS) + i, log2_lanes(max(mean + 128, 16)) - 7)
        store(_map(maps, _SQUARE) + i, variance + mean * mean)
    _blur(maps, _LOCAL_ROUND, 4)
    _contrast_round(maps, _NEAR, 1, _QUIET)
    _contrast_round(maps, _FAR, 3, _QUIET)
    _fill_overall(maps, _OVERALL, _LOCAL, False)
    _fill_overall(maps, _OVERALL + 1, _OWN, True)
    _fill_overall(maps, _OVERALL + 2, _NEAR, True)


@kernel
def chroma_features(
    maps: Maps, feature: int, samples: Ptr[I16], stride: int, width: int, height: int
) -> None:
    """The sides are those of an area. With a width of 0 the picture counts as grey."""
    clear(_map(maps, _MEAN), maps.pitch)
    clear(_map(maps, _VARIANCE), maps.pitch)
    if width:
        _chroma_moments(maps, samples, stride, width, height)
    for i in range(0, maps.rows * maps.columns, LANES):
        mean = load(_map(maps, _MEAN) + i, LANES)
        store(_map(maps, feature) + i, mean / 16)
        store(_map(maps, _SQUARE) + i, load(_map(maps, _VARIANCE) + i, LANES) + mean * mean)
    _contrast_round(maps, feature + 1, 1, _FAINT)


@kernel
def run_masking(factors: Ptr[F32], maps: Maps, first: Ptr[F32], second: Ptr[F32], power: float) -> None:
    """A layer has a row for each output: its bias, then its weights."""
    hidden = stack(F32, _HIDDEN_LANES)
    for i in range(0, maps.rows * maps.columns, LANES):
        for output in range(HIDDEN):
            weights = first + output * (1 + FEATURES)
            summed = splat(weights[0], F32, LANES)
            for index in range(FEATURES):
                summed += load(_map(maps, index) + i, LANES) * weights[1 + index]
            store(hidden + output * LANES, max(summed, 0))
        for kind in range(_KIND_COUNT):
            weights = second + kind * (1 + HIDDEN)
            octaves = splat(weights[0], F32, LANES)
            for index in range(HIDDEN):
                octaves += load(hidden + index * LANES, LANES) * weights[1 + index]
            octaves = min(max(octaves, -_MOST_OCTAVES), _MOST_OCTAVES)
            store(factors + kind * maps.pitch + i, exp2_lanes(octaves * power))


MASKING_KERNELS = (luma_features, chroma_features, run_masking)


def _feature_maps(planes: tuple[Any, ...], format: Format) -> Maps:
    rows, columns = (side // AREA for side in planes[0].shape)
    pitch = (rows * columns // LANES + 3) * LANES
    maps = Maps(values=np.zeros((_MAPS, pitch), np.float32), pitch=pitch, rows=rows, columns=columns)
    maps.unit = 2.0 ** (8 - format.bit_depth)
    luma_features(maps, planes[0], stride_of(planes[0]))
    has_colour = len(planes) > 1 and not format.rgb
    width, height = AREA >> format.chroma.shift_x if has_colour else 0, AREA >> format.chroma.shift_y
    for index, plane in enumerate(planes[1:] if has_colour else planes[:1] * 2):
        chroma_features(maps, _COLOURS + 2 * index, plane, stride_of(plane), width, height)
    return maps


def _shaped(values: NDArray[Any], maps: Maps) -> NDArray[np.float32]:
    return np.asarray(values[:, : maps.rows * maps.columns].reshape(-1, maps.rows, maps.columns))


def features(planes: tuple[Plane, ...], format: Format) -> NDArray[np.float32]:
    """Returns FEATURES maps, of int16 planes that hold whole areas."""
    maps = _feature_maps(planes, format)
    return _shaped(array_of(maps.values)[:FEATURES], maps)


@cache
def _layers() -> list[Any]:
    numbers = np.array(WEIGHTS_FILE.read_text("ascii").split(), np.float32)
    return np.split(numbers, [HIDDEN * (1 + FEATURES)])


def importance_maps(
    planes: tuple[Plane, ...], format: Format, strength: float, *, by_brightness: bool = True
) -> NDArray[np.float32]:
    """For each of KINDS, a factor on squared error in each 8x8 area. It knows only SDR's brightness."""
    if not strength:
        return np.ones((len(KINDS), planes[0].shape[0] // AREA, planes[0].shape[1] // AREA), np.float32)
    (first, second), maps = _layers(), _feature_maps(planes, format)
    array_of(maps.values)[_BRIGHTNESS] *= by_brightness
    factors: Any = np.empty((len(KINDS), maps.pitch), np.float32)
    run_masking(factors, maps, first, second, strength / FITTED_STRENGTH)
    return _shaped(factors, maps)


def luma_importance(maps: NDArray[np.float32]) -> NDArray[np.float32]:
    """Of what `importance_maps` gives, the mean over luma's two kinds of error."""
    return np.asarray((maps[COARSE] + maps[FINE]) / 2)
