"""Averages a source picture with its neighbours along motion.

The pictures that lean on a block mostly copy it, so it serves them best as their mean. That also takes out
noise, which costs bits and predicts nothing. The neighbours therefore share the weight of all those pictures.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.lookahead.blend import AREA, Blend, add_neighbour, settle_blend
from percodec.encoder.lookahead.motion import BLOCK
from percodec.encoder.lookahead.source import Match, Source, match
from percodec.jit import array_of
from percodec.perception.masking import BLUE, RED, importance_maps, luma_importance
from percodec.picture import Format, Plane
from percodec.threads import share
from percodec.tools.frame import Layer
from percodec.tools.planes import new_plane
from percodec.tools.transform import DCT, SKIP

# These squared differences halve a weight at the middle frequency. They count in squares of the step that an
# unreferenced picture has at that place.
BLOCK_ERROR = 0.03  # as the mean over a block; with much more, grain pulses
COEFFICIENT_ERROR = 1.0  # in one coefficient
CHROMA_TOLERANCE = 2.5  # a factor on both
# They grow with the frequency, which counts from 0 to 1 along a side of luma.
_MIDDLE_FREQUENCY, _LOWEST_FREQUENCY = 0.3, 0.08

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
    qp_offset: float = 0  # of an unreferenced picture
    masking: float = 0  # the setting AdaptiveQP
    reuse: NDArray[Any] | None = None  # how many other pictures inherit each block

    def weight(self, distance: int, plane: int) -> float:
        """Returns that of a perfect match."""
        if not self.as_in_hm:
            return self.strength
        falls = _HM_BOTH_SIDES if max(self.neighbours) > 0 else _HM_ONE_SIDE
        return self.strength * _HM_WEIGHTS[plane > 0] * falls[min(abs(distance), len(falls)) - 1]

    def new_blend(self, layer: Layer, plane: int, depth: int, importance: NDArray[Any]) -> Blend:
        changes, weights = np.zeros((2, layer.height * layer.width), np.float32)
        shares = np.ones(importance.shape) if self.reuse is None else self.reuse / len(self.neighbours)
        blend = Blend(
            changes=changes, weights=weights, importance=importance, shares=shares.astype(np.float32)
        )
        if self.as_in_hm:
            deviation = _HM_CHROMA_DEVIATION if plane else _HM_LUMA_SLOPE * max(self.qp - _HM_ZERO_QP, 1)
            scale = math.log2(math.e) / (2 * deviation**2 * 4.0 ** (depth - 10))
            blend.assign(kind=SKIP, scale=scale, shape=np.ones(AREA, np.float32))
            return blend
        squared_step = 2 ** ((self.qp + self.qp_offset - 4) / 3) * 4 ** (depth - 8)
        side = BLOCK >> layer.shift_x
        frequencies = np.hypot(*np.ogrid[:side, :side]) / BLOCK + _LOWEST_FREQUENCY
        tolerances = frequencies / _MIDDLE_FREQUENCY * (CHROMA_TOLERANCE if plane else 1)
        blend.assign(
            kind=DCT,
            block_scale=1 / (BLOCK_ERROR * squared_step),
            scale=1 / (COEFFICIENT_ERROR * squared_step),
            shape=np.resize(1 / tolerances, AREA).astype(np.float32),
        )
        return blend


def _importances(layers: list[Layer], format: Format, masking: float) -> list[NDArray[Any]]:
    """Returns masking's factor on squared errors, for each plane and block."""
    maps = importance_maps(tuple(array_of(layer.samples) for layer in layers), format, masking)
    by_plane = luma_importance(maps), maps[BLUE], maps[RED]
    return [(own[::2, ::2] + own[::2, 1::2] + own[1::2, ::2] + own[1::2, 1::2]) / 4 for own in by_plane]


def filtered(own: Source, around: Neighbourhood, threads: int = 1) -> tuple[Plane, ...]:
    layers = [own.layer(plane) for plane in range(own.plane_count)]
    importances = _importances(layers, own.format, around.masking)
    blends = [
        around.new_blend(layer, plane, own.depth, importances[plane]) for plane, layer in enumerate(layers)
    ]
    distances, matches = list(around.neighbours), dict[int, Match]()

    def find(distance: int) -> Match:
        return match(own, around.neighbours[distance].bare(), fades=True)

    def add(plane: int) -> None:
        for distance, found in matches.items():
            other = found.other_layer(plane)
            blends[plane].weight = around.weight(distance, plane)
            add_neighbour(blends[plane], layers[plane], other, found.field, plane > 0, own.depth)

    for first in range(0, len(distances), threads):  # a few at a time, since each match holds a pyramid
        some = distances[first : first + threads]
        matches = dict(zip(some, share(find, some, threads), strict=True))
        share(add, range(len(layers)), threads)
    planes = [new_plane(layer.height, layer.width, zeroed=False) for layer in layers]
    for samples, layer, blend in zip(planes, layers, blends, strict=True):
        settle_blend(Layer(samples=samples), blend, layer, matches[distances[-1]].field, own.depth)
    shapes = own.format.plane_shapes
    return tuple(plane[:rows, :columns] for plane, (rows, columns) in zip(planes, shapes, strict=True))
