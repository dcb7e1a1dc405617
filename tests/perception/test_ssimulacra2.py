"""SSIMULACRA2 against the scores of libjxl 0.11.2's tool, for PNG files of the same pairs."""

import numpy as np
import pytest
from PIL import Image

from percodec import MediaError
from percodec.perception.ssimulacra2 import ssimulacra2


def pairs(photo):
    """Each is made in integers, so that no library's release can change it."""
    wide, ripple = photo.astype(int), np.arange(photo.size).reshape(photo.shape) ** 2 % 7 - 2
    soft = ((wide + np.roll(wide, 1, 0) + np.roll(wide, 1, 1) + np.roll(wide, (1, 1), (0, 1))) // 4).astype(
        np.uint8
    )
    banded, alpha = photo // 16 * 16 + 8, photo[::-1, :, :1]
    deep = photo.astype(np.uint16) * 257
    return {
        "soft": (photo, soft),
        "banded": (photo, banded),
        "last bit": (photo, photo | 1),
        "rippled": (photo, (wide + ripple).clip(0, 255).astype(np.uint8)),
        "odd and small": (photo[:77, :131], banded[:77, :131]),
        "least": (photo[200:208, 300:309], banded[200:208, 300:309]),
        "large": (np.tile(photo, (3, 3, 1)), np.tile(photo & 0xFE, (3, 3, 1))),
        "alpha": (np.dstack([photo, alpha]), np.dstack([soft, alpha])),
        "deep": (deep, deep & 0xFE00 | 0x100),
    }


LIBJXL = {
    "soft": 46.9,
    "banded": 66.06,
    "last bit": 96.09,
    "rippled": 94.09,
    "odd and small": 71.18,
    "least": 95.41,
    "large": 95.61,
    "alpha": 52.42,
    "deep": 96.33,
}


@pytest.fixture(scope="module")
def made(root):
    return pairs(np.asarray(Image.open(root / "docs/sample/coffee.png")))


@pytest.mark.parametrize("name", LIBJXL)
def test_it_agrees_with_libjxl(made, name):
    reference, test = made[name]
    assert ssimulacra2(reference, test, bit_depth=8 * test.itemsize) == pytest.approx(LIBJXL[name], abs=0.2)


def test_equal_pictures_have_100(made):
    assert ssimulacra2(made["soft"][0], made["soft"][0]) == 100


@pytest.mark.parametrize("shapes", [[(8, 8), (8, 8)], [(7, 9, 3), (7, 9, 3)], [(8, 8, 3), (8, 9, 3)]])
def test_other_shapes_are_refused(shapes):
    with pytest.raises(MediaError, match="RGB or RGBA of one shape"):
        ssimulacra2(*(np.zeros(shape, np.uint8) for shape in shapes))
