"""Prediction modes (7.3.8.5, 8.4.2, 8.4.3)."""

from percodec.bitstream.cabac import (
    BAD_VALUE,
    Cabac,
    code_bin,
    code_bits,
    code_magnitude,
    code_sign,
    code_unary,
)
from percodec.bitstream.contexts import CHROMA_MODE, PROBABLE_MODE, TEMPLATE_FLAG, TEMPLATE_WEIGHT
from percodec.jit import I16, U8, Ptr, inline, kernel, table
from percodec.tools.frame import (
    DC,
    HEVC_MODES,
    HORIZONTAL,
    LAST_ANGLE,
    PLANAR,
    TEMPLATE,
    VERTICAL,
    Frame,
    Unit,
    unit_at,
)
from percodec.tools.template import MAX_CHANGE

# How a luma mode is coded.
LISTED, PROBABLE, BY_TEMPLATE = range(3)

Probable = tuple[int, int, int]

CHROMA_CHOICES = 5
AS_LUMA = 4
_CHROMA_MODES = table(U8, [PLANAR, VERTICAL, HORIZONTAL, DC])


@inline
def _as_neighbour(unit: Unit) -> int:
    return unit.mode if unit.mode < HEVC_MODES else DC


@kernel
def probable_modes(frame: Frame, x: int, y: int) -> Probable:
    left = _as_neighbour(unit_at(frame, x - 1, y)) if x > 0 else DC
    above = _as_neighbour(unit_at(frame, x, y - 1)) if y & ((1 << frame.ctu_log2) - 1) else DC
    if left != above:
        return left, above, PLANAR if left and above else DC if left + above > DC else VERTICAL
    if left <= DC:
        return PLANAR, DC, VERTICAL
    return left, 2 + ((left + 29) & 31), 2 + ((left - 1) & 31)


@inline
def neighbours_with(frame: Frame, x: int, y: int, mode: int) -> int:
    return (x > 0 and unit_at(frame, x - 1, y).mode == mode) + (
        y > 0 and unit_at(frame, x, y - 1).mode == mode
    )


@kernel
def code_mode_class(cabac: Cabac, frame: Frame, x: int, y: int, probable: Probable, mode: int) -> int:
    """The first half of a luma mode. A CU's four parts send all their first halves before any second."""
    if frame.matching.only:
        return BY_TEMPLATE
    if frame.matching.on:
        corner_x, corner_y = (
            x >> frame.min_cu_log2 << frame.min_cu_log2,
            y >> frame.min_cu_log2 << frame.min_cu_log2,
        )
        if code_bin(
            cabac, TEMPLATE_FLAG + neighbours_with(frame, corner_x, corner_y, TEMPLATE), mode == TEMPLATE
        ):
            return BY_TEMPLATE
    first, second, third = probable
    return code_bin(cabac, PROBABLE_MODE, (mode == first) | (mode == second) | (mode == third))


@kernel
def code_mode(cabac: Cabac, probable: Probable, mode_class: int, mode: int) -> int:
    if mode_class == BY_TEMPLATE:
        return TEMPLATE
    first, second, third = probable
    if mode_class == PROBABLE:
        index = code_unary(cabac, 0 if mode == first else 1 if mode == second else 2, 2)
        return first if index == 0 else second if index == 1 else third
    low, high = min(first, min(second, third)), max(first, max(second, third))
    middle = first + second + third - low - high
    mode = code_bits(cabac, mode - (mode > low) - (mode > middle) - (mode > high), 5)
    mode += mode >= low
    mode += mode >= middle
    return mode + (mode >= high)


@inline
def chroma_choice(luma_mode: int, choice: int) -> int:
    """The mode that intra_chroma_pred_mode stands for."""
    if luma_mode == TEMPLATE:
        luma_mode = PLANAR
    if choice == AS_LUMA:
        return luma_mode
    return LAST_ANGLE if _CHROMA_MODES[choice] == luma_mode else _CHROMA_MODES[choice]


@kernel
def code_chroma_mode(cabac: Cabac, unit: Unit) -> None:
    choice = AS_LUMA
    while choice > 0 and chroma_choice(unit.mode, choice) != unit.chroma_mode:
        choice -= 1
    choice = code_bits(cabac, choice, 2) if code_bin(cabac, CHROMA_MODE, choice != AS_LUMA) else AS_LUMA
    unit.chroma_mode = chroma_choice(unit.mode, choice)


@kernel
def code_weight_changes(cabac: Cabac, changes: Ptr[I16], count: int) -> None:
    """For the WS combiner: whether any weight changes, then each change."""
    changed = False
    for index in range(count):
        changed |= changes[index] != 0
    if code_bin(cabac, TEMPLATE_WEIGHT, changed):
        for index in range(count):
            magnitude = code_magnitude(cabac, TEMPLATE_WEIGHT + 1, 3, abs(changes[index]))
            if magnitude > MAX_CHANGE:
                cabac.fault = BAD_VALUE
            changes[index] = code_sign(cabac, min(magnitude, MAX_CHANGE), changes[index])
