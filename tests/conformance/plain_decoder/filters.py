"""Deblocking (8.7.2), SAO (8.7.3), and docs/format/restoration.md."""

from functools import cache

import numpy as np

from .arithmetic import LEVEL_SCALE
from .bins import wrapped
from .picture import TRAINED, clip

BETA = (0,) * 16 + tuple(range(6, 18)) + tuple(range(18, 65, 2))  # Table 8-12
TC = (
    (0,) * 18
    + (1,) * 9
    + (2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 5, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20, 22, 24)
)


def _by_sample(picture, name, plane=0):
    sx, sy = picture.shifts[plane]
    values = np.array([[getattr(place, name) for place in row] for row in picture.places], np.int64)
    return values.repeat(4 >> sy, 0).repeat(4 >> sx, 1)


def _ctu(picture, plane, column, row):
    height, width = (1 << picture.sequence.ctu_log2 - shift for shift in picture.shifts[plane][::-1])
    return np.s_[row * height : (row + 1) * height, column * width : (column + 1) * width]


def _strong(p, q, tc):
    new = [
        p[2] + 2 * p[1] + 2 * p[0] + 2 * q[0] + q[1] + 4 >> 3,
        p[2] + p[1] + p[0] + q[0] + 2 >> 2,
        2 * p[3] + 3 * p[2] + p[1] + p[0] + q[0] + 4 >> 3,
        p[3],
    ]
    return np.clip(new, p - 2 * tc, p + 2 * tc)


def _luma_edge(p, q, beta, tc):
    """Each side is indexed by the distance from the edge, and then by the line."""
    dp, dq = (abs(side[2] - 2 * side[1] + side[0])[::3] for side in (p, q))
    if dp.sum() + dq.sum() >= beta:
        return p, q
    spread, jump = (abs(p[3] - p[0]) + abs(q[0] - q[3]))[::3], abs(p[0] - q[0])[::3]
    if all((2 * (dp + dq) < beta >> 2) & (spread < beta >> 3) & (jump < 5 * tc + 1 >> 1)):
        return _strong(p, q, tc), _strong(q, p, tc)
    delta = 9 * (q[0] - p[0]) - 3 * (q[1] - p[1]) + 8 >> 4
    filtered, delta = abs(delta) < 10 * tc, np.clip(delta, -tc, tc)
    for side, change, bend in (p, delta, dp), (q, -delta, dq):
        if bend.sum() < beta + (beta >> 1) >> 3:
            second = (side[2] + side[0] + 1 >> 1) - side[1] + change >> 1
            side[1] += filtered * np.clip(second, -(tc >> 1), tc >> 1)
        side[0] += filtered * change
    return p, q


def _chroma_edge(p, q, tc):
    delta = np.clip(4 * (q[0] - p[0]) + p[1] - q[1] + 4 >> 3, -tc, tc)
    p[0] += delta
    q[0] -= delta
    return p, q


def _targets(picture, motion):
    return [(picture.distance(side, own[0]), *own[1:]) for side, own in enumerate(motion) if own]


def strength(picture, x, y, vertical):
    """bS (8.7.2.4) of the edge before a luma position. Within a part, the motions are the same."""
    p, q = picture.at(x - vertical, y - (not vertical)), picture.at(x, y)
    is_transform_edge = (x if vertical else y) % (1 << q.tu) == 0
    if not (p.inter and q.inter):
        return 2 * is_transform_edge
    if is_transform_edge and (p.has_levels or q.has_levels):
        return 1
    first, second = _targets(picture, p.motion), _targets(picture, q.motion)

    def are_near(own, other):
        return own[0] == other[0] and abs(own[1] - other[1]) < 4 and abs(own[2] - other[2]) < 4

    return int(
        len(first) != len(second) or not any(all(map(are_near, first, s)) for s in (second, second[::-1]))
    )


def deblock(picture, plane):
    header, sequence, scale = picture.header, picture.sequence, 1 << picture.depth - 8
    arrays = [picture.planes[plane], *(_by_sample(picture, name, plane) for name in ("qp", "bypass"))]
    sx, sy = picture.shifts[plane]
    for vertical in (True, False):
        arrays = [array.T for array in arrays]  # so that the edge lies between two rows
        samples, qps, bypass = arrays
        for edge in range(8, len(samples), 8):
            for line in range(0, samples.shape[1], 4):
                x, y = (edge, line) if vertical else (line, edge)
                if (bs := strength(picture, x << sx, y << sy, vertical)) <= (plane > 0):
                    continue
                qp = qps[edge - 1, line] + qps[edge, line] + 1 >> 1
                if plane:
                    qp = picture.chroma_qp(qp + (sequence.cb_qp_offset, sequence.cr_qp_offset)[plane - 1])
                tc = TC[clip(qp + 2 * (bs - 1) + 2 * header.tc_offset_div2, 0, 53)] * scale
                beta = BETA[clip(qp + 2 * header.beta_offset_div2, 0, 51)] * scale
                lines = samples[:, line : line + 4]
                sides = lines[edge - 1 : edge - 5 : -1], lines[edge : edge + 4]
                p, q = (side.copy() for side in sides)
                results = _chroma_edge(p, q, tc) if plane else _luma_edge(p, q, beta, tc)
                for side, result, kept in zip(sides, results, bypass[edge - 1 : edge + 1, line], strict=True):
                    if not kept:
                        side[:] = picture.clipped(result)


def sample_offsets(picture, plane):
    samples = picture.planes[plane]
    (y, x), changes = np.indices(samples.shape), np.zeros_like(samples)
    padded = np.pad(samples.astype(float), 1, constant_values=np.nan)
    for (column, row, own), (kind, position, offsets) in picture.sao.items():
        if own != plane or not kind:
            continue
        if kind == 1:
            index = np.minimum(((samples >> picture.depth - 5) - position) % 32, 4)
        else:
            dx, dy = ((1, 0), (0, 1), (1, 1), (-1, 1))[position]
            shape = sum(np.sign(samples - padded[y + 1 + way * dy, x + 1 + way * dx]) for way in (1, -1))
            index = np.array([0, 1, 4, 2, 3])[2 + np.nan_to_num(shape).astype(int)]
        area = _ctu(picture, plane, column, row)
        changes[area] = np.array([*offsets, 0])[index[area]]
    picture.planes[plane] = picture.clipped(samples + changes * (1 - _by_sample(picture, "bypass", plane)))


@cache
def _layers(name):
    text = (TRAINED / f"{name}_restoration.txt").read_text()
    return [np.loadtxt(section.splitlines()[1:], np.int64) for section in text.split("#")[1:]]


def _layer(values, table):
    """`values` is indexed by row, column and input. A 3x3 layer loses a cell on each side."""
    if table.shape[1] - 1 > values.shape[2]:
        rows, columns = values.shape[0] - 2, values.shape[1] - 2
        values = np.concatenate([values[j : j + rows, i : i + columns] for j, i in np.ndindex(3, 3)], 2)
    return wrapped(table[:, 0] + values @ table[:, 1:].T) >> 11


def _inputs(picture, gain):
    middle, sx, sy = 1 << picture.depth - 1, picture.sx, picture.sy
    inputs = [(picture.planes[0][j::2, i::2] - middle) * gain >> 12 for j, i in np.ndindex(2, 2)]
    for samples in picture.planes[1:]:
        total = samples.reshape(picture.height // 2, 2 - sy, -1, 2 - sx).sum((1, 3)) << sx + sy
        inputs.append((total - 4 * middle) * gain >> 14)
    inputs += [np.zeros_like(inputs[0])] * (6 - len(inputs))
    qp, activity, tu = (_by_sample(picture, name)[::2, ::2] for name in ("qp", "activity", "tu"))
    y, x = 2 * np.indices(tu.shape)
    inputs += [64 * np.clip(qp - picture.header.qp, -12, 12), 64 * activity]
    inputs += [256 * (x % (1 << tu) == 0), 256 * (y % (1 << tu) == 0)]
    if picture.tools.deep_restoration:
        inter, both = _by_sample(picture, "inter")[::2, ::2] > 0, 0 * tu
        for j, i in zip(*np.nonzero(inter), strict=True):
            u, v = 2 * int(i), 2 * int(j)
            both[j, i] = all(picture.at(u, v).motion)
            inputs[8][j, i] = 256 * (u > 0 and u % 4 == 0 and strength(picture, u, v, True) > 0)
            inputs[9][j, i] = 256 * (v > 0 and v % 4 == 0 and strength(picture, u, v, False) > 0)
        inputs += [128 * (tu - 3), 256 * inter, 256 * both, 64 * picture.span * inter]
    return np.stack(inputs, 2)


def restore(picture):
    if picture.tools.deep_restoration:
        name = "deep" if picture.tools.deep_restoration.deep_from <= picture.span else "light"
    else:
        name = "large" if picture.tools.restoration.large else "small"
    (first, *middle, last), qp = _layers(name), max(picture.header.qp, 10) + 6 * (picture.depth - 8)
    unit, halo = 16 * LEVEL_SCALE[qp % 6] << qp // 6, 1 + len(middle) // 2
    inputs = np.pad(_inputs(picture, 2**30 // unit), ((halo, halo), (halo, halo), (0, 0)), "edge")
    trunk = np.clip(_layer(inputs, first), 0, 32767)
    for narrowing, widening in zip(middle[::2], middle[1::2], strict=True):
        narrow = np.clip(_layer(trunk, narrowing), -32767, 32767)
        trunk = np.clip(trunk[1:-1, 1:-1] + _layer(narrow, widening), 0, 32767)
    limit = 2 << picture.depth
    cells = np.clip(np.clip(_layer(trunk, last), -32767, 32767) * unit + 32768 >> 16, -limit, limit)
    corrections = []
    for plane, (sx, sy) in enumerate(picture.shifts):
        y, x = np.indices(picture.planes[plane].shape)
        output = 3 + plane if plane else 2 * (y & 1) + (x & 1)
        corrections.append(
            cells[y << sy >> 1, x << sx >> 1, output] * (1 - _by_sample(picture, "bypass", plane))
        )
    for (column, row, plane), strength in picture.strengths.items():
        area, samples = _ctu(picture, plane, column, row), picture.planes[plane]
        change = corrections[plane][area] * strength + 4 >> 3
        samples[area] = picture.clipped(samples[area] + change)
        if change.any():
            picture.seen |= {
                ("network", name, plane),
                ("restored format", picture.chroma),
                ("restored slice", name, picture.is_predicted),
            }
