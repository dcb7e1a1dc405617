"""Template matching against Jin's eq. 11 to 17. The JND thresholds are taken as given."""

import numpy as np
import pytest
import skimage.data
from kernels.frames import SIZES, coding_order, dct_matrix, make_frame, samples_of, ssim

from percodec.bitstream.extensions import Extensions, JndQuantiser, TemplateMatching, Viewing
from percodec.encoder.search.weights import fit_weight_changes
from percodec.encoder.state import Target
from percodec.jit import array_of
from percodec.picture import Chroma
from percodec.tools.frame import TEMPLATE, Unit
from percodec.tools.jnd import Masker, add_masker, thresholds
from percodec.tools.predict.template import COMBINERS, METRICS
from percodec.tools.reconstruct import Block, derive_steps, open_block, predict

UNIT = Unit(mode=TEMPLATE, qp=30)


def photo_frame(size, bit_depth=8, wavefronts=False, combiner="wq", metric="jin", **parameters):
    template = TemplateMatching(
        combiner=COMBINERS.index(combiner), metric=METRICS.index(metric), **parameters
    )
    extensions = Extensions(vision=Viewing(), jnd=JndQuantiser(), template=template)
    width, height = 8 * size + 8, 5 * size + size % 8
    fields = {"ctu_log2": max(size.bit_length(), 4), "wavefronts": wavefronts, "extensions": extensions}
    frame = make_frame(width, height, Chroma.MONO, bit_depth, **fields)
    grey = skimage.data.brick()[:height, :width] + np.random.default_rng(0).random((height, width))
    samples_of(frame)[:] = grey * 2 ** (bit_depth - 8)
    return frame


def cut(frame, x, y, size):
    return samples_of(frame)[y : y + size, x : x + size]


def search(frame, x, y, size, block=None):
    """The prediction, the candidates' corners, and their scores."""
    block, prediction = block or Block(), np.zeros((size, size), np.int16)
    open_block(block, frame, 0, 0, x, y, size.bit_length() - 1)
    predict(prediction, frame, block, UNIT)
    count, start = block.matches.count, y * block.stride + x
    places = [divmod(start + int(offset), block.stride)[::-1] for offset in block.matches.offsets[:count]]
    return prediction, places, block.matches.scores[:count].astype(float)


def parts(x, y, size):
    return [(-size, 0)] * (x > 0) + [(0, -size)] * (y > 0)


def plain_places(frame, x, y, size):
    """Within reach, not below the block, wholly coded, with a template in the picture; in tie order."""
    order, reach, log2 = coding_order(frame), frame.tools.matching.reach * size, frame.sequence.ctu_log2
    rows, columns = np.indices(order.shape) >> log2
    coded = order < order[y, x]
    if frame.sequence.wavefronts:
        coded &= columns - (x >> log2) <= (y >> log2) - rows
    return [
        (left, top)
        for top in range(y, max(y - reach, 0) - 1, -1)
        for left in range(min(x + reach, frame.sequence.width - size), max(x - reach, 0) - 1, -1)
        if all(left + dx >= 0 and top + dy >= 0 for dx, dy in parts(x, y, size))
        if coded[top : top + size, left : left + size].all()
    ]


def orthonormal_dct(block):
    matrix = dct_matrix(len(block)) / (64 * len(block) ** 0.5)
    return matrix @ block @ matrix.T


def plain_qualities(frame, x, y, size, places, metric):
    depth, gamma, masker = frame.sequence.bit_depth, frame.tools.matching.gamma, Masker()
    limits, total = np.zeros((size, size), np.float32), np.zeros(len(places))
    for dx, dy in parts(x, y, size):
        add_masker(masker, cut(frame, x + dx, y + dy, size), frame.layers[0].stride, size, depth)
    thresholds(limits, frame.tools.vision, masker, size, depth)
    for dx, dy in parts(x, y, size):
        own = cut(frame, x + dx, y + dy, size).astype(float)
        for index, (left, top) in enumerate(places):
            other = cut(frame, left + dx, top + dy, size)
            if metric in ("ssd", "sad"):
                total[index] += (
                    abs((own - other) / 2 ** (depth - 8)) ** (2 if metric == "ssd" else 1)
                ).mean()
            else:
                std = max(np.linalg.norm(orthonormal_dct(own - other) / limits), 1e-9)
                total[index] += ssim(own, other, depth) / (
                    max(gamma * np.log(std), 0.02) if metric == "jin" else 1
                )
    mean = total / len(parts(x, y, size))
    return 1 / (1 + mean) if metric in ("ssd", "sad") else mean


def probed_sad(frame, x, y, size, left, top):
    """Of 9-bit differences, on a centred grid of at most 8x8 samples of each part."""
    grid, summed = slice(size // 16, None, max(size // 8, 1)), 0
    for dx, dy in parts(x, y, size):
        difference = cut(frame, x + dx, y + dy, size) - cut(frame, left + dx, top + dy, size)
        summed += (abs(difference[grid, grid]) >> max(frame.sequence.bit_depth - 9, 0)).sum()
    return summed


@pytest.mark.parametrize("shortlist", [0, 20])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("size", "bit_depth"), [(4, 12), (8, 8), (16, 10), (32, 12)])
def test_ranking(size, bit_depth, metric, shortlist):
    frame = photo_frame(size, bit_depth, metric=metric, shortlist=shortlist, reach=3 if size < 16 else 1)
    for x, y in ((2 * size, 2 * size), (4 * size, 0), (0, 3 * size))[: 1 if size == 32 else 3]:
        places = plain_places(frame, x, y, size)
        if shortlist:
            nearest = np.argsort([probed_sad(frame, x, y, size, *place) for place in places], kind="stable")
            places = [places[index] for index in nearest[:shortlist]]
        qualities = dict(zip(places, plain_qualities(frame, x, y, size, places, metric), strict=True))
        _, found, scores = search(frame, x, y, size)
        tolerance = 5e-3 if metric == "jin" else 1e-6  # the kernel's transform rounds between its passes
        assert len(set(found)) == min(8, len(places)) > 0
        np.testing.assert_allclose(scores, [qualities[place] for place in found], tolerance)
        np.testing.assert_allclose(scores, sorted(qualities.values(), reverse=True)[:8], tolerance)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("error", range(1, 9))
def test_equal_candidates_keep_the_order_of_the_search(metric, error):
    frame, (x, y) = photo_frame(8, 8, metric=metric, shortlist=0, reach=3), (32, 32)
    samples_of(frame)[:] = 100
    samples_of(frame)[y + 7, x - 1] += error  # in the block's own template, and in none of these candidates'
    assert search(frame, x, y, 8)[1] == plain_places(frame, x, y, 8)[:8]


@pytest.mark.parametrize("wavefronts", [False, True])
@pytest.mark.parametrize(("size", "reach"), [(4, 8), (8, 1), (8, 5), (16, 3)])
def test_the_search_covers_exactly_the_coded_area(size, reach, wavefronts):
    """A copy of the template is found wherever a candidate may be, and nowhere else."""
    frame, rng = photo_frame(size, 8, wavefronts, metric="ssd", reach=reach), np.random.default_rng(size)
    samples, outcomes = samples_of(frame), set()
    for row, column in list(np.ndindex(frame.sequence.height // size, frame.sequence.width // size))[1:]:
        x, y = column * size, row * size
        allowed = set(plain_places(frame, x, y, size))
        steps = ((1, 0), (-1, 0), (0, 1), (0, -1))
        rim = {(left + dx, top + dy) for left, top in allowed for dx, dy in steps} - allowed
        edge = {(left + dx, top + dy) for left, top in rim for dx, dy in steps} & allowed
        for left, top in rng.permutation(sorted(rim | edge))[:12].tolist():
            low = np.array([left - size * (x > 0), top - size * (y > 0)])
            overlaps = abs(left - x) < 2 * size and abs(top - y) < 2 * size
            if (
                overlaps
                or low.min() < 0
                or left + size > frame.sequence.width
                or top + size > frame.sequence.height
            ):
                continue
            samples[:] = rng.integers(0, 256, samples.shape)
            for dx, dy in parts(x, y, size):
                cut(frame, left + dx, top + dy, size)[:] = cut(frame, x + dx, y + dy, size)
            found = search(frame, x, y, size)[1]
            assert set(found) <= allowed
            assert (found[0] == (left, top)) == ((left, top) in allowed)
            outcomes.add((left, top) in allowed)
        assert set(search(frame, x, y, size)[1]) <= allowed
    assert outcomes == {True, False} or reach == 1


@pytest.mark.parametrize("shortlist", [0, 16])
def test_ties_break_by_position(shortlist):
    frame = photo_frame(8, shortlist=shortlist)
    samples_of(frame)[:] = 90
    for x, y in ((8, 0), (32, 0), (0, 24), (24, 16)):
        assert search(frame, x, y, 8)[1] == plain_places(frame, x, y, 8)[:8]


@pytest.mark.parametrize("bit_depth", [8, 12])
def test_the_first_block_is_mid_grey(bit_depth):
    assert (search(photo_frame(8, bit_depth), 0, 0, 8)[0] == 1 << bit_depth - 1).all()


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("combiner", COMBINERS)
@pytest.mark.parametrize("extremes", [False, True])
def test_combiners_for_every_k(size, combiner, extremes):
    rng = np.random.default_rng(size)
    for count in range(1, 17):
        frame, block = photo_frame(size, 12 if extremes else 8, combiner=combiner, candidates=count), Block()
        peak = (1 << frame.sequence.bit_depth) - 1
        if extremes:
            samples_of(frame)[:] = peak * rng.integers(0, 2, samples_of(frame).shape)
        changes = rng.integers(-15, 16, count) if extremes else rng.integers(-2, 3, count)
        changes *= combiner == "ws"
        block.changes[:count] = changes
        prediction, places, scores = search(frame, 4 * size, 4 * size, size, block)
        candidates = np.array([cut(frame, *place, size) for place in places])
        if combiner in ("median", "best"):
            expected = np.ceil(np.median(candidates, 0)) if combiner == "median" else candidates[0]
            np.testing.assert_array_equal(prediction, expected)
            continue
        weights = np.maximum(scores, 1e-9) / np.maximum(scores, 1e-9).sum()  # eq. 16
        gain = 1 - changes.sum() / 8
        expected = np.clip(np.tensordot(weights * gain + changes / 8, candidates, 1), 0, peak)  # eq. 17
        weight_error = (abs(gain) + (combiner == "ws")) * (count - 1) / 4096
        assert (abs(prediction - expected) <= 0.5 + weight_error * np.ptp(candidates, axis=0) + 1e-6).all()


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("size", [8, 16])
def test_ws_lowers_the_cost_of_eq_15_against_wq(size, norm):
    frame, target, costs = photo_frame(size, combiner="ws"), Target(), []
    for row, column in np.ndindex(3, 6):
        x, y, block = (column + 2) * size, (row + 2) * size, target.block
        source = cut(frame, x, y, size).astype(float)
        array_of(target.source)[: size * size] = source.ravel()
        block.changes[:] = 0
        by_quality = search(frame, x, y, size, block)[0]
        derive_steps(block, frame, UNIT)
        steps = block.steps[: size * size].reshape(size, size).copy()
        fit_weight_changes(target, frame, UNIT, norm)
        predictions = by_quality, search(frame, x, y, size, block)[0]
        costs.append([(abs(orthonormal_dct(source - each) / steps) ** norm).sum() for each in predictions])
    wq, ws = np.transpose(costs)
    assert ws.sum() < 0.9 * wq.sum()
    assert np.mean(ws <= wq) > 0.8  # rounding the prediction may undo a small gain
