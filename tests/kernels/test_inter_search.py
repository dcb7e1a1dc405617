"""The small parts of the search in P and B pictures, against plain references."""

import numpy as np
import pytest
from scipy import ndimage

from percodec.bitstream.entropy.cabac import COUNT, Cabac, Model
from percodec.encoder.inter import gains
from percodec.encoder.inter.flow import ERROR, SUMS, explained_by_flow, flow_of, sum_products
from percodec.encoder.inter.judge import add_guess
from percodec.encoder.inter.state import CLUES, STEPS, Costs
from percodec.encoder.inter.tried import Tried, forget, is_untried
from percodec.encoder.quantise.rdoq import Quantising, clear_beyond, last_worth_trying
from percodec.jit import F32, I16, Ptr, kernel
from percodec.syntax.learned_residual import code_levels, levels_activity
from percodec.syntax.residual import Residual
from percodec.tools.slices import initial_contexts

SIDE = 80


@kernel
def sums_of(sums: Ptr[F32], source: Ptr[I16], other: Ptr[I16], width: int, height: int, depth: int) -> None:
    sum_products(sums, (source, SIDE), (source, SIDE), (other, SIDE), (width, height), depth)


def products(source, prediction, width, height, depth):
    sums = np.zeros(SUMS, np.float32)
    sums_of(sums, source[8:, 8:], prediction[8:, 8:], width, height, depth)
    return sums


@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize(("width", "height"), [(4, 8), (8, 4), (12, 16), (24, 32), (48, 64), (64, 64)])
def test_the_flows_sums_hold_the_extremes(width, height, depth):
    source, prediction = (np.random.default_rng(0).integers(0, 2, (2, SIDE, SIDE)) * (2**depth - 1)).astype(
        "i2"
    )
    planes = [np.roll(source, -1, axis) - np.roll(source, 1, axis) for axis in (1, 0)] + [source - prediction]
    x, y, error = (plane[8 : 8 + height, 8 : 8 + width].astype(int) >> (depth - 8) for plane in planes)
    step = 2 if height >= 32 else 1
    wanted = [
        step * (a * b)[::step].sum()
        for a, b in ((x, x), (x, y), (y, y), (x, error), (y, error), (error, error))
    ]
    np.testing.assert_allclose(products(source, prediction, width, height, depth)[:6], wanted, rtol=1e-4)


@pytest.mark.parametrize("quarters", [(0, 0), (1, 0), (-2, 1), (2, -2), (0, 3)])
def test_the_flow_finds_a_known_shift(quarters):
    scene = ndimage.gaussian_filter(np.random.default_rng(1).normal(500, 900, (SIDE, SIDE)), 3)
    moved = ndimage.shift(scene, (quarters[1] / 4, quarters[0] / 4), mode="nearest")
    sums = products(np.rint(scene).astype("i2"), np.rint(moved).astype("i2"), 32, 32, 10)
    assert flow_of(sums) == quarters
    assert quarters == (0, 0) or 0.7 < explained_by_flow(sums) / sums[ERROR] <= 1


def test_a_flat_block_has_no_flow():
    assert flow_of(products(np.full((SIDE, SIDE), 9, "i2"), np.zeros((SIDE, SIDE), "i2"), 16, 16, 8)) == (
        0,
        0,
    )


def test_a_guess_sends_the_dear_coefficients_and_leaves_the_rest():
    errors = np.random.default_rng(2).lognormal(0, 3, 64).astype(np.float32)
    errors[:3] = 0
    sent = np.where(errors < 6, errors, 6 + 0.9 * np.log2(np.maximum(errors, 6) / 6))
    add_guess(costs := Costs(), errors, 64)
    assert (costs.unsent, costs.hoped, costs.peak) == pytest.approx(
        (errors.sum(), sent.sum(), errors.max()), rel=0.01
    )


@pytest.mark.parametrize("step", range(STEPS))
def test_a_gain_is_the_networks_output(step):
    weights = gains.networks().reshape(STEPS, gains.NETWORK_SIZE)[step]
    rows, clues = (
        weights[:-1].reshape(-1, gains.HIDDEN),
        np.random.default_rng(step).random(CLUES, np.float32),
    )
    wanted = np.maximum(rows[0] + clues @ rows[1:-1], 0) @ rows[-1] + weights[-1]
    assert np.log2(gains.foresee(weights, clues)) == pytest.approx(max(wanted, -100), abs=1e-3)


def test_only_the_latest_vectors_are_remembered():
    tried = Tried()
    forget(tried)
    vectors = [(0, 0), (0, -1), (-1, 0), (1, -1), (4095, -4095), *((x, 7) for x in range(11))]
    assert all(is_untried(tried, *vector) for vector in vectors)
    assert not any(is_untried(tried, *vector) for vector in vectors)
    assert is_untried(tried, 9, 9) and is_untried(tried, 0, 0)


@pytest.mark.parametrize("size", [4, 8, 16, 32])
@pytest.mark.parametrize("point", [1, 2])
def test_a_block_ends_at_the_last_level_that_saves_enough(size, point):
    rng, work, diagonals = np.random.default_rng(size), Quantising(), np.add(*np.ogrid[:size, :size])
    ideal = rng.exponential(3 * point / (1 + diagonals))
    work.ideal[: size * size], work.prices[: size * size] = ideal.ravel(), 5
    saved = 5 * (ideal**2 - (ideal - point) ** 2)
    last = last_worth_trying(work, point, 4, size, size)
    assert last == diagonals[saved > 4].max()
    assert last_worth_trying(work, point, saved.max() + 1, size, size) == -1
    levels = np.ones((size, size), np.int16)
    clear_beyond(levels, last, size, size)
    np.testing.assert_array_equal(levels, diagonals <= last)


@pytest.mark.parametrize("log2", [2, 3, 4, 5])
@pytest.mark.parametrize("trellis", [0, 1])
@pytest.mark.parametrize("spread", [0.3, 2, 400])
def test_the_activity_is_that_of_the_syntax(log2, trellis, spread):
    levels = np.rint(np.random.default_rng(log2).laplace(0, spread, 4**log2)).astype(np.int16)
    levels[0] = 2
    cabac = Cabac(direction=COUNT, contexts=initial_contexts("photo_logits"), model=Model(learned=True))
    block = Residual(
        levels=levels.copy(), stride=1 << log2, tx_size=5 * (log2 - 2), log2=log2, trellis=trellis
    )
    assert levels_activity(levels, 4**log2, trellis) == code_levels(cabac, block)
