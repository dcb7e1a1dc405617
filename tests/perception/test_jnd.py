"""The JND model in numpy against known values, and the kernels against that model."""

import numpy as np
import pytest
from scipy.fft import dctn

from percodec.perception import Display, jnd, jnd_thresholds, std, std_map
from percodec.perception.measures.std import source_steps
from percodec.tools.frame import Vision
from percodec.tools.jnd import Masker, add_masker, set_up_vision, thresholds

PLACES = ([0, 0, 4, 0, 15], [1, 4, 4, 15, 15])
BRIGHT = Display(
    width=3840, height=2160, screen_width=600, screen_height=400, viewing_distance=700, l_max=900
)


def vision_for(display, height, zeta=1, local=False):
    span = display.l_max - display.l_min
    vision = Vision(min_luminance=display.l_min, luminance_range=span, zeta=zeta, local_luminance=local)
    set_up_vision(vision, *display.pixel_angles(height))
    return vision


def test_pixel_angles():
    assert Display().pixel_angles(480) == pytest.approx((0.030148, 0.029842), abs=1e-6)


@pytest.mark.parametrize(
    ("height", "grey", "expected"),
    [
        (480, 0, (0.42867, 0.31420, 0.50832, 5.8457, 21.826)),
        (1024, 0, (0.23568, 1.1430, 2.9867, 128.86, 777.06)),
        (480, 128, (198.91, 8.2399, 7.8746, 32.423, 97.308)),
    ],
)
def test_known_thresholds(height, grey, expected):
    assert jnd.dct_thresholds(16, Display(), height, grey or 1)[PLACES] == pytest.approx(expected, rel=1e-4)
    # A flat block has E(|X|) = grey / 16, which masks only the thresholds below it.
    masked = [max(value, value**0.4 * (grey / 16) ** 0.6) for value in expected]
    found = jnd_thresholds(np.full((height, 16), grey), local_luminance=grey > 0)
    assert found.shape == (height // 16, 1, 16, 16)
    assert found[-1, 0][PLACES] == pytest.approx(masked, rel=1e-4)


@pytest.mark.parametrize(("grey", "expected"), [(0, 20), (32, 11.46660), (127, 3), (191, 4.5), (255, 6)])
def test_dc_follows_equation_9(grey, expected):
    assert jnd_thresholds([[grey]], zeta=2)[0, 0, 0, 0] == pytest.approx(2 * expected, rel=1e-5)


@pytest.mark.parametrize("size", [4, 8, 16, 32])
@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize(("display", "zeta"), [(Display(viewing_distance=534), 2.5), (BRIGHT, 0.3)])
def test_the_decoders_kernel_is_the_model(pair, size, depth, local, display, zeta):
    texture, peak = pair(size, size, depth)[0], 2**depth - 1
    board = np.indices((size, size)).sum(0) % 2 * peak
    vision = vision_for(display, size, zeta, local)
    for block in (texture, texture // 8, peak - texture // 8, board, 0 * board, 0 * board + peak):
        masker, found = Masker(), np.zeros((size, size), np.float32)
        add_masker(masker, block.astype(np.int16), size, size, depth)
        thresholds(found, vision, masker, size, depth)
        options = {"block_size": size, "bit_depth": depth, "zeta": zeta, "local_luminance": local}
        # The kernel takes E(|X|) from H.265's integer DCT.
        np.testing.assert_allclose(found, jnd_thresholds(block, display=display, **options)[0, 0], rtol=0.02)


@pytest.mark.parametrize("local", [False, True])
def test_the_kernel_averages_its_maskers(local):
    masker, found = Masker(blocks=2, magnitude=30, grey=180), np.zeros((8, 8), np.float32)
    thresholds(found, vision_for(Display(), 720, 2, local), masker, 8, 8)
    expected = jnd.masked(2 * jnd.dct_thresholds(8, Display(), 720, 90 if local else 1), 15)
    expected[0, 0] = 2 * jnd.dc_threshold(np.array(90))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (16, 16), (5, 40), (100, 37)])
@pytest.mark.parametrize("depth", [1, 8, 10, 16])
@pytest.mark.parametrize("display", [Display(), BRIGHT])
def test_std_is_equation_13(pair, shape, depth, display):
    first, second = pair(*shape, depth, noise=40)
    error = np.pad(first.astype(float) - second, [(0, -side % 16) for side in shape], "edge")
    blocks = error.reshape(len(error) // 16, 16, -1, 16).swapaxes(1, 2)
    visible = dctn(blocks, axes=(2, 3), norm="ortho") / jnd_thresholds(
        first, bit_depth=depth, display=display
    )
    expected = np.sqrt((visible**2).sum((2, 3)))
    np.testing.assert_allclose(std_map(first, second, bit_depth=depth, display=display), expected, rtol=1e-3)
    assert std(first, second, bit_depth=depth, display=display) == pytest.approx(expected.sum(), rel=1e-3)


@pytest.mark.parametrize("size", [4, 8, 16, 32])
@pytest.mark.parametrize("zeta", [1, 12])
def test_decisions_weigh_a_frequency_alike_at_every_block_size(size, zeta):
    steps = np.zeros((size, size), np.float32)
    source_steps(steps, vision_for(Display(), 480, zeta), np.full((size, size), 200, np.int16), size, 8)
    flat = np.full((480, 16), 200)
    expected = 2 * jnd_thresholds(flat, zeta=zeta)[0, 0, ::4, ::4]
    expected[0, 0] = 2 * zeta**0.4 * jnd_thresholds(flat)[0, 0, 0, 0]
    np.testing.assert_allclose(steps[:: size // 4, :: size // 4], expected, rtol=1e-3)
