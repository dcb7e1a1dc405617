"""Counts a picture's coefficients by their size, from which rate control foresees its bits at any QP."""

import math
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.control.plan import Spectrum
from percodec.encoder.cost.differences import hadamard_8x8
from percodec.encoder.cost.distortion import SEQUENCY
from percodec.encoder.lookahead.motion import BLOCK, Field, fetch
from percodec.encoder.lookahead.rates import ALONE, FROM_BOTH, FROM_FIRST, mean_of
from percodec.encoder.lookahead.source import Match, Source, new_field
from percodec.jit import F32, I16, I32, U8, Ptr, Struct, array_of, kernel, stack
from percodec.jit.vector import LANES, cast, clear, load, load_rows, store
from percodec.perception import measures
from percodec.perception.masking import AREA, importance_maps, luma_importance
from percodec.settings import Settings
from percodec.tools.floats import log2_lanes
from percodec.tools.frame import Layer
from percodec.tools.transform import DCT

BINS = 32  # by log2 of a coefficient's weighted energy, in which the Hadamard transform has a gain of 64

_MOST_BLOCKS = 800  # that are counted in one picture
_BLOCK_AREA = BLOCK * BLOCK


class Census(Struct):
    counts: Ptr[I32]
    ways: Ptr[U8]  # how each block is predicted
    by_frequency: Ptr[F32]  # this and the next are log2 of the weight on a squared error
    by_area: Ptr[F32]
    step: int  # from one counted block to the next
    depth: int


@kernel
def _count_block(census: Census, own: Layer, x: int, y: int, prediction: Ptr[I16]) -> None:
    values = stack(I16, 64)
    for down in range(0, BLOCK, AREA):
        for across in range(0, BLOCK, AREA):
            block = load_rows(own.samples + (y + down) * own.stride + x + across, own.stride, 8, 8)
            block -= load_rows(prediction + down * BLOCK + across, BLOCK, 8, 8)
            store(values, hadamard_8x8(block >> (census.depth - 8)))
            weight = census.by_area[(y + down) // AREA * (own.width // AREA) + (x + across) // AREA]
            for i in range(0, 64, LANES):
                value = cast(load(values + i, LANES), F32)
                energy = log2_lanes(value * value + 0.25) + load(census.by_frequency + i, LANES) + weight
                store(values + i, cast(min(max(energy, 0), BINS - 1), I16))
            for i in range(1, 64):
                census.counts[values[i]] += 1


@kernel
def count_coefficients(
    census: Census, own: Layer, first: Layer, first_field: Field, second: Layer, second_field: Field
) -> None:
    a, b = stack(I16, _BLOCK_AREA), stack(I16, _BLOCK_AREA)
    for index in range(0, first_field.rows * first_field.columns, census.step):
        x, y = index % first_field.columns * BLOCK, index // first_field.columns * BLOCK
        way, area = census.ways[index], (x, y, BLOCK, BLOCK)
        if way == ALONE:
            clear(a, _BLOCK_AREA)
        elif way == FROM_FIRST:
            fetch(a, first, area, first_field.vectors[index], False, census.depth)
        else:
            fetch(a, second, area, second_field.vectors[index], False, census.depth)
        if way == FROM_BOTH:
            fetch(b, first, area, first_field.vectors[index], False, census.depth)
            mean_of(a, b, _BLOCK_AREA)
        _count_block(census, own, x, y, a)


def _by_frequency(settings: Settings, own: Source) -> NDArray[Any]:
    curve = measures.find(settings.distortion).curve if settings.tune != "psnr" else None
    if curve is None:
        return np.zeros(AREA * AREA, np.float32)
    places = array_of(SEQUENCY)[1]
    steps = curve(settings, own.format, 0, AREA, DCT)[np.ix_(places, places)]
    return np.asarray(-2 * np.log2(steps).ravel(), np.float32)


def spectrum_of(
    own: Source, settings: Settings, matches: list[Match] | None = None, rates: NDArray[Any] | None = None
) -> Spectrum:
    """Of what each block's best prediction leaves of luma. `rates` are those of the `matches`, if any."""
    luma = own.layer(0)
    grid, counts = new_field(luma, BLOCK), np.zeros(BINS, np.int32)
    blocks = grid.rows * grid.columns
    step = next(each for each in count(1 + blocks // _MOST_BLOCKS) if math.gcd(each, grid.columns) == 1)
    masked = importance_maps((array_of(luma.samples),), own.format, settings.masking)
    census = Census(
        counts=counts,
        ways=(np.full(blocks, ALONE) if rates is None else rates.argmin(-1)).astype(np.uint8),
        by_frequency=_by_frequency(settings, own),
        by_area=np.log2(luma_importance(masked)),
        step=step,
        depth=own.depth,
    )
    others = [(found.other_layer(0), found.block_field) for found in matches or ()] or [(luma, grid)]
    count_coefficients(census, luma, *others[0], *others[-1])
    unevenness = _unevenness(others[0][1]) + _unevenness(others[-1][1])
    return Spectrum(counts * (blocks / len(range(0, blocks, step))), unevenness)


def _unevenness(field: Field) -> float:
    """Summed over the blocks: log2 of how far a vector is from the one to the left, or the one above."""
    vectors = array_of(field.vectors)
    x, y = vectors["x"].astype(np.int32), vectors["y"].astype(np.int32)
    left, above = (abs(x[1:, 1:] - x[at]) + abs(y[1:, 1:] - y[at]) for at in (np.s_[1:, :-1], np.s_[:-1, 1:]))
    return float(np.log2(1 + np.minimum(left, above)).sum())
