import numpy as np
import pytest


@pytest.fixture(scope="session")
def gravel():
    from skimage import data

    return data.gravel()


@pytest.fixture(scope="session")
def pair(gravel):
    """Makes a piece of a photograph, and a noisy copy of it."""

    def make(height, width, bit_depth=8, noise=6):
        random = np.random.default_rng([height, width, bit_depth])
        scale = (2**bit_depth - 1) / 255
        clean = gravel[:height, :width] * scale
        noisy = clean + random.normal(0, noise * scale, clean.shape)
        return [np.clip(plane.round(), 0, 2**bit_depth - 1).astype(np.uint16) for plane in (clean, noisy)]

    return make
