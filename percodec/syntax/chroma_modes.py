"""Chroma prediction modes (7.3.8.5, 8.4.3), and chroma from luma."""

from percodec.bitstream.entropy.cabac import Cabac, code_bits, code_hinted
from percodec.bitstream.entropy.contexts import CHROMA_BIN, CHROMA_MODE, CROSS_PLANE_BIN
from percodec.bitstream.entropy.logits import (
    CHROMA_KINDS,
    CHROMA_MODE_BY_LUMA,
    CHROMA_MODE_BY_NEIGHBOURS,
    DIRECTIONS,
)
from percodec.jit import U8, inline, kernel, table
from percodec.syntax.neighbourhood import chroma_neighbours, direction_class
from percodec.tools.frame import (
    DC,
    FROM_LUMA,
    HORIZONTAL,
    LAST_ANGLE,
    LINE_MODELS,
    LUMA_MODELS,
    PLANAR,
    TEMPLATE,
    VERTICAL,
    Frame,
    Unit,
)

AS_LUMA = 4  # choices below it are intra_chroma_pred_mode, and those above it the models from luma
MAX_CHOICES = AS_LUMA + 1 + LUMA_MODELS
_CHROMA_MODES = table(U8, [PLANAR, VERTICAL, HORIZONTAL, DC])
_OTHER_BIN, _WHICH_BIN, _CROSS_BIN = LINE_MODELS, LINE_MODELS + 1, LINE_MODELS + 4
_MODEL_BIN = table(U8, [*range(LINE_MODELS), _CROSS_BIN, _CROSS_BIN + 1])
_CONTEXT = table(
    U8,
    [CHROMA_MODE if n == _OTHER_BIN else CHROMA_BIN + n for n in range(_CROSS_BIN)]
    + [CROSS_PLANE_BIN, CROSS_PLANE_BIN + 1],
)


@inline
def chroma_choices(frame: Frame) -> int:
    if not frame.tools.chroma_from_luma:
        return AS_LUMA + 1
    return MAX_CHOICES if frame.tools.cross_plane else AS_LUMA + 1 + LINE_MODELS


@inline
def chroma_choice(luma_mode: int, choice: int) -> int:
    """The mode that a choice stands for. Jin's template matching is for luma alone."""
    if choice > AS_LUMA:
        return FROM_LUMA + choice - AS_LUMA - 1
    if luma_mode == TEMPLATE:
        luma_mode = PLANAR
    if choice == AS_LUMA:
        return luma_mode
    return LAST_ANGLE if _CHROMA_MODES[choice] == luma_mode else _CHROMA_MODES[choice]


@inline
def _kind(unit: Unit) -> int:
    return 2 if unit.chroma_mode >= FROM_LUMA else unit.chroma_mode != unit.mode


@inline
def _code(cabac: Cabac, which: int, hints: tuple[int, int], value: int) -> int:
    by_neighbours, by_luma = hints[0] + which * CHROMA_KINDS * CHROMA_KINDS, hints[1] + which * DIRECTIONS
    return code_hinted(cabac, _CONTEXT[which], by_neighbours, by_luma, value)


@kernel
def code_chroma_mode(cabac: Cabac, frame: Frame, x: int, y: int, unit: Unit) -> None:
    wanted = chroma_choices(frame) - 1
    while wanted > 0 and chroma_choice(unit.mode, wanted) != unit.chroma_mode:
        wanted -= 1
    left, above = chroma_neighbours(frame, x, y)
    hints = (
        CHROMA_MODE_BY_NEIGHBOURS + _kind(left) * CHROMA_KINDS + _kind(above),
        CHROMA_MODE_BY_LUMA + direction_class(unit.mode),
    )
    choice = AS_LUMA
    while choice < chroma_choices(frame) - 1 and _code(
        cabac, _MODEL_BIN[choice - AS_LUMA], hints, wanted > choice
    ):
        choice += 1
    if choice == AS_LUMA and _code(cabac, _OTHER_BIN, hints, wanted != AS_LUMA):
        if cabac.model.learned:
            high = _code(cabac, _WHICH_BIN, hints, wanted >> 1 & 1)
            choice = 2 * high + _code(cabac, _WHICH_BIN + 1 + high, hints, wanted & 1)
        else:
            choice = code_bits(cabac, wanted, 2)
    unit.chroma_mode = chroma_choice(unit.mode, choice)
