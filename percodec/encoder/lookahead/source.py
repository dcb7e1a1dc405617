"""A source picture as the lookahead sees it, and how well one matches another."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from percodec.bitstream.weights import MAX_WEIGHT_CHANGE
from percodec.encoder.inter.state import Vector
from percodec.encoder.lookahead.motion import BLOCK, COARSE_BLOCK, Field, moments, search_levels
from percodec.encoder.lookahead.pyramid import (
    WEIGHT_LOG2,
    Pyramid,
    halve_bytes,
    halved,
    layer_of,
    new_pyramid,
    weighted,
)
from percodec.forks import cached_property
from percodec.jit import array_of
from percodec.media.colour import plane_at_depth
from percodec.picture import ASSUMED_RATE, Format, Picture, Plane
from percodec.tools.frame import Layer
from percodec.tools.planes import new_plane, padded, stride_of

PLAIN = (1 << WEIGHT_LOG2, 0)

Weight = tuple[int, int]  # and its offset

_SMALLEST_SIDE = 32  # of the longer side of the pyramid's top
_SMALL_LEVEL = 2  # from which a pyramid takes too little memory to be worth freeing
_LARGE_AREA, _LARGE_SIDE = 1 << 17, 64  # from which a picture is planned at half its size
_FADE_GAIN = 0.95  # weights must bring the error of the match down to this share
_FADE_LEVEL, _FADE_LEVELS = 2, 3  # that is judged at this level of the pyramid, or so many from its top


def _whole_blocks(side: int) -> int:
    return -(-side // BLOCK) * BLOCK


def _top_level(format: Format) -> int:
    level, side = 0, _whole_blocks(max(format.width, format.height))
    while not level or side >= 2 * _SMALLEST_SIDE:
        level, side = level + 1, -(-side // 2)
    return level


def new_field(layer: Layer, size: int) -> Field:
    rows, columns = -(-layer.height // size), -(-layer.width // size)
    return Field(vectors=np.zeros((rows, columns), Vector.dtype), rows=rows, columns=columns, size=size)


class Source:
    """Holds planes of the visible size. All else is worked out when it is needed.

    They are in the coded `format`, or in `own_format`, which has fewer bits and so may take half the memory.
    """

    def __init__(
        self,
        planes: tuple[Plane, ...],
        format: Format,
        duration: Fraction | None = None,
        own_format: Format | None = None,
    ) -> None:
        self._picture, self._own_format = Picture(own_format or format, planes), own_format
        self.format, self.depth, self.plane_count = format, format.bit_depth, len(planes)
        self.duration = duration or 1 / (format.frame_rate or ASSUMED_RATE)
        self.top_level = _top_level(format)
        self.is_large = format.width * format.height >= _LARGE_AREA and min(planes[0].shape) >= _LARGE_SIDE
        self._pyramids: dict[int, Pyramid] = {}  # by their finest levels
        self._moments: dict[int, tuple[float, float]] = {}
        self._lock = threading.RLock()

    def plane(self, index: int) -> Plane:
        """Returns it in the coded format."""
        picture = self._picture
        return plane_at_depth(picture, index, self.format) if self._own_format else picture.planes[index]

    def layer(self, plane: int) -> Layer:
        """Returns it in whole blocks, with margins."""
        return self._whole(plane) if plane else self.pyramid(0).base

    def _whole(self, plane: int) -> Layer:
        shifts = (self.format.chroma.shift_x, self.format.chroma.shift_y) if plane else (0, 0)
        width, height = _whole_blocks(self.format.width), _whole_blocks(self.format.height)
        return layer_of(padded(self.plane(plane), height >> shifts[1], width >> shifts[0]), shifts)

    def _level(self, number: int) -> Layer:
        """Returns luma, halved so many times."""
        if number in self._pyramids:
            return self._pyramids[number].base
        luma, format = self._picture.planes[0], self.format
        if number != 1 or not self.is_large or luma.dtype != np.uint8:
            return halved(self._level(number - 1)) if number else self._whole(0)
        height, width = _whole_blocks(format.height) // 2, _whole_blocks(format.width) // 2
        half = layer_of(new_plane(height, width, zeroed=False))
        samples: Any = np.ascontiguousarray(luma)
        shift = self.depth - self._picture.format.bit_depth
        halve_bytes(half, samples, stride_of(samples), format.width // 2, format.height // 2, shift)
        return half

    def pyramid(self, finest: int) -> Pyramid:
        with self._lock:
            if finest not in self._pyramids:
                self._pyramids[finest] = new_pyramid(self._level(finest), finest, self.top_level)
            return self._pyramids[finest]

    def shrink(self) -> None:
        """Frees the large pyramids, until they are needed again."""
        with self._lock:
            self._pyramids = {finest: own for finest, own in self._pyramids.items() if finest >= _SMALL_LEVEL}

    def moments(self, plane: int) -> tuple[float, float]:
        """Returns the mean and the variance."""
        with self._lock:
            if plane not in self._moments:
                self._moments[plane] = moments(self._whole(plane) if plane else self._level(self.is_large))
            return self._moments[plane]

    def bare(self) -> Source:
        """The same picture, without the memory that its pyramids take."""
        bare = Source(self._picture.planes, self.format, self.duration, self._own_format)
        bare._moments = self._moments
        return bare


def weight_between(own: Source, other: Source, plane: int) -> Weight:
    """Returns what gives the other picture this one's mean and contrast, within H.265's ranges."""
    (mean, variance), (other_mean, other_variance) = own.moments(plane), other.moments(plane)
    unit = 1 << (own.depth - 8)
    gain = ((variance + unit**2 / 4) / (other_variance + unit**2 / 4)) ** 0.5
    weight = min(round(gain * PLAIN[0]), PLAIN[0] + MAX_WEIGHT_CHANGE)
    offset = round((mean - other_mean * weight / PLAIN[0]) / unit)
    return weight, unit * min(max(offset, -128), 127)


@dataclass(frozen=True, eq=False)
class Match:
    """Says where each block of one picture lies in another, at a level of their pyramids."""

    own: Source
    other: Source
    fades: bool  # whether the other is weighted
    searched: Pyramid  # the other's, after that
    field: Field

    def other_layer(self, plane: int) -> Layer:
        """Returns a plane at its own size, and weighted if the picture fades."""
        if plane == 0 and self.searched.finest == 0:
            return self.searched.base
        layer = self.other.layer(plane)
        return (
            weighted(layer, *weight_between(self.own, self.other, plane), self.own.depth)
            if self.fades
            else layer
        )

    @cached_property
    def block_field(self) -> Field:
        """Holds the vectors of a match at level 0 or 1, as they are at level 0."""
        field = self.field
        vectors = (array_of(field.vectors).view(np.int16) << self.searched.finest).view(Vector.dtype)
        return Field(vectors=vectors, rows=field.rows, columns=field.columns, size=BLOCK)


def _search(own: Pyramid, other: Pyramid, depth: int) -> tuple[Field, float]:
    field = new_field(other.base, COARSE_BLOCK if other.finest else BLOCK)
    spare: Any = np.empty_like(array_of(field.vectors))
    return field, search_levels(field, spare, own, other, depth)


def _weighted_from(level: int, pyramid: Pyramid, weight: Weight, depth: int) -> Pyramid:
    return new_pyramid(weighted(pyramid.levels[level], *weight, depth), level, pyramid.top)


def _helps(weight: Weight, own: Pyramid, other: Pyramid, depth: int) -> bool:
    """Says whether the weight makes the match of small copies clearly better."""
    level = max(min(_FADE_LEVEL, own.top), own.top + 1 - _FADE_LEVELS)
    plain = new_pyramid(other.levels[level], level, own.top)
    faded = _weighted_from(level, other, weight, depth)
    return _search(own, faded, depth)[1] < _FADE_GAIN * _search(own, plain, depth)[1]


def match(own: Source, other: Source, *, fades: bool, finest: int = 0) -> Match:
    """Down to a level of the pyramid. With `fades`, through weights where those help."""
    pyramid, searched = own.pyramid(finest), other.pyramid(finest)
    weight = weight_between(own, other, 0) if fades else PLAIN
    if fades := weight != PLAIN and _helps(weight, pyramid, searched, own.depth):
        searched = _weighted_from(finest, searched, weight, own.depth)
    return Match(own, other, fades, searched, _search(pyramid, searched, own.depth)[0])
