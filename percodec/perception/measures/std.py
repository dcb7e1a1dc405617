"""Supra-threshold distortion (Jin eq. 13, 20): the sum of (error / T)^2."""

from percodec.jit import F32, I16, Ptr, kernel, stack
from percodec.jit.vector import LANES, load, store
from percodec.perception.measures import Measure, register
from percodec.tools.frame import Vision
from percodec.tools.jnd import Masker, add_masker, clear_masker, thresholds


@kernel
def source_steps(steps: Ptr[F32], vision: Vision, source: Ptr[I16], size: int, bit_depth: int) -> None:
    """2 T (eq. 3), masked by the source, so that it is the same whichever mode is tried."""
    masker = stack(Masker, 1)[0]
    clear_masker(masker)
    add_masker(masker, source, size, size, bit_depth)
    thresholds(steps, vision, masker, size, bit_depth)
    for i in range(0, size * size, LANES):
        store(steps + i, load(steps + i, LANES) * 2)


register(Measure(name="std", weigh=source_steps, lambda_scale=0.8))
