"""Averages a source picture with its neighbours along motion.

Noise in a reference picture costs bits there, and predicts nothing in the pictures that lean on it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from percodec.encoder.lookahead.motion import Field, fetch, search_field
from percodec.encoder.lookahead.source import COARSE_BLOCK, Source, match, new_field
from percodec.jit import F32, I16, Ptr, Struct, kernel, stack
from percodec.jit.vector import LANES, cast, load, splat, store, total
from percodec.picture import Plane
from percodec.tools.blocks import copy_rows
from percodec.tools.floats import exp2, exp2_lanes
from percodec.tools.frame import Layer

WEIGHT = 1.0  # of a perfect match in the next picture, beside the picture's own 1
FALL = 0.85  # for each further frame
BLOCK_ERROR = 0.15  # the mean squared error of a block that halves its weight, in squared steps
SAMPLE_ERROR = 0.7  # likewise the squared error of one sample
_AREA = COARSE_BLOCK * COARSE_BLOCK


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


def filtered(own: Source, around: Neighbourhood) -> tuple[Plane, ...]:
    squared_step = 2 ** ((around.qp - 4) / 3) * 4 ** (own.depth - 8)
    layers = [own.pyramid[0], *map(own.layer, range(1, len(own.planes)))]
    sums: list[Any] = [np.zeros((2, layer.height * layer.width), np.float32) for layer in layers]
    scales = {
        "block_scale": 1 / (BLOCK_ERROR * squared_step),
        "sample_scale": 1 / (SAMPLE_ERROR * squared_step),
    }
    field = new_field(layers[0], COARSE_BLOCK)
    for distance, neighbour in around.neighbours.items():
        found = match(own, neighbour.bare(), fades=True)
        search_field(field, layers[0], found.other.pyramid[0], found.field, 1, 0, True, own.depth)
        weight = around.strength * WEIGHT * FALL ** (abs(distance) - 1)
        for plane, (layer, (changes, weights)) in enumerate(zip(layers, sums, strict=True)):
            other = found.other.layer(plane) if plane else found.other.pyramid[0]
            blend = Blend(changes=changes, weights=weights, weight=weight, **scales)
            add_neighbour(blend, layer, other, field, plane > 0, own.depth)
    planes = []
    for samples, layer, (changes, weights) in zip(own.planes, layers, sums, strict=True):
        blocks = (
            np.rint(changes / (1 + weights))
            .astype(np.int16)
            .reshape(field.rows, field.columns, layer.height // field.rows, -1)
        )
        planes.append(
            samples.astype(np.int16)
            + blocks.swapaxes(1, 2).reshape(layer.height, -1)[: len(samples), : samples.shape[1]]
        )
    return tuple(planes)
