"""Film grain synthesis, as in section 8.2 of AFGS1.

White noise is shaped into a template for each plane. Each 32x32 block takes its grain from a random place in
that, and scales it by the brightness of each sample.
"""

from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.grain import Grain
from percodec.jit import I16, I32, U8, Ptr, Struct, inline, kernel, table
from percodec.jit.vector import LANES, Vec, cast, gather, load, load_pairs, pair_dot, splat, store, total
from percodec.picture import Format, Plane
from percodec.tools.frame import Layer
from percodec.tools.planes import new_planes, stride_of

Wholes = Annotated[Vec, I32, LANES]

BLOCK = 32
MAX_LAG = 3
PITCH = 96  # of a template's rows, which have at most 82 samples
_ROWS, _TAP_ROW = 73, 8
_SEED_MASKS = (0, 0xB524, 0x49D8)
_GAUSSIAN = table(I16, np.loadtxt(Path(__file__).with_name("gaussian_sequence.txt"), np.int16))

# The weights of the earlier block and of the later one where they overlap, without and with subsampling.
_EARLIER = table(I16, [np.pad(weights, (0, LANES - 2)) for weights in ((27, 17), (23, 0))])
_LATER = table(I16, [np.pad(weights, (0, LANES - 2), constant_values=32) for weights in ((17, 27), (22, 32))])


class _Source(Struct):
    """Holds all that one plane's grain comes from."""

    template: Ptr[I16]
    taps: Annotated[Ptr[I16], (MAX_LAG + 1) * _TAP_ROW]  # by row and column, from MAX_LAG up and left
    luma_tap: int
    tap_shift: int
    noise_shift: int
    seed: int
    limit: int  # of the grain's magnitude
    shift_x: int
    shift_y: int
    scales: Ptr[I32]  # by level
    scale_shift: int
    mix: Annotated[Ptr[I32], 3]
    overlap: bool
    lowest: int
    highest: int
    peak: int


@inline
def _rounded(value: int, shift: int) -> int:
    return (value + (1 << shift >> 1)) >> shift


@inline
def _next_random(register: int) -> int:
    return register >> 1 | ((register ^ register >> 1 ^ register >> 3 ^ register >> 12) & 1) << 15


@kernel
def make_template(own: _Source, luma: Ptr[I16], register: int) -> None:
    """Generates the grain (8.2.3). `luma` is that plane's template."""
    rows, columns = 38 if own.shift_y else _ROWS, 44 if own.shift_x else 82
    for y in range(rows):
        for x in range(columns):
            register = _next_random(register)
            own.template[y * PITCH + x] = _rounded(_GAUSSIAN[register >> 5], own.noise_shift)
    for y in range(MAX_LAG, rows):
        for x in range(MAX_LAG, columns - MAX_LAG):
            at, sums = own.template + y * PITCH + x, splat(0, I32, 4)
            for row in range(MAX_LAG):
                earlier = load(at + (row - MAX_LAG) * PITCH - MAX_LAG, _TAP_ROW)
                sums += pair_dot(earlier, load(own.taps + row * _TAP_ROW, _TAP_ROW))
            taps, summed = own.taps + MAX_LAG * _TAP_ROW, int(total(sums))
            summed += taps[0] * at[-3] + taps[1] * at[-2] + taps[2] * at[-1]
            if own.luma_tap:
                corner = luma + (((y - MAX_LAG) << own.shift_y) + MAX_LAG) * PITCH
                corner += ((x - MAX_LAG) << own.shift_x) + MAX_LAG
                right, below = own.shift_x, own.shift_y * PITCH
                mean = _rounded(corner[0] + corner[right] + corner[below] + corner[below + right], 2)
                summed += own.luma_tap * mean
            at[0] = min(max(at[0] + _rounded(summed, own.tap_shift), -own.limit), own.limit - 1)


@kernel
def place_blocks(places: Ptr[U8], seed: int, rows: int, columns: int) -> None:
    for row in range(rows):
        register = seed ^ ((row * 37 + 178) & 255) << 8 ^ ((row * 173 + 105) & 255)
        for column in range(columns):
            register = _next_random(register)
            places[row * columns + column] = register >> 8


@inline
def _block_of(own: _Source, place: int) -> Ptr[I16]:
    x, y = (3 + (place >> 4)) << (1 - own.shift_x), (3 + (place & 15)) << (1 - own.shift_y)
    return own.template + (MAX_LAG + y) * PITCH + MAX_LAG + x


@inline
def _limited(own: _Source, blended: Wholes) -> Wholes:
    return min(max((blended + 16) >> 5, -own.limit), own.limit - 1)


@inline
def _stripe_noise(own: _Source, places: Ptr[U8], x: int, row: int) -> Wholes:
    """Returns a vector of the grain in one row of blocks, which overlap sideways."""
    width = BLOCK >> own.shift_x
    column, within = x >> (5 - own.shift_x), x & (width - 1)
    noise = cast(load(_block_of(own, places[column]) + row * PITCH + within, LANES), I32)
    if within or not (column and own.overlap):
        return noise
    earlier = cast(load(_block_of(own, places[column - 1]) + row * PITCH + width, LANES), I32)
    earlier *= cast(load(_EARLIER + own.shift_x * LANES, LANES), I32)
    return _limited(own, earlier + noise * cast(load(_LATER + own.shift_x * LANES, LANES), I32))


@inline
def _chroma_levels(own: _Source, samples: Wholes, luma: Ptr[I16]) -> Wholes:
    bright = cast(load(luma, LANES), I32)
    if own.shift_x:
        bright = (pair_dot(load_pairs(luma, LANES), splat(1, I16, BLOCK)) + 1) >> 1
    return ((samples * own.mix[0] + bright * own.mix[1]) >> 6) + own.mix[2]


@kernel
def add_noise(target: Layer, layer: Layer, luma: Layer, own: _Source, places: Ptr[U8], is_luma: bool) -> None:
    """Adds the grain to one plane (8.2.5)."""
    height, columns = BLOCK >> own.shift_y, (luma.width + BLOCK - 1) // BLOCK
    for y in range(layer.height):
        stripe, row = places + y // height * columns, y & (height - 1)
        overlaps, weight = own.overlap and y >= height and row < 2 - own.shift_y, own.shift_y * LANES + row
        for x in range(0, layer.width, LANES):
            noise = _stripe_noise(own, stripe, x, row)
            if overlaps:
                earlier = _stripe_noise(own, stripe - columns, x, row + height)
                noise = _limited(own, earlier * _EARLIER[weight] + noise * _LATER[weight])
            levels = samples = cast(load(layer.samples + y * layer.stride + x, LANES), I32)
            if not is_luma:
                bright = luma.samples + (y << own.shift_y) * luma.stride + (x << own.shift_x)
                levels = _chroma_levels(own, samples, bright)
            noise *= gather(own.scales, min(max(levels, 0), own.peak))
            samples += (noise + (1 << own.scale_shift >> 1)) >> own.scale_shift
            store(target.samples + y * target.stride + x, min(max(samples, own.lowest), own.highest))


GRAIN_KERNELS = (make_template, place_blocks, add_noise)


@lru_cache(maxsize=12)
def _scales(points: tuple[tuple[int, int], ...], bit_depth: int) -> NDArray[np.int32]:
    """Returns the scale at each level (8.2.4)."""
    coarse, shift = np.full(257, points[0][1]), bit_depth - 8
    for (left, low), (right, high) in pairwise(points):
        slope = (high - low) * ((65536 + (right - left) // 2) // (right - left))
        coarse[left:right], coarse[right:] = low + ((np.arange(right - left) * slope + 32768) >> 16), high
    between = (np.diff(coarse)[:, None] * np.arange(1 << shift) + (1 << shift >> 1)) >> shift
    return np.asarray(coarse[:-1, None] + between, np.int32).ravel()


def _sources(grain: Grain, format: Format, templates: NDArray[np.int16]) -> list[_Source]:
    """Fills the template of each plane that has points."""
    model, extra, sources = grain.model, format.bit_depth - 8, []
    for plane, given in enumerate(model.planes[: len(templates)]):
        own = _Source(template=templates[plane], limit=128 << extra, peak=(256 << extra) - 1)
        sources.append(own)
        if not given.points:
            continue
        lag, count, taps = model.lag, 2 * model.lag * (model.lag + 1), np.zeros((MAX_LAG + 1, _TAP_ROW), int)
        near = np.pad(given.taps[:count], (0, lag + 1)).reshape(lag + 1, -1)
        taps[MAX_LAG - lag :, MAX_LAG - lag : MAX_LAG + lag + 1] = near
        own.assign(taps=taps.ravel(), luma_tap=sum(given.taps[count:]), tap_shift=model.tap_shift)
        own.assign(noise_shift=4 - extra + model.noise_shift, mix=(*given.mix[:2], given.mix[2] << extra))
        own.assign(scale_shift=model.scale_shift, overlap=model.overlap, highest=own.peak)
        if plane:
            own.assign(shift_x=format.chroma.shift_x, shift_y=format.chroma.shift_y)
        if model.clips:
            own.assign(lowest=16 << extra, highest=(240 if plane and format.matrix else 235) << extra)
        make_template(own, templates[0], grain.seed ^ _SEED_MASKS[plane])
    return sources


def _blank_templates(format: Format) -> NDArray[np.int16]:
    return np.zeros((len(format.plane_shapes), _ROWS + 1, PITCH), np.int16)


def templates_of(grain: Grain, format: Format) -> list[Plane]:
    """Returns the part of each plane's template that blocks are taken from."""
    _sources(grain, format, templates := _blank_templates(format))
    shifts = (0, 0), *[(format.chroma.shift_y, format.chroma.shift_x)] * 2
    return [
        own[9 - 3 * down :, 9 - 3 * across :][: 64 >> down, : 64 >> across]
        for own, (down, across) in zip(templates, shifts, strict=False)
    ]


def with_grain(planes: tuple[Plane, ...], grain: Grain, format: Format) -> tuple[Plane, ...]:
    """Takes planes of the coded size, with margins, and leaves them as they are."""
    places: Any = np.zeros([-(-side // BLOCK) for side in planes[0].shape], np.uint8)
    place_blocks(places, grain.seed, *places.shape)
    results = new_planes(plane.shape for plane in planes)
    sources = _sources(grain, format, _blank_templates(format))

    def layer(samples: Plane) -> Layer:
        return Layer(samples=samples, stride=stride_of(samples), height=len(samples), width=samples.shape[1])

    for plane, own in enumerate(sources):
        if points := grain.model.planes[plane].points:
            own.assign(scales=_scales(points, format.bit_depth))
            add_noise(layer(results[plane]), layer(planes[plane]), layer(planes[0]), own, places, plane == 0)
        else:
            results[plane] = planes[plane]
    return tuple(results)
