"""The learned entropy model of native streams.

A bin's odds are the sum of a few logits, each picked by one thing that is known about the bin. After
the bin, each of them moves a step toward what came. They start from a trained table.
"""

import math

import numpy as np

from percodec.bitstream.contexts import CONTEXTS
from percodec.jit import F32, U16, inline, table

LOGIT_BITS = 16  # fraction bits of a logit: log2 of the odds of a 1
STORED_BITS = 5  # fraction bits in the trained table, and in the tables here
PROBABILITY_BITS = 15
_LIMIT = 12 << STORED_BITS
_ROOT_BITS = 40
ROW = 8  # logits that a level's bins take from one table entry
QP_CLASSES = 8

LAYOUT: dict[str, tuple[int, tuple[int, ...]]] = {}  # the start and shape of each table


def _logits(name: str, *shape: int) -> int:
    start = -(-_used() // ROW) * ROW
    LAYOUT[name] = (start, shape)
    return start


def _used() -> int:
    return max((start + math.prod(shape) for start, shape in LAYOUT.values()), default=0)


BY_CONTEXT = _logits("context", CONTEXTS)
BY_QP = _logits("context by QP", QP_CLASSES, CONTEXTS)
SPLIT_BY_SIZES = _logits("split by size and neighbours' sizes", 2, 4, 5, 5)
SPLIT_BY_ACTIVITY = _logits("split by size and activity", 2, 4, 12)
LUMA_FLAG_BY_ACTIVITY = _logits("cbf_luma by size and activity", 4, 12)
LUMA_FLAG_BY_MODE = _logits("cbf_luma by size and direction", 4, 13)
CHROMA_FLAG_BY_FLAGS = _logits("cbf_chroma by plane and near flags", 3, 3, 2)
CHROMA_FLAG_BY_ACTIVITY = _logits("cbf_chroma by size and activity", 5, 12)
CLASS_BY_SIZE = _logits("mode flag by size and activity", 4, 5, 4)
CLASS_BY_NEIGHBOURS = _logits("mode flag by neighbours' kinds", 4, 5, 5)
MODE_BY_FIRST = _logits("mode bin by first probable mode", 35, 34)
MODE_BY_SECOND = _logits("mode bin by second probable mode", 35, 34)
CHROMA_MODE_BY_NEIGHBOURS = _logits("chroma mode bin by neighbours", 7, 3, 3)
CHROMA_MODE_BY_LUMA = _logits("chroma mode bin by direction", 7, 13)
SKIP_BY_NEIGHBOURS = _logits("skip by plane, size and skips nearby", 2, 4, 3)
SKIP_BY_MODE = _logits("skip by plane and direction", 2, 13)
TRANSFORM_BY_MODE = _logits("transform bin by direction", 3, 13)
TRANSFORM_BY_SIZE = _logits("transform bin by size and activity", 3, 4, 3)
END_BY_SIZE = _logits("end by family, size and diagonal", 4, 4, 24)
END_BY_ACTIVITY = _logits("end by plane, size, activity and diagonal", 2, 4, 12, 8)
SIGN_BY_NEIGHBOURS = _logits("sign by kind and neighbours' signs", 4, 3, 3)
VECTOR_BITS = _logits("vector bit by axis and higher bits", 2, 1024)
LEVEL_BY_QP = _logits("level by family and QP", 4, QP_CLASSES, ROW)
LEVEL_BY_DIAGONAL = _logits("level by family, size and diagonal", 4, 4, 12, ROW)
LEVEL_BY_ACTIVITY = _logits("level by plane, size and activity", 2, 4, 12, ROW)
LEVEL_BY_MODE = _logits("level by family, direction and side", 4, 13, 6, ROW)
LEVEL_BY_COMPANION = _logits("level by transform or Cb's level, and side", 8, 6, ROW)
LEVEL_BY_SURROUNDINGS = _logits("level by family and wide sum", 4, 20, ROW)
LEVEL_BY_NEIGHBOURS = _logits("level by kind, quantiser and near sums", 3, 2, 7, 13, ROW)
LEVEL_FIRST = _logits("first level by kind and places left", 3, 8, ROW)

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
