"""1 - SSIM (Naser eq. 3)."""

from percodec.jit import I16, Ptr, kernel
from percodec.perception.measures import Measure, register
from percodec.tools.blocks import block_ssim


@kernel
def ssim_distortion(source: Ptr[I16], other: Ptr[I16], size: int, bit_depth: int) -> float:
    return 1 - block_ssim(source, other, size, bit_depth)


register(Measure(name="ssim", compare=ssim_distortion, lambda_scale=300))  # by scripts/fit_lambda.py
