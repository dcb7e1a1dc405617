"""An inter CU's shape and its prediction units (7.3.8.5, 7.3.8.6, 7.3.8.9).

Nothing here needs a motion vector, so parsing goes ahead of `derive.derive_motion`.
"""

from percodec.bitstream.entropy.cabac import (
    BAD_VALUE,
    Cabac,
    code_bin,
    code_bits,
    code_golomb,
    code_magnitude,
    code_sign,
    code_unary,
)
from percodec.bitstream.entropy.contexts import (
    AFFINE_FLAG,
    AFFINE_SLOPES,
    AFFINE_TERM,
    INTER_DIRECTION,
    MERGE_FLAG,
    MERGE_INDEX,
    MVD_GREATER,
    MVD_LENGTH,
    MVD_LENGTHS,
    PART_MODE,
    PART_SHAPE,
    PRED_MODE,
    PREDICTOR_FLAG,
    REFERENCE_INDEX,
    ROOT_CBF,
    SKIP_FLAG,
    TERM_BINS,
)
from percodec.bitstream.params import B_SLICE
from percodec.jit import inline, kernel
from percodec.syntax.neighbourhood import Hints, code_inter_bin, inter_hints
from percodec.tools.availability import has_above, has_left
from percodec.tools.frame import (
    HEVC_CTU_LOG2,
    MODE_INTER,
    MODE_INTRA,
    MODE_SKIP,
    Frame,
    Unit,
    is_inter,
    unit_at,
)
from percodec.tools.predict.affine import AFFINE_LOG2, MAX_TERM, has_difference
from percodec.tools.predict.parts import (
    Part,
    PART_2Nx2N,
    PART_2NxN,
    PART_2NxnU,
    PART_nLx2N,
    PART_Nx2N,
    PART_NxN,
    allows_bidirectional,
    is_stacked,
)
from percodec.tools.predict.temporal import MAX_VECTOR
from percodec.tools.references import LISTS, TERMS, UNUSED, Motion, is_bidirectional

_WHICH_LIST = INTER_DIRECTION + 4

# Which of the hints a bin takes. The first are split_cu_flag's; merge_idx has four, and four in a skip.
_SKIP, _INTRA, _WHOLE, _STACKED, _HALVES, _MERGE, _PART_MERGE, _BOTH, _LIST, _ROOT, _PART_ROOT, _INDEX = (
    range(1, 13)
)
_INDEX_BINS = 4
_AFFINE = _INDEX + 2 * _INDEX_BINS  # three: after vectors, after a merge, and in a skip
_MAX_LOG2 = 15  # of a vector difference


@kernel
def code_pred_mode(cabac: Cabac, frame: Frame, x: int, y: int, unit: Unit) -> None:
    """cu_skip_flag and pred_mode_flag."""
    skips = int(has_left(frame, x, y) and unit_at(frame, x - 1, y).pred_mode == MODE_SKIP)
    skips += has_above(frame, x, y) and unit_at(frame, x, y - 1).pred_mode == MODE_SKIP
    hints = inter_hints(frame, x, y, unit.cu_log2)
    if code_inter_bin(cabac, SKIP_FLAG + skips, _SKIP, hints, unit.pred_mode == MODE_SKIP):
        unit.pred_mode = MODE_SKIP
    elif code_inter_bin(cabac, PRED_MODE, _INTRA, hints, not is_inter(unit)):
        unit.pred_mode = MODE_INTRA
    else:
        unit.pred_mode = max(unit.pred_mode, MODE_INTER)


@kernel
def code_shape(cabac: Cabac, frame: Frame, x: int, y: int, log2: int, shape: int) -> int:
    """part_mode (9.3.3.7)."""
    hints = inter_hints(frame, x, y, log2)
    if code_inter_bin(cabac, PART_MODE, _WHOLE, hints, shape == PART_2Nx2N):
        return PART_2Nx2N
    stacked = code_inter_bin(cabac, PART_SHAPE, _STACKED, hints, is_stacked(shape))
    if log2 == frame.sequence.min_cu_log2:
        if not stacked and log2 > 3 and not code_bin(cabac, PART_SHAPE + 1, shape == PART_Nx2N):
            return PART_NxN
    elif frame.sequence.amp and not code_inter_bin(cabac, PART_SHAPE + 2, _HALVES, hints, shape < PART_NxN):
        late = code_bits(cabac, shape & 1, 1)
        return late + (PART_2NxnU if stacked else PART_nLx2N)
    return PART_2NxN if stacked else PART_Nx2N


@kernel
def code_merge_index(cabac: Cabac, frame: Frame, hints: Hints, skipped: bool, motion: Motion) -> None:
    """In unary. H.265 bypasses all bins but the first."""
    last, index, first = frame.slice.merge_candidates - 1, 0, _INDEX + skipped * _INDEX_BINS
    modelled = last if cabac.model.learned else min(last, 1)
    while index < modelled and code_inter_bin(
        cabac, MERGE_INDEX + index, first + index, hints, motion.merge > 1 + index
    ):
        index += 1
    if index == modelled:
        index += code_unary(cabac, motion.merge - 1 - index, last - index)
    motion.merge = 1 + index


@kernel
def code_reference_index(cabac: Cabac, frame: Frame, side: int, index: int) -> int:
    last, count = frame.slice.lists[side].count - 1, 0
    while count < min(last, 2) and code_bin(cabac, REFERENCE_INDEX + count, index > count):
        count += 1
    return count + code_unary(cabac, index - 2, last - 2) if count == 2 else count


@inline
def _code_large(cabac: Cabac, magnitude: int) -> int:
    """One of 2 or more. The bins are those of Exp-Golomb, but the prefix has contexts."""
    log2 = 1
    while log2 <= _MAX_LOG2 and code_bin(
        cabac, MVD_LENGTH + min(log2 - 1, MVD_LENGTHS - 1), magnitude >> log2 > 1
    ):
        log2 += 1
    return (1 << log2) + code_bits(cabac, magnitude - (1 << log2), log2)


@inline
def _code_component(cabac: Cabac, known: int, value: int) -> int:
    """`known` is the magnitude, as far as its two flags tell."""
    magnitude = known
    if known == 2 and cabac.model.learned:
        magnitude = _code_large(cabac, abs(value))
    elif known == 2:
        magnitude += code_golomb(cabac, abs(value) - 2, 1)
    value = code_sign(cabac, magnitude, value)
    if not -MAX_VECTOR - 1 <= value <= MAX_VECTOR:
        cabac.fault = BAD_VALUE
    return value


@kernel
def _code_difference(cabac: Cabac, motion: Motion, side: int) -> None:
    dx, dy = motion.dx[side], motion.dy[side]
    known_x = code_bin(cabac, MVD_GREATER, dx != 0)
    known_y = code_bin(cabac, MVD_GREATER, dy != 0)
    known_x += code_bin(cabac, MVD_GREATER + 1, abs(dx) > 1) if known_x else 0
    known_y += code_bin(cabac, MVD_GREATER + 1, abs(dy) > 1) if known_y else 0
    motion.dx[side] = _code_component(cabac, known_x, dx)
    motion.dy[side] = _code_component(cabac, known_y, dy)


@kernel
def _code_sides(cabac: Cabac, frame: Frame, hints: Hints, part: Part, motion: Motion) -> int:
    """inter_pred_idc, as a bit for each list."""
    if frame.slice.type != B_SLICE:
        return 0b01
    context = INTER_DIRECTION + max(min(frame.sequence.ctu_log2, HEVC_CTU_LOG2) - part.cu_log2, 0)
    if allows_bidirectional(part) and code_inter_bin(cabac, context, _BOTH, hints, is_bidirectional(motion)):
        return 0b11
    return 1 << code_inter_bin(cabac, _WHICH_LIST, _LIST, hints, motion.index[0] == UNUSED)


@inline
def _code_vectors(cabac: Cabac, frame: Frame, hints: Hints, part: Part, motion: Motion) -> None:
    sides = _code_sides(cabac, frame, hints, part, motion)
    for side in range(LISTS):
        if sides >> side & 1:
            motion.index[side] = code_reference_index(cabac, frame, side, motion.index[side])
            if not (side and sides == 0b11 and frame.slice.mvd_l1_zero):
                _code_difference(cabac, motion, side)
            motion.predictor[side] = code_bin(cabac, PREDICTOR_FLAG, motion.predictor[side])
        else:
            motion.index[side] = UNUSED


@kernel
def code_affine(cabac: Cabac, frame: Frame, hints: Hints, log2: int, skipped: bool, motion: Motion) -> None:
    """Codes the affine difference of a CU that is one part."""
    if not frame.tools.affine or log2 < AFFINE_LOG2:
        return
    which = _AFFINE + (motion.merge > 0) + skipped
    if not code_inter_bin(cabac, AFFINE_FLAG, which, hints, has_difference(motion, 0)):
        return
    slopes = code_bin(
        cabac, AFFINE_SLOPES + min(log2, HEVC_CTU_LOG2) - AFFINE_LOG2, has_difference(motion, 2)
    )
    for term in range(TERMS if slopes else 2):
        value = motion.terms[term]
        magnitude = code_magnitude(cabac, AFFINE_TERM + term // 2 * TERM_BINS, TERM_BINS, abs(value))
        if magnitude > MAX_TERM:
            cabac.fault = BAD_VALUE
        motion.terms[term] = code_sign(cabac, magnitude, value)


@kernel
def code_prediction_unit(cabac: Cabac, frame: Frame, part: Part, motion: Motion) -> None:
    """Of a CU that is not skipped."""
    hints = inter_hints(frame, part.cu_x, part.cu_y, part.cu_log2)
    if code_inter_bin(cabac, MERGE_FLAG, _MERGE + (part.shape != PART_2Nx2N), hints, motion.merge > 0):
        code_merge_index(cabac, frame, hints, False, motion)
    else:
        _code_vectors(cabac, frame, hints, part, motion)
    if part.shape == PART_2Nx2N:
        code_affine(cabac, frame, hints, part.cu_log2, False, motion)


@inline
def code_root_flag(cabac: Cabac, hints: Hints, unit: Unit, coded: bool) -> int:
    """rqt_root_cbf."""
    return code_inter_bin(cabac, ROOT_CBF, _ROOT + (unit.shape != PART_2Nx2N), hints, coded)
