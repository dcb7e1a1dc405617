"""Dither and long deblocking, beside plain versions from the specification, and on what they are for."""

from dataclasses import replace

import numpy as np
import pytest
from codec import clips
from kernels.frames import make_frame
from scipy import ndimage

from percodec import Chroma, Format, Picture, Settings
from percodec.encoder.control.headers import plan_sequence
from percodec.jit import array_of
from percodec.pipeline import samples
from percodec.tools import dither
from percodec.tools.frame import MODE_INTER, MODE_INTRA, MODE_SKIP
from percodec.tools.loop.filters import planes_of
from percodec.tools.loop.long_deblock import long_deblock_rows
from percodec.tools.planes import padded
from percodec.tools.quantise import plane_qp


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_dither_is_as_specified(bits):
    rng, quarter = np.random.default_rng(bits), (1 << bits) >> 2
    plane = (np.linspace(4070, 4100, 37) + rng.integers(0, 2 + quarter, (21, 37))).clip(0, 4095).astype(int)
    wanted = plane.copy()
    for y, x in np.ndindex(17, 33):
        own, around = plane[y + 2, x + 2], plane[[y, y + 4, y + 2, y + 2], [x + 2, x + 2, x, x + 4]]
        if abs(around - own).max() <= max(quarter, 1) and abs(own - 4080) > 2 * quarter:
            wanted[y + 2, x + 2] = min(own + (((-2, 0), (1, -1))[y % 2][x % 2] << bits >> 2), 4095)
    assert (wanted != plane).sum() > 20
    np.testing.assert_array_equal(dither.dithered(padded(plane, 21, 37), 12, 12 - bits, (0, 4080)), wanted)


def test_a_dark_gradient_does_not_band():
    true = np.broadcast_to(np.linspace(20, 28, 256), (128, 256))
    luma = np.rint(true + np.random.default_rng(0).normal(0, 0.6, true.shape)).astype(np.uint8)
    picture = Picture(Format(width=256, height=128, chroma=Chroma.MONO), (luma,))
    rounded, dithered = (clips.round_trip([picture], Settings(qp=22, dither=on))[1][0] for on in (0, 1))
    rounded, dithered = (frame.reconstruction.planes[0] for frame in (rounded, dithered))
    banded, smooth = ((ndimage.uniform_filter(p - true, 4)[8:88, 8:-8]).std() for p in (rounded, dithered))
    assert smooth < 0.6 * banded


@pytest.mark.parametrize(("level", "is_plain"), [(65, True), (939, True), (501, False)])
def test_black_and_white_get_no_pattern(level, is_plain):
    source = Format(width=16, height=16, chroma=Chroma.MONO, full_range=False)
    coded, plane = replace(source, bit_depth=10), padded(np.full((16, 16), level), 16, 16)
    sequence = plan_sequence(Settings(), source, coded, screen=False)
    assert (samples.dithered(sequence, Picture(coded, (plane,)), 8).planes[0] == level).all() == is_plain


def plain_long_deblock(frame, plane):
    """Filters the vertical edges, and then those of the transposed picture."""
    layer, units, depth = frame.layers[plane], array_of(frame.work.units), frame.sequence.bit_depth
    values, shifts = planes_of(frame)[plane].astype(int), (layer.shift_x, layer.shift_y)
    for _ in range(2):
        for y, x in ((y, x) for y in range(0, len(values), 4) for x in range(8, values.shape[1], 8)):
            sides = [units[y << shifts[1] >> 2, column << shifts[0] >> 2] for column in (x - 1, x)]
            log2s = [int(unit["tu_log2"]) - shifts[0] for unit in sides]
            is_coded = any(u["pred_mode"] == MODE_INTRA or u["coded"] & (1, 10, 20)[plane] for u in sides)
            if x % (1 << log2s[1]) or min(log2s) < (3 if plane else 4) or not is_coded:
                continue
            qp = plane_qp(frame, plane, (int(sides[0]["qp"]) + int(sides[1]["qp"]) + 1) >> 1)
            step = (40, 45, 51, 57, 64, 72)[qp % 6] << qp // 6 >> 6
            p, q = values[y : y + 4, x - 1 :: -1], values[y : y + 4, x:]
            bend = sum(abs(side[i, 0] - 2 * side[i, 1] + side[i, 2]) for side in (p, q) for i in (0, 3))
            reach = 1 << min(min(log2s) - (1 if plane else 2), 3)
            for line in range(4) if bend <= step >> (2 if plane else 4) else ():
                jump = 3 * (q[line, 0] - p[line, 0]) - (q[line, 1] - p[line, 1])
                if abs(jump) <= step >> (1 if plane else 2):
                    change = (jump * (2 * reach - 1 - 2 * np.arange(reach)) + 4 * reach) // (8 * reach)
                    p[line, :reach] += change
                    q[line, :reach] -= change
        values, units, shifts = values.clip(0, (1 << depth) - 1).T, units.T, shifts[::-1]
    return values


@pytest.mark.parametrize(("chroma", "bit_depth"), [(0, 8), (1, 10), (2, 8), (3, 12)])
def test_long_deblocking_is_as_specified(chroma, bit_depth):
    rng, frame = np.random.default_rng(chroma), make_frame(256, 128, Chroma(chroma), bit_depth)
    units = array_of(frame.work.units)
    for y, x in np.ndindex(4, 8):
        log2 = rng.integers(3, 6)
        for row, column in np.ndindex(32 >> log2, 32 >> log2):
            side, mode = 1 << log2 - 2, rng.choice((MODE_INTRA, MODE_INTER, MODE_INTER, MODE_SKIP))
            own = units[8 * y + row * side :, 8 * x + column * side :][:side, :side]
            own["tu_log2"], own["pred_mode"], own["qp"] = log2, mode, rng.integers(30, 45)
            own["coded"] = rng.integers(32) * (mode != MODE_SKIP)
    for plane in planes_of(frame):
        blocks = (
            rng.integers(0, 14 << bit_depth - 8, np.floor_divide(plane.shape, 8)).repeat(8, 0).repeat(8, 1)
        )
        plane[:] = blocks + (rng.random(plane.shape) < 0.1) * (2 << bit_depth - 8)
    before = [plane.copy() for plane in planes_of(frame)]
    wanted = [plain_long_deblock(frame, plane) for plane in range(len(before))]
    for vertical in (True, False):
        for row in reversed(range(frame.sequence.rows)):
            long_deblock_rows(frame, vertical, row, row + 1)
    for found, own, given in zip(planes_of(frame), wanted, before, strict=True):
        np.testing.assert_array_equal(found, own)
        assert (own != given).mean() > 0.01


def test_drifting_colour_leaves_no_patches():
    rng, format = np.random.default_rng(0), Format(width=256, height=192)
    luma = (40 + 60 * ndimage.gaussian_filter(rng.normal(size=(192, 256)), 3)).astype(np.uint8)
    fields = 128 + 150 * ndimage.gaussian_filter(rng.normal(size=(9, 2, 96, 128)), (2, 0, 8, 8))
    clip = [Picture(format, (luma, *np.rint(pair).astype(np.uint8))) for pair in fields]
    steps, errors = [], []
    for on in (False, True):
        _, frames = clips.round_trip(clip, Settings(qp=36, long_deblocking=on, content="photo"))
        error = np.array([picture.planes[1:] for picture in clips.shown(frames)]) - fields
        steps.append(np.square(np.diff(error)[..., 7::8]).mean())
        errors.append(np.square(error).mean())
    assert steps[1] < 0.7 * steps[0] and errors[1] < errors[0]
