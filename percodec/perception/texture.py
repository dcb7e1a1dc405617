"""STSIM, the structural texture similarity of Naser 2014 (eq. 2), with one window a block."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from percodec.jit import F32, I32, Ptr, Size, Struct, inline, kernel, stack, table
from percodec.jit.vector import LANES, Floats, bit_length, clear, load, splat, store, total
from percodec.perception.matrices import transform
from percodec.perception.planes import block_row, check_block_size, checked_pair
from percodec.perception.pyramid import (
    BANDS,
    HARTLEY,
    MOMENT_WEIGHTS,
    MOMENTS,
    ODD_HARTLEY,
    ORIENTED,
    ORIENTED_GAINS,
    TWO_SCALES_FROM,
)
from percodec.tools.floats import exp2_lanes, log2_lanes
from percodec.tools.frame import MAX_AREA, SIZE_START

_C = 0.001  # for 8-bit samples
_ORIENTED_ROOM = ORIENTED * MAX_AREA
_PAIRS = table(I32, [(0, 1), (2, 3), (0, 2), (1, 3)])  # the orientations of a scale, then adjacent scales


class Texture(Struct):
    """The statistics of a block. Each array has a lane for each band, or for each pair, and then zeros."""

    mean: float  # of the low-pass residual; that of every other band is 0
    variance: Annotated[Ptr[F32], LANES]
    across: Annotated[Ptr[F32], LANES]  # covariances with the next sample
    down: Annotated[Ptr[F32], LANES]
    pair_covariance: Annotated[Ptr[F32], LANES]  # of magnitudes
    pair_variances: Annotated[Ptr[F32], LANES]  # their product


@inline
def _oriented_bands(size: int) -> int:
    return ORIENTED if size >= TWO_SCALES_FROM else ORIENTED // 2


@inline
def _pairs(size: int) -> int:
    return 4 if size >= TWO_SCALES_FROM else 1


@inline
def _power(value: Floats, exponent: float) -> Floats:
    return exp2_lanes(log2_lanes(max(value, 1e-30)) * exponent)


@inline
def _centre(block: Ptr[F32], area: int) -> float:
    """Takes the mean away, and returns it."""
    sums = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        sums += load(block + i, LANES)
    mean = total(sums) / area
    for i in range(0, area, LANES):
        store(block + i, load(block + i, LANES) - mean)
    return float(mean)


@inline
def _mean_product(first: Ptr[F32], second: Ptr[F32], area: int) -> float:
    sums = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        sums += load(first + i, LANES) * load(second + i, LANES)
    return float(total(sums) / area)


@inline
def _describe_bands(texture: Texture, spectrum: Ptr[F32], size: int) -> None:
    area, start = size * size, SIZE_START[bit_length(size) - 1]
    for band in range(2 + _oriented_bands(size)):
        weights = MOMENT_WEIGHTS + (start * BANDS + band * area) * MOMENTS
        variance = across = down = splat(0, F32, LANES)
        for i in range(0, area, LANES):
            power = load(spectrum + i, LANES) * load(spectrum + i, LANES)
            variance += power * load(weights + i, LANES)
            across += power * load(weights + area + i, LANES)
            down += power * load(weights + 2 * area + i, LANES)
        texture.variance[band] = total(variance)
        texture.across[band], texture.down[band] = total(across), total(down)


@inline
def _describe_pairs(texture: Texture, spectrum: Ptr[F32], size: int) -> None:
    area, start = size * size, SIZE_START[bit_length(size) - 1]
    magnitudes, variances = stack(F32, _ORIENTED_ROOM), stack(F32, ORIENTED)
    for index in range(_oriented_bands(size)):
        band, gains = magnitudes + index * area, ORIENTED_GAINS + start * ORIENTED + index * area
        for i in range(0, area, LANES):
            store(band + i, load(spectrum + i, LANES) * load(gains + i, LANES))
        if index & 1:
            transform(band, ODD_HARTLEY + start, band, HARTLEY + start, size)
        else:
            transform(band, HARTLEY + start, band, ODD_HARTLEY + start, size)
        for i in range(0, area, LANES):
            store(band + i, abs(load(band + i, LANES)))
        _centre(band, area)
        variances[index] = _mean_product(band, band, area) + _C
    for pair in range(_pairs(size)):
        one, other = _PAIRS[2 * pair], _PAIRS[2 * pair + 1]
        texture.pair_covariance[pair] = _mean_product(
            magnitudes + one * area, magnitudes + other * area, area
        )
        texture.pair_variances[pair] = variances[one] * variances[other]


@kernel
def _describe(texture: Texture, block: Ptr[F32], size: Size) -> None:
    basis = HARTLEY + SIZE_START[bit_length(size) - 1]
    texture.mean = _centre(block, size * size)
    transform(block, basis, block, basis, size)
    _describe_bands(texture, block, size)
    _describe_pairs(texture, block, size)


@inline
def _pair_correlations(texture: Texture) -> Floats:
    return load(texture.pair_covariance, LANES) * _power(load(texture.pair_variances, LANES), -0.5)


@kernel
def block_stsim(first: Ptr[F32], second: Ptr[F32], size: int) -> float:
    """Of two flat blocks in 8-bit grey levels, which it overwrites."""
    textures, luminance = stack(Texture, 2), stack(F32, LANES)
    clear(textures, 2)
    x, y = textures[0], textures[1]
    _describe(x, first, size)
    _describe(y, second, size)
    store(luminance, splat(1, F32, LANES))
    luminance[0] = (2 * x.mean * y.mean + _C) / (x.mean * x.mean + y.mean * y.mean + _C)
    power_x, power_y = load(x.variance, LANES), load(y.variance, LANES)
    spread_x, spread_y = _power(power_x, 0.5), _power(power_y, 0.5)
    contrast = (spread_x * spread_y * 2 + _C) / (spread_x * spread_x + spread_y * spread_y + _C)
    across = abs(load(x.across, LANES) / (power_x + _C) - load(y.across, LANES) / (power_y + _C))
    down = abs(load(x.down, LANES) / (power_x + _C) - load(y.down, LANES) / (power_y + _C))
    scores = _power(load(luminance, LANES) * contrast * (1 - across * 0.5) * (1 - down * 0.5), 0.25)
    losses = 1 - scores + abs(_pair_correlations(x) - _pair_correlations(y)) * 0.5
    return float(1 - total(losses) / (2 + _oriented_bands(size) + _pairs(size)))


@kernel
def summed_stsim(first: Ptr[F32], second: Ptr[F32], blocks: int, size: int) -> float:
    summed = 0.0
    for start in range(0, blocks * size * size, size * size):
        summed += block_stsim(first + start, second + start, size)
    return summed


def stsim(reference: ArrayLike, test: ArrayLike, *, bit_depth: int = 8, block_size: int = 32) -> float:
    """Structural texture similarity, as the mean over blocks: 1 for planes with the same statistics."""
    planes = checked_pair(reference, test, bit_depth)
    check_block_size(block_size)
    scale, summed, blocks = np.float32(2.0 ** (8 - bit_depth)), 0.0, 0
    for top in range(0, len(planes[0]), block_size):
        first, second = (block_row(plane, top, block_size) * scale for plane in planes)
        summed += summed_stsim(first, second, len(first), block_size)
        blocks += len(first)
    return summed / blocks
