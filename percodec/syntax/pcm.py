"""Coding units that hold their samples as they are (7.3.8.7). Only the decoder meets them."""

from percodec.bitstream.entropy.cabac import CUT, Cabac, code_pcm_flag, start_at
from percodec.jit import inline, kernel
from percodec.tools.frame import Frame, Unit


@inline
def may_be_pcm(frame: Frame, unit: Unit) -> bool:
    return not unit.four_parts and frame.sequence.pcm.min_log2 <= unit.cu_log2 <= frame.sequence.pcm.max_log2


@kernel
def code_pcm(cabac: Cabac, frame: Frame, x: int, y: int, log2: int) -> bool:
    """pcm_flag, which it returns, and the samples. They wait where the CU's levels would."""
    position = code_pcm_flag(cabac)
    if not position:
        return False
    value = bits = 0
    for plane in range(frame.sequence.planes):
        layer = frame.layers[plane]
        depth = frame.sequence.pcm.chroma_depth if plane else frame.sequence.pcm.luma_depth
        for row in range(y >> layer.shift_y, (y + (1 << log2)) >> layer.shift_y):
            for column in range(x >> layer.shift_x, (x + (1 << log2)) >> layer.shift_x):
                while bits < depth:
                    value = value << 8 | (cabac.data[position] if position < cabac.length else 0)
                    position, bits = position + 1, bits + 8
                bits -= depth
                layer.levels[row * layer.stride + column] = (
                    value >> bits << (frame.sequence.bit_depth - depth)
                )
                value &= (1 << bits) - 1
    if position >= cabac.length:
        cabac.fault = CUT
    start_at(cabac, position)
    return True
