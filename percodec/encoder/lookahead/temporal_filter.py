"""Averages a source picture with its neighbours along motion.

Noise in a reference picture costs bits there, and predicts nothing in the pictures that lean on it.
"""

from dataclasses import dataclass

import numpy as np

from percodec.encoder.lookahead.motion import Field, fetch
from percodec.encoder.lookahead.source import BLOCK, Match, Source, match
from percodec.jit import F32, I16, Ptr, Struct, kernel, stack
from percodec.jit.vector import LANES, cast, load, splat, store, total
from percodec.picture import Plane
from percodec.threads import share
from percodec.tools.blocks import copy_rows
from percodec.tools.floats import exp2, exp2_lanes
from percodec.tools.frame import Layer
from percodec.tools.planes import new_plane

WEIGHT = 1.0  # of a perfect match in the next picture, beside the picture's own 1
FALL = 0.85  # for each further frame
BLOCK_ERROR = 0.15  # the mean squared error of a block that halves its weight, in squared steps
SAMPLE_ERROR = 0.7  # likewise the squared error of one sample
_AREA = BLOCK * BLOCK


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """What a picture is filtered with."""

    neighbours: dict[int, Source]  # by their distance from it
    strength: float
    qp: float  # whose step tells noise from change


class Blend(Struct):
    """Sums for one plane, block after block."""

    changes: Ptr[F32]  # weighted differences from the picture's own samples
    weights: Ptr[F32]
    weight: float  # of the neighbour in hand
    block_scale: float
    sample_scale: float


@kernel
def add_neighbour(blend: Blend, own: Layer, other: Layer, field: Field, chroma: bool, depth: int) -> None:
    width, height = field.size >> own.shift_x, field.size >> own.shift_y
    area, source, moved = width * height, stack(I16, _AREA), stack(I16, _AREA)
    for index in range(field.rows * field.columns):
        x, y = index % field.columns * width, index // field.columns * height
        copy_rows(source, width, own.samples + y * own.stride + x, own.stride, width, height)
        fetch(moved, other, (x, y, width, height), field.vectors[index], chroma, depth)
        squares = splat(0, F32, LANES)
        for i in range(0, area, LANES):
            change = cast(load(moved + i, LANES) - load(source + i, LANES), F32)
            squares += change * change
        weight = blend.weight * exp2(-min(total(squares) / area * blend.block_scale, 30.0))
        for i in range(0, area, LANES):
            change, at = cast(load(moved + i, LANES) - load(source + i, LANES), F32), index * area + i
            weights = exp2_lanes(0 - min(change * change * blend.sample_scale, 30)) * weight
            store(blend.changes + at, load(blend.changes + at, LANES) + change * weights)
            store(blend.weights + at, load(blend.weights + at, LANES) + weights)


@kernel
def settle_blend(target: Layer, blend: Blend, own: Layer, field: Field) -> None:
    width, height, block = field.size >> own.shift_x, field.size >> own.shift_y, stack(I16, _AREA)
    for index in range(field.rows * field.columns):
        offset = index // field.columns * height * own.stride + index % field.columns * width
        copy_rows(block, width, own.samples + offset, own.stride, width, height)
        for i in range(0, width * height, LANES):
            at = index * width * height + i
            change = load(blend.changes + at, LANES) / (load(blend.weights + at, LANES) + 1)
            store(block + i, cast(load(block + i, LANES), F32) + change + 0.5)
        copy_rows(target.samples + offset, own.stride, block, width, width, height)


def _new_blend(layer: Layer, squared_step: float) -> Blend:
    changes, weights = np.zeros((2, layer.height * layer.width), np.float32)
    return Blend(
        changes=changes,
        weights=weights,
        block_scale=1 / (BLOCK_ERROR * squared_step),
        sample_scale=1 / (SAMPLE_ERROR * squared_step),
    )


def filtered(own: Source, around: Neighbourhood, threads: int = 1) -> tuple[Plane, ...]:
    layers = [own.pyramid[0], *map(own.layer, range(1, len(own.planes)))]
    blends = [_new_blend(layer, 2 ** ((around.qp - 4) / 3) * 4 ** (own.depth - 8)) for layer in layers]
    distances, matches = list(around.neighbours), dict[int, Match]()

    def find(distance: int) -> Match:
        return match(own, around.neighbours[distance].bare(), fades=True)

    def add(plane: int) -> None:
        for distance, found in matches.items():
            other = found.other.layer(plane) if plane else found.other.pyramid[0]
            blends[plane].weight = around.strength * WEIGHT * FALL ** (abs(distance) - 1)
            add_neighbour(blends[plane], layers[plane], other, found.field, plane > 0, own.depth)

    for first in range(0, len(distances), threads):  # a few at a time, since each match holds a pyramid
        some = distances[first : first + threads]
        matches = dict(zip(some, share(find, some, threads), strict=True))
        share(add, range(len(layers)), threads)
    planes = [new_plane(layer.height, layer.width) for layer in layers]
    for samples, layer, blend in zip(planes, layers, blends, strict=True):
        settle_blend(Layer(samples=samples), blend, layer, matches[distances[-1]].field)
    return tuple(
        plane[: len(given), : given.shape[1]] for plane, given in zip(planes, own.planes, strict=True)
    )
