"""Frames to run kernels on, and what several references share."""

from functools import cache

import numpy as np

from percodec.bitstream.params import Sequence, SliceHeader
from percodec.jit import array_of
from percodec.picture import Chroma, Format
from percodec.tools.setup import new_frame

SIZES = (4, 8, 16, 32)


def make_frame(width, height, chroma=Chroma.YUV420, bit_depth=8, header=None, **fields):
    format = Format(width=width, height=height, chroma=chroma, bit_depth=bit_depth)
    return new_frame(Sequence(format=format, source=format, **fields), header or SliceHeader(qp=30))


def samples_of(frame, plane=0):
    return array_of(frame.layers[plane].samples)


def hard_blocks(rng, size, low, high):
    """Noise, both extremes, and the patterns of extremes that overflow sums first."""
    checks = np.indices((size, size)).sum(0) % 2
    masks = (checks, 0 * checks, 0 * checks + 1, rng.integers(0, 2, (size, size)))
    blocks = [rng.integers(low, high + 1, (size, size)), *(np.where(mask, high, low) for mask in masks)]
    return [block.astype(np.int16) for block in blocks]


def coding_order(frame):
    """MinTbAddrZs (6.5.2), for each luma sample."""
    y, x = np.indices((frame.sequence.height, frame.sequence.width))
    order = (
        (y >> frame.sequence.ctu_log2) * frame.sequence.columns + (x >> frame.sequence.ctu_log2)
    ) << 2 * frame.sequence.ctu_log2
    for bit in range(2, frame.sequence.ctu_log2):
        order += ((x >> bit & 1) + 2 * (y >> bit & 1)) << 2 * bit
    return order


def chroma_qp(chroma, qp):
    """Table 8-10."""
    if chroma != Chroma.YUV420:
        return min(qp, 51)
    middle = (29, 30, 31, 32, 33, 33, 34, 34, 35, 35, 36, 36, 37, 37)
    return qp if qp < 30 else middle[qp - 30] if qp <= 43 else qp - 6


@cache
def dct_matrix(size):
    """transMatrix (8.6.4.2): each entry is the table's magnitude nearest to the true cosine's angle."""
    by_angle = {0: 64, 16: 64, 8: 83, 24: 36}
    by_angle |= dict(zip(range(4, 32, 8), (89, 75, 50, 18), strict=True))
    by_angle |= dict(zip(range(2, 32, 4), (90, 87, 80, 70, 57, 43, 25, 9), strict=True))
    odd = (90, 90, 88, 85, 82, 78, 73, 67, 61, 54, 46, 38, 31, 22, 13, 4)
    by_angle |= dict(zip(range(1, 32, 2), odd, strict=True))
    cosines = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    angles = np.rint(np.arccos(abs(cosines)) * 64 / np.pi)
    return np.vectorize(by_angle.get)(angles) * np.sign(cosines).astype(int)


def ssim(first, second, bit_depth):
    """Jin eq. 1."""
    c1, c2 = (0.01 * (2**bit_depth - 1)) ** 2, (0.03 * (2**bit_depth - 1)) ** 2
    a, b = first.mean(), second.mean()
    covariance = ((first - a) * (second - b)).mean()
    return (
        (2 * a * b + c1) * (2 * covariance + c2) / ((a * a + b * b + c1) * (first.var() + second.var() + c2))
    )
