import math

import pytest

from percodec.encoder.rate.search import search

CURVES = {
    "exponential": lambda qp: 1e6 * 2 ** (-qp / 6),
    "with a floor": lambda qp: 900 + 1e6 * 2 ** (-qp / 4),
    "shallow": lambda qp: 2e5 * 2 ** (-qp / 9),
    "noisy": lambda qp: 1e6 * 2 ** (-qp / 6) * (1 + 0.004 * math.sin(97 * qp)),
}


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize("qp", [0.7, 11.3, 27.5, 33, 49.9])
def test_the_search_ends_just_under_the_target(curve, qp):
    sizes = search(curve, curve(qp), 32, 0)
    assert 0.985 <= list(sizes.values())[-1] / curve(qp) <= 1
    assert len(sizes) <= 6


@pytest.mark.parametrize(("target", "last"), [(1, 51), (1e9, -12)])
def test_a_target_out_of_reach_ends_at_the_limit(target, last):
    assert list(search(CURVES["exponential"], target, 32, -12)) == [32, last]


def test_a_jump_is_bracketed():
    sizes = search(lambda qp: 2000 if qp < 20.5 else 1000, 1500, 32, 0)
    assert min(abs(qp - 20.5) for qp in sizes) < 0.1
