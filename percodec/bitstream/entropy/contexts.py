"""Where each syntax element's contexts start, and their initial values (9.3.2.2)."""

from percodec.jit import U8, table

INIT_TYPES = 3  # for I slices, then the two that P and B slices choose from

_values: list[list[int]] = [[] for _ in range(INIT_TYPES)]
_EVEN = 154  # equal odds at every QP


def _contexts(*rows: tuple[int, ...]) -> int:
    """A row for each type. The last row serves the types that are left."""
    for kind, values in enumerate(_values):
        values.extend(rows[min(kind, len(rows) - 1)])
    return len(_values[0]) - len(rows[0])


def _even(count: int) -> int:
    return _contexts((_EVEN,) * count)


def _inter(*rows: tuple[int, ...]) -> int:
    return _contexts((_EVEN,) * len(rows[0]), *rows)


_LAST = (
    (110, 110, 124, 125, 140, 153, 125, 127, 140, 109, 111, 143, 127, 111, 79, 108, 123, 63),
    (125, 110, 94, 110, 95, 79, 125, 111, 110, 78, 110, 111, 111, 95, 94, 108, 123, 108),
    (125, 110, 124, 110, 95, 94, 125, 111, 111, 79, 125, 126, 111, 111, 79, 108, 123, 93),
)

SAO_MERGE = _contexts((153,))
SAO_TYPE = _contexts((200,), (185,), (160,))
SPLIT_CU = _contexts((139, 141, 157), (107, 139, 126))
BYPASS = _even(1)
PART_MODE = _contexts((184,), (154,))
PROBABLE_MODE = _contexts((184,), (154,), (183,))
CHROMA_MODE = _contexts((63,), (152,))
SPLIT_TU = _contexts((153, 138, 138), (124, 138, 94), (224, 167, 122))
CBF_LUMA = _contexts((111, 141), (153, 111))
CBF_CHROMA = _contexts((94, 138, 182, 154, 154), (149, 107, 167, 154, 154), (149, 92, 167, 154, 154))
QP_DELTA = _even(2)
TRANSFORM_SKIP = _contexts((139, 139))
LAST_X = _contexts(*_LAST)
LAST_Y = _contexts(*_LAST)
CODED_GROUP = _contexts((91, 171, 134, 141), (121, 140, 61, 154))
SIGNIFICANT = _contexts(
    (111, 111, 125, 110, 110, 94, 124, 108, 124, 107, 125, 141, 179, 153, 125, 107, 125, 141, 179, 153, 125,
     107, 125, 141, 179, 153, 125, 140, 139, 182, 182, 152, 136, 152, 136, 153, 136, 139, 111, 136, 139, 111),
    (155, 154, 139, 153, 139, 123, 123, 63, 153, 166, 183, 140, 136, 153, 154, 166, 183, 140, 136, 153, 154,
     166, 183, 140, 136, 153, 154, 170, 153, 123, 123, 107, 121, 107, 121, 167, 151, 183, 140, 151, 183, 140),
    (170, 154, 139, 153, 139, 123, 123, 63, 124, 166, 183, 140, 136, 153, 154, 166, 183, 140, 136, 153, 154,
     166, 183, 140, 136, 153, 154, 170, 153, 138, 138, 122, 121, 122, 121, 167, 151, 183, 140, 151, 183, 140),
)  # fmt: skip
GREATER_1 = _contexts(
    (140, 92, 137, 138, 140, 152, 138, 139, 153, 74, 149, 92,
     139, 107, 122, 152, 140, 179, 166, 182, 140, 227, 122, 197),
    (154, 196, 196, 167, 154, 152, 167, 182, 182, 134, 149, 136,
     153, 121, 136, 137, 169, 194, 166, 167, 154, 167, 137, 182),
    (154, 196, 167, 167, 154, 152, 167, 182, 182, 134, 149, 136,
     153, 121, 136, 122, 169, 208, 166, 167, 154, 152, 167, 182),
)  # fmt: skip
GREATER_2 = _contexts(
    (138, 153, 136, 167, 152, 152), (107, 167, 91, 122, 107, 167), (107, 167, 91, 107, 107, 167)
)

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

# P and B slices only. They stand here since the trained tables go by the places above.
SKIP_FLAG = _inter((197, 185, 201))
PRED_MODE = _inter((149,), (134,))
PART_SHAPE = _inter((139, 154, 154))  # the bins of part_mode after its first
ROOT_CBF = _inter((79,))
MERGE_FLAG = _inter((110,), (154,))
MERGE_INDEX = _inter((122, *[_EVEN] * 3), (137, *[_EVEN] * 3))  # H.265 has only the first
INTER_DIRECTION = _inter((95, 79, 63, 31, 31))
REFERENCE_INDEX = _inter((153, 153))
PREDICTOR_FLAG = _inter((168,))
MVD_GREATER = _inter((140, 198), (169, 198))
MVD_LENGTHS = 6
MVD_LENGTH = _even(MVD_LENGTHS)  # for the learned model

SECONDARY_BIN = _even(1)
CROSS_PLANE_BIN = _even(2)
AFFINE_FLAG = _even(1)
AFFINE_SLOPES = _even(3)  # by the CU's size
TERM_BINS = 6
AFFINE_TERM = _even(3 * TERM_BINS)
BINARY_SPLIT = _even(2 * 4)  # whether, and which way, by the splits so far
RECTANGLE_CBF = _even(2 * 3)

CONTEXTS = len(_values[0])
INITIAL_VALUES = table(U8, _values)
