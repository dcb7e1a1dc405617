"""The predictions that native streams add, against plain references."""

import math

import numpy as np
import pytest
import skimage.data
from kernels.frames import SIZES, coding_order, make_frame, samples_of
from kernels.test_intra import ANGLES, fill, filtered, neighbours

from percodec.bitstream.extensions import Extensions, ThinTemplate
from percodec.picture import Chroma
from percodec.tools.frame import FROM_LUMA, MATCH, Unit
from percodec.tools.reconstruct import Block, open_block, predict

FORMATS = [(Chroma.YUV420, 8), (Chroma.YUV422, 10), (Chroma.YUV444, 12)]


def predicted(frame, plane, x, y, size, unit, block=None, half=0):
    block, result = block or Block(), np.zeros((size, size), np.int16)
    open_block(block, frame, plane, half, x, y, size.bit_length() - 1)
    predict(result, frame, block, unit)
    return result


def nearness(distance, reach):
    return 32 >> np.minimum(2 * distance >> reach, 6)


def catmull_rom(phase):
    """In 64ths; the nearest sample takes what rounding leaves over."""
    t = phase / 64
    exact = (-(t**3) + 2 * t**2 - t, -3 * t**3 + 4 * t**2 + t, t**3 - t**2)
    before, far, after = (math.floor(32 * tap + 0.5) for tap in exact)
    return before, 64 - before - far - after, far, after


def plain_smooth_mode(above, left, width, height, planar):
    (y, x), area = np.indices((height, width)), width * height
    summed = above[:width].sum() + left[:height].sum()
    block = np.full((height, width), (summed + (width + height) // 2) // (width + height))
    if planar:
        across = (width - 1 - x) * left[y] + (x + 1) * above[width]
        down = (height - 1 - y) * above[x] + (y + 1) * left[height]
        block = (across * height + down * width + area) // (2 * area)
    reach = int(math.log2(area) - 2) // 4
    return block + (
        (nearness(x, reach) * (left[y] - block) + nearness(y, reach) * (above[x] - block) + 32) >> 6
    )


def plain_angle(main, side, width, height, slope, peak, cubic):
    """Down from `main`. Both lines start at the corner, and `slope` is in 64ths."""
    inverse = math.floor(256 * 64 / abs(slope) + 0.5) if slope else 0

    def reference(i):
        if i >= 0 or slope >= 0:
            return main[min(max(i, 0), len(main) - 1)]
        return side[min((-i * inverse + 128) >> 8, 2 * height)]

    block = np.zeros((height, width), int)
    for y in range(height):
        whole, phase = divmod((y + 1) * slope, 64)
        taps = catmull_rom(phase) if cubic else (0, 64 - phase, phase, 0)
        line = [reference(whole + i) for i in range(width + 3)]
        block[y] = np.clip((np.correlate(line, taps) + 32) >> 6, 0, peak)
    reach = int(math.log2(width * height) - 2) // 4
    if slope:
        reach = min(int(math.log2(height)) + 8 - int(math.log2(6 * inverse - 2)), 2)
    for x in range(min(3 << reach, width) if min(slope, reach) >= 0 else 0):
        far_end = side[1 + (((x + 1) * inverse + 128) >> 8) :][:height]
        pull = far_end - (block[:, x] if slope else side[0])
        block[:, x] = np.clip(block[:, x] + ((pull * nearness(x, reach) + 32) >> 6), 0, peak)
    return block


def plain_fine(frame, p, width, height, mode, half):
    """`p` is the border of the square of the longer side."""
    distance = min(abs(mode + half / 2 - straight) for straight in (10, 26))
    log2, size = int(math.log2(width * height)) // 2, max(width, height)
    smooth = mode != 1 and log2 > 2 and distance > {3: 7, 4: 1, 5: 0}[log2]
    p = filtered(p, size, frame.sequence.strong_smoothing, frame.sequence.bit_depth) if smooth else p
    above, left = np.array([(p[i, -1], p[-1, i]) for i in range(-1, 2 * size)]).T
    if mode < 2:
        return plain_smooth_mode(above[1:], left[1:], width, height, mode == 0)
    rest = ANGLES[mode] + ANGLES[mode + half], (1 << frame.sequence.bit_depth) - 1, not smooth
    if mode >= 18:
        return plain_angle(above, left, width, height, *rest)
    return plain_angle(left, above, height, width, *rest).T


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("content", "bit_depth"), [("noise", 8), ("extremes", 12), ("calm", 10)])
def test_fine_prediction_in_every_direction(content, bit_depth, size):
    frame = make_frame(168, 128, Chroma.MONO, bit_depth, extensions=Extensions(fine_prediction=True))
    fill(frame, np.random.default_rng(size), content)
    for x, y in ((64, 64), (64, 0)):
        p = neighbours(frame, coding_order(frame), 0, x, y, size)
        for mode in range(35):
            for half in range(1 + (1 < mode < 34)):
                result = predicted(frame, 0, x, y, size, Unit(mode=mode, variant=half))
                assert (result == plain_fine(frame, p, size, size, mode, half)).all(), (y, mode, half)


def plain_from_luma(frame, x, y, size, sides):
    """Least squares on two lines of each side, damped by a noise of one grey level."""
    layer, chroma = frame.layers[2], samples_of(frame, 2)
    luma = samples_of(frame).reshape(layer.height, 1 << layer.shift_y, layer.width, -1).mean((1, 3))
    known = np.zeros(chroma.shape, bool)
    known[max(y - 2, 0) : y, x : x + size] = sides != "left" or x == 0
    known[y : y + size, max(x - 2, 0) : x] = sides != "above" or y == 0
    if not known.any():
        return np.full((size, size), 1 << frame.sequence.bit_depth - 1), 0
    (variance, covariance), _ = np.cov(luma[known], chroma[known], bias=True)
    slope = np.clip(covariance / (variance + 4 ** (frame.sequence.bit_depth - 8)), -4, 4)
    deviation = luma[y : y + size, x : x + size] - luma[known].mean()
    return np.clip(chroma[known].mean() + slope * deviation, 0, (1 << frame.sequence.bit_depth) - 1), abs(
        deviation
    )


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("gain", [-0.7, 1, 9])
@pytest.mark.parametrize("content", ["noise", "extremes", "calm"])
@pytest.mark.parametrize(("chroma", "bit_depth"), FORMATS)
def test_chroma_from_luma(chroma, bit_depth, content, gain, size):
    frame, rng = make_frame(128, 128, chroma, bit_depth), np.random.default_rng(size)
    fill(frame, rng, content)
    luma, middle = samples_of(frame)[:: 1 << chroma.shift_y, :: 1 << chroma.shift_x], 1 << bit_depth - 1
    line = middle + gain * (luma.astype(int) - middle) + rng.normal(0, 2, luma.shape)
    samples_of(frame, 2)[:] = np.clip(line, 0, 2 * middle - 1)
    for row, column, half in np.ndindex(2, 2, 1 + chroma.shift_x - chroma.shift_y):
        x, y = 64 * column >> chroma.shift_x, (64 * row >> chroma.shift_y) + half * size
        for index, sides in enumerate(("both", "above", "left")):
            unit = Unit(chroma_mode=FROM_LUMA + index)
            result = predicted(frame, 2, 64 * column, 64 * row, size, unit, half=half)
            expected, deviation = plain_from_luma(frame, x, y, size, sides)
            assert (
                abs(result - expected) <= 0.501 + deviation / 1024
            ).all()  # the slope has 10 fraction bits


def thin_frame(bit_depth, wavefronts=False, **parameters):
    extensions = Extensions(thin_template=ThinTemplate(**parameters))
    frame = make_frame(
        168, 104, Chroma.MONO, bit_depth, ctu_log2=5, wavefronts=wavefronts, extensions=extensions
    )
    samples_of(frame).base[:] = -999
    samples_of(frame)[:] = skimage.data.brick()[:104, :168].astype(int) << bit_depth - 8
    return frame


def plain_thin_matches(frame, x, y, size):
    """Corners, best first. Of equals the lower comes first, then the one further right."""
    samples, order, reach = samples_of(frame).astype(int), coding_order(frame), frame.tools.thin.reach
    rows, columns = np.indices(order.shape) >> frame.sequence.ctu_log2
    coded = order < order[y, x]
    if frame.sequence.wavefronts:
        coded &= columns - columns[y, x] <= rows[y, x] - rows

    def template(left, top):
        above, beside = samples[top - 2 : top, left : left + size], samples[top : top + size, left - 2 : left]
        return np.concatenate([above.ravel()] * (y > 0) + [beside.ravel()] * (x > 0))

    def block(place):
        return samples[place[1] :, place[0] :][:size, :size]

    rightmost = min(x + reach // size * size, frame.sequence.width - size)
    likeness, ranked, own = (
        frame.tools.thin.likeness * size * size << frame.sequence.bit_depth - 8,
        [],
        template(x, y),
    )
    room = max(frame.tools.thin.choices - 1, frame.tools.thin.blended)
    for top in range(y, max(y - reach, 2 * (y > 0)) - 1, -1):
        for left in range(rightmost, max(x - 2 * reach + 1, 2 * (x > 0)) - 1, -1):
            if not coded[top : top + size, left : left + size].all():
                continue
            error = (abs(template(left, top) - own) >> max(frame.sequence.bit_depth - 9, 0)).sum()
            if len(ranked) == room and error >= ranked[-1][0]:
                continue
            alike = [each for each in ranked if abs(block(each[1]) - block((left, top))).sum() < likeness][:1]
            if not alike or error < alike[0][0]:
                kept = [each for each in ranked if each not in alike]
                ranked = sorted([*kept, (error, (left, top))], key=lambda each: each[0])[:room]
    return [place for _, place in ranked], [block(place) for _, place in ranked]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("bit_depth", "wavefronts", "extremes", "parameters"),
    [
        (8, False, False, {"reach": 1, "choices": 4, "blended": 3}),
        (10, True, False, {"reach": 3, "choices": 16, "blended": 1, "likeness": 6}),
        (12, False, True, {"reach": 2, "choices": 2, "blended": 4}),
    ],
)
def test_the_thin_template(bit_depth, wavefronts, extremes, parameters, size):
    frame, block = thin_frame(bit_depth, wavefronts, **parameters), Block()
    if extremes:
        samples_of(frame)[:] = 4095 * np.random.default_rng(size).integers(0, 2, (104, 168))
    for x, y in ((64, 64), (64 - size, 32), (96, 0), (0, 64), (size, size), (160 - size, 96 - size)):
        places, blocks = plain_thin_matches(frame, x, y, size)
        for choice in range(frame.tools.thin.choices):
            unit = Unit(mode=MATCH, variant=choice)
            result = predicted(frame, 0, x, y, size, unit, block)
            if not places:
                assert (result == 1 << bit_depth - 1).all()
                continue
            index = min(max(choice - 1, 0), len(places) - 1)
            blend = np.floor(np.resize(blocks, (frame.tools.thin.blended, size, size)).mean(0) + 0.5)
            assert (x + unit.dx, y + unit.dy) == places[index]
            np.testing.assert_array_equal(result, blocks[index] if choice else blend)
        assert block.thin_matches.count == len(places)
