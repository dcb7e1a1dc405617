"""Where each syntax element's contexts start, and their initial values (9.3.2.2, I slices)."""

from percodec.jit import U8, table

_values: list[int] = []
_EVEN = 154  # equal odds at every QP


def _contexts(*values: int) -> int:
    _values.extend(values)
    return len(_values) - len(values)


def _even(count: int) -> int:
    return _contexts(*[_EVEN] * count)


_LAST = (110, 110, 124, 125, 140, 153, 125, 127, 140, 109, 111, 143, 127, 111, 79, 108, 123, 63)

SAO_MERGE = _contexts(153)
SAO_TYPE = _contexts(200)
SPLIT_CU = _contexts(139, 141, 157)
BYPASS = _even(1)
PART_MODE = _contexts(184)
PROBABLE_MODE = _contexts(184)
CHROMA_MODE = _contexts(63)
SPLIT_TU = _contexts(153, 138, 138)
CBF_LUMA = _contexts(111, 141)
CBF_CHROMA = _contexts(94, 138, 182, 154, 154)
QP_DELTA = _even(2)
TRANSFORM_SKIP = _contexts(139, 139)
LAST_X = _contexts(*_LAST)
LAST_Y = _contexts(*_LAST)
CODED_GROUP = _contexts(91, 171, 134, 141)
SIGNIFICANT = _contexts(
    111, 111, 125, 110, 110, 94, 124, 108, 124, 107, 125, 141, 179, 153, 125, 107, 125, 141, 179, 153, 125,
    107, 125, 141, 179, 153, 125, 140, 139, 182, 182, 152, 136, 152, 136, 153, 136, 139, 111, 136, 139, 111,
)  # fmt: skip
GREATER_1 = _contexts(
    140, 92, 137, 138, 140, 152, 138, 139, 153, 74, 149, 92,
    139, 107, 122, 152, 140, 179, 166, 182, 140, 227, 122, 197,
)  # fmt: skip
GREATER_2 = _contexts(138, 153, 136, 167, 152, 152)

# Native streams only.
TEMPLATE_FLAG = _even(3)
TEMPLATE_WEIGHT = _even(4)
MATCH_FLAG = _even(1)
MATCH_CHOICE = _even(16)
COPY_FLAG = _even(1)
COPY_CANDIDATE = _even(6)
COPY_VECTOR = _even(5)
MODE_BIN = _even(3)
HALF_ANGLE = _even(3)
CHROMA_BIN = _even(7)
TRANSFORM_BIN = _even(3)
END_BIN = _even(3)
SIGN = _even(1)
FILTER_STRENGTH = _even(2 * 4 * 3)

CONTEXTS = len(_values)
INITIAL_VALUES = table(U8, _values)
