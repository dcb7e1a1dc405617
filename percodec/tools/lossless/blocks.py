"""Where each block lies in the previous picture, and in which planes it is unchanged."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I32, U8, Ptr, Struct, inline, kernel
from percodec.tools.lossless.coder import NUMBER_COUNTERS, Coder, code_flag, code_number

Shape = tuple[int, int]

BLOCK_LOG2 = 4
MAX_VECTOR = (1 << 15) - 1

# Where each set of counters starts.
_AS_LEFT, _AS_ABOVE, _UNCHANGED = 0, 4, 5
_NUMBERS = _UNCHANGED + 12
_COUNTERS = _NUMBERS + 2 * NUMBER_COUNTERS


class Blocks(Struct):
    """The arrays have a row of zeros above the picture's blocks, and a column to their left."""

    rows: int
    columns: int
    planes: int
    vectors: Ptr[I32]  # down and right, in samples of the first plane
    unchanged: Ptr[U8]  # a bit for each plane
    counters: Ptr[I32]


def grid_of(shape: Shape) -> Shape:
    return -(-shape[0] >> BLOCK_LOG2), -(-shape[1] >> BLOCK_LOG2)


def shifts_of(shape: Shape, first: Shape) -> Shape:
    """A side is that of the first plane, or half of it."""
    return int(shape[0] < first[0]), int(shape[1] < first[1])


def new_blocks(
    shapes: Sequence[Shape], vectors: NDArray[np.int32] | int = 0, unchanged: NDArray[np.uint8] | int = 0
) -> Blocks:
    rows, columns = grid_of(shapes[0])
    field, flags = np.zeros((rows + 1, columns + 1, 2), np.int32), np.zeros((rows + 1, columns + 1), np.uint8)
    field[1:, 1:], flags[1:, 1:] = vectors, unchanged
    blocks = Blocks(rows=rows, columns=columns, planes=len(shapes), counters=np.zeros(_COUNTERS, np.int32))
    blocks.assign(vectors=field.ravel(), unchanged=flags.ravel())
    return blocks


@inline
def _is_equal(first: Ptr[I32], second: Ptr[I32]) -> int:
    return int(first[0] == second[0] and first[1] == second[1])


@kernel
def _code_vector(coder: Coder, counters: Ptr[I32], own: Ptr[I32], above: Ptr[I32]) -> None:
    left = own - 2
    agree = _is_equal(left, above)
    if code_flag(coder, counters + _AS_LEFT + 2 * agree + _is_equal(above - 2, above), _is_equal(own, left)):
        own[0], own[1] = left[0], left[1]
    elif not agree and code_flag(coder, counters + _AS_ABOVE, _is_equal(own, above)):
        own[0], own[1] = above[0], above[1]
    else:
        for axis in range(2):
            step, numbers = own[axis] - left[axis], counters + _NUMBERS + axis * NUMBER_COUNTERS
            number = code_number(coder, numbers, numbers, 0, 2 * abs(step) - (step > 0))
            value = left[axis] + ((number + 1) >> 1 if number & 1 else -(number >> 1))
            coder.damaged |= abs(value) > MAX_VECTOR
            own[axis] = min(max(value, -MAX_VECTOR), MAX_VECTOR)


@kernel
def code_blocks(coder: Coder, blocks: Blocks) -> None:
    stride = blocks.columns + 1
    for row in range(1, blocks.rows + 1):
        for at in range(row * stride + 1, (row + 1) * stride):
            _code_vector(coder, blocks.counters, blocks.vectors + 2 * at, blocks.vectors + 2 * (at - stride))
            flags, earlier = blocks.unchanged + at, 2
            for plane in range(blocks.planes):
                context = 4 * earlier + 2 * (flags[-1] >> plane & 1) + (flags[-stride] >> plane & 1)
                earlier = code_flag(coder, blocks.counters + _UNCHANGED + context, flags[0] >> plane & 1)
                flags[0] |= earlier << plane
