"""The curve as a native stream sends it, and telling screens from photographs."""

import numpy as np
import pytest
import skimage.data
from codec import sweep

from percodec import Format, Settings
from percodec.encoder.control.content import is_screen_content
from percodec.perception.display import display_of
from percodec.perception.measures import curve
from percodec.tools.frame import ALL_SIZES_AREA
from percodec.tools.quantise import curve_factors


def factors_of(knee, steepness, oblique, boost, floor):
    factors = np.zeros(ALL_SIZES_AREA, np.uint8)
    curve_factors(factors, knee, steepness, oblique, boost, floor)
    return dict(zip((4, 8, 16, 32), np.split(factors, [16, 80, 336]), strict=True))


def plain_factors(size, knee, steepness, oblique, boost, floor):
    """`curve.Shape`'s formula, with the knee in cycles a sample, a quarter of a bin above each frequency."""
    down, across = (np.indices((size, size)).reshape(2, -1) + 0.25) / (2 * size)
    ratio = np.sqrt(across**2 + down**2 + 2 * oblique * across * down) / knee
    parabola = floor * 10 ** (steepness * np.log10(np.maximum(ratio, 1)) ** 2)
    return np.minimum(16 * parabola / np.sqrt(1 + boost / (1 + (3 * ratio) ** 2)), 255)


def test_curve_factors_over_the_range_of_each_field():
    rng, low, high = np.random.default_rng(0), (0, 0, 0, 0, 1), (255, 63, 15, 15, 32)
    for fields in (low, high, *rng.integers(low, high, (100, 5), endpoint=True)):
        knee, steepness, oblique, boost, floor = fields
        shape = 2 ** (-knee / 16), steepness / 128 / np.log10(2), oblique / 8, boost / 4, floor / 16
        for size, factors in factors_of(*fields).items():
            np.testing.assert_allclose(factors, plain_factors(size, *shape), 2e-3, 0.5, err_msg=str(fields))


@pytest.mark.parametrize("distance", [400, 750, 2000])
def test_the_header_carries_the_measures_curve(distance):
    settings, format, luma = Settings(viewing_distance=distance), Format(width=64, height=64), curve.LUMA
    sent, degrees = curve.curve_header(settings, format), np.mean(display_of(settings).pixel_angles(64))
    shape = luma.knee * degrees, luma.steepness, luma.oblique, luma.boost, luma.floor
    sizes = factors_of(sent.knee, sent.steepness, sent.oblique, sent.boost, sent.luma_floor)
    for size, factors in sizes.items():
        np.testing.assert_allclose(factors, plain_factors(size, *shape), 0.08, 0.5)  # the fields are rounded


@pytest.mark.parametrize("bit_depth", [8, 12])
def test_drawn_pictures_are_screen_content_and_photographs_are_not(bit_depth):
    def judged(grey):
        return is_screen_content(grey.astype(np.int16) << bit_depth - 8, bit_depth)

    for name in ("camera", "brick", "grass", "coins", "page", "text"):  # the last two are scans of writing
        assert not judged(getattr(skimage.data, name)()), name
    assert judged(np.where(skimage.data.horse(), 255, 0))
    assert judged(skimage.data.checkerboard())
    assert judged(sweep.make_picture(sweep.text, 128, 96).planes[0])
    assert not judged(np.full((64, 64), 90))
    assert not judged(np.eye(7) * 255)
