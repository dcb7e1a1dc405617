"""A vector's difference may count in halves of a sample, whole ones or pairs, and not only in quarters.

Such a difference has a syntax of its own, in which each component goes by the one before it.
"""

from percodec.bitstream.entropy.cabac import BAD_VALUE, Cabac, code_bits, code_hinted
from percodec.bitstream.entropy.contexts import DIFFERENCE_SIGN, MVD_GREATER, MVD_LENGTH, MVD_LENGTHS
from percodec.bitstream.entropy.logits import (
    DIFFERENCE_BINS,
    DIFFERENCE_BY_COARSENESS,
    DIFFERENCE_BY_EARLIER,
    SPLIT_SIZES,
)
from percodec.jit import inline, kernel
from percodec.jit.vector import bit_length
from percodec.tools.references import Motion

_MAX_LENGTH = 15  # bits of a magnitude
_EARLIER_LENGTHS = 4  # that are told apart, either side of 0
_EARLIER_KINDS = 2 * _EARLIER_LENGTHS + 1


@inline
def _length_context(length: int) -> int:
    """These are the contexts of H.265's bins, which the motion search reads."""
    return MVD_GREATER + length if length < 2 else MVD_LENGTH + min(length - 2, MVD_LENGTHS - 1)


@kernel
def _code_component(cabac: Cabac, by_coarseness: int, place: int, earlier: int, value: int) -> int:
    """Codes the number of its bits in unary, its lower bits, and its sign."""
    kind = min(bit_length(abs(earlier)), _EARLIER_LENGTHS) + _EARLIER_LENGTHS * (earlier < 0)
    hints = by_coarseness, DIFFERENCE_BY_EARLIER + (place * _EARLIER_KINDS + kind) * DIFFERENCE_BINS
    length, wanted = 0, bit_length(abs(value))
    while length <= _MAX_LENGTH:
        own = min(1 + length, DIFFERENCE_BINS - 1)
        if not code_hinted(cabac, _length_context(length), hints[0] + own, hints[1] + own, wanted > length):
            break
        length += 1
    if length > _MAX_LENGTH:
        cabac.fault = BAD_VALUE
    if length == 0:
        return 0
    top = 1 << (length - 1)
    magnitude = top + code_bits(cabac, abs(value) - top, length - 1)
    return -magnitude if code_hinted(cabac, DIFFERENCE_SIGN, hints[0], hints[1], value < 0) else magnitude


@kernel
def code_coarse_difference(cabac: Cabac, motion: Motion, side: int, log2: int, is_second: bool) -> None:
    """The first vector's y goes by its x. The second vector's components go by the first's."""
    hint = DIFFERENCE_BY_COARSENESS + (motion.coarseness * SPLIT_SIZES + log2 - 3) * DIFFERENCE_BINS
    earlier = motion.dx[0] if is_second else 0
    motion.dx[side] = _code_component(cabac, hint, 2 * is_second, earlier, motion.dx[side])
    earlier = motion.dy[0] if is_second else motion.dx[side]
    motion.dy[side] = _code_component(cabac, hint, 2 * is_second + 1, earlier, motion.dy[side])
