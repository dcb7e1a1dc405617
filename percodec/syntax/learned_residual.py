"""The levels of a block, for the learned entropy model.

The last diagonal that has a level is sent; then every level from there back to DC, each diagonal from its
top right end. A magnitude is a class in unary, by a row of summed logits, and plain bits within the class.
"""

from typing import Annotated

from percodec.bitstream.entropy.cabac import (
    BAD_VALUE,
    COUNT,
    READ,
    Cabac,
    code_bits,
    code_by_logit,
    code_golomb,
    code_hinted,
)
from percodec.bitstream.entropy.contexts import END_BIN, SIGN
from percodec.bitstream.entropy.logits import (
    ACTIVITIES,
    COARSE_CLASSES,
    DIAGONAL_CLASSES,
    DIRECTIONS,
    END_BY_ACTIVITY,
    END_BY_RECTANGLE,
    END_BY_SIZE,
    END_CLASSES,
    FAMILIES,
    FAR_SUMS,
    LEVEL_BY_ACTIVITY,
    LEVEL_BY_COMPANION,
    LEVEL_BY_DIAGONAL,
    LEVEL_BY_MODE,
    LEVEL_BY_NEIGHBOURS,
    LEVEL_BY_QP,
    LEVEL_BY_RECTANGLE,
    LEVEL_BY_SURROUNDINGS,
    LEVEL_FIRST,
    NEAR_LIMIT,
    NEAR_SUMS,
    QP_CLASSES,
    RECTANGLES,
    ROW,
    SIDES,
    SIGN_BY_NEIGHBOURS,
    SIGNS,
    TU_SIZES,
    WIDE_CLASSES,
)
from percodec.jit import I16, I32, U8, Ptr, Size, Struct, inline, kernel, stack, table
from percodec.jit.vector import (
    LANES,
    Vec,
    bit_length,
    cast,
    clear,
    load,
    mask_bits,
    ramp,
    splat,
    store,
    total,
    where,
)
from percodec.syntax.neighbourhood import BY_LUMA
from percodec.syntax.residual import Residual
from percodec.tools.frame import MAX_TU
from percodec.tools.transform import COEFFICIENT_MAX
from percodec.tools.tx_sizes import height_log2, is_square, width_log2

Logits = Annotated[Vec, I32, ROW]

LUMA, CHROMA, SKIPPED, SINE_LUMA, ROTATED_LUMA = range(FAMILIES)

# Trellis-coded quantisation: the next state, by state and parity. Odd states use the second quantiser.
STATES = 8
TRANSITIONS = ((0, 2), (7, 5), (1, 3), (6, 4), (2, 0), (5, 7), (3, 1), (4, 6))
NEXT_STATE = table(U8, TRANSITIONS)

_CLASS_STARTS = (0, 1, 2, 3, 4, 6, 10, 18, 34)
_CLASS_START = table(U8, _CLASS_STARTS)
_LAST_START = _CLASS_STARTS[-1]
_CLASS_BITS = table(U8, [0, 0, 0, 0, 1, 2, 3, 4])
_ESCAPE_ORDER = 5


def _classes(starts: tuple[int, ...], count: int) -> Ptr[U8]:
    return table(U8, [sum(start <= value for start in starts) - 1 for value in range(count)])


_CLASS = _classes(_CLASS_STARTS, _LAST_START + 1)
_DIAGONAL_CLASS = _classes((0, 1, 2, 3, 4, 5, 7, 9, 12, 16, 23, 32), 2 * MAX_TU)
_END_CLASS = _classes((*range(16), 16, 18, 20, 24, 28, 32, 40, 48), 2 * MAX_TU)
_COARSE_CLASS = _classes((0, 1, 2, 4, 6, 10, 16, 28), 2 * MAX_TU)
_WIDE_CLASS = _classes((0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29, 37, 48, 63, 84, 112, 150, 200, 255), 256)
MAX_WIDE = 255

# A place sums a row of logits from each of seven tables. The first three are the same along a diagonal.
_BY_QP, _BY_DIAGONAL, _BY_ACTIVITY, _BY_MODE, _BY_COMPANION, _BY_SURROUNDINGS, _BY_NEAREST = range(7)
_BY_RECTANGLE = _BY_NEAREST + 1  # an eighth, for a block that is not square
_TABLES = _BY_RECTANGLE + 1
QUANTISER_ROWS = NEAR_SUMS * FAR_SUMS
_FOR_BLUE, _FOR_RED = 4, 5  # companions: luma's four transforms, Cb, and Cr by three sizes of Cb's level
_CORNER_SIDE = 2
_SIGN_TABLE = SIGNS * SIGNS
_BY_BLUE = SIGN_BY_NEIGHBOURS + 2 * _SIGN_TABLE  # after luma's and chroma's

_REACH = 4  # diagonals beyond a place that its odds depend on
_PITCH = 40  # from one diagonal's magnitudes to the next's
_HELD = (2 * MAX_TU + _REACH) * _PITCH


class Levels(Struct):
    """The magnitudes so far, diagonal by diagonal, and the rows of logits for the place in hand."""

    magnitudes: Annotated[Ptr[I16], _HELD]
    wide: Annotated[Ptr[I16], MAX_TU]  # by column, for the diagonal in hand
    rows: Annotated[Ptr[I32], _TABLES]
    shared: Annotated[Ptr[I32], ROW]  # the sum of the rows that the whole diagonal uses


@inline
def sides_of(block: Residual) -> tuple[int, int]:
    return 1 << width_log2(block.tx_size), 1 << height_log2(block.tx_size)


@inline
def magnitude_class(magnitude: int) -> int:
    return _CLASS[min(magnitude, _LAST_START)]


@inline
def plain_bits(magnitude: int) -> int:
    """Those after the class, with the sign."""
    if magnitude < _LAST_START:
        return _CLASS_BITS[_CLASS[magnitude]] + (magnitude > 0)
    return _ESCAPE_ORDER + 2 * bit_length(((magnitude - _LAST_START) >> _ESCAPE_ORDER) + 1)


@inline
def diagonal_of(model: Levels, diagonal: int) -> Ptr[I16]:
    return model.magnitudes + diagonal * _PITCH


@inline
def start_levels(model: Levels, last: int) -> None:
    clear(model.magnitudes, (last + 1 + _REACH) * _PITCH)


@inline
def _kind(block: Residual) -> int:
    return LUMA if block.family >= SINE_LUMA else block.family


@inline
def _activity_index(block: Residual) -> int:
    return ((block.plane > 0) * TU_SIZES + block.log2 - 2) * ACTIVITIES + block.activity


@kernel
def start_diagonal(model: Levels, block: Residual, cabac: Cabac, diagonal: int) -> None:
    rows, logits, by_size = model.rows, cabac.contexts.logits, block.family * TU_SIZES + block.log2 - 2
    rows[_BY_QP] = LEVEL_BY_QP + ROW * (block.family * QP_CLASSES + cabac.model.qp_class)
    rows[_BY_DIAGONAL] = LEVEL_BY_DIAGONAL + ROW * (by_size * DIAGONAL_CLASSES + _DIAGONAL_CLASS[diagonal])
    rows[_BY_ACTIVITY] = LEVEL_BY_ACTIVITY + ROW * _activity_index(block)
    shared = load(logits + rows[_BY_QP], ROW) + load(logits + rows[_BY_DIAGONAL], ROW)
    store(model.shared, shared + load(logits + rows[_BY_ACTIVITY], ROW))
    first, second = diagonal_of(model, diagonal + 1), diagonal_of(model, diagonal + 2)
    third, fourth = diagonal_of(model, diagonal + 3), diagonal_of(model, diagonal + 4)
    wide = 2 * (load(first, MAX_TU) + load(first + 1, MAX_TU))
    for along in range(3):
        wide += load(second + along, MAX_TU) + load(fourth + along + 1, MAX_TU)
    for along in range(4):
        wide += load(third + along, MAX_TU)
    store(model.wide, min(wide, MAX_WIDE))


@inline
def _side(x: int, y: int) -> int:
    if y == 0:
        return SIDES - 1 if x else _CORNER_SIDE
    return _CORNER_SIDE + (x > y) + (x >= 3 * y) - (y >= 3 * x) if x else 0


@inline
def _companion(block: Residual, x: int, y: int) -> int:
    if block.plane < 2:
        return _FOR_BLUE if block.plane else block.transform
    return _FOR_RED + min((abs(block.blue[y * block.blue_stride + x]) + 1) >> 1, 2)


@inline
def place_logits(model: Levels, block: Residual, cabac: Cabac, x: int, y: int) -> Logits:
    """The sum of all rows but the one that the nearest levels pick."""
    rows, logits, side, wide = model.rows, cabac.contexts.logits, _side(x, y), _WIDE_CLASS[model.wide[x]]
    rows[_BY_MODE] = LEVEL_BY_MODE + ROW * ((block.family * DIRECTIONS + block.direction) * SIDES + side)
    rows[_BY_COMPANION] = LEVEL_BY_COMPANION + ROW * (_companion(block, x, y) * SIDES + side)
    rows[_BY_SURROUNDINGS] = LEVEL_BY_SURROUNDINGS + ROW * (block.family * WIDE_CLASSES + wide)
    summed = load(model.shared, ROW) + load(logits + rows[_BY_MODE], ROW)
    if not is_square(block.tx_size):
        by_diagonal = block.tx_size * COARSE_CLASSES + _COARSE_CLASS[x + y]
        rows[_BY_RECTANGLE] = LEVEL_BY_RECTANGLE + ROW * (by_diagonal * SIDES + side)
        summed += load(logits + rows[_BY_RECTANGLE], ROW)
    return summed + load(logits + rows[_BY_COMPANION], ROW) + load(logits + rows[_BY_SURROUNDINGS], ROW)


@inline
def neighbour_rows(block: Residual) -> int:
    """The first of the rows that are picked by quantiser, then near sum, then far sum."""
    return LEVEL_BY_NEIGHBOURS + ROW * _kind(block) * 2 * QUANTISER_ROWS


@inline
def first_level_row(block: Residual, places_left: int) -> int:
    """Until a level has come. With no places left on the diagonal, this one cannot be 0."""
    return LEVEL_FIRST + ROW * (_kind(block) * COARSE_CLASSES + _COARSE_CLASS[places_left])


@inline
def _neighbour_row(model: Levels, block: Residual, diagonal: int, x: int, quantiser: int) -> int:
    own = diagonal_of(model, diagonal) + x
    near = min(own[_PITCH], NEAR_LIMIT) + min(own[_PITCH + 1], NEAR_LIMIT)
    far = min(own[1], NEAR_LIMIT)
    for along in range(3):
        far += min(own[2 * _PITCH + along], NEAR_LIMIT)
    return neighbour_rows(block) + ROW * (quantiser * QUANTISER_ROWS + near * FAR_SUMS + far)


@inline
def code_end_bin(cabac: Cabac, block: Residual, diagonal: int, further: int) -> int:
    """Whether there are levels beyond a diagonal."""
    if is_square(block.tx_size):
        by_size = END_BY_SIZE + (block.family * TU_SIZES + block.log2 - 2) * END_CLASSES
    else:
        by_size = END_BY_RECTANGLE + (block.family * RECTANGLES + block.tx_size) * END_CLASSES
    by_activity = END_BY_ACTIVITY + _activity_index(block) * COARSE_CLASSES + _COARSE_CLASS[diagonal]
    return code_hinted(cabac, END_BIN + block.plane, by_size + _END_CLASS[diagonal], by_activity, further)


@inline
def _sign_of(value: int) -> int:
    return (value > 0) + 2 * (value < 0)


@inline
def _code_sign(cabac: Cabac, block: Residual, x: int, y: int, negative: int) -> int:
    """Without a transform, signs come in patches; and Cr's tend to follow or oppose Cb's."""
    edge, at = (1 << block.log2) - 1, block.levels + y * block.stride + x
    near = 0
    if block.family == SKIPPED:
        near = (_sign_of(at[1]) if x < edge else 0) * SIGNS + (_sign_of(at[block.stride]) if y < edge else 0)
    blue = _sign_of(block.blue[y * block.blue_stride + x]) if block.plane == 2 else 0
    if not near and not blue:
        return code_bits(cabac, negative, 1)
    by_near = SIGN_BY_NEIGHBOURS + _SIGN_TABLE * (block.plane > 0) + near
    by_blue = _BY_BLUE + _SIGN_TABLE * (block.direction == BY_LUMA) + SIGNS * blue + (x + y > 0)
    return code_hinted(cabac, SIGN, by_near, by_blue, negative)


@inline
def _code_magnitude(
    cabac: Cabac, model: Levels, tables: int, logits: Logits, least: int, magnitude: int
) -> int:
    held, steps = stack(I32, ROW), splat(0, I32, ROW)
    store(held, logits)
    wanted, found, more = magnitude_class(magnitude), least, 1
    while more and found < ROW:
        more, step = code_by_logit(cabac, held[found], wanted > found, cabac.model.level_rate)
        steps = where(ramp(I32, ROW) == found, step, steps)
        found += more
    if cabac.direction != COUNT:
        for index in range(tables):
            row = cabac.contexts.logits + model.rows[index]
            store(row, load(row, ROW) + steps)
    start = _CLASS_START[found]
    if found == ROW:
        return start + code_golomb(cabac, magnitude - start, _ESCAPE_ORDER)
    return start + code_bits(cabac, magnitude - start, _CLASS_BITS[found]) if _CLASS_BITS[found] else start


@inline
def furthest_diagonal(last: int, y: int, used: int) -> int:
    """`last`, or a further one that the places of row y reach, given as bits."""
    return max(last, y + bit_length(used) - 1) if used else last


@kernel
def _last_diagonal(levels: Ptr[I16], stride: int, width: Size, height: int) -> int:
    last = -1
    for y in range(height):
        last = furthest_diagonal(last, y, mask_bits(load(levels + y * stride, width) != 0))
    return last


@inline
def _activity_of(summed: int, area: int) -> int:
    """From the sum of a block's magnitudes."""
    return min(bit_length(summed << 9 >> bit_length(area)) + (summed > 0), ACTIVITIES - 1)


@kernel
def levels_activity(levels: Ptr[I16], area: int, trellis: int) -> int:
    """What `code_levels` returns for a flat block."""
    sums = splat(0, I32, LANES)
    for i in range(0, area, LANES):
        sums += (abs(cast(load(levels + i, LANES), I32)) + trellis) >> trellis
    return _activity_of(total(sums), area)


@kernel
def code_levels(cabac: Cabac, block: Residual) -> int:
    """Returns the block's activity. A reader's levels must be zero beforehand.

    With the trellis the frame holds not a magnitude m, but its point: 2 m, less 1 for the second quantiser.
    """
    (width, height), trellis, model = sides_of(block), int(block.trellis), stack(Levels, 1)[0]
    wanted = 0 if cabac.direction == READ else _last_diagonal(block.levels, block.stride, width, height)
    tables, last = _TABLES - is_square(block.tx_size), 0
    while last < width + height - 2 and code_end_bin(cabac, block, last, wanted > last):
        last += 1
    start_levels(model, last)
    state = summed = 0
    for diagonal in range(last, -1, -1):
        start_diagonal(model, block, cabac, diagonal)
        leftmost = max(diagonal - height + 1, 0)
        for x in range(min(diagonal, width - 1), leftmost - 1, -1):
            y, quantiser = diagonal - x, state & trellis
            level = block.levels + y * block.stride + x
            logits = place_logits(model, block, cabac, x, y)
            if summed:
                row = _neighbour_row(model, block, diagonal, x, quantiser)
            else:
                row = first_level_row(block, x - leftmost)
            model.rows[_BY_NEAREST] = row
            logits += load(cabac.contexts.logits + row, ROW)
            least = summed == 0 and x == leftmost
            magnitude = (abs(level[0]) + trellis) >> trellis
            magnitude = _code_magnitude(cabac, model, tables, logits, least, magnitude)
            if magnitude:
                point = (magnitude << trellis) - quantiser
                if point > COEFFICIENT_MAX:
                    cabac.fault = BAD_VALUE
                level[0] = -point if _code_sign(cabac, block, x, y, level[0] < 0) else point
                diagonal_of(model, diagonal)[x] = min(magnitude, MAX_WIDE)
                summed += magnitude
            state = NEXT_STATE[2 * state + (magnitude & 1)]
    return _activity_of(summed, width * height)
