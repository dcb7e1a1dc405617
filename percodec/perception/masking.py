"""Masking: how much an error matters, place by place, and for each kind of error.

A small network goes from the contrast, brightness and colour round an 8x8 area to a factor on its squared
error. `scripts/fit_masking.py` fits it. It belongs to the encoder, so it may be fitted again.
"""

from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from percodec.jit import F32, I16, I32, OneOf, Ptr, inline, kernel
from percodec.jit.vector import LANES, cast, load, load_rows, permute, splat, store, swap, total
from percodec.picture import Format, Plane
from percodec.tools.planes import stride_of

AREA = 8  # samples a side
KINDS = COARSE, FINE, BLUE, RED = range(4)  # of error: luma's two, Cb's and Cr's
FINE_FROM = 0.1875  # of the highest frequency; an error is all fine from an octave above that

FITTED_STRENGTH = 0.72  # the AdaptiveQP that takes the factors as they were fitted
FEATURES, HIDDEN = 14, 16
WEIGHTS_FILE = Path(__file__).with_suffix(".txt")

_BRIGHTNESS = 6  # of the features; it is 0 at mid-grey
_MOST_OCTAVES = 2  # that a factor may be from 1, whatever a strange picture makes of the network
_QUARTERS = (0, 4, 32, 36)  # a lane from each quarter of an area
_TWO_ROWS, _LUMA_MOMENTS = 2 * AREA, 7


@kernel
def luma_moments(moments: Ptr[F32], samples: Ptr[I16], stride: int, rows: int, columns: int) -> None:
    """For each area: its mean, its variance, the variance within its 2x2 blocks, and that of each quarter."""
    for index in range(rows * columns):
        corner = samples + AREA * (index // columns * stride + index % columns)
        area, own = cast(load_rows(corner, stride, AREA, AREA), I32), moments + index * _LUMA_MOMENTS
        mean = total(area) / (AREA * AREA)
        values = cast(area, F32) - mean
        sums, squares = values + swap(values, 1), values * values
        sums += swap(sums, AREA)
        own[0], own[1] = mean, total(squares) / (AREA * AREA)
        own[2] = own[1] - total(sums * sums) / (16 * AREA * AREA)
        sums += swap(sums, 2)
        squares += swap(squares, 1)
        squares += swap(squares, 2)
        squares += swap(squares, AREA)
        sums, squares = (sums + swap(sums, _TWO_ROWS)) / 16, (squares + swap(squares, _TWO_ROWS)) / 16
        store(own + 3, permute(squares - sums * sums, _QUARTERS))


@kernel
def chroma_moments(
    moments: Ptr[F32], samples: Ptr[I16], stride: int, rows: int, columns: int,
    width: Annotated[int, OneOf(4, 8)], height: int,
) -> None:  # fmt: skip
    """For each area: its mean and its variance."""
    for index in range(rows * columns):
        corner = samples + index // columns * height * stride + index % columns * width
        sums = squares = splat(0, I32, width)
        for y in range(height):
            line = cast(load(corner + y * stride, width), I32)
            sums += line
            squares += line * line
        mean = total(sums) / (width * height)
        moments[2 * index], moments[2 * index + 1] = mean, total(squares) / (width * height) - mean * mean


@inline
def _blur_line(target: Ptr[F32], before: Ptr[F32], own: Ptr[F32], after: Ptr[F32], count: int) -> None:
    for i in range(0, count, LANES):
        store(
            target + i, (load(own + i, LANES) * 2 + load(before + i, LANES) + load(after + i, LANES)) * 0.25
        )


@kernel
def blur_map(target: Ptr[F32], values: Ptr[F32], line: Ptr[F32], rows: int, columns: int) -> None:
    """By 1 2 1 each way, with the edges repeated. Each array has LANES to spare, and `line` two more."""
    for y in range(rows):
        above, below = values + max(y - 1, 0) * columns, values + min(y + 1, rows - 1) * columns
        _blur_line(line + 1, above, values + y * columns, below, columns)
        line[0], line[columns + 1] = line[1], line[columns]
        _blur_line(target + y * columns, line, line + 1, line + 2, columns)


@kernel
def mix_maps(
    target: Ptr[F32], layer: Ptr[F32], inputs: int, values: Ptr[F32], area: int, floor: float
) -> None:
    """One output of a layer. `area` is a multiple of LANES."""
    for i in range(0, area, LANES):
        summed = splat(layer[0], F32, LANES)
        for index in range(inputs):
            summed += load(values + index * area + i, LANES) * layer[1 + index]
        store(target + i, max(summed, floor))


MASKING_KERNELS = (luma_moments, chroma_moments, blur_map, mix_maps)


def _blur(values: NDArray[Any], times: int = 1) -> NDArray[Any]:
    both: Any = np.zeros((2, values.size + LANES), np.float32)
    source, target = both
    source[: values.size] = values.ravel()
    line: Any = np.zeros(values.shape[1] + LANES + 2, np.float32)
    for _ in range(times):
        blur_map(target, source, line, *values.shape)
        source, target = target, source
    return np.asarray(source[: values.size].reshape(values.shape))


def _contrast(variance: NDArray[Any], quiet: float = 10) -> NDArray[Any]:
    """`quiet` is a variance that is always there to mask."""
    return np.asarray(np.log2(np.maximum(variance, 0) + quiet) - 6)


def _contrast_round(
    mean: NDArray[Any], variance: NDArray[Any], reach: int, quiet: float = 10
) -> NDArray[Any]:
    return _contrast(_blur(variance + mean * mean, reach) - _blur(mean, reach) ** 2, quiet)


def features(planes: tuple[Plane, ...], format: Format) -> NDArray[np.float32]:
    """FEATURES maps, of int16 planes that hold whole areas. All is counted in 8-bit levels."""
    shape, unit = (planes[0].shape[0] // AREA, planes[0].shape[1] // AREA), 1 << (format.bit_depth - 8)
    luma: Any = np.zeros((*shape, _LUMA_MOMENTS), np.float32)
    luma_moments(luma, planes[0], stride_of(planes[0]), *shape)  # type: ignore[arg-type]
    mean = luma[..., 0] / unit - 128
    variance, finest, *quarters = np.moveaxis(luma[..., 1:], 2, 0) / unit**2
    # A mean of logarithms leans to the quietest quarter, which tells an edge on a plain ground from texture.
    local = sum(map(_contrast, quarters[1:]), _contrast(quarters[0])) / 4
    own = [_contrast(variance), _contrast(finest, 3), local, _blur(local, 4)]
    wide = [_contrast_round(mean, variance, 1), _contrast_round(mean, variance, 4)]
    maps = [*own, *wide, np.log2(np.maximum(mean + 128, 16)) - 7]
    for plane in (1, 2):
        chroma: Any = np.zeros((*shape, 2), np.float32)
        if plane < len(planes) and not format.rgb:
            sides = AREA >> format.chroma.shift_x, AREA >> format.chroma.shift_y
            chroma_moments(chroma, planes[plane], stride_of(planes[plane]), *shape, *sides)  # type: ignore[arg-type]
            chroma[..., 0] -= 128 * unit
        colour = chroma[..., 0] / unit
        maps += [colour / 16, _contrast_round(colour, chroma[..., 1] / unit**2, 1, 3)]
    # An area is also judged beside the whole picture: its usual contrast, and its strongest.
    whole = [local.mean(), *(np.log2(np.exp2(1.5 * each).mean()) / 1.5 - 2 for each in (own[0], wide[0]))]
    return np.stack([*maps, *(np.full(shape, value, np.float32) for value in whole)])


@cache
def _layers() -> list[NDArray[np.float32]]:
    """A row for each output: its bias, then its weights."""
    numbers = np.array(WEIGHTS_FILE.read_text("ascii").split(), np.float32)
    first, second = np.split(numbers, [HIDDEN * (1 + FEATURES)])
    return [first.reshape(HIDDEN, -1), second.reshape(len(KINDS), -1)]


def _apply(layer: NDArray[Any], values: Any, floor: float) -> NDArray[Any]:
    """Not by a matrix product, whose sums may depend on the number of threads."""
    outputs = np.empty((len(layer), values.shape[1]), np.float32)
    for target, weights in zip(outputs, layer, strict=True):
        mix_maps(target, weights, len(values), values, values.shape[1], floor)
    return outputs


def importance_maps(
    planes: tuple[Plane, ...], format: Format, strength: float, *, by_brightness: bool = True
) -> NDArray[np.float32]:
    """For each of KINDS, a factor on squared error in each 8x8 area. It knows only SDR's brightness."""
    if not strength:
        return np.ones((len(KINDS), planes[0].shape[0] // AREA, planes[0].shape[1] // AREA), np.float32)
    (first, second), maps = _layers(), features(planes, format)
    maps[_BRIGHTNESS] *= by_brightness
    inputs = np.zeros((FEATURES, -(-maps[0].size // LANES) * LANES), np.float32)
    inputs[:, : maps[0].size] = maps.reshape(FEATURES, -1)
    octaves = _apply(second, _apply(first, inputs, 0), -_MOST_OCTAVES)[:, : maps[0].size]
    factors = np.exp2(np.minimum(octaves, _MOST_OCTAVES) * (strength / FITTED_STRENGTH))
    return np.asarray(factors.reshape(len(KINDS), *maps[0].shape))


def luma_importance(maps: NDArray[np.float32]) -> NDArray[np.float32]:
    """Of what `importance_maps` gives, the mean over luma's two kinds of error."""
    return np.asarray((maps[COARSE] + maps[FINE]) / 2)
