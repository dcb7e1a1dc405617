"""The restoration filter against a plain convolution of the whole picture."""

import numpy as np
import pytest
import skimage.data
from kernels.frames import make_frame, samples_of
from numpy.lib.stride_tricks import sliding_window_view

from percodec import trained
from percodec.bitstream.extensions import DeepRestoration, Extensions, Restoration
from percodec.bitstream.params import B_SLICE, SliceHeader
from percodec.jit import array_of
from percodec.picture import Chroma
from percodec.tools.frame import MODE_INTER
from percodec.tools.loop import filters, network
from percodec.tools.loop.network import NETWORKS, layers

WIDTH, HEIGHT = 280, 72  # two tiles across
TOOLS = {
    "small": Extensions(restoration=Restoration(large=0)),
    "large": Extensions(restoration=Restoration(large=1)),
    "light": Extensions(deep_restoration=DeepRestoration(deep_from=4)),
    "deep": Extensions(deep_restoration=DeepRestoration(deep_from=3)),
}


def step_of(frame):
    """In 1024ths."""
    qp = max(frame.slice.qp, 10) + 6 * (frame.sequence.bit_depth - 8)
    return 16 * (40, 45, 51, 57, 64, 72)[qp % 6] << qp // 6


def by_cell(units):
    return units.astype(int).repeat(2, 0).repeat(2, 1)


def plain_inputs(frame, count):
    gain, middle, units = (
        (1 << 30) // step_of(frame),
        1 << frame.sequence.bit_depth - 1,
        array_of(frame.work.units),
    )
    luma = samples_of(frame).astype(int) - middle
    inputs = [luma[y::2, x::2] * gain >> 12 for y, x in np.ndindex(2, 2)] + [0 * luma[::2, ::2]] * 2
    for plane in range(1, frame.sequence.planes):
        layer = frame.layers[plane]
        full = samples_of(frame, plane).repeat(1 << layer.shift_y, 0).repeat(1 << layer.shift_x, 1) - middle
        inputs[3 + plane] = full.reshape(HEIGHT // 2, 2, -1, 2).sum((1, 3), int) * gain >> 14
    (y, x), side = 2 * np.indices(inputs[0].shape), 1 << by_cell(units["tu_log2"])
    inputs += [64 * np.clip(by_cell(units["qp"]) - frame.slice.qp, -12, 12), 64 * by_cell(units["activity"])]
    inputs += [256 * (x % side == 0), 256 * (y % side == 0)]
    if count == 14:
        inter = by_cell(units["pred_mode"]) >= MODE_INTER
        motion = array_of(frame.work.motion).repeat(2, 0).repeat(2, 1)
        for axis, place in ((1, x), (0, y)):
            inputs[9 - axis] = np.where(inter, plain_edges(frame, motion, axis, place), inputs[9 - axis])
        both = inter & (motion["index"] >= 0).all(-1)
        inputs += [
            128 * (by_cell(units["tu_log2"]) - 3),
            256 * inter,
            256 * both,
            64 * frame.slice.span * inter,
        ]
    return np.stack(inputs, -1)


def plain_edges(frame, motion, axis, place):
    """Of inter cells: where 8.7.2.4 gives a strength. Each list has a picture of its own here."""
    units = array_of(frame.work.units).repeat(2, 0).repeat(2, 1)
    before, moved = np.roll(units, 1, axis), np.roll(motion, 1, axis)
    of_transform = place % (1 << units["tu_log2"].astype(int)) == 0
    apart = np.maximum(abs(motion["x"] - moved["x"]), abs(motion["y"] - moved["y"]))
    strong = (before["pred_mode"] < MODE_INTER) | of_transform & ((units["coded"] | before["coded"]) & 1 > 0)
    strong |= ((apart >= 4) | (motion["slot"] != moved["slot"])).any(-1)
    return 256 * (strong & (place > 0) & (of_transform | (units["shape"] > 0) & (place % 4 == 0)))


def plain_network(name, inputs):
    numbers, halo, trunk = trained.read(f"{name}_restoration"), 1 + NETWORKS[name][1], None
    values = np.pad(inputs, ((halo, halo), (halo, halo), (0, 0)), "edge")
    for side, count, outputs in layers(name):
        rows, numbers = np.split(numbers, [outputs * (1 + side * side * count)])
        rows = rows.reshape(outputs, -1).astype(float)
        windows = sliding_window_view(values, (side, side, count))
        values = (windows.reshape(*windows.shape[:2], -1) @ rows[:, 1:].T + rows[:, 0]) // 2048
        if side == 3:
            values = trunk = np.clip(values + (0 if trunk is None else trunk[1:-1, 1:-1]), 0, 32767)
        values = np.clip(values, -32767, 32767)
    assert not numbers.size
    return values


def plain_corrections(frame, name):
    """In quarters of a sample."""
    limit, exact = (
        2 << frame.sequence.bit_depth,
        plain_network(name, plain_inputs(frame, NETWORKS[name][0])) * step_of(frame) / 2**16,
    )
    cells = np.clip(np.floor(exact + 0.5), -limit, limit)
    cells[by_cell(array_of(frame.work.units)["bypass"]) > 0] = 0
    planes = [cells[..., :4].reshape(HEIGHT // 2, -1, 2, 2).swapaxes(1, 2).reshape(HEIGHT, WIDTH)]
    for plane in range(1, frame.sequence.planes):
        layer = frame.layers[plane]
        planes.append(cells[..., 3 + plane].repeat(2 >> layer.shift_y, 0).repeat(2 >> layer.shift_x, 1))
    return planes


def add_inter_cus(frame, rng):
    units, motion, frame.slice.span = array_of(frame.work.units), array_of(frame.work.motion), 3
    for field, values in (("pred_mode", 5), ("shape", 2), ("coded", 2)):
        units[field] = rng.integers(values, size=units.shape)
    used = np.array([(1, 0), (0, 1), (1, 1)])[rng.integers(3, size=units.shape)]
    motion["index"], motion["slot"] = used - 1, used * (1, 2) - 1
    motion["x"], motion["y"] = used * rng.integers(-2, 3, (2, *used.shape))


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize(
    ("chroma", "bit_depth", "qp", "ctu_log2"),
    [
        (Chroma.MONO, 8, 51, 4),
        (Chroma.YUV420, 8, 30, 4),
        (Chroma.YUV422, 10, 22, 5),
        (Chroma.YUV420, 10, 35, 7),
        (Chroma.YUV444, 12, -9, 6),
    ],
)
def test_corrections_and_strengths(chroma, bit_depth, qp, ctu_log2, name):
    tools, rng = TOOLS[name], np.random.default_rng(bit_depth)
    fields = {"extensions": tools, "ctu_log2": ctu_log2, "transquant_bypass": True}
    frame = make_frame(WIDTH, HEIGHT, chroma, bit_depth, SliceHeader(qp=qp, type=B_SLICE), **fields)
    units, strengths = array_of(frame.work.units), array_of(frame.work.strengths)
    for field, low, high in (("tu_log2", 2, 6), ("activity", 0, 12), ("qp", qp - 15, qp + 15)):
        units[field] = rng.integers(low, high, units.shape)
    if tools.deep_restoration:
        add_inter_cus(frame, rng)
    units["bypass"][2:4, 4:8] = 1
    strengths[:] = rng.integers(0, 4, strengths.shape)
    for plane, samples in enumerate(filters.planes_of(frame)):
        photo = skimage.data.astronaut()[: samples.shape[0], : samples.shape[1], plane]
        samples[:] = photo.astype(int) << bit_depth - 8
        samples[-8:, -8:] = rng.integers(0, 2, (8, 8)) * ((1 << bit_depth) - 1)
    before, expected = (
        [samples.copy() for samples in filters.planes_of(frame)],
        plain_corrections(frame, name),
    )
    chosen, strengths[:] = strengths.copy(), 1
    restorer = filters.Restorer(frame, 1)
    restorer.estimate()
    corrections, strengths[:] = restorer.arrays, chosen
    strengths[:, 1] = strengths[0, 3:] = 0  # the network skips these
    filters.Restorer(frame, 2).restore()
    for plane, samples in enumerate(filters.planes_of(frame)):
        assert expected[plane].any()
        np.testing.assert_array_equal(corrections[plane], expected[plane])
        layer, (y, x) = frame.layers[plane], np.indices(samples.shape)
        halves = strengths[y << layer.shift_y >> ctu_log2, x << layer.shift_x >> ctu_log2, plane]
        restored = np.floor(before[plane] + expected[plane] / 4 * halves / 2 + 0.5)
        np.testing.assert_array_equal(samples, np.clip(restored, 0, (1 << bit_depth) - 1))


@pytest.mark.parametrize("peak", [300, 8191, 32767])
def test_inputs_too_large_for_winograds_way_give_the_same_integers(peak):
    net, side, count = network.network("light"), 12, network.ALL_INPUTS
    inputs = np.zeros((side - 2 * net.halo,) * 2 + (count,), int)
    inputs[..., :4] = np.random.default_rng(peak).choice((-peak, peak), (*inputs.shape[:2], 1))
    padded = np.pad(inputs, ((net.halo, net.halo),) * 2 + ((0, 0),), "edge")
    tile = network.Tile(inputs=count, pitch=side, rows=side)
    array_of(tile.narrow)[count:][: padded.size] = padded.ravel()
    network.run_network(net, tile)
    lanes, inner = network.OUTPUT_LANES, np.s_[net.halo : -net.halo]
    outputs = array_of(tile.narrow)[lanes:][: side * side * lanes].reshape(side, side, lanes)
    np.testing.assert_array_equal(outputs[inner, inner, : network.OUTPUTS], plain_network("light", inputs))
