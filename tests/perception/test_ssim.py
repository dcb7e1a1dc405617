import numpy as np
import pytest
from skimage.metrics import structural_similarity

from percodec.perception import ssim
from percodec.perception.measures.ssim import ssim_distortion


def scikit_ssim(first, second, depth):
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 2**depth - 1}
    return structural_similarity(first.astype(float), second.astype(float), **options)


def one_window(first, second, weights, depth):
    def mean(values):
        return np.average(values, weights=weights)

    x, y = first / (2**depth - 1), second / (2**depth - 1)
    mean_x, mean_y = mean(x), mean(y)
    light = (2 * mean_x * mean_y + 0.01**2) / (mean_x**2 + mean_y**2 + 0.01**2)
    x, y = x - mean_x, y - mean_y
    return light * (2 * mean(x * y) + 0.03**2) / (mean(x * x) + mean(y * y) + 0.03**2)


@pytest.mark.parametrize("shape", [(11, 11), (12, 26), (74, 27), (75, 16), (200, 133)])
@pytest.mark.parametrize("depth", [1, 8, 10, 16])
def test_it_agrees_with_scikit_image(pair, shape, depth):
    first, second = pair(*shape, depth, noise=20)
    peak = 2**depth - 1
    for x, y in (
        (first, second),
        (first, peak - first),
        (first // 32, second // 32),
        (first, 0 * first + peak),
    ):
        assert ssim(x, y, bit_depth=depth) == pytest.approx(scikit_ssim(x, y, depth), abs=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 11), (10, 1), (4, 7)])
def test_a_small_picture_cuts_the_window(pair, shape):
    first, second = pair(*shape, noise=20)
    weights = np.outer(*(np.exp(-((np.arange(side) - (side - 1) / 2) ** 2) / 4.5) for side in shape))
    assert ssim(first, second) == pytest.approx(one_window(first, second, weights, 8), abs=1e-5)


@pytest.mark.parametrize("size", [4, 8, 16, 32])
@pytest.mark.parametrize("depth", [8, 12])
def test_the_encoders_measure_has_one_flat_window(pair, size, depth):
    first, second = (plane.astype(np.int16) for plane in pair(size, size, depth, noise=20))
    for other in (second, first, 2**depth - 1 - first):
        expected = 1 - one_window(first, other, None, depth)
        assert ssim_distortion(first, other, size, depth) == pytest.approx(expected, abs=1e-9)
