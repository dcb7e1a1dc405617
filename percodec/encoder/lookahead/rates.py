"""Estimates the bits of each block: alone, from each of two pictures, and from both."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.control.content import is_screen_content
from percodec.encoder.cost.differences import hadamard_8x8
from percodec.encoder.lookahead.motion import Field, fetch
from percodec.encoder.lookahead.repeats import take_repeats
from percodec.encoder.lookahead.source import Match, Source, match
from percodec.jit import F32, I16, Ptr, inline, kernel, stack
from percodec.jit.vector import LANES, cast, load, load_rows, splat, store, total
from percodec.tools.floats import log2_lanes
from percodec.tools.frame import Layer
from percodec.tools.predict.interpolate import TILE_AREA

ALONE, FROM_FIRST, FROM_SECOND, FROM_BOTH = range(4)
_WAYS = 4
_ROUGH_LEVEL, _ROUGH_QP = 1, 24  # of the pyramid, and the step at which whole pictures are compared there
_DOUBTFUL_SHARE = 0.5
_GLANCE_LEVEL, _ALIKE_SHARE = 2, 0.45
_GAIN = 64  # of the Hadamard transform, in energy


@kernel
def _bits(source: tuple[Ptr[I16], int], prediction: Ptr[I16], size: int, scale: float, depth: int) -> float:
    """Half of log2(1 + energy * scale) for each coefficient but the means, which cost little either way."""
    (samples, stride), coefficients, sums = source, stack(I16, 64), splat(0, F32, LANES)
    for y in range(0, size, 8):
        for x in range(0, size, 8):
            block = load_rows(samples + y * stride + x, stride, 8, 8) - load_rows(
                prediction + y * size + x, size, 8, 8
            )
            store(coefficients, hadamard_8x8(block >> (depth - 8)))
            coefficients[0], product = 0, splat(1, F32, LANES)
            for i in range(0, 64, LANES):
                value = cast(load(coefficients + i, LANES), F32)
                product *= value * value * scale + 1
            sums += log2_lanes(product)
    return float(total(sums)) / 2


@inline
def mean_of(first: Ptr[I16], second: Ptr[I16], area: int) -> None:
    for i in range(0, area, LANES):
        store(first + i, (load(first + i, LANES) + load(second + i, LANES) + 1) >> 1)


@kernel
def block_rates(
    rates: Ptr[F32], own: Layer, first: Layer, first_field: Field, second: Layer, second_field: Field,
    both: bool, scale: float, depth: int,
) -> None:  # fmt: skip
    size, a, b, zeros = first_field.size, stack(I16, TILE_AREA), stack(I16, TILE_AREA), stack(I16, TILE_AREA)
    for i in range(0, size * size, LANES):
        store(zeros + i, splat(0, I16, LANES))
    for index in range(first_field.rows * first_field.columns):
        x = index % first_field.columns * size
        y = index // first_field.columns * size
        own_rates = rates + _WAYS * index
        source = own.samples + y * own.stride + x, own.stride
        fetch(a, first, (x, y, size, size), first_field.vectors[index], False, depth)
        own_rates[ALONE] = _bits(source, zeros, size, scale, depth)
        own_rates[FROM_FIRST] = own_rates[FROM_SECOND] = own_rates[FROM_BOTH] = _bits(
            source, a, size, scale, depth
        )
        if both:
            fetch(b, second, (x, y, size, size), second_field.vectors[index], False, depth)
            own_rates[FROM_SECOND] = _bits(source, b, size, scale, depth)
            mean_of(a, b, size * size)
            own_rates[FROM_BOTH] = _bits(source, a, size, scale, depth)


def rates_of(own: Source, matches: list[Match], qp: float) -> NDArray[Any]:
    """By row, column and way, for one or two matches at one level, with the step of a QP."""
    first, second = matches[0], matches[-1]
    rates: Any = np.zeros((first.field.rows, first.field.columns, _WAYS), np.float32)
    scale = 1 / (_GAIN * 2 ** ((max(qp, 4) - 4) / 3))
    layers = first.searched.base, first.field, second.searched.base, second.field
    block_rates(rates, own.pyramid(first.searched.finest).base, *layers, len(matches) > 1, scale, own.depth)
    return np.asarray(rates)


def fewest_bits(rates: NDArray[Any]) -> NDArray[Any]:
    """Takes each block's best way. numpy is slow to reduce so short an axis."""
    return np.asarray(reduce(np.minimum, np.moveaxis(rates, -1, 0)))


def unpredicted_share(own: Source, other: Source) -> float:
    """The bits of a picture when it is predicted from another, over those without. A rough figure."""
    found = match(own, other, fades=True, finest=_ROUGH_LEVEL)
    share = _share(rates_of(own, [found], _ROUGH_QP))
    if share > _DOUBTFUL_SHARE and is_screen_content(own.plane(0), own.depth):  # it may have scrolled far
        take_repeats(found := match(own, other, fades=False), own)
        share = min(share, _share(rates_of(own, [found], _ROUGH_QP)))
    return share


def is_alike(own: Source, other: Source) -> bool:
    """Whether a glance at small copies shows that there is no cut between two pictures."""
    if own.top_level <= _GLANCE_LEVEL:
        return False
    found = match(own, other, fades=False, finest=_GLANCE_LEVEL)
    return _share(rates_of(own, [found], _ROUGH_QP)) < _ALIKE_SHARE


def _share(rates: NDArray[Any]) -> float:
    floor = 0.25 * rates[..., ALONE].size  # so that a blank picture is not predicted by chance
    return float((fewest_bits(rates).sum() + floor) / (rates[..., ALONE].sum() + floor))
