"""The STSIM kernels against a steerable pyramid made with the FFT."""

import numpy as np
import pytest

from percodec.perception import ssim, stsim
from percodec.perception.measures.stsim import stsim_distortion

C = 0.001


def split(spectrum):
    """The high and the low part, by Castleman's raised cosine from 1/4 to 1/2 cycle a sample."""
    frequency = np.fft.fftfreq(len(spectrum))
    radius = np.hypot(frequency[:, None], frequency)
    low = np.where(radius < 0.25, 1, np.where(radius > 0.5, 0, np.cos(2 * np.pi * (radius - 0.25))))
    return spectrum * np.sqrt(1 - low**2), spectrum * low


def pyramid(block):
    """Each band at the block's size, with the spacing of its own samples. The oriented ones come last."""
    size = len(block)
    frequency = np.fft.fftfreq(size)
    radius, angle = np.hypot(frequency[:, None], frequency), np.arctan2(frequency[:, None], frequency)
    high, low = split(np.fft.fft2(block))
    oriented, spacing = [], 1
    for _ in range(2 if size >= 16 else 1):
        edge = 0.125 / spacing
        gain = np.sqrt((1 + np.cos(np.pi * (np.clip(radius, edge, 2 * edge) - edge) / edge)) / 2)
        ring, low = -1j * low * np.sqrt(1 - gain**2), low * gain
        oriented += [(ring * np.cos(angle), spacing), (ring * np.sin(angle), spacing)]
        spacing *= 2
    return [(np.fft.ifft2(band).real, step) for band, step in [(high, 1), (low, spacing), *oriented]]


def correlation(first, second):
    covariance = np.mean((first - first.mean()) * (second - second.mean()))
    return covariance / np.sqrt((first.var() + C) * (second.var() + C))


def plain_stsim(first, second):
    xs, ys, terms = pyramid(first), pyramid(second), []
    for (x, step), (y, _) in zip(xs, ys, strict=True):
        score = (2 * abs(x.mean() * y.mean()) + C) / (x.mean() ** 2 + y.mean() ** 2 + C)
        score *= (2 * x.std() * y.std() + C) / (x.var() + y.var() + C)
        for axis in (0, 1):
            score *= (
                1 - abs(correlation(x, np.roll(x, step, axis)) - correlation(y, np.roll(y, step, axis))) / 2
            )
        terms.append(score**0.25)
    for a, b in [(2, 3), (4, 5), (2, 4), (3, 5)] if len(xs) == 6 else [(2, 3)]:
        rho_x, rho_y = (correlation(abs(bands[a][0]), abs(bands[b][0])) for bands in (xs, ys))
        terms.append(1 - abs(rho_x - rho_y) / 2)
    return np.mean(terms)


@pytest.mark.parametrize("size", [4, 8, 16, 32])
def test_the_plain_pyramid_keeps_the_energy(gravel, size):
    block = gravel[:size, :size].astype(float)
    assert sum((band**2).sum() for band, _ in pyramid(block)) == pytest.approx((block**2).sum())


@pytest.mark.parametrize("size", [4, 8, 16, 32])
@pytest.mark.parametrize("depth", [8, 10, 12])
def test_the_kernel_is_the_plain_form(pair, size, depth):
    texture, noisy = pair(size, size, depth)
    peak, (rows, columns) = 2**depth - 1, np.indices((size, size))
    noise = np.random.default_rng(size).integers(0, peak + 1, (size, size))
    blocks = [texture, noisy, texture.T, noise, rows * 7, columns // 2 % 2 * peak, 0 * rows, 0 * rows + peak]
    for first in blocks:
        for second in blocks:
            expected = 1 - plain_stsim(first / 2 ** (depth - 8), second / 2 ** (depth - 8))
            flat = (np.ascontiguousarray(block, np.int16) for block in (first, second))
            assert stsim_distortion(*flat, size, depth) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("shape", "size", "depth"), [((1, 1), 32, 8), ((70, 33), 32, 16), ((9, 20), 8, 10)])
def test_a_picture_has_the_mean_of_its_blocks(pair, shape, size, depth):
    planes = pair(*shape, depth, noise=20)
    x, y = (np.pad(p, [(0, -side % size) for side in shape], "edge") / 2 ** (depth - 8) for p in planes)
    corners = [(top, left) for top in range(0, shape[0], size) for left in range(0, shape[1], size)]
    scores = [plain_stsim(x[t : t + size, u : u + size], y[t : t + size, u : u + size]) for t, u in corners]
    assert stsim(*planes, bit_depth=depth, block_size=size) == pytest.approx(np.mean(scores), abs=1e-4)


def test_a_moved_texture_is_the_same_texture(gravel):
    block = gravel[:32, :32]
    moved = np.roll(block, (5, 9), (0, 1))
    assert stsim(block, moved) == pytest.approx(1, abs=1e-5)
    assert ssim(block, moved) < 0.3
