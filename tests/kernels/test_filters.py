"""The loop filters against 8.7.2 and 8.7.3."""

from collections import Counter

import numpy as np
import pytest
from kernels.frames import chroma_qp, make_frame, samples_of

from percodec.bitstream.params import SliceHeader
from percodec.jit import array_of
from percodec.picture import Chroma
from percodec.tools.loop import filters
from percodec.tools.loop.sao import BAND, EDGE, OFF
from percodec.tools.rectangles import SIDE_BY_SIDE, STACKED

BETA = (
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18,
    20, 22, 24, 26, 28, 30, 32, 34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54, 56, 58, 60, 62, 64,
)  # fmt: skip
TC = (
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2,
    3, 3, 3, 3, 4, 4, 4, 5, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20, 22, 24,
)  # fmt: skip
WIDTH, HEIGHT = 136, 88
each_format = pytest.mark.parametrize("chroma", list(Chroma))
each_depth = pytest.mark.parametrize("bit_depth", [8, 10, 11, 12])


def clip(low, high, value):
    return min(max(value, low), high)


def in_cells(values, side, shape):
    return values.repeat(side, 0).repeat(side, 1)[: shape[0], : shape[1]]


def random_frame(rng, chroma, bit_depth, header, **fields):
    """Blocky samples that touch both ends of the range, over random transform sizes, QPs and lossless CUs."""
    frame = make_frame(WIDTH, HEIGHT, chroma, bit_depth, header, transquant_bypass=True, **fields)
    units = array_of(frame.work.units)
    units["tu_log2"] = 2
    for log2 in (3, 4, 5):
        units["tu_log2"][in_cells(rng.random(units.shape) < 0.3, 1 << log2 - 2, units.shape)] = log2
    ways = rng.choice([0, 0, STACKED, SIDE_BY_SIDE, 5 * STACKED, STACKED + 4 * SIDE_BY_SIDE], units.shape)
    units["splits"] = in_cells(ways, 8, units.shape) * (units["tu_log2"] > 3)
    qps = np.where(rng.random(units.shape) < 0.3, 48 - 6 * bit_depth, 30)
    units["qp"] = in_cells(rng.integers(qps, 52), 2, units.shape)
    units["bypass"] = in_cells(rng.random(units.shape) < 0.15, 2, units.shape)
    for plane in range(frame.sequence.planes):
        shape = samples_of(frame, plane).shape
        base = in_cells(rng.choice([0, 60, 130, 190, 255], shape), 24, shape)
        rough = rng.normal(0, in_cells(rng.choice([0, 0.5, 2, 6], shape), 16, shape))
        grey = base + in_cells(rng.normal(0, 6, shape), 8, shape) + rough
        samples_of(frame, plane)[:] = np.clip(grey * 2 ** (bit_depth - 8), 0, (1 << bit_depth) - 1)
    return frame


def strong(p, q, tc):
    new = (
        (p[2] + 2 * p[1] + 2 * p[0] + 2 * q[0] + q[1] + 4) >> 3,
        (p[2] + p[1] + p[0] + q[0] + 2) >> 2,
        (2 * p[3] + 3 * p[2] + p[1] + p[0] + q[0] + 4) >> 3,
    )
    return [clip(p[i] - 2 * tc, p[i] + 2 * tc, new[i]) for i in range(3)] + p[3:]


def weak(p, delta, tc, second_too):
    change = clip(-(tc >> 1), tc >> 1, (((p[2] + p[0] + 1) >> 1) - p[1] + delta) >> 1)
    return [p[0] + delta, p[1] + change * second_too, *p[2:]]


def luma_edge(ps, qs, beta, tc, seen):
    """Four lines of samples on each side, nearest first."""
    dp, dq = ([abs(line[2] - 2 * line[1] + line[0]) for line in side] for side in (ps, qs))
    if dp[0] + dq[0] + dp[3] + dq[3] >= beta:
        seen["none"] += 1
        return ps, qs
    is_strong = all(
        2 * (dp[i] + dq[i]) < beta >> 2
        and abs(ps[i][3] - ps[i][0]) + abs(qs[i][0] - qs[i][3]) < beta >> 3
        and abs(ps[i][0] - qs[i][0]) < (5 * tc + 1) >> 1
        for i in (0, 3)
    )
    seen["strong" if is_strong else "weak"] += 1
    lines, flat = [], (beta + (beta >> 1)) >> 3
    for p, q in zip(ps, qs, strict=True):
        delta = (9 * (q[0] - p[0]) - 3 * (q[1] - p[1]) + 8) >> 4
        if is_strong:
            p, q = strong(p, q, tc), strong(q, p, tc)
        elif abs(delta) < 10 * tc:
            delta = clip(-tc, tc, delta)
            p, q = weak(p, delta, tc, dp[0] + dp[3] < flat), weak(q, -delta, tc, dq[0] + dq[3] < flat)
        lines.append((p, q))
    return zip(*lines, strict=True)


def chroma_edge(ps, qs, tc):
    ps, qs = np.array(ps), np.array(qs)
    delta = np.clip((((qs[:, 0] - ps[:, 0]) << 2) + ps[:, 1] - qs[:, 1] + 4) >> 3, -tc, tc)
    ps[:, 0] += delta
    qs[:, 0] -= delta
    return ps, qs


def units_by_sample(frame, plane):
    layer = frame.layers[plane]
    return array_of(frame.work.units).repeat(4 >> layer.shift_y, 0).repeat(4 >> layer.shift_x, 1)


def plain_deblocking(frame, header, plane, qp_offset, seen):
    samples, units = samples_of(frame, plane).astype(int), units_by_sample(frame, plane)
    layer, scale = frame.layers[plane], 1 << frame.sequence.bit_depth - 8
    for shift, direction in ((layer.shift_x, SIDE_BY_SIDE), (layer.shift_y, STACKED)):
        for y, x in np.ndindex(samples.shape[0] // 4, -(-samples.shape[1] // 8)):
            y, x = 4 * y, 8 * x
            before, after = units[y, x - 1], units[y, x]
            halvings = 0 if plane else divmod(int(after["splits"]), 4).count(direction)
            if x == 0 or (x << shift) % (1 << int(after["tu_log2"]) - halvings):
                continue
            qp = (int(before["qp"]) + int(after["qp"]) + 1) >> 1
            qp = chroma_qp(frame.sequence.chroma, qp + qp_offset) if plane else qp
            tc = TC[clip(0, 53, qp + 2 + 2 * header.tc_offset_div2)] * scale
            beta = BETA[clip(0, 51, qp + 2 * header.beta_offset_div2)] * scale
            sides = samples[y : y + 4, x - 1 : x - 5 : -1], samples[y : y + 4, x : x + 4]
            ps, qs = (side.tolist() for side in sides)
            results = chroma_edge(ps, qs, tc) if plane else luma_edge(ps, qs, beta, tc, seen)
            for side, unit, result in zip(sides, (before, after), results, strict=True):
                if not unit["bypass"]:
                    side[:] = np.clip(result, 0, 256 * scale - 1)
        samples, units = samples.T, units.T
    return samples


@each_format
@each_depth
def test_deblocking(chroma, bit_depth):
    rng, seen = np.random.default_rng([chroma, bit_depth]), Counter()
    beta, tc, cb, cr = (int(rng.integers(-limit, limit + 1)) for limit in (6, 6, 12, 12))
    header = SliceHeader(
        qp=30, beta_offset_div2=beta, tc_offset_div2=tc, cb_qp_offset=-cb
    )  # which must not count
    frame = random_frame(rng, chroma, bit_depth, header, ctu_log2=5, cb_qp_offset=cb, cr_qp_offset=cr)
    expected = [
        plain_deblocking(frame, header, plane, (0, cb, cr)[plane], seen)
        for plane in range(frame.sequence.planes)
    ]
    filters.deblock(frame, 1)
    assert set(seen) == {"none", "weak", "strong"}
    for plane, samples in enumerate(expected):
        np.testing.assert_array_equal(samples_of(frame, plane), samples)


def plain_sao(frame, plane):
    samples, layer = samples_of(frame, plane).astype(int), frame.layers[plane]
    y, x = np.indices(samples.shape)
    sao = array_of(frame.work.sao)[
        y << layer.shift_y >> frame.sequence.ctu_log2, x << layer.shift_x >> frame.sequence.ctu_log2, plane
    ]
    band = ((samples >> frame.sequence.bit_depth - 5) - sao["position"]) % 32
    index = np.where((sao["kind"] == BAND) & (band < 4), band + 1, 0)
    padded = np.pad(samples.astype(float), 1, constant_values=np.nan)
    for edge_class, (dx, dy) in enumerate([(-1, 0), (0, -1), (-1, -1), (1, -1)]):
        edge = 2 + sum(np.sign(samples - padded[y + 1 + way * dy, x + 1 + way * dx]) for way in (1, -1))
        category = np.choose(np.nan_to_num(edge, nan=2).astype(int), [1, 2, 0, 3, 4])
        index = np.where((sao["kind"] == EDGE) & (sao["position"] == edge_class), category, index)
    index[units_by_sample(frame, plane)["bypass"] != 0] = 0
    offsets = np.choose(index, [0, *np.moveaxis(sao["offsets"], -1, 0)])
    return np.clip(samples + offsets, 0, (1 << frame.sequence.bit_depth) - 1)


@each_format
@each_depth
@pytest.mark.parametrize("ctu_log2", [4, 5, 6])
def test_sao(chroma, bit_depth, ctu_log2):
    rng = np.random.default_rng([chroma, bit_depth, ctu_log2])
    header = SliceHeader(qp=30, sao_luma=True, sao_chroma=True)
    frame = random_frame(rng, chroma, bit_depth, header, ctu_log2=ctu_log2)
    sao, limit = array_of(frame.work.sao), (1 << min(bit_depth, 10) - 5) - 1
    sao["kind"] = rng.choice([OFF, BAND, EDGE, EDGE], sao.shape)
    sao["position"] = rng.integers(np.where(sao["kind"] == BAND, 32, 4))
    sao["offsets"] = rng.integers(-limit, limit + 1, sao["offsets"].shape)
    expected = [plain_sao(frame, plane) for plane in range(frame.sequence.planes)]
    assert (expected[0] != samples_of(frame)).any()
    filters.apply_sao(frame, 1)
    for plane, samples in enumerate(expected):
        np.testing.assert_array_equal(samples_of(frame, plane), samples)
