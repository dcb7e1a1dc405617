"""docs/format/prediction.md, and H.265's intra prediction (8.4.4.2)."""

import numpy as np

from . import cross_plane, jin, searches
from .picture import COPY, DC, FROM_LUMA, MATCH, PLANAR, TEMPLATE, clip

ANGLES = (
    None, None, 32, 26, 21, 17, 13, 9, 5, 2, 0, -2, -5, -9, -13, -17, -21, -26,
    -32, -26, -21, -17, -13, -9, -5, -2, 0, 2, 5, 9, 13, 17, 21, 26, 32,
)  # fmt: skip


def _border(picture, block, heading):
    """p[-1 ..][-1] and p[-1][-1 ..], and whether they were filtered."""
    size, x, y, (sx, sy) = block.size, block.x, block.y, picture.shifts[block.plane]
    ring = [(x - 1, y + j) for j in range(2 * size - 1, -2, -1)] + [(x + i, y - 1) for i in range(2 * size)]
    found = {
        (u, v): picture.planes[block.plane][v, u]
        for u, v in ring
        if picture.available(x << sx, y << sy, u << sx, v << sy)
    }
    last = next(iter(found.values()), 1 << picture.depth - 1)
    p = np.array([last := found.get(place, last) for place in ring])
    distance = min(abs(heading - 20), abs(heading - 52)) / 2
    filtered = heading != 2 * DC and size > 4 and (block.plane == 0 or picture.chroma == 3)
    filtered = filtered and distance > {8: 7, 16: 1, 32: 0}[size]
    if filtered:
        strong = size == 32 and block.plane == 0 and picture.sequence.strong_smoothing
        if strong and all(abs(p[i] + p[i + 64] - 2 * p[i + 32]) < 1 << picture.depth - 5 for i in (0, 64)):
            k = np.arange(64)
            p[:128] = np.concatenate([(64 - k) * p[i] + k * p[i + 64] + 32 >> 6 for i in (0, 64)])
            picture.seen.add("strong smoothing")
        else:
            p[1:-1] = p[:-2] + 2 * p[1:-1] + p[2:] + 2 >> 2
    return p[2 * size :], p[2 * size :: -1], filtered


def _weight(distance, reach):
    return 32 >> np.minimum(2 * distance >> reach, 6)


def _planar_or_dc(above, left, block, mode, fine):
    size, n = block.size, block.n
    y, x = np.indices((size, size))
    if mode == PLANAR:
        across = (size - 1 - x) * left[y + 1] + (x + 1) * above[size + 1]
        v = across + (size - 1 - y) * above[x + 1] + (y + 1) * left[size + 1] + size >> n + 1
    else:
        mean = above[1 : size + 1].sum() + left[1 : size + 1].sum() + size >> n + 1
        v = np.full((size, size), mean)
        if block.plane == 0 and size < 32 and not fine:
            v[0], v[:, 0] = (side[1 : size + 1] + 3 * mean + 2 >> 2 for side in (above, left))
            v[0, 0] = left[1] + 2 * mean + above[1] + 2 >> 2
    if fine:
        reach = n - 1 >> 1
        v = v + ((left[y + 1] - v) * _weight(x, reach) + (above[x + 1] - v) * _weight(y, reach) + 32 >> 6)
    return v


def _angle(picture, block, above, left, heading, filtered):
    """For a heading from 36 up. With even headings, the linear form equals H.265's."""
    size, n, fine = block.size, block.n, picture.tools.fine_prediction
    slope = ANGLES[heading // 2] + ANGLES[(heading + 1) // 2]
    inverse = (32768 // abs(slope) + 1) // 2 if slope else 0

    def ref(i):
        projected = left[np.clip(-i * inverse + 128 >> 8, 0, 2 * size)]
        return np.where(i >= 0, above[np.clip(i, 0, 2 * size)], projected)

    y, x = np.indices((size, size))
    i, f = x + ((y + 1) * slope >> 6), (y + 1) * slope % 64
    if filtered or not fine:
        v = ref(i + 1) + ((ref(i + 2) - ref(i + 1)) * f + 32 >> 6)
    else:
        t0, t3 = -f * (64 - f) ** 2 + 4096 >> 13, -(64 - f) * f**2 + 4096 >> 13
        t2 = f * (4096 + 256 * f - 3 * f**2) + 4096 >> 13
        taps = t0, 64 - t0 - t2 - t3, t2, t3
        v = picture.clipped(sum(tap * ref(i + k) for k, tap in enumerate(taps)) + 32 >> 6)
    if not fine:
        if slope == 0 and block.plane == 0 and size < 32:
            v[:, 0] = picture.clipped(above[1] + (left[1 : size + 1] - left[0] >> 1))
        return v
    reach = min(n + 9 - (6 * inverse - 2).bit_length(), 2) if slope else n - 1 >> 1
    if slope < 0 or reach < 0:
        return v
    weight = _weight(x, reach)
    reached = np.where(weight > 0, 1 + y + ((x + 1) * inverse + 128 >> 8), 0)
    pull = left[reached] - v if slope else left[y + 1] - left[0]
    return picture.clipped(v + (pull * weight + 32 >> 6))


def _directional(picture, block):
    same_as_luma = block.plane == 0 or (block.mode == block.home.mode and picture.chroma != 2)
    heading = 2 * block.mode + (block.home.half if same_as_luma else 0)
    above, left, filtered = _border(picture, block, heading)
    picture.seen.add(("heading", heading, picture.tools.fine_prediction))
    if block.mode <= DC:
        return _planar_or_dc(above, left, block, block.mode, picture.tools.fine_prediction)
    if heading >= 36:
        return _angle(picture, block, above, left, heading, filtered)
    return _angle(picture, block, left, above, heading, filtered).T


def _from_luma(picture, block):
    x, y, size, sx, sy = block.x, block.y, block.size, picture.sx, picture.sy
    luma = picture.planes[0].reshape(picture.height >> sy, 1 + sy, -1, 1 + sx).sum((1, 3)) << 2 - sx - sy
    if block.mode > FROM_LUMA + 2:
        return cross_plane.predict(picture, block, luma)
    sides = []
    if y > 0 and (block.mode != FROM_LUMA + 2 or x == 0):
        sides.append(np.s_[y - 2 : y, x : x + size])
    if x > 0 and (block.mode != FROM_LUMA + 1 or y == 0):
        sides.append(np.s_[y : y + size, x - 2 : x])
    if not sides:
        return picture.grey(size)
    ys, cs = (
        np.concatenate([p[side].ravel() for side in sides]) for p in (luma, picture.planes[block.plane])
    )
    k = len(ys)
    variance = k * (ys @ ys) - ys.sum() ** 2 + (k * k << 2 * (picture.depth - 6))
    slope = clip(4096 * (k * (ys @ cs) - ys.sum() * cs.sum()) // variance, -4096, 4096)
    offset = (4096 * cs.sum() - slope * ys.sum()) // k
    return picture.clipped(slope * luma[y : y + size, x : x + size] + offset + 2048 >> 12)


def _copied_chroma(picture, block):
    above, left, _ = _border(picture, block, 2 * PLANAR)
    result = _planar_or_dc(above, left, block, PLANAR, False)
    samples, sx, sy = picture.planes[block.plane], picture.sx, picture.sy
    corner = block.x << sx & -8, block.y << sy & -8
    for j, i in np.ndindex(result.shape):
        x, y = block.x + i << sx & -4, block.y + j << sy & -4
        place = picture.at(x, y)
        dx, dy = place.vector
        ox, oy = dx & sx, dy & sy
        if place.mode in (MATCH, COPY) and picture.available(*corner, x + dx + 3 + ox, y + dy + 3 + oy):
            u, v = block.x + i + (dx >> sx), block.y + j + (dy >> sy)
            result[j, i] = sum(samples[v + b, u + a] for a in (0, ox) for b in (0, oy)) + 2 >> 2
            picture.seen.add(("chroma between samples", ox, oy))
        else:
            picture.seen.add("chroma left planar")
    return result


def predict(picture, block):
    mode = block.mode
    if mode < TEMPLATE:
        return _directional(picture, block)
    picture.seen.add(("chroma mode", mode, picture.chroma) if block.plane else ("luma mode", mode, block.n))
    if mode >= FROM_LUMA:
        return _from_luma(picture, block)
    if block.plane:
        return _copied_chroma(picture, block)
    if mode == COPY:
        return picture.luma(block.x + block.home.vector[0], block.y + block.home.vector[1], block.size)
    return (searches.thin_template if mode == MATCH else jin.template_matching)(picture, block)
