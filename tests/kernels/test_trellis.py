"""The search for levels against brute force. The syntax itself counts the bits of each candidate."""

import itertools

import numpy as np
import pytest

from percodec.bitstream.entropy.cabac import COUNT, Cabac, Model, take_bits
from percodec.encoder.quantise.rdoq import Quantising, last_worth_trying
from percodec.encoder.quantise.trellis import search_levels
from percodec.syntax.learned_residual import TRANSITIONS, code_levels
from percodec.syntax.residual import Residual
from percodec.tools.slices import initial_contexts

PLACES = (2, 5, 8, 1, 4, 0)  # of the first three diagonals of a 4x4 block, in coding order
BLOCKS = 24


def walk(choose, trellis):
    """Points, from a function that gives the magnitude for an index and a quantiser."""
    points, state = np.zeros(16, np.int16), 0
    for index, place in enumerate(PLACES):
        quantiser = state & trellis
        magnitude = choose(index, quantiser)
        points[place] = max((magnitude << trellis) - quantiser, 0)
        state = TRANSITIONS[state][magnitude & 1]
    return points


def costs_of_a_block(rng, trellis):
    """By the search, by brute force, and by rounding to the nearest point; each over that of no levels."""
    cabac = Cabac(
        direction=COUNT, contexts=initial_contexts("photo_logits"), model=Model(learned=True, qp_class=3)
    )
    levels, work = np.zeros(16, np.int16), Quantising()
    block = Residual(levels=levels, stride=4, log2=2, trellis=trellis, activity=6)
    ideal, price = np.zeros(16), 3.0 if trellis else 9.0
    ideal[list(PLACES)] = rng.exponential((1 + trellis) * np.array([0.6, 0.6, 0.6, 1.2, 1.2, 2.5]))
    work.ideal[:16], work.prices[:16] = ideal, price

    def cost(points):
        if not points.any():
            return 0
        levels[:] = points
        code_levels(cabac, block)
        return take_bits(cabac) + price * ((points - ideal) ** 2 - ideal**2).sum()

    def near(index, quantiser):
        return (ideal[PLACES[index]] + quantiser) / (1 + trellis)

    last = last_worth_trying(work, 1 + trellis, 2.0, 4, 4)
    found = cost(levels.copy()) if last >= 0 and search_levels(work, block, cabac, last, 0.0) else 0
    every = (
        walk(lambda i, q, moves=moves: max(int(near(i, q)) + moves[i], 0), trellis)
        for moves in itertools.product((-1, 0, 1), repeat=len(PLACES))
    )
    best = min(0, *map(cost, np.unique(list(every), axis=0)))
    return found, best, cost(walk(lambda i, q: round(near(i, q)), trellis))


@pytest.mark.parametrize("trellis", [0, 1])
def test_the_search_is_near_brute_force_and_beats_rounding(trellis):
    rng = np.random.default_rng(trellis)
    found, best, rounded = np.transpose([costs_of_a_block(rng, trellis) for _ in range(BLOCKS)])
    assert (found >= best - 1e-3).all()
    assert (found - best).max() < 2  # bits
    assert (found - best).mean() < 0.2
    assert (found - best).sum() < (rounded - best).sum() / 2
