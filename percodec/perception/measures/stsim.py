"""1 - STSIM (Naser eq. 4)."""

from percodec.jit import F32, I16, Ptr, kernel, stack
from percodec.jit.vector import LANES, cast, load, store
from percodec.perception.measures import Measure, register
from percodec.perception.texture import block_stsim
from percodec.tools.frame import MAX_AREA


@kernel
def stsim_distortion(source: Ptr[I16], other: Ptr[I16], size: int, bit_depth: int) -> float:
    first, second, scale = stack(F32, MAX_AREA), stack(F32, MAX_AREA), 256 / (1 << bit_depth)
    for i in range(0, size * size, LANES):
        store(first + i, cast(load(source + i, LANES), F32) * scale)
        store(second + i, cast(load(other + i, LANES), F32) * scale)
    return max(1 - block_stsim(first, second, size), 0.0)


register(Measure(name="stsim", compare=stsim_distortion, lambda_scale=1000))  # by scripts/fit_lambda.py
