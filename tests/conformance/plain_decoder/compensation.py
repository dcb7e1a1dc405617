"""Prediction by motion (8.5.3.3), and its refinements in docs/format/motion.md."""

import numpy as np

from .arithmetic import single
from .bins import wrapped

LUMA = ((0, 0, 0, 64, 0, 0, 0, 0), (-1, 4, -10, 58, 17, -5, 1, 0), (-1, 4, -11, 40, 40, -11, 4, -1))
CHROMA = ((0, 64, 0, 0), (-2, 58, 10, -2), (-4, 54, 16, -2), (-6, 46, 28, -4), (-4, 36, 36, -4))


def signed_16(value):
    return (value + 32768) % 65536 - 32768


def _taps(table, phase):
    """The later phases mirror the earlier."""
    return table[phase] if phase < len(table) else table[2 * (len(table) - 1) - phase][::-1]


def _interpolated(picture, plane, area, side, motion):
    """At 14 bits. The area is in luma samples. A whole sample's filter only scales it."""
    (index, dx, dy), (sx, sy) = motion[side], picture.shifts[plane]
    x, y, width, height = (value >> shift for value, shift in zip(area, (sx, sy, sx, sy), strict=True))
    table, steps, dx, dy = (CHROMA, 8, 2 * dx >> sx, 2 * dy >> sy) if plane else (LUMA, 4, dx, dy)
    reference, count = picture.reference(side, index).planes[plane], len(table[0])
    rows = np.arange(height + count - 1) + y + dy // steps - (count // 2 - 1)
    columns = np.arange(width + count - 1) + x + dx // steps - (count // 2 - 1)
    samples = reference.take(rows, 0, mode="clip").take(columns, 1, mode="clip")
    across = sum(tap * samples[:, k : k + width] for k, tap in enumerate(_taps(table, dx % steps)))
    across >>= picture.depth - 8
    return sum(tap * across[k : k + height] for k, tap in enumerate(_taps(table, dy % steps))) >> 6


def standard_prediction(picture, plane, area, motion):
    weights, sides = picture.header.weights, [side for side in (0, 1) if motion[side]]
    shift = 14 - picture.depth + (weights.log2[plane > 0] if weights else 0)
    pairs = [weights.entries[side][motion[side][0]][plane] if weights else (1, 0) for side in sides]
    terms = [
        _interpolated(picture, plane, area, side, motion) * w
        for side, (w, _) in zip(sides, pairs, strict=True)
    ]
    offset = sum(offset for _, offset in pairs)
    if len(sides) == 1:
        return picture.clipped((terms[0] + (1 << shift - 1) >> shift) + offset)
    return picture.clipped(sum(terms) + (offset + 1 << shift) >> shift + 1)


def _moved(motion, u, v):
    return tuple(
        (i, x + 4 * u * way, y + 4 * v * way) for (i, x, y), way in zip(motion, (1, -1), strict=True)
    )


def _bilateral_shift(picture, area, motion):
    def mismatch(u, v):
        first, second = (_interpolated(picture, 0, area, side, _moved(motion, u, v)) >> 4 for side in (0, 1))
        return abs(first - second)[::2].sum()

    costs = {(0, 0): 3 * mismatch(0, 0) >> 2}
    if costs[0, 0] >= 2 * area[2] * area[3]:
        costs |= {(u, v): mismatch(u, v) for v in range(-2, 3) for u in range(-2, 3) if u or v}
    return min(costs, key=costs.get)


def _slopes(values):
    return values[1:-1, 2:] - values[1:-1, :-2], values[2:, 1:-1] - values[:-2, 1:-1]


def _with_flow(picture, area, motion):
    x, y, width, height = area
    first, second = (
        _interpolated(picture, 0, (x - 3, y - 3, width + 6, height + 6), s, motion) for s in (0, 1)
    )
    (gx, gy), (sx, sy) = _slopes((first >> 4) + (second >> 4)), _slopes(first - second)
    gt, total = ((second >> 4) - (first >> 4))[1:-1, 1:-1], (first + second)[3:-3, 3:-3]
    for j in range(0, height, 4):
        for i in range(0, width, 4):
            window, own = np.s_[j : j + 8, i : i + 8], np.s_[j + 2 : j + 6, i + 2 : i + 6]
            products = gx * gx, gx * gy, gy * gy, gx * gt, gy * gt
            xx, xy, yy, xt, yt = (single(wrapped(each[window].sum())) for each in products)
            a, b = xx + 2048, yy + 2048
            scale = 2 / np.maximum(a * b - xy * xy, 1)
            across, down = (np.clip(v * scale, -1, 1) * 0.25 for v in (b * xt - xy * yt, a * yt - xy * xt))
            total[j : j + 4, i : i + 4] += (single(sx[own]) * across + single(sy[own]) * down).astype(
                np.int64
            )
            picture.seen.add(("flow at its limit", abs(across.item()) == 0.25))
    return picture.clipped(total + (1 << 14 - picture.depth) >> 15 - picture.depth)


def _put(picture, plane, area, samples):
    sx, sy = picture.shifts[plane]
    picture.planes[plane][area[1] >> sy :, area[0] >> sx :][: len(samples), : samples.shape[1]] = samples


def _is_refined(picture, part, motion):
    if not all(motion) or picture.header.weights or min(part.width, part.height) < 8:
        return False
    d0, d1 = (picture.distance(side, motion[side][0]) for side in (0, 1))
    return 3 * abs(d0 + d1) <= abs(d0 - d1)


def compensate(picture, part, motion, is_merged):
    """Puts a part's prediction in the picture."""
    tools, refined = picture.tools, _is_refined(picture, part, motion)
    for y in range(0, part.height, 16):
        for x in range(0, part.width, 16):
            area, own = (part.x + x, part.y + y, min(part.width - x, 16), min(part.height - y, 16)), motion
            if refined and tools.bilateral and is_merged:
                shift = _bilateral_shift(picture, area, motion)
                own = _moved(motion, *shift)
                picture.seen |= {("shift", *shift), ("matched in", picture.chroma)}
            luma = _with_flow(picture, area, own) if refined and tools.optical_flow else None
            _put(picture, 0, area, standard_prediction(picture, 0, area, own) if luma is None else luma)
            own = [side and (side[0], signed_16(side[1]), signed_16(side[2])) for side in own]
            for plane in range(1, len(picture.planes)):
                _put(picture, plane, area, standard_prediction(picture, plane, area, own))
    picture.seen.add(("lists", all(motion), bool(picture.header.weights)))
