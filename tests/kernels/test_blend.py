"""The temporal filter against a plain version of its equations."""

import numpy as np
import pytest
from scipy.fft import dctn, idctn

from percodec import Chroma, Format
from percodec.encoder.lookahead import temporal_filter as tf
from percodec.encoder.lookahead.source import Source

SIDE, QP = 16, 30


def noisy_sources(chroma, depth):
    """Three pictures of one block, whose strong texture holds the vectors at zero."""
    rng, format = (
        np.random.default_rng(depth),
        Format(width=SIDE, height=SIDE, chroma=chroma, bit_depth=depth),
    )
    scenes = [rng.integers(40, 200, shape) for shape in format.plane_shapes]

    def noisy(scene):
        return np.rint((scene + rng.normal(0, 2, scene.shape)) * 2 ** (depth - 8)).astype(np.int16)

    return [Source(tuple(map(noisy, scenes)), format) for _ in range(3)]


def plain_blend(own, others, plane, depth, weight):
    side = own.shape[1]
    frequency = np.hypot(*np.ogrid[:side, :side]) / SIDE
    tolerance = 2 ** ((QP - 4) / 3) * 4 ** (depth - 8) * (frequency + 0.08) / 0.3
    tolerance *= tf.CHROMA_TOLERANCE if plane else 1
    changes = dctn((np.array(others) - own).reshape(2, -1, side, side), axes=(2, 3), norm="ortho")
    means = (changes**2).mean((1, 2, 3), keepdims=True)
    halvings = changes**2 / (tf.COEFFICIENT_ERROR * tolerance) + (means / (tf.BLOCK_ERROR * tolerance)) ** 2
    weights = weight * 2**-halvings
    mean = (weights * changes).sum(0) / (1 + weights.sum(0))
    return own + idctn(mean, axes=(1, 2), norm="ortho").reshape(own.shape)


@pytest.mark.parametrize("reuse", [0.5, 20])
@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize("chroma", [Chroma.YUV420, Chroma.YUV422, Chroma.YUV444])
def test_the_neighbours_share_the_weight_of_the_pictures_that_reuse_a_block(chroma, depth, reuse):
    own, *others = noisy_sources(chroma, depth)
    around = tf.Neighbourhood(dict(zip((-1, 1), others, strict=True)), 1, QP, reuse=np.full((1, 1), reuse))
    for plane, result in enumerate(tf.filtered(own, around)):
        wanted = plain_blend(
            own.plane(plane), [each.plane(plane) for each in others], plane, depth, reuse / 2
        )
        assert np.abs(result - wanted).max() < 0.7 * 2 ** (depth - 8)
        assert np.abs(own.plane(plane) - wanted).max() > 1.2 * 2 ** (depth - 8)


def test_a_block_that_nothing_reuses_is_left_alone():
    own, *others = noisy_sources(Chroma.YUV420, 8)
    around = tf.Neighbourhood(dict(zip((-1, 1), others, strict=True)), 1, QP, reuse=np.zeros((1, 1)))
    assert all(map(np.array_equal, tf.filtered(own, around), map(own.plane, range(3))))


@pytest.mark.parametrize("depth", [8, 10, 12])
def test_hm_s_weights_go_by_each_sample(depth):
    own, *others = noisy_sources(Chroma.YUV420, depth)
    around = tf.Neighbourhood(dict(zip((-1, 1), others, strict=True)), 1.5, 20, as_in_hm=True)
    changes = np.array([each.plane(0) for each in others]) - own.plane(0).astype(float)
    weights = 1.5 * 0.4 * 0.85 * np.exp(-((changes * 2.0 ** (10 - depth)) ** 2) / (2 * 30**2))
    wanted = own.plane(0) + (weights * changes).sum(0) / (1 + weights.sum(0))
    assert np.abs(tf.filtered(own, around)[0] - wanted).max() < 0.55
