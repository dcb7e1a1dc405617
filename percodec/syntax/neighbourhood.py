"""What the learned entropy model is told about a block's surroundings."""

from percodec.bitstream.entropy.cabac import Cabac, code_hinted
from percodec.bitstream.entropy.logits import (
    ACTIVITIES,
    CU_KINDS,
    DIRECTIONS,
    INTER_BINS,
    INTER_BY_NEIGHBOURS,
    INTER_BY_SIZE,
    INTER_SPLIT_BY_NEIGHBOURS,
    PART_SIZES,
    SPANS,
    SPLIT_BY_ACTIVITY,
    SPLIT_BY_SIZES,
    SPLIT_SIZES,
)
from percodec.jit import U8, inline, kernel, table
from percodec.tools.frame import (
    DC,
    FROM_LUMA,
    HEVC_MODES,
    LUMA_MODELS,
    MODE_INTER,
    PLANAR,
    Frame,
    Unit,
    is_inter,
    unit_at,
)
from percodec.tools.predict.temporal import stored_at
from percodec.tools.rectangles import halvings
from percodec.tools.references import UNUSED

Hints = tuple[int, int]

_FANS = [2 + mode // 4 for mode in range(2, HEVC_MODES)]
_COPIED, BY_LUMA = DIRECTIONS - 2, DIRECTIONS - 1
_DIRECTION = table(U8, [PLANAR, DC, *_FANS, *[_COPIED] * (FROM_LUMA - HEVC_MODES), *[BY_LUMA] * LUMA_MODELS])


@inline
def direction_class(mode: int) -> int:
    return _DIRECTION[mode]


@inline
def neighbours(frame: Frame, x: int, y: int) -> tuple[Unit, Unit]:
    """Left and above. At an edge of the picture one stands for both, and in its corner a blank unit."""
    if x == 0 and y == 0:
        return frame.work.blank, frame.work.blank
    left = unit_at(frame, x - 1, y) if x > 0 else unit_at(frame, x, y - 1)
    return left, unit_at(frame, x, y - 1) if y > 0 else left


@inline
def chroma_neighbours(frame: Frame, x: int, y: int) -> tuple[Unit, Unit]:
    """The same, but the top left units of their 8x8 areas, which is where chroma's choices are."""
    if x == 0 and y == 0:
        return frame.work.blank, frame.work.blank
    left = unit_at(frame, (x - 1) & -8, y & -8) if x > 0 else unit_at(frame, 0, (y - 1) & -8)
    return left, unit_at(frame, x & -8, (y - 1) & -8) if y > 0 else left


@inline
def _cu_kind(unit: Unit, log2: int) -> int:
    return 1 + 2 * (unit.pred_mode - MODE_INTER) + (unit.cu_log2 < log2) if is_inter(unit) else 0


@inline
def _kinds_near(frame: Frame, x: int, y: int, log2: int) -> int:
    left, above = neighbours(frame, x, y)
    return _cu_kind(left, log2) * CU_KINDS + _cu_kind(above, log2)


@inline
def _collocated_kind(frame: Frame, x: int, y: int, log2: int) -> int:
    """Intra; much smaller than this CU; and then smaller or not, each skipped or not."""
    half, sequence = 1 << (log2 - 1), frame.sequence
    x, y = min(x + half, sequence.width - 1), min(y + half, sequence.height - 1)
    stored = stored_at(frame, frame.references[frame.slice.collocated], x, y)
    if stored.cu_log2 < log2 - 1:
        return int(stored.cu_log2 > 0)
    return 2 + 2 * (stored.cu_log2 >= log2) + stored.skipped


@kernel
def inter_hints(frame: Frame, x: int, y: int, log2: int) -> Hints:
    """For the first bin of the header of a CU in a P or B slice; `code_inter_bin` finds the others'."""
    if not frame.slice.model.learned:
        return 0, 0
    by_size = INTER_BY_SIZE + (log2 - 3) * SPANS + frame.slice.span
    if frame.tools.footage_logits and frame.slice.collocated != UNUSED:
        by_size += _collocated_kind(frame, x, y, log2) * INTER_BINS * SPLIT_SIZES * SPANS
    return by_size, INTER_BY_NEIGHBOURS + _kinds_near(frame, x, y, log2)


@inline
def code_inter_bin(cabac: Cabac, context: int, which: int, hints: Hints, value: int) -> int:
    by_size, by_neighbours = hints[0] + which * SPLIT_SIZES * SPANS, hints[1] + which * CU_KINDS * CU_KINDS
    return code_hinted(cabac, context, by_size, by_neighbours, value)


@inline
def inter_split_hint(frame: Frame, x: int, y: int, log2: int) -> int:
    return INTER_SPLIT_BY_NEIGHBOURS + (log2 - 3) * CU_KINDS * CU_KINDS + _kinds_near(frame, x, y, log2)


@inline
def split_hints(frame: Frame, x: int, y: int, log2: int, transform: bool) -> tuple[int, int]:
    """For splitting a CU, an 8x8 one into four parts included; or for splitting a transform block."""
    left, above = neighbours(frame, x, y)
    own = SPLIT_SIZES * transform + log2 - 3
    if transform:
        left_log2, above_log2 = left.tu_log2, above.tu_log2
    else:
        left_log2, above_log2 = left.cu_log2 - left.four_parts, above.cu_log2 - above.four_parts
    left_log2, above_log2 = left_log2 - halvings(left.splits)[1], above_log2 - halvings(above.splits)[0]
    by_sizes = (
        SPLIT_BY_SIZES + (own * PART_SIZES + max(left_log2 - 2, 0)) * PART_SIZES + max(above_log2 - 2, 0)
    )
    return by_sizes, SPLIT_BY_ACTIVITY + own * ACTIVITIES + ((left.activity + above.activity + 1) >> 1)


@inline
def activity_near(frame: Frame, x: int, y: int) -> int:
    left, above = neighbours(frame, x, y)
    return (left.activity + above.activity + 1) >> 1
