"""How much of the restoration filter's correction each plane of a CTU takes."""

from percodec.bitstream.entropy.cabac import Cabac, code_bin
from percodec.bitstream.entropy.contexts import FILTER_STRENGTH
from percodec.jit import kernel
from percodec.tools.frame import MAX_PLANES, Frame, ctu_entry

STRENGTHS = 4  # 0 to 3 halves of the correction
WHOLE = 2


@kernel
def code_strength(cabac: Cabac, frame: Frame, column: int, row: int, plane: int) -> None:
    """In unary, with the strength of the CTU to the left, or else above, as the context."""
    own = frame.work.strengths + ctu_entry(frame, column, row) + plane
    before = own[-MAX_PLANES] if column else own[-MAX_PLANES * frame.sequence.columns] if row else WHOLE
    context, strength = FILTER_STRENGTH + ((plane > 0) * STRENGTHS + before) * (STRENGTHS - 1), 0
    while strength < STRENGTHS - 1 and code_bin(cabac, context + strength, own[0] > strength):
        strength += 1
    own[0] = strength


@kernel
def code_strengths(cabac: Cabac, frame: Frame, column: int, row: int) -> None:
    for plane in range(frame.sequence.planes):
        code_strength(cabac, frame, column, row, plane)
