"""docs/format/cross-plane.md."""

import numpy as np

from .arithmetic import single, total

RIDGE = (1, 1 / 4, 1 / 32, 1 / 32, 2)


def _polynomial(v, k):
    def centre(i):
        mean = np.float32(float(total(v[i][:k])) / k)
        v[i] = v[i] - mean
        return mean

    centre(0)
    v[4] = v[0] * v[0] * (1 / 64)
    *_, mean = (centre(i) for i in range(1, 6))
    a, w = np.zeros((5, 6), np.float32), np.zeros(5, np.float32)
    for r in range(5):
        a[r, r:] = [total(v[r][:k] * v[c][:k]) for c in range(r, 6)]
        a[r, r] = float(a[r, r]) * (1 + 1 / 1024) + k * RIDGE[r]
        for e in range(r):
            a[r, r:] = a[r, r:].astype(float) - float(a[e, r]) / float(a[e, e]) * a[e, r:].astype(float)
    for r in reversed(range(5)):
        rest = float(a[r, 5])
        for c in range(r + 1, 5):
            rest -= float(a[r, c]) * float(w[c])
        w[r] = rest / float(a[r, r])
    return sum((v[i][k:] * w[i] for i in range(5)), mean)


def _vote(v, k, size):
    g, votes, sums = max(size // 8, 1), 0, 0
    for voter in range(g // 2, k, g):
        d = [v[i][k:] - v[i][voter] for i in range(4)]
        distance = 1 + d[0] * d[0] * (1 / 256) + d[1] * d[1] * (1 / 16) + d[2] * d[2] * 8 + d[3] * d[3] * 8
        vote = 1 / (distance * distance)
        votes, sums = votes + vote, sums + vote * v[5][voter]
    return sums / votes


def predict(picture, block, luma):
    size, lines, unit = block.size, range(1, 5 if block.mode == 41 else 2), 2.0 ** (8 - picture.depth)
    border = [(i, -line) for line in lines for i in range(size) if block.y]
    border += [(-line, j) for line in lines for j in range(size) if block.x]
    if not border:
        return picture.grey(size)
    i, j = np.transpose(border + [(i, j) for j in range(size) for i in range(size)])
    planes = luma, picture.planes[1], picture.planes[block.plane]
    y, blue, own = (plane[block.y + j, block.x + i] * unit for plane in planes)
    v = [single(each) for each in (y / 4, blue * (block.plane == 2), i / size, j / size, 0, own)]
    p = _polynomial(v, len(border)) if block.mode == 41 else _vote(v, len(border), size)
    return np.clip(p * (1 / unit) + 0.5, 0, (1 << picture.depth) - 1).astype(np.int64).reshape(size, size)
