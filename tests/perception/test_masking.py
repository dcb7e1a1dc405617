"""Masking and kept contrast, against plain references, and what the encoder's distortion makes of them."""

import numpy as np
import pytest
import skimage.data
from scipy import fft, ndimage

from percodec import Chroma, Format, Picture, Settings
from percodec.encoder.control.headers import plan_slice
from percodec.encoder.control.plan import ALONE
from percodec.encoder.cost.distortion import distortion, open_target
from percodec.encoder.cost.objective import new_objective
from percodec.encoder.inter.judge import judge_block
from percodec.encoder.inter.state import Costs
from percodec.encoder.state import Search
from percodec.jit import array_of
from percodec.perception import contrast, masking
from percodec.pipeline.encoding import Encoder
from percodec.tools.frame import MAX_CTU
from percodec.tools.planes import padded
from percodec.tools.setup import new_frame

ROWS, COLUMNS = 8, 12


def photo(format):
    """With an area of the most contrast that there can be."""
    rgb, planes = skimage.data.astronaut()[100:164, 200:296].astype(np.int16) << format.bit_depth - 8, []
    for plane, (height, width) in enumerate(format.plane_shapes):
        planes.append(rgb[:: 64 // height, :: 96 // width, plane].copy())
        planes[-1][:8, :8] = (np.arange(8) % 2) * ((1 << format.bit_depth) - 1)
    return tuple(planes)


def plain_features(planes, bit_depth):
    def blocks(values, rows, columns):
        return values.reshape(rows, len(values) // rows, columns, -1)

    def blurred(values, times):
        for _ in range(times):
            values = ndimage.convolve(values, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="nearest")
        return values

    def variance_round(values, times):
        mean, square = (
            blurred(blocks(each, ROWS, COLUMNS).mean((1, 3)), times) for each in (values, values**2)
        )
        return square - mean**2

    def within(side):
        return blocks(blocks(luma, 64 // side, 96 // side).var((1, 3)), ROWS, COLUMNS)

    luma, *chroma = (plane / 2 ** (bit_depth - 8) for plane in planes)
    own, near, far = (np.log2(variance_round(luma, times) + 10) - 6 for times in (0, 1, 4))
    local, mean = np.log2(within(4) + 10).mean((1, 3)) - 6, blocks(luma, ROWS, COLUMNS).mean((1, 3))
    maps = [own, np.log2(within(2).mean((1, 3)) + 3) - 6, local, blurred(local, 4), near, far]
    maps.append(np.log2(np.maximum(mean, 16) / 128))
    for plane in chroma or [np.full((64, 96), 128.0)] * 2:
        maps += [
            blocks(plane - 128, ROWS, COLUMNS).mean((1, 3)) / 16,
            np.log2(variance_round(plane, 1) + 3) - 6,
        ]
    whole = [local.mean(), *(np.log2(np.mean(2 ** (1.5 * each))) / 1.5 - 2 for each in (own, near))]
    return np.stack(maps + [np.full(own.shape, value) for value in whole])


@pytest.mark.parametrize("chroma", list(Chroma))
@pytest.mark.parametrize("bit_depth", [8, 12])
def test_the_features_and_the_network(chroma, bit_depth):
    format = Format(width=96, height=64, chroma=chroma, bit_depth=bit_depth)
    planes = photo(format)
    values = plain_features(planes, bit_depth)
    np.testing.assert_allclose(masking.features(planes, format), values, atol=2e-3)
    lines = masking.WEIGHTS_FILE.read_text("ascii").splitlines()
    first, second = np.loadtxt(lines[: masking.HIDDEN]), np.loadtxt(lines[masking.HIDDEN :])
    octaves = np.maximum(values.T @ first[:, 1:].T + first[:, 0], 0) @ second[:, 1:].T + second[:, 0]
    for strength in (0, 0.6, 4):
        expected = 2 ** (octaves.T.clip(-2, 2) * strength / masking.FITTED_STRENGTH)
        np.testing.assert_allclose(masking.importance_maps(planes, format, strength), expected, 1e-2)


def test_an_error_counts_most_on_a_plain_ground_and_least_in_texture():
    luma = np.full((64, 192), 170, np.int16)
    luma[:, 100:104] = 40
    luma[:, 128:] += np.random.default_rng(0).integers(-60, 60, (32, 32)).repeat(2, 0).repeat(2, 1)
    format = Format(width=192, height=64, chroma=Chroma.MONO)
    plain, beside_edge, texture = masking.importance_maps((luma,), format, 0.6)[masking.FINE, 4, [3, 11, 20]]
    assert plain > beside_edge > texture and plain > 2 * texture


@pytest.mark.parametrize(("qp", "gain"), [(-20, 0.0000875), (28, 0.0224), (51, 0.08)])
@pytest.mark.parametrize("bit_depth", [8, 12])
def test_detail_is_aimed_at_with_a_gain_that_follows_the_step(qp, gain, bit_depth):
    (luma,) = photo(Format(width=96, height=64, chroma=Chroma.MONO, bit_depth=bit_depth))
    luma, taps = luma[:, :88], np.array([1, 2, 4, 6, 6, 6, 4, 2, 1]) / 32
    detail = luma - ndimage.convolve(luma.astype(float), np.outer(taps, taps), mode="nearest")
    expected = np.clip(luma + gain * detail, 0, (1 << bit_depth) - 1)
    assert abs(contrast.aimed_luma(padded(luma, *luma.shape), bit_depth, qp) - expected).max() < 0.51


def objective_of(planes, format, plan=ALONE, **keys):
    settings = Settings.from_config("hevc_perceptual", qp=40, **keys)
    sequence = Encoder([Picture(format, tuple(p.astype(np.uint8) for p in planes))], settings).sequence
    frame = new_frame(sequence, plan_slice(settings, sequence, plan))
    return frame, new_objective(planes, frame, sequence, settings, plan)


@pytest.mark.parametrize(
    ("keys", "changes"),
    [({}, True), ({"adaptive_qp": 0}, False), ({"tune": "psnr"}, False), ({"lossless": True}, False)],
)
def test_only_perceptual_lossy_coding_aims_beside_the_source(keys, changes):
    format = Format(width=96, height=64)
    _, objective = objective_of(photo(format), format, **keys)
    assert (array_of(objective.planes[0].samples) != photo(format)[0]).any() == changes


@pytest.mark.parametrize("chroma", [Chroma.YUV420, Chroma.YUV422, Chroma.YUV444])
@pytest.mark.parametrize("plane", range(3))
def test_each_error_of_a_large_block_counts_by_the_importance_where_it_lies(chroma, plane):
    format, rng = Format(width=96, height=64, chroma=chroma), np.random.default_rng(plane)
    frame, objective = objective_of(photo(format), format)
    search, layer = Search(objective=objective), frame.layers[plane]
    half, size = layer.shift_x - layer.shift_y, 32 >> layer.shift_x
    open_target(search, frame, plane, half, 32, 0, 5)
    importance = array_of(objective.importance)["planes"][:4, 4:8, plane]
    by_sample = importance.repeat(8 >> layer.shift_y, 0).repeat(8 >> layer.shift_x, 1)[half * size :][:size]
    errors = np.zeros((size, size), np.int16)
    errors[:4, :4] = rng.integers(-20, 20, (4, 4))
    weights = array_of(search.target.weights)[: size * size].reshape(size, size) / importance.mean()
    expected = (fft.dctn(errors * by_sample**0.5, norm="ortho") ** 2 * weights).sum()
    samples = array_of(search.target.source)[: size * size] - errors.ravel()
    assert distortion(objective, search.target, samples, 8) == pytest.approx(expected, 0.02)


@pytest.mark.parametrize("chroma", [Chroma.YUV420, Chroma.YUV422, Chroma.YUV444])
@pytest.mark.parametrize("log2", [3, 4])
def test_a_prediction_is_judged_as_its_reconstruction_would_be(chroma, log2):
    format, rng = Format(width=96, height=64, chroma=chroma), np.random.default_rng(0)
    frame, objective = objective_of(photo(format), format)
    prediction = rng.integers(90, 140, (3, MAX_CTU, MAX_CTU), np.int16)
    search, costs, expected = Search(objective=objective, compensated=prediction), Costs(), 0
    judge_block(costs, search, frame, 32, 16, log2)
    for plane, layer in enumerate(frame.layers):
        for half in range(1 + layer.shift_x - layer.shift_y):
            open_target(search, frame, plane, half, 32, 16, log2)
            block = search.target.block
            samples = prediction[plane, block.y :, block.x :][: block.height, : block.width]
            expected += distortion(objective, search.target, samples.copy(), 8)
    assert costs.unsent == pytest.approx(expected, 1e-4)
