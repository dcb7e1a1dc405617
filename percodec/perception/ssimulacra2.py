"""SSIMULACRA 2.1 (Sneyers, 2023), which compares two sRGB pictures at six scales of the XYB colour space."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from percodec.errors import MediaError
from percodec.jit import F32, I32, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import (
    Vec,
    cast,
    clear,
    fused,
    load,
    load_rows,
    ramp,
    reinterpret,
    splat,
    store,
    transpose,
    where,
)
from percodec.perception.planes import checked_pair

LEAST_SIDE = 8
_SCALES, _CHANNELS, _NORMS = 6, 3, 6
_MOMENTS = 5  # both pictures, their squares, and their product
_LANES, _STRIP_ROWS = 8, 64
_BLOCK = _LANES * _LANES
_BLOCKS = _MOMENTS * _BLOCK
_Floats = Annotated[Vec, F32, _LANES]

# The blur is Charalampidis's recursive Gaussian (2016) with a sigma of 1.5: three oscillators, which a sample
# starts and later stops. A plain filter would be more exact, but libjxl's rounding takes up to 3 points off
# high scores, so this one rounds as often as libjxl's does.
_GAINS = (0.05529523640871048, -0.0588366873562336, 0.012955819256603718)
_FEEDBACKS = (1.9021130800247192, 1.1755704879760742, 0.0)  # 2 cos(k pi / 10), for k = 1, 3, 5
_AHEAD, _BEHIND = 4, 6
_STATE = 6 * _LANES  # the last two values of each oscillator
_STATES = _MOMENTS * _STATE

_BIAS = 0.0037930732552754493  # of the cones' absorbance
_BIAS_ROOT = _BIAS ** (1 / 3)
_FLOOR = 0.0009  # SSIM's C2
_BACKGROUNDS = (0.1, 0.9)  # a picture with alpha has the worse of its scores on these
_ROOT_GUESS = 0x54A2FA8C  # less a third of a float's bits, it is about the inverse of the cube root


class Strip(Struct):
    """Holds some rows of both pictures, with those that the blur reaches. Outside the pictures are zeros."""

    planes: Ptr[F32]  # the reference's three, and then the test's
    plane_size: int
    stride: int
    width: int
    states: Ptr[F32]  # of the blur down, by channel and group of columns
    lines: Ptr[F32]  # the moments and the two pictures in a group of rows, with a vector for each column


@inline
def _cone(absorbed: _Floats) -> _Floats:
    """Takes the cube root by Newton's method on its inverse, which needs no division."""
    biased = absorbed + _BIAS
    inverse = reinterpret(_ROOT_GUESS - cast(cast(reinterpret(biased, I32), F32) * (1 / 3), I32), F32)
    for _ in range(3):
        inverse += inverse * (1 - biased * inverse * inverse * inverse) * (1 / 3)
    return biased * inverse * inverse - _BIAS_ROOT


@inline
def _first(count: int, value: _Floats) -> _Floats:
    return where(ramp(F32, _LANES) < count, value, splat(0, F32, _LANES))


@kernel
def to_xyb(strip: Strip, first_row: int, rows: int) -> None:
    """Turns linear R, G and B into X, Y and B, which are moved and scaled to lie between 0 and 1."""
    size = strip.plane_size
    for picture in range(2):
        for y in range(first_row, first_row + rows):
            row = strip.planes + picture * _CHANNELS * size + y * strip.stride
            for x in range(0, strip.width, _LANES):
                red, green = load(row + x, _LANES), load(row + size + x, _LANES)
                blue, left = load(row + 2 * size + x, _LANES), strip.width - x
                long = _cone(red * 0.30 + green * 0.622 + blue * 0.078)
                middle = _cone(red * 0.23 + green * 0.692 + blue * 0.078)
                short = _cone(red * 0.24342269 + green * 0.20476744 + blue * 0.55180987)
                grey = (long + middle) * 0.5
                store(row + x, _first(left, (long - middle) * 7 + 0.42))
                store(row + size + x, _first(left, grey + 0.01))
                store(row + 2 * size + x, _first(left, short - grey + 0.55))


@inline
def _oscillate(state: Ptr[F32], push: _Floats, gain: float, feedback: float) -> _Floats:
    last = load(state, _LANES)
    value = fused(push, gain, fused(last, feedback, 0 - load(state + _LANES, _LANES)))
    store(state, value)
    store(state + _LANES, last)
    return value


@inline
def _blur(state: Ptr[F32], push: _Floats) -> _Floats:
    """Takes the sum of the samples ahead and behind, and returns the next blurred one."""
    summed = _oscillate(state, push, _GAINS[0], _FEEDBACKS[0])
    summed += _oscillate(state + 2 * _LANES, push, _GAINS[1], _FEEDBACKS[1])
    return summed + _oscillate(state + 4 * _LANES, push, _GAINS[2], _FEEDBACKS[2])


@kernel
def _blur_down(strip: Strip, channel: int, top: int) -> None:
    """Fills the lines for a group of rows."""
    stride, blocks = strip.stride, stack(F32, _BLOCKS)
    for x in range(0, strip.width, _LANES):
        reference = strip.planes + channel * strip.plane_size + top * stride + x
        test, state = (
            reference + _CHANNELS * strip.plane_size,
            strip.states + (channel * stride + x) // _LANES * _STATES,
        )
        for y in range(_LANES):
            behind, ahead, row = y * stride, (y + _BEHIND + _AHEAD) * stride, blocks + y * _LANES
            a, b = load(reference + behind, _LANES), load(test + behind, _LANES)
            c, d = load(reference + ahead, _LANES), load(test + ahead, _LANES)
            store(row, _blur(state, a + c))
            store(row + _BLOCK, _blur(state + _STATE, b + d))
            store(row + 2 * _BLOCK, _blur(state + 2 * _STATE, a * a + c * c))
            store(row + 3 * _BLOCK, _blur(state + 3 * _STATE, b * b + d * d))
            store(row + 4 * _BLOCK, _blur(state + 4 * _STATE, a * b + c * d))
        line, step = strip.lines + (x + _BEHIND + _AHEAD) * _LANES, stride * _LANES
        for moment in range(_MOMENTS):
            store(line + moment * step, transpose(load(blocks + moment * _BLOCK, _BLOCK)))
        line += _MOMENTS * step
        store(line, transpose(load_rows(reference + _BEHIND * stride, stride, _LANES, _LANES)))
        store(line + step, transpose(load_rows(test + _BEHIND * stride, stride, _LANES, _LANES)))


@inline
def _blur_across(state: Ptr[F32], line: Ptr[F32], step: int, moment: int) -> _Floats:
    own = line + moment * step
    push = load(own - _BEHIND * _LANES, _LANES) + load(own + _AHEAD * _LANES, _LANES)
    return _blur(state + moment * _STATE, push)


@inline
def _add_powers(sums: Ptr[F32], error: _Floats) -> None:
    fourths, squared = sums + _NORMS // 2 * _LANES, error * error
    store(sums, load(sums, _LANES) + error)
    store(fourths, load(fourths, _LANES) + squared * squared)


@kernel
def _add_line_errors(sums: Ptr[F32], strip: Strip, rows: int) -> None:
    state, step = stack(F32, _STATES), strip.stride * _LANES
    clear(state, _STATES)
    for x in range(-_AHEAD, strip.width):
        line = strip.lines + (x + _BEHIND + _AHEAD) * _LANES
        mean, other_mean = _blur_across(state, line, step, 0), _blur_across(state, line, step, 1)
        spread = _blur_across(state, line, step, 2) - mean * mean
        spread += _blur_across(state, line, step, 3) - other_mean * other_mean
        shared = 2 * (_blur_across(state, line, step, 4) - mean * other_mean)
        if x >= 0:
            alike = (1 - (mean - other_mean) * (mean - other_mean)) * (shared + _FLOOR) / (spread + _FLOOR)
            edge = abs(load(line + _MOMENTS * step, _LANES) - mean)
            other_edge = abs(load(line + (_MOMENTS + 1) * step, _LANES) - other_mean)
            change = _first(rows, (other_edge - edge) / (edge + 1))
            _add_powers(sums, _first(rows, max(1 - alike, 0)))
            _add_powers(sums + _LANES, max(change, 0))
            _add_powers(sums + 2 * _LANES, max(0 - change, 0))


@kernel
def add_errors(sums: Ptr[F32], strip: Strip, first_row: int, rows: int) -> None:
    """Sums the errors and their fourth powers from `first_row` on, by channel, norm and lane."""
    for channel in range(_CHANNELS):
        for top in range(0, rows, _LANES):
            _blur_down(strip, channel, top)
            if top >= first_row:
                _add_line_errors(sums + channel * _NORMS * _LANES, strip, rows - top)


@kernel
def halve_rows(target: Ptr[F32], target_stride: int, source: Ptr[F32], strip: Strip, rows: int) -> None:
    """Averages squares of four samples. At an odd edge the last ones count twice."""
    stride, last = strip.stride, strip.width - 1
    for y in range(0, rows, 2):
        upper, lower = source + y * stride, source + min(y + 1, rows - 1) * stride
        for x in range(0, last + 1, 2):
            right = min(x + 1, last)
            target[x >> 1] = (upper[x] + upper[right] + lower[x] + lower[right]) * 0.25
        target += target_stride


SSIMULACRA2_KERNELS = (to_xyb, add_errors, halve_rows)


@cache
def published_weights() -> NDArray[np.float64]:
    return np.loadtxt(Path(__file__).with_suffix(".txt"))


@cache
def _linear(bit_depth: int) -> NDArray[np.float32]:
    """Returns the light of each sample, by IEC 61966-2-1."""
    coded = np.linspace(0, 1, 1 << bit_depth)
    return np.where(coded <= 0.04045, coded / 12.92, ((coded + 0.055) / 1.055) ** 2.4).astype(np.float32)


def _scale(
    planes: list[NDArray[Any]], light: NDArray[np.float32] | None
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Returns one scale's norms, and the next one's planes. Without `light`, the planes are linear."""
    height, width = planes[0].shape
    stride = (width // _LANES + 3) * _LANES
    held = np.zeros((len(planes), _BEHIND + _STRIP_ROWS + _AHEAD, stride), np.float32)
    strip = Strip(planes=held, plane_size=held[0].size, stride=stride, width=width)
    strip.assign(states=np.zeros((_CHANNELS, stride // _LANES, _STATES), np.float32))
    strip.assign(lines=np.zeros((_MOMENTS + 2, stride, _LANES), np.float32))
    halves = np.empty((len(planes), (height + 1) // 2, (width + 1) // 2), np.float32)
    sums = np.zeros((_CHANNELS, _NORMS))
    for top in range(-_LANES, height, _STRIP_ROWS):  # the blur starts above the picture
        above, rows = max(-top, 0), min(_STRIP_ROWS, height - top)
        read = slice(max(top - _BEHIND, 0), top + _STRIP_ROWS + _AHEAD)
        first, count = read.start - top + _BEHIND, len(planes[0][read])
        held[:, first + count :] = 0
        for plane, own, half in zip(planes, held, halves, strict=True):
            own[first : first + count, :width] = plane[read] if light is None else light.take(plane[read])
            halve_rows(half[(top + above) // 2 :], half.shape[1], own[_BEHIND + above :], strip, rows - above)
        to_xyb(strip, first, count)
        lanes = np.zeros((*sums.shape, _LANES), np.float32)
        add_errors(lanes, strip, above, rows)  # type: ignore[arg-type]
        sums += lanes.sum(-1, dtype=float)
    return (sums / (height * width)) ** np.repeat([1, 0.25], _NORMS // 2), halves


def _score(planes: list[NDArray[Any]], bit_depth: int) -> float:
    norms, light = list[NDArray[Any]](), _linear(bit_depth)
    for _ in range(_SCALES):
        is_last = min(planes[0].shape) < LEAST_SIDE
        own, halves = _scale(planes, None if norms else light)
        norms, planes = [*norms, own], list(halves)
        if is_last:
            break
    # With fewer than six scales, libjxl still takes the weights in their order.
    listed = np.stack(norms, 1).reshape(-1, _NORMS)
    error = 0.9562382616834844 * float((listed * published_weights()[: len(listed)]).sum())
    error *= 2.326765642916932 - 0.020884521182843837 * error + 6.248496625763138e-05 * error**2
    return float(100 - 10 * error**0.6276336467831387)


def _on(background: float, samples: NDArray[Any], peak: int) -> list[NDArray[Any]]:
    """Returns R, G and B at 16 bits, laid over a grey."""
    alpha = samples[..., 3] / np.float32(peak)
    blends = (
        background + alpha * (samples[..., index] / np.float32(peak) - background) for index in range(3)
    )
    return [np.rint(blend * 0xFFFF).astype(np.uint16) for blend in blends]


def ssimulacra2(reference: ArrayLike, test: ArrayLike, *, bit_depth: int = 8) -> float:
    """Scores an sRGB picture of (H, W, 3), or (H, W, 4) with alpha, as libjxl's tool does.

    Equal pictures have 100. At 90 a viewer cannot tell them apart, 70 is high quality, and 30 low.
    """
    first, second = np.asarray(reference), np.asarray(test)
    if (
        first.shape != second.shape
        or first.shape[2:] not in ((3,), (4,))
        or min(first.shape[:2]) < LEAST_SIDE
    ):
        raise MediaError(
            f"reference has shape {first.shape} and test {second.shape}; "
            f"give RGB or RGBA of one shape, at least {LEAST_SIDE}x{LEAST_SIDE}"
        )
    checked_pair(first.reshape(len(first), -1), second.reshape(len(second), -1), bit_depth)
    if first.shape[2] == 3:
        return _score([*np.moveaxis(first, 2, 0), *np.moveaxis(second, 2, 0)], bit_depth)
    peak = (1 << bit_depth) - 1
    return min(_score(_on(grey, first, peak) + _on(grey, second, peak), 16) for grey in _BACKGROUNDS)
