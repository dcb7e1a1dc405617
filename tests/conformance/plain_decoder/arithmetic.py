"""The floats of docs/format.md, and the transform matrices.

Singles are float32 arrays, with which numpy rounds a Python number to single. Doubles are Python floats.
"""

from functools import cache

import numpy as np

LN2 = 0.6931471805599453
LEVEL_SCALE = (40, 45, 51, 57, 64, 72)
COSINES = (
    90, 90, 90, 89, 88, 87, 85, 83, 82, 80, 78, 75, 73, 70, 67, 64,
    61, 57, 54, 50, 46, 43, 38, 36, 31, 25, 22, 18, 13, 9, 4, 0,
)  # fmt: skip
SINES = {
    4: "29 55 74 84",
    8: "17 32 46 60 71 78 85 86",
    16: "8 17 25 33 40 48 55 62 68 73 77 81 85 87 88 88",
    32: "4 9 13 17 21 26 30 34 38 42 46 50 53 56 60 63 66 68 72 74 77 78 80 82 84 85 86 87 88 89 90 90",
}


def single(values):
    return np.atleast_1d(values).astype(np.float32)


def log2_singles(v):
    e = v.view(np.int32) - 0x3F3504F3 >> 23
    m = (v.view(np.int32) - (e << 23)).view(np.float32)
    r = (m - 1) / (m + 1)
    s = r * r
    return single(e) + (((s * (1 / 7) + 1 / 5) * s + 1 / 3) * s + 1) * r * (2 / LN2)


def exp2_singles(v):
    v = np.clip(v, -100, 100)
    w = (v + 128.5).astype(np.int32) - 128
    t = (v - single(w)) * LN2
    p = (((((t * (1 / 720) + 1 / 120) * t + 1 / 24) * t + 1 / 6) * t + 1 / 2) * t + 1) * t + 1
    return (p.view(np.int32) + (w << 23)).view(np.float32)


def log2(v):
    return log2_singles(single(max(v, 1e-30))).item()


def exp2(v):
    return exp2_singles(single(v)).item()


def total(block):
    sums = np.zeros(16, np.float32)
    for sixteen in block.reshape(-1, 16):
        sums += sixteen
    for h in (8, 4, 2, 1):
        sums = sums[:h] + sums[h:]
    return sums.item()


@cache
def cosine_matrix(size):
    """8.6.4.2, whose entries repeat as a cosine of so many 64ths of pi does."""

    def entry(j):
        j = min(j % 128, -j % 128)
        return 64 if j == 0 else COSINES[j - 1] if j <= 32 else -COSINES[63 - j]

    return np.array([[entry(32 // size * k * (2 * i + 1)) for i in range(size)] for k in range(size)])


@cache
def sine_matrix(size):
    values, half = [0, *map(int, SINES[size].split())], 2 * size + 1

    def entry(j):
        return -entry(j - half) if j >= half else values[min(j, half - j)]

    return np.array([[entry((2 * k + 1) * (i + 1) % (2 * half)) for i in range(size)] for k in range(size)])
