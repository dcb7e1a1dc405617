"""Blends the blocks of a plane with their matches in other pictures, coefficient by coefficient.

Noise spreads thinly over all coefficients, while a wrong match shows in a few large ones. So a weight that
falls with a coefficient's size takes the noise out and leaves no ghost. The weight also falls, and more
steeply, with the whole block's difference: noise that is strong enough to be coded in every picture must stay
in this one too, or the grain would pulse.
"""

from percodec.encoder.lookahead.motion import BLOCK, Field, fetch
from percodec.jit import F32, I16, I32, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import LANES, Floats, cast, load, reinterpret, splat, store, total, where
from percodec.tools.blocks import copy_rows, subtract
from percodec.tools.floats import FLOAT_OCTAVE, FLOAT_ONE
from percodec.tools.frame import Layer
from percodec.tools.transform import SKIP, forward, inverse

AREA = BLOCK * BLOCK
_MOST_HALVINGS, _BEND = 30.0, 0.34
_LEAST_WEIGHT = 0.05  # below which a block is not worth its time


class Blend(Struct):
    """Holds the sums for one plane, block after block. A scale is 1 over what halves a weight."""

    changes: Ptr[F32]  # weighted differences from the picture's own coefficients
    weights: Ptr[F32]
    kind: int  # of the transform; SKIP blends samples
    weight: float  # of a perfect match in the picture in hand
    shares: Ptr[F32]  # a factor on that, for each block
    block_scale: float  # of a block's mean squared difference
    scale: float  # of a coefficient's squared difference
    importance: Ptr[F32]  # a factor on both scales, for each block
    shape: Ptr[F32]  # and another, for each coefficient of a block


@inline
def _halved_by(halvings: Floats) -> Floats:
    """Gives 2 to the power of minus that within 0.5%, by a parabola in each octave."""
    bits = FLOAT_ONE - cast(min(halvings, _MOST_HALVINGS) * FLOAT_OCTAVE, I32)
    part = cast(bits & (FLOAT_OCTAVE - 1), F32) * (1 / FLOAT_OCTAVE)
    return reinterpret(bits & -FLOAT_OCTAVE, F32) * ((part * _BEND + (1 - _BEND)) * part + 1)


@kernel
def add_neighbour(blend: Blend, own: Layer, other: Layer, field: Field, chroma: bool, depth: int) -> None:
    width, height = field.size >> own.shift_x, field.size >> own.shift_y
    area, source, moved, changes = width * height, stack(I16, AREA), stack(I16, AREA), stack(F32, AREA)
    for index in range(field.rows * field.columns):
        weight, scale = blend.weight * blend.shares[index], blend.scale * blend.importance[index]
        if weight <= _LEAST_WEIGHT:
            continue
        x, y = index % field.columns * width, index // field.columns * height
        copy_rows(source, width, own.samples + y * own.stride + x, own.stride, width, height)
        fetch(moved, other, (x, y, width, height), field.vectors[index], chroma, depth)
        subtract(moved, moved, source, area)
        for square in range(0, area, width * width):
            forward(changes + square, moved + square, width, blend.kind, depth)
        squares = splat(0, F32, LANES)
        for i in range(0, area, LANES):
            squares += load(changes + i, LANES) * load(changes + i, LANES)
        level = total(squares) / area * blend.block_scale * blend.importance[index]
        for i in range(0, area, LANES):
            change, at = load(changes + i, LANES), index * area + i
            shape = load(blend.shape + i, LANES)
            halvings = (change * change * scale + shape * (level * level)) * shape
            weights = _halved_by(halvings) * weight
            store(blend.changes + at, load(blend.changes + at, LANES) + change * weights)
            store(blend.weights + at, load(blend.weights + at, LANES) + weights)


@inline
def _mean_changes(changes: Ptr[I32], blend: Blend, first: int, width: int, area: int, depth: int) -> None:
    """Gives those of a block's samples. `first` is its place among the sums."""
    scaled, gain = stack(I16, AREA), 1.0 if blend.kind == SKIP else (1 << (15 - depth)) / width  # 8.6.4.2
    for i in range(0, area, LANES):
        change = load(blend.changes + first + i, LANES) / (load(blend.weights + first + i, LANES) + 1) * gain
        store(scaled + i, where(change < 0, change - 0.5, change + 0.5))
        store(changes + i, load(scaled + i, LANES))
    if blend.kind != SKIP:
        for square in range(0, area, width * width):
            inverse(changes + square, scaled + square, width, width, blend.kind, (width, width), depth)


@kernel
def settle_blend(target: Layer, blend: Blend, own: Layer, field: Field, depth: int) -> None:
    width, height = field.size >> own.shift_x, field.size >> own.shift_y
    area, block, changes = width * height, stack(I16, AREA), stack(I32, AREA)
    for index in range(field.rows * field.columns):
        offset = index // field.columns * height * own.stride + index % field.columns * width
        copy_rows(block, width, own.samples + offset, own.stride, width, height)
        _mean_changes(changes, blend, index * area, width, area, depth)
        for i in range(0, area, LANES):
            value = cast(load(block + i, LANES), I32) + load(changes + i, LANES)
            store(block + i, min(max(value, 0), (1 << depth) - 1))
        copy_rows(target.samples + offset, own.stride, block, width, width, height)
