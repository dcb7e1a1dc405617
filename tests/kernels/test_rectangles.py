"""Rectangles, against plain references of what docs/format/rectangles.md describes."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from kernels.frames import SIZES, coding_order, dct_matrix, hard_blocks, make_frame
from kernels.test_intra import ANGLES, fill, neighbours
from kernels.test_native_prediction import plain_fine
from kernels.test_residual import HIGHEST, LOWEST, plain_factors, random_lists
from scipy import fft

from percodec import Chroma, Settings, trained
from percodec.bitstream.entropy.cabac import READ, WRITE, Cabac, Model, code_end, start_substream
from percodec.bitstream.extensions import Extensions, LearnedEntropy, Rectangles
from percodec.encoder.cost.objective import _weighted
from percodec.jit import array_of
from percodec.perception.measures.curve import curve
from percodec.picture import Format
from percodec.syntax.learned_residual import code_levels
from percodec.syntax.residual import Residual
from percodec.tools.frame import MODE_INTER, Unit
from percodec.tools.reconstruct import Block, add_levels, derive_steps, open_rectangle, predict
from percodec.tools.rectangles import SIDE_BY_SIDE, STACKED
from percodec.tools.secondary import split_groups
from percodec.tools.slices import initial_contexts
from percodec.tools.transform import DCT, SINE, basis, forward_rectangle
from percodec.tools.tx_sizes import SIDES_OF, TX_START

TOOLS = Extensions(
    entropy=LearnedEntropy(), fine_prediction=True, sine_transforms=True, secondary_transforms=True,
    rectangles=Rectangles(intra_splits=4),
)  # fmt: skip
each_rectangle = pytest.mark.parametrize(("width", "height"), list(itertools.permutations(SIZES, 2)))


def packed(directions):
    return sum(direction << 2 * depth for depth, direction in enumerate(directions))


def random_rectangles(rng, x, y, width, height, way=()):
    """Yields each one's area and splits, in coding order."""
    ways = [STACKED] * (height > 4) + [SIDE_BY_SIDE] * (width > 4)
    if not ways or len(way) == 4 or (way and rng.random() < 0.3):
        yield x, y, width, height, packed(way)
    elif rng.choice(ways) == STACKED:
        for top in (y, y + height // 2):
            yield from random_rectangles(rng, x, top, width, height // 2, (*way, STACKED))
    else:
        for left in (x, x + width // 2):
            yield from random_rectangles(rng, left, y, width // 2, height, (*way, SIDE_BY_SIDE))


def unit_for(width, height, **fields):
    side = max(width, height)
    way = [STACKED if width > height else SIDE_BY_SIDE] * int(math.log2(side // min(width, height)))
    return Unit(tu_log2=side.bit_length() - 1, splits=packed(way), **fields)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("content", "bit_depth"), [("noise", 8), ("extremes", 12), ("calm", 10)])
def test_each_rectangle_is_predicted_from_those_before_it(seed, content, bit_depth):
    frame, rng = make_frame(104, 96, Chroma.MONO, bit_depth, extensions=TOOLS), np.random.default_rng(seed)
    fill(frame, rng, content)
    side, (left, top) = 32 >> seed % 2, [(0, 0), (32, 32), (64, 64), (0, 32)][seed // 2]
    rectangles, order = list(random_rectangles(rng, left, top, side, side)), 16 * coding_order(frame)
    first, block = order[top, left], Block()
    for number, (x, y, width, height, _) in enumerate(rectangles):
        order[y : y + height, x : x + width] = first + number
    for x, y, width, height, splits in rectangles:
        p = neighbours(frame, order, 0, x, y, max(width, height))
        for mode in range(35):
            half, result = int(1 < mode < 34 and rng.random() < 0.5), np.zeros((height, width), np.int16)
            unit = Unit(tu_log2=side.bit_length() - 1, splits=splits, mode=mode, variant=half)
            open_rectangle(block, frame, unit, x, y)
            predict(result, frame, block, unit)
            assert (result == plain_fine(frame, p, width, height, mode, half)).all(), (x, y, mode)


@each_rectangle
@pytest.mark.parametrize("bit_depth", [8, 12])
def test_the_forward_transform_is_the_orthonormal_dct(width, height, bit_depth):
    peak = (1 << bit_depth) - 1
    for square in hard_blocks(np.random.default_rng(width), 32, -peak, peak):
        residual, coefficients = square[:height, :width].copy(), np.zeros((height, width), np.float32)
        forward_rectangle(coefficients, residual, width, height, DCT, bit_depth)
        wanted = fft.dctn(residual, norm="ortho")
        assert np.linalg.norm(coefficients - wanted) < 0.02 * np.linalg.norm(wanted)


def plain_rotation(levels, mode, transform, inter):
    """Returns the levels after the secondary transform, in 1024ths."""
    height, width = levels.shape
    result, side = levels.astype(np.int64) << 10, min(width, height)
    if mode > 1:  # its slope, when the block is squeezed to a square
        upright = mode >= 18
        slope = ANGLES[mode] * (height / width if upright else width / height)
        upright, slope = (not upright, 32 * 32 / slope) if slope < -32 else (upright, slope)
        mode = min(range(18, 35) if upright else range(2, 19), key=lambda other: abs(ANGLES[other] - slope))
    primary, folded = transform % 4, min(mode, 36 - mode)
    kind = 11 if inter else (0, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 7, 7, 8, 8, 9, 9, 10, 10)[folded]
    places = sorted(np.ndindex(side, side), key=lambda place: (sum(place), place[1]))[:48]
    if mode > 18:
        places, primary = [place[::-1] for place in places], (0, 1, 3, 2)[primary]
    group = split_groups(trained.read_array("secondary_transforms"))[min(SIZES.index(side), 2)]
    rows, columns = np.transpose(places)
    result[rows, columns] = levels[rows, columns].astype(int) @ group[kind, primary, transform // 4 - 1]
    return result


@each_rectangle
@pytest.mark.parametrize("bit_depth", [8, 11])
def test_levels_become_samples(width, height, bit_depth):
    rng, peak, side = np.random.default_rng([width, height]), (1 << bit_depth) - 1, max(width, height)
    lists, block, area_log2 = random_lists(rng), Block(), int(math.log2(width * height))
    both = replace(lists, inter=lists)
    frame = make_frame(64, 64, Chroma.MONO, bit_depth, extensions=TOOLS, scaling_lists=both)
    factors = plain_factors(lists, side, 0)[:: side // height, :: side // width]
    for mode, inter in [*((mode, False) for mode in range(35)), (1, True), (1, True)]:
        qp, transform, limit = int(rng.integers(52)), int(rng.integers(16)), int(rng.choice([2, 30, 3000]))
        unit = unit_for(width, height, qp=qp, mode=mode, transform=transform, pred_mode=inter * MODE_INTER)
        levels = rng.integers(-limit, limit, (height, width), np.int16) * (rng.random((height, width)) < 0.2)
        prediction = rng.integers(0, peak + 1, (height, width), np.int16)
        samples = prediction.copy()
        open_rectangle(block, frame, unit, 0, 0)
        derive_steps(block, frame, unit)
        add_levels(samples, frame, block, unit, levels, width)

        qp, shift = qp + 6 * (bit_depth - 8), bit_depth + area_log2 // 2 + 13
        values = plain_rotation(levels, mode, transform, inter) if transform > 3 else levels.astype(int) << 10
        values = values * factors * (40, 45, 51, 57, 64, 72)[qp % 6] * (181 if area_log2 % 2 else 256)
        scaled = np.clip((values << qp // 6) + (1 << shift - 1) >> shift, LOWEST, HIGHEST)
        across = basis(SINE, width) if transform % 4 in (1, 2) else dct_matrix(width)
        down = basis(SINE, height) if transform % 4 in (1, 3) else dct_matrix(height)
        residual = np.clip((down.T @ scaled + 64) >> 7, LOWEST, HIGHEST) @ across
        residual = (residual + (1 << 19 - bit_depth)) >> 20 - bit_depth
        assert np.array_equal(samples, np.clip(prediction + residual, 0, peak)), (mode, transform)


@each_rectangle
def test_levels_are_read_as_they_were_written_up_to_the_far_corner(width, height):
    tx_size, rng = SIDES_OF.index((width, height)), np.random.default_rng(width)
    written = np.rint(rng.laplace(0, 1, (height, width))).astype(np.int16)
    written[-1, -1], read, data = 70, np.zeros_like(written), np.zeros(4096, np.uint8)
    for direction, levels in ((WRITE, written.copy()), (READ, read)):
        model, contexts = Model(learned=True, level_rate=32), initial_contexts("camera_intra_logits")
        cabac = Cabac(direction=direction, contexts=contexts, model=model, data=data, length=len(data))
        start_substream(cabac)
        code_levels(cabac, Residual(levels=levels, stride=width, tx_size=tx_size, log2=3))
        code_end(cabac, 1)
    assert np.array_equal(read, written) and not cabac.fault


@each_rectangle
def test_an_error_costs_about_the_same_in_rectangles_as_in_squares(width, height):
    """Else the search would pay bits for splits that change nothing."""
    weights = array_of(_weighted(curve, Settings(), Format(width=512, height=512), 0).weights)
    noise = np.random.default_rng(0).normal(size=(256, 256))

    def cost(error, width, height):
        own = weights[TX_START[SIDES_OF.index((width, height))] :][: width * height].reshape(height, width)
        blocks = error.reshape(-1, height, 256 // width, width).swapaxes(1, 2)
        return (fft.dctn(blocks, axes=(2, 3), norm="ortho") ** 2 * own).sum()

    for error in (noise, noise + np.roll(noise, 1, 0), noise - np.roll(noise, 1, 1)):
        squares = math.sqrt(cost(error, width, width) * cost(error, height, height))
        assert cost(error, width, height) == pytest.approx(squares, rel=0.08)
