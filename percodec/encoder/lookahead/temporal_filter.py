"""Averages a source picture with its neighbours along motion.

Noise in a reference picture costs bits there, and predicts nothing in the pictures that lean on it.
"""

import math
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

# HM's weights go by a sample's error alone. Its deviations count in 10-bit samples.
_HM_WEIGHTS = (0.4, 0.55)  # of luma and of chroma, at a strength of 1
_HM_BOTH_SIDES, _HM_ONE_SIDE = (0.85, 0.57, 0.41, 0.33), (1.13, 0.97, 0.81, 0.57)  # by distance
_HM_LUMA_SLOPE, _HM_ZERO_QP, _HM_CHROMA_DEVIATION = 3, 10, 30


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Holds what a picture is filtered with."""

    neighbours: dict[int, Source]  # by their distance from it
    strength: float
    qp: float  # whose step tells noise from change
    as_in_hm: bool = False  # whether the weights are HM's, which its strengths are made for

    def weight(self, distance: int, plane: int) -> float:
        """Returns that of a perfect match."""
        if not self.as_in_hm:
            return self.strength * WEIGHT * FALL ** (abs(distance) - 1)
        falls = _HM_BOTH_SIDES if max(self.neighbours) > 0 else _HM_ONE_SIDE
        return self.strength * _HM_WEIGHTS[plane > 0] * falls[min(abs(distance), len(falls)) - 1]

    def scales(self, plane: int, depth: int) -> tuple[float, float]:
        """Returns how often a squared error of 1 halves a weight, in a block's mean and in one sample."""
        if not self.as_in_hm:
            squared_step = 2 ** ((self.qp - 4) / 3) * 4 ** (depth - 8)
            return 1 / (BLOCK_ERROR * squared_step), 1 / (SAMPLE_ERROR * squared_step)
        deviation = _HM_CHROMA_DEVIATION if plane else _HM_LUMA_SLOPE * max(self.qp - _HM_ZERO_QP, 1)
        return 0, math.log2(math.e) / (2 * deviation**2 * 4.0 ** (depth - 10))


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


def _new_blend(layer: Layer, block_scale: float, sample_scale: float) -> Blend:
    changes, weights = np.zeros((2, layer.height * layer.width), np.float32)
    return Blend(changes=changes, weights=weights, block_scale=block_scale, sample_scale=sample_scale)


def filtered(own: Source, around: Neighbourhood, threads: int = 1) -> tuple[Plane, ...]:
    layers = [own.pyramid[0], *map(own.layer, range(1, len(own.planes)))]
    blends = [_new_blend(layer, *around.scales(plane, own.depth)) for plane, layer in enumerate(layers)]
    distances, matches = list(around.neighbours), dict[int, Match]()

    def find(distance: int) -> Match:
        return match(own, around.neighbours[distance].bare(), fades=True)

    def add(plane: int) -> None:
        for distance, found in matches.items():
            other = found.other.layer(plane) if plane else found.other.pyramid[0]
            blends[plane].weight = around.weight(distance, plane)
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
