"""Intra prediction against 8.4.4.2. `p` maps (x, y) to a neighbouring sample, as it does there."""

import numpy as np
import pytest
from kernels.frames import SIZES, coding_order, make_frame, samples_of

from percodec.picture import Chroma
from percodec.tools.frame import Unit
from percodec.tools.reconstruct import Block, open_block, predict

ANGLES = (
    None, None, 32, 26, 21, 17, 13, 9, 5, 2, 0, -2, -5, -9, -13, -17, -21, -26,
    -32, -26, -21, -17, -13, -9, -5, -2, 0, 2, 5, 9, 13, 17, 21, 26, 32,
)  # fmt: skip
INVERSE_ANGLES = {-2: -4096, -5: -1638, -9: -910, -13: -630, -17: -482, -21: -390, -26: -315, -32: -256}
MODE_IN_422 = (
    0, 1, 2, 2, 2, 2, 3, 5, 7, 8, 10, 12, 13, 15, 17, 18, 19, 20,
    21, 22, 23, 23, 24, 24, 25, 25, 26, 27, 27, 28, 28, 29, 29, 30, 31,
)  # fmt: skip
WIDTH, HEIGHT = 168, 104


def ring(size):
    """From the bottom left, round the corner, to the top right."""
    return [(-1, y) for y in range(2 * size - 1, -2, -1)] + [(x, -1) for x in range(2 * size)]


def neighbours(frame, order, plane, left, top, size):
    layer, samples = frame.layers[plane], samples_of(frame, plane)
    order = order[:: 1 << layer.shift_y, :: 1 << layer.shift_x]
    found = {
        (x, y): int(samples[top + y, left + x])
        for x, y in ring(size)
        if 0 <= left + x < samples.shape[1] and 0 <= top + y < samples.shape[0]
        if order[top + y, left + x] < order[top, left]
    }
    p, last = {}, next(iter(found.values()), 1 << frame.sequence.bit_depth - 1)
    for place in ring(size):
        p[place] = last = found.get(place, last)
    return p


def filtered(p, size, strong, bit_depth):
    corner, ends = p[-1, -1], (p[2 * size - 1, -1], p[-1, 2 * size - 1])
    bends = (corner + ends[0] - 2 * p[size - 1, -1], corner + ends[1] - 2 * p[-1, size - 1])
    result, places = dict(p), ring(size)
    if strong and size == 32 and max(map(abs, bends)) < 1 << bit_depth - 5:
        for i in range(63):
            result[i, -1], result[-1, i] = (((63 - i) * corner + (i + 1) * end + 32) >> 6 for end in ends)
        return result
    for before, place, after in zip(places, places[1:], places[2:], strict=False):
        result[place] = (p[before] + 2 * p[place] + p[after] + 2) >> 2
    return result


def angular(p, size, mode, soften, peak):
    if mode < 18:
        return angular({(y, x): value for (x, y), value in p.items()}, size, 36 - mode, soften, peak).T
    angle, ref = ANGLES[mode], np.zeros(4 * size, int)  # negative indices wrap to the unused end
    ref[: 2 * size + 1] = [p[x - 1, -1] for x in range(2 * size + 1)]
    if size * angle >> 5 < -1:
        for x in range(size * angle >> 5, 0):
            ref[x] = p[-1, -1 + ((x * INVERSE_ANGLES[angle] + 128) >> 8)]
    y, x = np.indices((size, size))
    index, fraction = (y + 1) * angle >> 5, (y + 1) * angle & 31
    block = ((32 - fraction) * ref[x + index + 1] + fraction * ref[x + index + 2] + 16) >> 5
    if angle == 0 and soften:
        block[:, 0] = np.clip([p[0, -1] + ((p[-1, row] - p[-1, -1]) >> 1) for row in range(size)], 0, peak)
    return block


def plain_prediction(frame, p, plane, size, mode):
    if plane and frame.sequence.chroma == Chroma.YUV422:
        mode = MODE_IN_422[mode]
    may_filter = mode != 1 and size != 4 and (plane == 0 or frame.sequence.chroma == Chroma.YUV444)
    if may_filter and min(abs(mode - 26), abs(mode - 10)) > {8: 7, 16: 1, 32: 0}[size]:
        p = filtered(p, size, frame.sequence.strong_smoothing and plane == 0, frame.sequence.bit_depth)
    soften, (y, x) = plane == 0 and size < 32, np.indices((size, size))
    if mode > 1:
        return angular(p, size, mode, soften, (1 << frame.sequence.bit_depth) - 1)
    above, left = np.array([[p[i, -1], p[-1, i]] for i in range(size + 1)]).T
    if mode == 0:
        across = (size - 1 - x) * left[y] + (x + 1) * above[size]
        return (across + (size - 1 - y) * above[x] + (y + 1) * left[size] + size) // (2 * size)
    mean = (above[:size].sum() + left[:size].sum() + size) // (2 * size)
    block = np.full((size, size), mean)
    if soften:
        block[0], block[:, 0] = (above[:size] + 3 * mean + 2) >> 2, (left[:size] + 3 * mean + 2) >> 2
        block[0, 0] = (left[0] + 2 * mean + above[0] + 2) >> 2
    return block


def fill(frame, rng, content):
    peak = (1 << frame.sequence.bit_depth) - 1
    for plane in range(frame.sequence.planes):
        samples = samples_of(frame, plane)
        samples.base[:] = -999  # the margins must not show
        low, high = (peak // 2, peak // 2 + peak // 40) if content == "calm" else (0, peak)
        values = rng.integers(low, high + 1, samples.shape)
        samples[:] = peak * (values & 1) if content == "extremes" else values


def check(frame, order, plane, x, y, size, modes):
    """x and y are the luma position of a transform unit, and `size` is its block's."""
    layer, block, result = frame.layers[plane], Block(), np.zeros((size, size), np.int16)
    for half in range(1 + layer.shift_x - layer.shift_y):
        open_block(block, frame, plane, half, x, y, size.bit_length() - 1)
        p = neighbours(frame, order, plane, x >> layer.shift_x, (y >> layer.shift_y) + half * size, size)
        for mode in modes:
            predict(result, frame, block, Unit(mode=mode, chroma_mode=mode))
            assert (result == plain_prediction(frame, p, plane, size, mode)).all(), (plane, x, y, half, mode)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("content", ["noise", "extremes", "calm"])
@pytest.mark.parametrize(
    ("chroma", "bit_depth"), [(Chroma.YUV420, 8), (Chroma.YUV422, 10), (Chroma.YUV444, 12)]
)
def test_every_mode(chroma, bit_depth, content, size):
    frame = make_frame(WIDTH, 128, chroma, bit_depth, strong_smoothing=bit_depth != 10)
    fill(frame, np.random.default_rng(size), content)
    for plane in (0, 2):
        check(frame, coding_order(frame), plane, 64, 64, size, range(35))
        check(frame, coding_order(frame), plane, 64, 0, size, range(35))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("chroma", "ctu_log2"), [(Chroma.YUV420, 6), (Chroma.YUV422, 6), (Chroma.YUV444, 5)])
def test_substitution_at_every_position(chroma, ctu_log2, size):
    width, height = (WIDTH, HEIGHT) if size > 8 else (88, 72)
    frame = make_frame(width, height, chroma, ctu_log2=ctu_log2, wavefronts=size == 8)
    fill(frame, np.random.default_rng(size), "noise")
    order = coding_order(frame)
    for plane in (0, 1):
        step = size << frame.layers[plane].shift_x
        for y in range(0, height - step + 1, step):
            for x in range(0, width - step + 1, step):
                check(frame, order, plane, x, y, size, (2, 18, 34))  # between them, all the neighbours
