"""Luma prediction modes (7.3.8.5, 8.4.2), and those that native streams add."""

from percodec.bitstream.entropy.cabac import (
    BAD_VALUE,
    READ,
    Cabac,
    code_bin,
    code_bits,
    code_hinted,
    code_magnitude,
    code_sign,
    code_unary,
)
from percodec.bitstream.entropy.contexts import (
    COPY_FLAG,
    HALF_ANGLE,
    MATCH_CHOICE,
    MATCH_FLAG,
    MODE_BIN,
    PROBABLE_MODE,
    TEMPLATE_FLAG,
    TEMPLATE_WEIGHT,
)
from percodec.bitstream.entropy.logits import (
    ACTIVITIES,
    CLASS_BY_NEIGHBOURS,
    CLASS_BY_RECTANGLE,
    CLASS_BY_SIZE,
    MODE_ACTIVITIES,
    MODE_BY_FIRST,
    MODE_BY_SECOND,
    MODE_KINDS,
    MODE_NODES,
    PART_SIZES,
)
from percodec.jit import I16, Ptr, inline, kernel, stack
from percodec.syntax.neighbourhood import activity_near, neighbours
from percodec.syntax.vectors import Known, check_vector, code_vector, known_vectors
from percodec.tools.availability import has_left
from percodec.tools.frame import (
    COPY,
    DC,
    HEVC_MODES,
    LAST_ANGLE,
    MATCH,
    PLANAR,
    TEMPLATE,
    VERTICAL,
    Frame,
    Unit,
    unit_at,
)
from percodec.tools.predict.template import MAX_CHANGE
from percodec.tools.rectangles import is_later_rectangle, luma_tx_size

Probable = tuple[int, int, int]

_COPY_BIN, _MATCH_BIN, _PROBABLE_BIN, _HALF_BIN = range(4)  # the flags that share the class hints
_MATCH_KIND = 3  # of MODE_KINDS
_LISTED_BITS = 5
_WEIGHT_CONTEXTS = 3  # of a weight change's magnitude


@inline
def _as_neighbour(unit: Unit) -> int:
    return unit.mode if unit.mode < HEVC_MODES else DC


@kernel
def probable_modes(frame: Frame, x: int, y: int) -> Probable:
    left = _as_neighbour(unit_at(frame, x - 1, y)) if has_left(frame, x, y) else DC
    above = _as_neighbour(unit_at(frame, x, y - 1)) if y & ((1 << frame.sequence.ctu_log2) - 1) else DC
    if left != above:
        return left, above, PLANAR if left and above else DC if left + above > DC else VERTICAL
    if left <= DC:
        return PLANAR, DC, VERTICAL
    return left, 2 + ((left + 29) & 31), 2 + ((left - 1) & 31)


@inline
def is_probable(probable: Probable, mode: int) -> bool:
    return mode == probable[0] or mode == probable[1] or mode == probable[2]


@inline
def _code_node(cabac: Cabac, probable: Probable, node: int, value: int) -> int:
    by_first = MODE_BY_FIRST + probable[0] * MODE_NODES
    by_second = MODE_BY_SECOND + probable[1] * MODE_NODES
    return code_hinted(cabac, MODE_BIN + min(node, 2), by_first + node, by_second + node, value)


@kernel
def code_listed_mode(cabac: Cabac, probable: Probable, flag: int, mode: int) -> int:
    """One of the probable modes if `flag` says so, else one of the other 32."""
    first, second, third = probable
    if flag and cabac.model.learned:
        if not _code_node(cabac, probable, 0, mode != first):
            return first
        return third if _code_node(cabac, probable, 1, mode != second) else second
    if flag:
        index = code_unary(cabac, 0 if mode == first else 1 if mode == second else 2, 2)
        return first if index == 0 else second if index == 1 else third
    low, high = min(first, min(second, third)), max(first, max(second, third))
    middle = first + second + third - low - high
    wanted = mode - (mode > low) - (mode > middle) - (mode > high)
    if cabac.model.learned:
        node = 1
        for bit in range(_LISTED_BITS - 1, -1, -1):
            node = 2 * node + _code_node(cabac, probable, 1 + node, wanted >> bit & 1)
        mode = node - (1 << _LISTED_BITS)
    else:
        mode = code_bits(cabac, wanted, _LISTED_BITS)
    mode += mode >= low
    mode += mode >= middle
    return mode + (mode >= high)


@inline
def _kind(unit: Unit) -> int:
    if unit.mode >= MATCH:
        return _MATCH_KIND + unit.mode - MATCH
    return 1 + (unit.variant > 0) if unit.mode > DC else 0


@inline
def _code_class(cabac: Cabac, context: int, which: int, hints: tuple[int, int], value: int) -> int:
    by_size = hints[0] + which * PART_SIZES * MODE_ACTIVITIES
    return code_hinted(cabac, context, by_size, hints[1] + which * MODE_KINDS * MODE_KINDS, value)


@inline
def part_log2(unit: Unit) -> int:
    return unit.cu_log2 - unit.four_parts


@inline
def may_match(frame: Frame, unit: Unit) -> bool:
    return (
        frame.tools.thin.reach > 0
        and frame.tools.thin.smallest <= part_log2(unit) <= frame.sequence.max_tu_log2
    )


@kernel
def _code_choice(cabac: Cabac, frame: Frame, unit: Unit) -> None:
    choice = 0
    while choice < frame.tools.thin.choices - 1 and code_bin(
        cabac, MATCH_CHOICE + choice, unit.variant > choice
    ):
        choice += 1
    unit.variant = choice


@kernel
def _code_copy(cabac: Cabac, frame: Frame, x: int, y: int, unit: Unit) -> None:
    known, size = stack(Known, 1)[0], 1 << part_log2(unit)
    known_vectors(known, frame, x, y, size)
    code_vector(cabac, known, unit)
    check_vector(cabac, frame, x, y, size, unit)


@kernel
def _code_angle(
    cabac: Cabac, frame: Frame, x: int, y: int, hints: tuple[int, int], probable: Probable, unit: Unit
) -> None:
    """Codes one of H.265's modes, and whether it is half way to the next."""
    flag = _code_class(cabac, PROBABLE_MODE, _PROBABLE_BIN, hints, is_probable(probable, unit.mode))
    unit.mode = code_listed_mode(cabac, probable, flag, unit.mode)
    if frame.tools.fine_prediction and DC < unit.mode < LAST_ANGLE:
        left, above = neighbours(frame, x, y)
        same = left if left.mode == unit.mode else above
        context = HALF_ANGLE + (1 + same.variant if same.mode == unit.mode else 0)
        unit.variant = _code_class(cabac, context, _HALF_BIN, hints, unit.variant)
    elif cabac.direction == READ:
        unit.variant = 0  # a later rectangle has the first one's until now


@kernel
def code_luma_mode(cabac: Cabac, frame: Frame, x: int, y: int, probable: Probable, unit: Unit) -> None:
    """All of one part's mode, or of a later rectangle's."""
    left, above = neighbours(frame, x, y)
    by_neighbours = CLASS_BY_NEIGHBOURS + _kind(left) * MODE_KINDS + _kind(above)
    if is_later_rectangle(unit, x, y):
        hints = CLASS_BY_RECTANGLE + luma_tx_size(unit, unit.splits), by_neighbours
        _code_angle(cabac, frame, x, y, hints, probable, unit)
        return
    corner = -1 << unit.cu_log2  # the levels of the CU's own parts are still to come
    activity = activity_near(frame, x & corner, y & corner) * MODE_ACTIVITIES // ACTIVITIES
    hints = CLASS_BY_SIZE + (part_log2(unit) - 2) * MODE_ACTIVITIES + activity, by_neighbours
    templates = (left.mode == TEMPLATE) + (above.mode == TEMPLATE)
    if frame.tools.matching.only or (
        frame.tools.matching.on and code_bin(cabac, TEMPLATE_FLAG + templates, unit.mode == TEMPLATE)
    ):
        unit.mode = TEMPLATE
    elif frame.tools.block_copy and _code_class(cabac, COPY_FLAG, _COPY_BIN, hints, unit.mode == COPY):
        unit.mode = COPY
        _code_copy(cabac, frame, x, y, unit)
    elif may_match(frame, unit) and _code_class(cabac, MATCH_FLAG, _MATCH_BIN, hints, unit.mode == MATCH):
        unit.mode = MATCH
        _code_choice(cabac, frame, unit)
    else:
        _code_angle(cabac, frame, x, y, hints, probable, unit)


@kernel
def code_weight_changes(cabac: Cabac, changes: Ptr[I16], count: int) -> None:
    """For the WS combiner: whether any weight changes, then each change."""
    changed = False
    for index in range(count):
        changed |= changes[index] != 0
    if code_bin(cabac, TEMPLATE_WEIGHT, changed):
        for index in range(count):
            magnitude = code_magnitude(cabac, TEMPLATE_WEIGHT + 1, _WEIGHT_CONTEXTS, abs(changes[index]))
            if magnitude > MAX_CHANGE:
                cabac.fault = BAD_VALUE
            changes[index] = code_sign(cabac, min(magnitude, MAX_CHANGE), changes[index])
