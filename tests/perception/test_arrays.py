"""What the public measures accept and refuse."""

import tracemalloc

import numpy as np
import pytest

from percodec import Display, MediaError, SettingsError, jnd_thresholds, ssim, std, stsim

MEASURES = (ssim, std, stsim)
GREY = np.full((8, 8), 100, np.uint8)


@pytest.mark.parametrize(("measure", "perfect"), [(ssim, 1), (std, 0), (stsim, 1)])
def test_equal_planes_score_perfectly(gravel, measure, perfect):
    for plane in (gravel[:50, :70], GREY, 0 * GREY, GREY[:1, :1]):
        assert measure(plane, plane) == perfect


@pytest.mark.parametrize("measure", MEASURES)
def test_type_and_layout_do_not_matter(pair, measure):
    first, second = pair(32, 64)
    kept, expected = first.copy(), measure(first, second)
    for change in (np.asfortranarray, np.ndarray.tolist, lambda p: p.repeat(2, 1)[:, ::2]):
        assert measure(change(first), change(second)) == expected
    for kind in ("u1", ">u2", "i2", "i8"):
        assert measure(first.astype(kind), second) == expected
    assert (first == kept).all()


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (GREY[:4], "equal shapes"),
        (np.dstack([GREY] * 3), "one plane"),
        (GREY[:0], "at least 1x1"),
        (GREY / 255, "give integers"),
        (GREY.astype(np.uint16) * 4, "check bit_depth"),
        (-GREY.astype(int), "outside 0 to 255"),
    ],
)
def test_bad_arrays_are_refused(measure, bad, message):
    for planes in ((GREY, bad), (bad, GREY)):
        with pytest.raises(MediaError, match=message):
            measure(*planes)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: ssim(GREY, GREY, bit_depth=255), "bit_depth"),
        (lambda: stsim(GREY, GREY, block_size=64), "block_size"),
        (lambda: jnd_thresholds(GREY, block_size=5), "block_size"),
        (lambda: jnd_thresholds(GREY, zeta=0), "zeta"),
        (lambda: jnd_thresholds(GREY, zeta=float("nan")), "zeta"),
        (lambda: Display(width=0), "width"),
        (lambda: Display(viewing_distance=-1), "viewing_distance"),
        (lambda: Display(l_min=200), "l_min"),
    ],
)
def test_bad_options_are_refused_by_name(call, name):
    with pytest.raises(SettingsError, match=name):
        call()


@pytest.mark.parametrize("measure", MEASURES)
def test_memory_does_not_grow_with_the_height(measure):
    plane = np.zeros((8192, 256), np.uint8)
    measure(GREY, GREY)
    tracemalloc.start()
    try:
        measure(plane, plane)
        assert tracemalloc.get_traced_memory()[1] < plane.nbytes / 3
    finally:
        tracemalloc.stop()
