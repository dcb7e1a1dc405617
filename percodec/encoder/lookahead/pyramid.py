"""A picture's luma at ever smaller sizes, in which motion is found from coarse to fine."""

from typing import Annotated, Any

import numpy as np

from percodec.jit import I16, I32, U8, Ptr, Struct, kernel
from percodec.jit.vector import LANES, cast, load, load_pairs, pair_dot, splat, store
from percodec.picture import Plane
from percodec.tools.frame import Layer
from percodec.tools.planes import MARGIN, fill_margins, new_plane, stride_of

WEIGHT_LOG2 = 6

_MOST_LEVELS = 12
_PAIR_LANES = 2 * LANES


class Pyramid(Struct):
    """Each level has half the size of the one before, and margins. Level 0 has the picture's own size."""

    finest: int
    top: int
    base: Layer  # the finest level, as Python made it
    room: Ptr[I16]  # for the others
    levels: Annotated[Ptr[Layer], _MOST_LEVELS]


def layer_of(samples: Plane, shifts: tuple[int, int] = (0, 0)) -> Layer:
    height, width = samples.shape
    sizes = {"stride": stride_of(samples), "width": width, "height": height}
    return Layer(samples=samples, **sizes, shift_x=shifts[0], shift_y=shifts[1])


@kernel
def halve(target: Layer, source: Layer) -> None:
    """Takes the means of 2x2 samples, and fills the margins."""
    ones = splat(1, I16, _PAIR_LANES)
    for y in range(target.height):
        upper = source.samples + 2 * y * source.stride
        for x in range(0, target.width, LANES):
            pairs = load_pairs(upper + 2 * x, LANES) + load_pairs(upper + source.stride + 2 * x, LANES)
            store(target.samples + y * target.stride + x, (pair_dot(pairs, ones) + 2) >> 2)
    fill_margins(target.samples, target.stride, target.width, target.height)


@kernel
def halve_bytes(target: Layer, source: Ptr[U8], stride: int, width: int, height: int, shift: int) -> None:
    """Does the same for a plane without margins, whose samples gain `shift` bits, to these sides."""
    ones = splat(1 << shift, I16, _PAIR_LANES)
    for y in range(height):
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            upper = source + 2 * (y * stride + x)
            pairs = cast(load_pairs(upper, LANES), I16) + cast(load_pairs(upper + stride, LANES), I16)
            store(target.samples + y * target.stride + x, (pair_dot(pairs, ones) + 2) >> 2)
    fill_margins(target.samples, target.stride, width, height)


@kernel
def apply_weight(target: Layer, source: Layer, weight: int, offset: int, depth: int) -> None:
    """Weighs the samples as 8.5.3.3.4.3 does, and fills the margins."""
    for y in range(source.height):
        for x in range(0, source.width, LANES):
            value = cast(load(source.samples + y * source.stride + x, LANES), I32) * weight
            value = ((value + (1 << WEIGHT_LOG2 >> 1)) >> WEIGHT_LOG2) + offset
            store(target.samples + y * target.stride + x, min(max(value, 0), (1 << depth) - 1))
    fill_margins(target.samples, target.stride, target.width, target.height)


@kernel
def fill_levels(pyramid: Pyramid) -> None:
    room, pyramid.levels[pyramid.finest] = pyramid.room, pyramid.base
    for number in range(pyramid.finest + 1, pyramid.top + 1):
        level, below = pyramid.levels[number], pyramid.levels[number - 1]
        level.width, level.height = (below.width + 1) >> 1, (below.height + 1) >> 1
        level.stride = (level.width + 2 * MARGIN + LANES) & -LANES
        level.samples = room + MARGIN * (level.stride + 1)
        halve(level, below)
        room += (level.height + 2 * MARGIN) * level.stride


PYRAMID_KERNELS = (halve, halve_bytes, apply_weight, fill_levels)


def halved(layer: Layer) -> Layer:
    half = layer_of(new_plane(-(-layer.height // 2), -(-layer.width // 2), zeroed=False))
    halve(half, layer)
    return half


def weighted(layer: Layer, weight: int, offset: int, depth: int) -> Layer:
    result = layer_of(new_plane(layer.height, layer.width, zeroed=False), (layer.shift_x, layer.shift_y))
    apply_weight(result, layer, weight, offset, depth)
    return result


def new_pyramid(base: Layer, finest: int, top: int) -> Pyramid:
    border, halvings = 2 * MARGIN + LANES + 1, range(1, top - finest + 1)
    room: Any = np.empty(
        sum(((base.width >> n) + border) * ((base.height >> n) + border) for n in halvings), np.int16
    )
    pyramid = Pyramid(finest=finest, top=top, base=base, room=room)
    fill_levels(pyramid)
    return pyramid
