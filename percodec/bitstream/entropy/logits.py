"""The learned entropy model of native streams.

A bin's odds are the sum of a few logits, each picked by one thing that is known about the bin. After
the bin, each of them moves a step toward what came. They start from a trained table.
"""

import math

import numpy as np

from percodec.bitstream.entropy.contexts import CONTEXTS
from percodec.jit import F32, U16, inline, table

LOGIT_BITS = 16  # fraction bits of a logit: log2 of the odds of a 1
STORED_BITS = 5  # fraction bits in the trained table, and in the tables here
PROBABILITY_BITS = 15
_LIMIT = 12 << STORED_BITS
_ROOT_BITS = 40
ROW = 8  # logits that a level's bins take from one table entry

# How many values each kind of index has. The files in syntax/ work them out.
QP_CLASSES = 8
PLANE_KINDS = 2  # luma and chroma
TU_SIZES, PART_SIZES = 4, 6  # from 4x4 up
SPLIT_SIZES = 5  # from 8x8 up
NEAR_COUNTS = 3  # none, one or both of the neighbours
ACTIVITIES = 12
MODE_ACTIVITIES, TRANSFORM_ACTIVITIES = 4, 3  # the same, in coarser steps
DIRECTIONS = 13  # planar, DC, nine fans of angles, copies of any kind, and chroma from luma
MODE_KINDS = 5  # planar or DC, an angle, a half angle, the thin template, block copy
MODE_FLAGS = 4  # block copy, the thin template, a probable mode, a half angle
CHROMA_BINS = 9  # of a chroma mode
MODE_NODES = 34  # two for the index of a probable mode, then a binary tree over the others
ALL_MODES = 39  # of luma, and one for inter CUs
TRANSFORM_NODES = 16  # of a binary tree, counted from 1
CHROMA_KINDS = 3  # luma's mode, another, or a line of luma
SIGNS = 3  # zero, positive, negative
VECTOR_NODES = 1024
FAMILIES = 5  # of blocks with levels
LEVEL_KINDS = 3  # the families, with luma's three as one
END_CLASSES, DIAGONAL_CLASSES, COARSE_CLASSES = 24, 12, 8  # three ways to group diagonals
SIDES = 6  # where in a block a place lies, from its first column round to its first row
COMPANIONS = 8
WIDE_CLASSES = 20
NEAR_LIMIT = 3  # of one magnitude, in the sums of two near and four farther ones
INTER_BINS = 23  # the bins of an inter CU's header that have hints
SPANS = 6  # log2 of the distance to the nearest reference picture
CU_KINDS = 7  # intra; then with a residual, without one and skipped, each smaller than this CU or not
COLLOCATED_KINDS = 6  # of the CU at the same place in the collocated picture; the first is none
RECTANGLES = 16  # one for each tx_size
SPLIT_KINDS = DIRECTIONS + 8  # an intra CU's direction, or an inter CU's shape
NEAR_SUMS, FAR_SUMS = 2 * NEAR_LIMIT + 1, 4 * NEAR_LIMIT + 1

LAYOUT: dict[str, tuple[int, tuple[int, ...]]] = {}  # the start and shape of each table


def _logits(name: str, *shape: int) -> int:
    start = -(-_used() // ROW) * ROW
    LAYOUT[name] = (start, shape)
    return start


def _used() -> int:
    return max((start + math.prod(shape) for start, shape in LAYOUT.values()), default=0)


BY_CONTEXT = _logits("context", CONTEXTS)
BY_QP = _logits("context by QP", QP_CLASSES, CONTEXTS)
SPLIT_BY_SIZES = _logits("split by size and neighbours' sizes", 2, SPLIT_SIZES, PART_SIZES, PART_SIZES)
SPLIT_BY_ACTIVITY = _logits("split by size and activity", 2, SPLIT_SIZES, ACTIVITIES)
LUMA_FLAG_BY_ACTIVITY = _logits("cbf_luma by size and activity", TU_SIZES, ACTIVITIES)
LUMA_FLAG_BY_MODE = _logits("cbf_luma by size and direction", TU_SIZES, DIRECTIONS)
CHROMA_FLAG_BY_FLAGS = _logits("cbf_chroma by plane and near flags", 3, NEAR_COUNTS, 2)
CHROMA_FLAG_BY_ACTIVITY = _logits("cbf_chroma by size and activity", PART_SIZES, ACTIVITIES)
CLASS_BY_SIZE = _logits("mode flag by size and activity", MODE_FLAGS, PART_SIZES, MODE_ACTIVITIES)
CLASS_BY_NEIGHBOURS = _logits("mode flag by neighbours' kinds", MODE_FLAGS, MODE_KINDS, MODE_KINDS)
MODE_BY_FIRST = _logits("mode bin by first probable mode", 35, MODE_NODES)
MODE_BY_SECOND = _logits("mode bin by second probable mode", 35, MODE_NODES)
CHROMA_MODE_BY_NEIGHBOURS = _logits("chroma mode bin by neighbours", CHROMA_BINS, CHROMA_KINDS, CHROMA_KINDS)
CHROMA_MODE_BY_LUMA = _logits("chroma mode bin by direction", CHROMA_BINS, DIRECTIONS)
SKIP_BY_NEIGHBOURS = _logits("skip by plane, size and skips nearby", PLANE_KINDS, TU_SIZES, NEAR_COUNTS)
SKIP_BY_MODE = _logits("skip by plane and direction", PLANE_KINDS, DIRECTIONS)
TRANSFORM_BY_MODE = _logits("transform bin by direction", 3, DIRECTIONS)
TRANSFORM_BY_SIZE = _logits("transform bin by size and activity", 3, TU_SIZES, TRANSFORM_ACTIVITIES)
END_BY_SIZE = _logits("end by family, size and diagonal", FAMILIES, TU_SIZES, END_CLASSES)
END_BY_ACTIVITY = _logits(
    "end by plane, size, activity and diagonal", PLANE_KINDS, TU_SIZES, ACTIVITIES, COARSE_CLASSES
)
SIGN_BY_NEIGHBOURS = _logits("sign by kind and neighbours' signs", 4, SIGNS, SIGNS)
VECTOR_BITS = _logits("vector bit by axis and higher bits", 2, VECTOR_NODES)
LEVEL_BY_QP = _logits("level by family and QP", FAMILIES, QP_CLASSES, ROW)
LEVEL_BY_DIAGONAL = _logits("level by family, size and diagonal", FAMILIES, TU_SIZES, DIAGONAL_CLASSES, ROW)
LEVEL_BY_ACTIVITY = _logits("level by plane, size and activity", PLANE_KINDS, TU_SIZES, ACTIVITIES, ROW)
LEVEL_BY_MODE = _logits("level by family, direction and side", FAMILIES, DIRECTIONS, SIDES, ROW)
LEVEL_BY_COMPANION = _logits("level by transform or Cb's level, and side", COMPANIONS, SIDES, ROW)
LEVEL_BY_SURROUNDINGS = _logits("level by family and wide sum", FAMILIES, WIDE_CLASSES, ROW)
LEVEL_BY_NEIGHBOURS = _logits(
    "level by kind, quantiser and near sums", LEVEL_KINDS, 2, NEAR_SUMS, FAR_SUMS, ROW
)
LEVEL_FIRST = _logits("first level by kind and places left", LEVEL_KINDS, COARSE_CLASSES, ROW)
INTER_BY_SIZE = _logits("inter bin by size and span", COLLOCATED_KINDS * INTER_BINS, SPLIT_SIZES, SPANS)
INTER_BY_NEIGHBOURS = _logits("inter bin by neighbours' kinds", INTER_BINS, CU_KINDS, CU_KINDS)
INTER_SPLIT_BY_NEIGHBOURS = _logits(
    "inter split by size and neighbours' kinds", SPLIT_SIZES, CU_KINDS, CU_KINDS
)
SECONDARY_BY_MODE = _logits("transform node by size and mode", TU_SIZES, ALL_MODES, TRANSFORM_NODES)
SECONDARY_BY_ACTIVITY = _logits("transform node by size and activity", TU_SIZES, ACTIVITIES, TRANSFORM_NODES)
BINARY_SPLIT_BY_SIZES = _logits("binary split bin by size and neighbours' sides", RECTANGLES, 3, 3, 2)
BINARY_SPLIT_BY_KIND = _logits("binary split bin by kind and activity", SPLIT_KINDS, MODE_ACTIVITIES, 2)
CLASS_BY_RECTANGLE = _logits("mode flag by rectangle", MODE_FLAGS, PART_SIZES * MODE_ACTIVITIES)
END_BY_RECTANGLE = _logits("end by family, rectangle and diagonal", FAMILIES, RECTANGLES, END_CLASSES)
LEVEL_BY_RECTANGLE = _logits("level by rectangle, diagonal and side", RECTANGLES, COARSE_CLASSES, SIDES, ROW)

LOGITS = _used()


def _probability(logit: int) -> int:
    """1 / (1 + 2^-logit), in exact integers."""
    one = 1 << _ROOT_BITS
    power = 1 << ((_ROOT_BITS << STORED_BITS) + abs(logit))  # its 32nd root is 2^|logit|, in fixed point
    for _ in range(STORED_BITS):
        power = math.isqrt(power)
    rare = (2 * (one << PROBABILITY_BITS) // (one + power) + 1) // 2
    return (1 << PROBABILITY_BITS) - rare if logit > 0 else rare


_ONES = [_probability(logit) for logit in range(-_LIMIT, _LIMIT + 1)]
_PROBABILITY = table(U16, _ONES)
_BITS = table(F32, np.round(PROBABILITY_BITS - np.log2(_ONES), 5))


@inline
def _place(logit: int) -> int:
    rounded = (logit + (1 << (LOGIT_BITS - STORED_BITS - 1))) >> (LOGIT_BITS - STORED_BITS)
    return min(max(rounded, -_LIMIT), _LIMIT) + _LIMIT


@inline
def probability_of_one(logit: int) -> int:
    return _PROBABILITY[_place(logit)]


@inline
def logit_bits(logit: int, value: int) -> float:
    return _BITS[_place(logit if value else -logit)]
