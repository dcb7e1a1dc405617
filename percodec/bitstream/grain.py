"""AV1's model of film grain, in the syntax of AFGS1. Both kinds of stream carry it in that form."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.errors import StreamError
from percodec.picture import Chroma, Format

MAX_POINTS = (14, 10, 10)  # of each plane
MAX_PERCENT = 200
NO_GRAIN = b"\0"  # a message whose afgs1_enable_flag is 0

_SIDE_BITS = 12
_LEAST_WIDTH = 5  # of a scale or a tap, in bits
_MIX_WIDTHS = (8, 8, 9)


@dataclass(frozen=True)
class PlaneGrain:
    points: tuple[tuple[int, int], ...] = ()  # each is an 8-bit level, and the grain's scale there
    taps: tuple[int, ...] = ()  # of the autoregression; in chroma, the last is on luma's grain
    mix: tuple[int, ...] = (
        0,
        64,
        0,
    )  # a chroma sample's level: 64ths of its own and of luma's, and an offset


@dataclass(frozen=True, kw_only=True)
class GrainModel:
    planes: tuple[PlaneGrain, ...]  # always three
    lag: int
    tap_shift: int  # 6 to 9
    noise_shift: int  # 0 to 3
    scale_shift: int  # 8 to 11
    overlap: bool = True
    clips: bool = False  # to the limited range


class Grain(NamedTuple):
    model: GrainModel
    seed: int

    def scaled(self, percent: int) -> Grain | None:
        """Returns the same at up to MAX_PERCENT of its strength."""
        halved = percent > 100
        planes = tuple(
            replace(own, points=tuple((x, int(scale * percent / (100 << halved))) for x, scale in own.points))
            for own in self.model.planes
        )
        model = replace(self.model, planes=planes, scale_shift=self.model.scale_shift - halved)
        return Grain(model, self.seed) if percent else None


def _write_points(bits: BitWriter, points: tuple[tuple[int, int], ...], plane: int) -> None:
    bits.u(4, len(points))
    if not (points or plane):
        return
    steps = [later - earlier for earlier, later in pairwise((0, *(level for level, _ in points)))]
    step_width = max([1, *steps]).bit_length()
    scale_width = max([_LEAST_WIDTH, *(scale.bit_length() for _, scale in points)])
    bits.u(3, step_width - 1)
    bits.u(2, scale_width - _LEAST_WIDTH)
    bits.u(8 if plane else 0, 0)  # an offset on every scale
    for step, (_, scale) in zip(steps, points, strict=True):
        bits.u(step_width, step)
        bits.u(scale_width, scale)


def _write_model(bits: BitWriter, model: GrainModel, format: Format) -> None:
    unit = max(max(format.width, format.height).bit_length() - _SIDE_BITS, 0)
    bits.u(4, unit)
    bits.u(_SIDE_BITS, format.width >> unit)
    bits.u(_SIDE_BITS, format.height >> unit)
    if not (is_grey := bits.flag(format.chroma is Chroma.MONO)):
        bits.flag(format.chroma.shift_x)
        bits.flag(format.chroma.shift_y)
    bits.u(2, 0)  # it holds for any depth and colours, and is predicted from no other set
    _write_points(bits, model.planes[0].points, 0)
    if not is_grey:
        bits.flag(False)  # chroma_scaling_from_luma_flag
        for plane in (1, 2):
            _write_points(bits, model.planes[plane].points, plane)
    bits.u(2, model.scale_shift - 8)
    bits.u(2, model.lag)
    for own in (own for own in model.planes if own.points):
        width = max([_LEAST_WIDTH, *(max(tap, ~tap).bit_length() + 1 for tap in own.taps)])
        bits.u(2, width - _LEAST_WIDTH)
        for tap in own.taps:
            bits.u(width, tap + (1 << width - 1))
    bits.u(2, model.tap_shift - 6)
    bits.u(2, model.noise_shift)
    for own in (own for own in model.planes[1:] if own.points):
        for width, value in zip(_MIX_WIDTHS, own.mix, strict=True):
            bits.u(width, value + (1 << width - 1))
    bits.flag(model.overlap)
    bits.flag(model.clips)


def write_grain(grain: Grain, format: Format, *, is_known: bool) -> bytes:
    """Returns a message of one set. If the model `is_known` from the last message, only the seed is sent."""
    body, bits = BitWriter(), BitWriter()
    body.u(4, 1)  # set 0, which is applied
    body.u(16, grain.seed)
    if body.flag(not is_known):
        _write_model(body, grain.model, format)
    size = 3 if is_known else -(-(9 + len(body)) // 8)
    bits.u(8, 0x80)  # it is enabled, and has one set
    bits.u(2 if bits.flag(is_known) else 8, size)
    bits.extend(body)
    bits.u(-len(bits) % 8, 0)
    return bits.finish()[:-1]


def _read_points(bits: BitReader, plane: int) -> tuple[tuple[int, int], ...]:
    count = bits.within("the number of points", bits.u(4), 0, MAX_POINTS[plane])
    if not (count or plane):
        return ()
    step_width, scale_width, offset = bits.u(3) + 1, bits.u(2) + _LEAST_WIDTH, bits.u(8 if plane else 0)
    pairs = [
        (bits.within("a step", bits.u(step_width), index > 0, 255), bits.u(scale_width) + offset)
        for index in range(count)
    ]
    points = tuple(zip(accumulate(step for step, _ in pairs), (scale for _, scale in pairs), strict=True))
    bits.within("a point", max(map(max, points), default=0), 0, 255)
    return points


def _read_taps(bits: BitReader, count: int) -> tuple[int, ...]:
    width = bits.u(2) + _LEAST_WIDTH
    return tuple(bits.u(width) - (1 << width - 1) for _ in range(count))


class _Set(NamedTuple):
    """Holds a model, and the pictures that it is for."""

    model: GrainModel
    size: tuple[int, int]
    shifts: tuple[int, int]  # of chroma
    bit_depth: int  # 0 for any

    def suits(self, format: Format) -> bool:
        fits = self.size[0] <= format.width and self.size[1] <= format.height
        shifts = format.chroma.shift_x, format.chroma.shift_y
        return fits and self.shifts == shifts and self.bit_depth in (0, format.bit_depth)


def _read_set(bits: BitReader) -> _Set:
    unit, depth = bits.u(4), 0
    size, is_grey = (bits.u(_SIDE_BITS) << unit, bits.u(_SIDE_BITS) << unit), bits.flag()
    shifts = (0, 0) if is_grey else (bits.u(1), bits.u(1))
    if bits.flag():
        depth = 8 + bits.u(3)
        bits.u(25 * bits.flag())  # the colours
    if bits.flag():
        raise StreamError("scales that are predicted from another set are not supported")
    luma = _read_points(bits, 0)
    as_luma = not is_grey and bits.flag()
    points = luma, *(() if is_grey else luma if as_luma else _read_points(bits, plane) for plane in (1, 2))
    scale_shift, lag = bits.u(2) + 8, bits.u(2)
    taps = [
        _read_taps(bits, 2 * lag * (lag + 1) + bool(plane and luma)) if own or (plane and as_luma) else ()
        for plane, own in enumerate(points)
    ]
    tap_shift, noise_shift, planes = bits.u(2) + 6, bits.u(2), list(map(PlaneGrain, points, taps))
    for plane in (plane for plane in (1, 2) if points[plane] and not as_luma):
        mix = tuple(bits.u(width) - (1 << width - 1) for width in _MIX_WIDTHS)
        planes[plane] = replace(planes[plane], mix=mix)
    shifting = {"tap_shift": tap_shift, "noise_shift": noise_shift, "scale_shift": scale_shift}
    model = GrainModel(planes=tuple(planes), lag=lag, **shifting, overlap=bits.flag(), clips=bits.flag())
    return _Set(model, size, shifts, depth)


class GrainReader:
    """Keeps the sets that later messages may refer to. Messages come in coding order."""

    def __init__(self) -> None:
        self._sets: dict[int, _Set] = {}

    def read(self, message: bytes, format: Format) -> Grain | None:
        """Returns the grain of the largest set that suits. A message that cannot be read gives none."""
        bits, found = BitReader(message, "film grain message"), list[tuple[_Set, int]]()
        with suppress(StreamError):
            for _ in range((bits.u(7) & 7) + 1 if bits.flag() else 0):
                end = bits.left
                end -= 8 * bits.u(2 if bits.flag() else 8)
                index, applies = bits.u(3), bits.flag()
                seed = bits.u(16 * applies)
                if applies and bits.flag():
                    self._sets.pop(index, None)
                    self._sets[index] = _read_set(bits)
                if applies and index in self._sets and self._sets[index].suits(format):
                    found.append((self._sets[index], seed))
                bits.u(bits.within("a set's padding", bits.left - end, 0, bits.left))
        best = max(found, key=lambda pair: pair[0].size, default=None)
        return Grain(best[0].model, best[1]) if best else None
