"""The sizes of transform blocks. A tx_size stands for a width and a height, each from 4 to 32."""

import numpy as np
from numpy.typing import NDArray

from percodec.jit import I32, inline, table

TX_SIZES = 16
SIDES_OF = tuple((4 << (tx_size & 3), 4 << (tx_size >> 2)) for tx_size in range(TX_SIZES))

# A table with a value for each coefficient of each size holds them in this order, with the squares first.
TABLE_ORDER = tuple(sorted(SIDES_OF, key=lambda sides: sides[0] != sides[1]))
_STARTS = dict(zip(TABLE_ORDER, np.cumsum([0, *map(np.prod, TABLE_ORDER)]).tolist(), strict=False))
TX_START = table(I32, [_STARTS[sides] for sides in SIDES_OF])
ALL_TX_AREA = sum(width * height for width, height in SIDES_OF)


def _square_places(width: int, height: int) -> NDArray[np.intp]:
    side, (rows, columns) = max(width, height), np.indices((height, width))
    return np.asarray(
        _STARTS[side, side] + rows * (side // height) * side + columns * (side // width)
    ).ravel()


# For each entry of such a table, the entry of the same frequency in the square of the longer side.
SQUARE_PLACES = np.concatenate([_square_places(*sides) for sides in TABLE_ORDER])


@inline
def tx_size_of(width_log2: int, height_log2: int) -> int:
    return 4 * (height_log2 - 2) + width_log2 - 2


@inline
def width_log2(tx_size: int) -> int:
    return 2 + (tx_size & 3)


@inline
def height_log2(tx_size: int) -> int:
    return 2 + (tx_size >> 2)


@inline
def mean_log2(tx_size: int) -> int:
    """Returns log2 of the side of the square that it counts as, where a table has only squares."""
    return (width_log2(tx_size) + height_log2(tx_size) + 1) >> 1


@inline
def is_square(tx_size: int) -> bool:
    return tx_size & 3 == tx_size >> 2
