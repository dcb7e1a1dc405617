"""The choice of a vector's precision, against what docs/format/affine.md describes."""

import numpy as np
import pytest
from kernels.test_native_inter import Scene, motions_of, part_at

from percodec.bitstream.entropy.cabac import COUNT, Cabac, Model, take_bits
from percodec.jit import Ptr, array_of, kernel
from percodec.syntax.precision import code_coarse_difference
from percodec.tools.frame import Frame
from percodec.tools.predict.derive import derive_motion
from percodec.tools.predict.parts import Part
from percodec.tools.references import Motion


@kernel
def derived(motions: Ptr[Motion], frame: Frame, part: Part) -> None:
    derive_motion(motions[0], frame, part)


@kernel
def counted(cabac: Cabac, motions: Ptr[Motion]) -> float:
    code_coarse_difference(cabac, motions[0], 0, 4, False)
    return take_bits(cabac)


@pytest.mark.parametrize("coarseness", range(4))
def test_a_difference_counts_in_its_unit_from_a_predictor_that_is_not_rounded(coarseness):
    scene, motions = Scene(0), motions_of(((0, 0), (0, 0)))
    scene.set_motion((60, 76, 4, 4), ((5, -3), (-7, 2)))
    array_of(scene.frame.work.motion)["slot"] = 0, 1
    motions["dx"], motions["dy"], motions["coarseness"] = (3, -1), (0, -20), coarseness
    derived(motions, scene.frame, part_at((64, 64, 16, 16)))
    assert motions["x"][0].tolist() == [5 + 3 * 2**coarseness, -7 - 2**coarseness]
    assert motions["y"][0].tolist() == [-3, 2 - 20 * 2**coarseness]


@pytest.mark.parametrize("difference", [(0, 0), (1, -1), (-2, 3), (4, 0), (100, -32767)])
def test_at_even_odds_a_component_takes_its_length_in_unary_its_lower_bits_and_its_sign(difference):
    motions = np.zeros(1, Motion.dtype)
    motions["dx"][0, 0], motions["dy"][0, 0] = difference
    bits = counted(Cabac(direction=COUNT, model=Model(learned=True)), motions)
    assert bits == sum(2 * abs(value).bit_length() + 1 for value in difference)
    assert (motions["dx"][0, 0], motions["dy"][0, 0]) == difference
