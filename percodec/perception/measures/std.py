"""Supra-threshold distortion (Jin eq. 13, 20): the sum of (error / T)^2."""

from percodec.jit import F32, I16, Ptr, kernel, stack
from percodec.jit.vector import LANES, load, store
from percodec.perception.measures import Measure, register
from percodec.perception.suprathreshold import STD_BLOCK
from percodec.tools.floats import exp2, log2
from percodec.tools.frame import Vision
from percodec.tools.jnd import MASKING_POWER, Masker, add_masker, clear_masker, thresholds


@kernel
def source_steps(steps: Ptr[F32], vision: Vision, source: Ptr[I16], size: int, bit_depth: int) -> None:
    """2 T (eq. 3), masked by the source, so that it is the same whichever mode is tried.

    T is that of a 16x16 block at the same frequencies. With each size's own, an error would cost less in
    a small block, and the search would split blocks to hide it.
    """
    masker, ratio = stack(Masker, 1)[0], STD_BLOCK / size
    clear_masker(masker)
    add_masker(masker, source, size, size, bit_depth)
    # DC's share of E(|X|) is grey / size. T_DCT grows as the size, and T(k T_DCT, E) = k T(T_DCT, E / k).
    masker.magnitude = (masker.magnitude + masker.grey * (1 / STD_BLOCK - 1 / size)) / ratio
    thresholds(steps, vision, masker, size, bit_depth)
    # Eq. 13 has no zeta, so DC keeps its proportion to the masked coefficients, which grow as zeta^0.4.
    steps[0] *= exp2(-MASKING_POWER * log2(vision.zeta)) / ratio
    for i in range(0, size * size, LANES):
        store(steps + i, load(steps + i, LANES) * (2 * ratio))


register(Measure(name="std", weigh=source_steps, lambda_scale=0.8))
