"""A source picture as the lookahead sees it, and how well one matches another."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from percodec.bitstream.weights import MAX_WEIGHT_CHANGE
from percodec.encoder.inter.state import SEED_LOG2, Vector
from percodec.encoder.lookahead.motion import Field, halve, moments, search_field
from percodec.jit import array_of
from percodec.media.colour import plane_at_depth
from percodec.picture import ASSUMED_RATE, Format, Picture, Plane
from percodec.tools.frame import Layer
from percodec.tools.planes import new_plane, padded, stride_of
from percodec.tools.store import fill_margins

BLOCK = 1 << SEED_LOG2
COARSE_BLOCK = 8
WEIGHT_LOG2 = 6
PLAIN = (1 << WEIGHT_LOG2, 0)

Fade = tuple[tuple[int, int], ...]  # a weight and an offset for each plane

_SMALLEST_SIDE = 32  # of the longer side of the pyramid's top
_SMALL_LEVEL = 2  # from which the pyramid takes too little memory to be worth freeing
_TOP_REACH = 7  # samples that are searched in full there
_FADE_GAIN = 0.95  # weights must bring the error of the match down to this share
_FADE_LEVEL, _FADE_LEVELS = 2, 3  # that is judged at this level of the pyramid, or so many from its top
_LARGE_WIDTH = 448  # from which the half-size picture is searched in large blocks too, which is quicker


def _layer(samples: Plane, shifts: tuple[int, int] = (0, 0)) -> Layer:
    height, width = samples.shape
    return Layer(
        samples=samples,
        stride=stride_of(samples),
        width=width,
        height=height,
        shift_x=shifts[0],
        shift_y=shifts[1],
    )


def _with_margins(layer: Layer) -> Layer:
    fill_margins(layer.samples, layer.stride, layer.width, layer.height)
    return layer


def _halved(layer: Layer) -> Layer:
    half = _layer(new_plane(-(-layer.height // 2), -(-layer.width // 2)))
    halve(half, layer)
    return _with_margins(half)


def _top_level(format: Format) -> int:
    level, side = 0, -(-max(format.width, format.height) // BLOCK) * BLOCK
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
        self._pyramid: dict[int, Layer] = {}  # by level
        self._moments: list[tuple[float, float]] = []
        self._lock = threading.RLock()  # before Python 3.12, cached_property has one for all pictures

    def plane(self, index: int) -> Plane:
        """Returns it in the coded format."""
        picture = self._picture
        return plane_at_depth(picture, index, self.format) if self._own_format else picture.planes[index]

    def layer(self, plane: int) -> Layer:
        """Returns it in whole blocks, with margins."""
        shifts = (self.format.chroma.shift_x, self.format.chroma.shift_y) if plane else (0, 0)
        width, height = (-(-side // BLOCK) * BLOCK for side in (self.format.width, self.format.height))
        return _with_margins(
            _layer(padded(self.plane(plane), height >> shifts[1], width >> shifts[0]), shifts)
        )

    def level(self, number: int) -> Layer:
        """Returns luma, halved so many times."""
        with self._lock:
            if number not in self._pyramid:
                self._pyramid[number] = _halved(self.level(number - 1)) if number else self.layer(0)
            return self._pyramid[number]

    def levels_from(self, first: int) -> list[Layer]:
        return [self.level(number) for number in range(first, self.top_level + 1)]

    def shrink(self) -> None:
        """Frees the large levels of the pyramid, until they are needed again."""
        with self._lock:
            self._pyramid = {number: own for number, own in self._pyramid.items() if number >= _SMALL_LEVEL}

    @property
    def moments(self) -> list[tuple[float, float]]:
        with self._lock:
            if not self._moments:
                layers = [self.level(0), *map(self.layer, range(1, self.plane_count))]
                self._moments = [moments(layer) for layer in layers]
            return self._moments

    def bare(self) -> Source:
        """The same picture, without the memory that its pyramid takes."""
        bare = Source(self._picture.planes, self.format, self.duration, self._own_format)
        bare._moments = self._moments
        return bare

    def faded(self, fade: Fade) -> Source:
        planes = (_faded(self.plane(index), *own, self.depth) for index, own in enumerate(fade))
        return Source(tuple(planes), self.format)


def _faded(plane: Plane, weight: int, offset: int, depth: int) -> Plane:
    curve = ((np.arange(1 << depth) * weight + PLAIN[0] // 2) >> WEIGHT_LOG2) + offset
    return np.asarray(curve.clip(0, (1 << depth) - 1).astype(np.int16).take(plane))


def _faded_layer(layer: Layer, weight: int, offset: int, depth: int) -> Layer:
    samples = _faded(array_of(layer.samples), weight, offset, depth)
    return _with_margins(_layer(padded(samples, layer.height, layer.width)))


def fade_between(own: Source, other: Source) -> Fade:
    """The weights that give the other picture this one's means and contrasts, within H.265's ranges."""
    fade, unit = [], 1 << (own.depth - 8)
    for (mean, variance), (other_mean, other_variance) in zip(own.moments, other.moments, strict=True):
        gain = ((variance + unit**2 / 4) / (other_variance + unit**2 / 4)) ** 0.5
        weight = min(round(gain * PLAIN[0]), PLAIN[0] + MAX_WEIGHT_CHANGE)
        offset = round((mean - other_mean * weight / PLAIN[0]) / unit)
        fade.append((weight, unit * min(max(offset, -128), 127)))
    return tuple(fade)


@dataclass(frozen=True, eq=False)
class Match:
    """Says where each block of one picture lies in another."""

    field: Field
    other: Source  # with the fade applied, if there is one
    fade: Fade | None
    cost: float


def _search(own: Source, others: list[Layer]) -> tuple[Field, float]:
    """`others` are the upper levels of a pyramid, down to the finest that is wanted."""
    field, cost, top = Field(size=1), 0.0, own.top_level
    for level, other in zip(range(top, -1, -1), reversed(others), strict=False):
        reach, is_finest = _TOP_REACH if level == top else 0, other is others[0]
        is_large = level == 0 or (level == 1 and not is_finest and other.width >= _LARGE_WIDTH)
        coarser, field = field, new_field(own.level(level), BLOCK if is_large else COARSE_BLOCK)
        cost = search_field(field, own.level(level), other, coarser, reach, is_finest, own.depth)
    return field, cost


def _clear_fade(own: Source, other: Source) -> Fade | None:
    """Weights, if they make the match of small copies clearly better."""
    fade = fade_between(own, other)
    small = other.levels_from(min(_FADE_LEVEL, own.top_level))[-_FADE_LEVELS:]
    if fade[0] == PLAIN:
        return None
    faded = [_faded_layer(layer, *fade[0], own.depth) for layer in small]
    return fade if _search(own, faded)[1] < _FADE_GAIN * _search(own, small)[1] else None


def match(own: Source, other: Source, *, fades: bool, finest: int = 0) -> Match:
    """Down to a level of the pyramid. With `fades`, through weights where those help."""
    fade = _clear_fade(own, other) if fades else None
    other = other.faded(fade) if fade else other
    field, cost = _search(own, other.levels_from(finest))
    return Match(field, other, fade, cost)
