"""Foresees the bits that a step of the search would save, and so whether it is worth its time.

Each step has a small network from the clues to the logarithm of its mean saving. `scripts/fit_gains.py` fits
them. They belong to the encoder, so they may be fitted again.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.inter.clues import update_clues
from percodec.encoder.inter.state import (
    CLUES,
    CU_SIZES,
    RESIDUAL,
    SMALLEST_LOG2,
    Candidate,
    Cu,
    InterSearch,
    whole_cost,
)
from percodec.encoder.state import Search
from percodec.jit import F32, Ptr, inline, kernel, stack, table
from percodec.jit.vector import LANES, copy, load, store, total, where
from percodec.tools.floats import exp2, log2_lanes
from percodec.tools.frame import Frame

HIDDEN = 32
# The hidden biases, a row for each clue, and the output's weights and bias.
NETWORK_SIZE = (CLUES + 2) * HIDDEN + 1

# A network may answer anything for clues far from those that it was fitted on, so it is not asked then.
_MOST_BITS = 4096  # a sample
_SURE_GAIN = 4  # a residual that is hoped to divide the cost by this is always tried

# About what each step takes in a CU of each size. Only the ratios matter, since the presets set the price.
_MICROSECONDS = table(F32, [
    (2, 4, 12, 45, 170), (4.5, 9, 27, 100, 380), (18, 30, 75, 250, 900), (0, 28, 55, 140, 400),
    (3, 7, 22, 80, 300), (3, 7, 22, 80, 300), (10, 35, 130, 450, 1700), (15, 35, 90, 90, 90),
])  # fmt: skip


def weights_file(*, screen: bool) -> Path:
    """Screens have their own networks, since no clue tells how much copying a repeat will save."""
    return Path(__file__).with_name("screen_gains.txt" if screen else "gains.txt")


@cache
def networks(*, screen: bool = False) -> NDArray[np.float32]:
    return np.array(weights_file(screen=screen).read_text("ascii").split(), np.float32)


@inline
def _compress(inputs: Ptr[F32], clues: Ptr[F32]) -> None:
    """Logarithms that keep the sign."""
    for i in range(0, CLUES, LANES):
        value = load(clues + i, LANES)
        size = log2_lanes(abs(value) + 1)
        store(inputs + i, where(value < 0, 0 - size, size))


@kernel
def foresee(network: Ptr[F32], inputs: Ptr[F32]) -> float:
    hidden = load(network, HIDDEN)
    for index in range(CLUES):
        hidden += load(network + (1 + index) * HIDDEN, HIDDEN) * inputs[index]
    output = network + (1 + CLUES) * HIDDEN
    return exp2(total(max(hidden, 0) * load(output, HIDDEN)) + output[HIDDEN])


@kernel
def is_worth(
    step: int, search: Search, inter: InterSearch, frame: Frame, cu: Cu, candidate: Candidate
) -> bool:
    """`candidate` is the one that the step would work on. Nothing is foreseen in lossless coding."""
    objective, inputs, cost = inter.objective, stack(F32, CLUES), min(whole_cost(cu), cu.split)
    needed = objective.effort.price * _MICROSECONDS[CU_SIZES * step + cu.log2 - SMALLEST_LOG2] / 1000
    if search.objective.force_bypass or (cost <= needed and cu.lesson < 0):
        return cost > needed
    is_strange = cost > _MOST_BITS * (1 << 2 * cu.log2)
    if cu.lesson < 0 and (is_strange or (step == RESIDUAL and candidate.hoped * _SURE_GAIN + needed < cost)):
        return True
    update_clues(cu, search, inter, frame, candidate)
    _compress(inputs, cu.clues)
    if cu.lesson < 0:
        return foresee(objective.networks + step * NETWORK_SIZE, inputs) > needed
    lesson = objective.lessons[cu.lesson]
    if not lesson.asked[step]:
        lesson.asked[step], lesson.before[step] = True, cu.outlook if step < RESIDUAL else whole_cost(cu)
        copy(lesson.clues + step * CLUES, inputs, CLUES)
    return True
