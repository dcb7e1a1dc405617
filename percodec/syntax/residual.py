"""residual_coding (7.3.8.11) and its contexts (9.3.4.2.3 to 9.3.4.2.7)."""

from percodec.bitstream.entropy.cabac import (
    BAD_VALUE,
    READ,
    Cabac,
    code_bin,
    code_bits,
    code_golomb,
    code_unary,
)
from percodec.bitstream.entropy.contexts import CODED_GROUP, GREATER_1, GREATER_2, LAST_X, LAST_Y, SIGNIFICANT
from percodec.jit import I16, I32, U8, Ptr, Struct, inline, kernel, stack, table
from percodec.jit.vector import bit_length, load_rows, mask_bits
from percodec.syntax.scans import ACROSS, DOWN, GROUP, UP_RIGHT, order, scan_places, scan_ranks
from percodec.tools.transform import COEFFICIENT_MAX

MAX_GREATER_1_FLAGS = 8  # in a group
HIDING_DISTANCE = 4  # between a group's first and last level, for a sign to be hidden
RICE_PREFIX = 4
MAX_RICE = 4

_IN_4X4 = 4  # a fifth pattern, after the four that go by which neighbours are coded
_CHROMA_SIGNIFICANT, _CHROMA_LAST = 27, 15  # where chroma's contexts start


def _pattern(neighbours: int, x: int, y: int) -> int:
    """sigCtx within a group, by which of the right (1) and lower (2) groups are coded."""
    if neighbours == _IN_4X4:
        return (0, 1, 4, 5, 2, 3, 4, 5, 6, 6, 8, 8, 7, 7, 8, 8)[4 * y + x]
    return (2 - (x + y > 0) - (x + y > 2), max(2 - y, 0), max(2 - x, 0), 2)[neighbours]


_PATTERNS = table(
    U8,
    [
        _pattern(kind, *place)
        for scan in (UP_RIGHT, ACROSS, DOWN)
        for kind in range(_IN_4X4 + 1)
        for place in order(scan, 4)
    ],
)


class Residual(Struct):
    """A block of levels, and how it is coded."""

    levels: Ptr[I16]
    stride: int
    tx_size: int
    log2: int  # its `mean_log2`
    plane: int
    half: int
    scan: int
    hiding: bool
    # The rest is for the learned model.
    trellis: bool
    family: int
    transform: int
    direction: int
    skips_near: int
    activity: int  # of the neighbours; for chroma, of its own luma
    blue: Ptr[I16]  # for Cr, the levels of Cb
    blue_stride: int


@inline
def group_neighbours(coded_groups: int, place: int, log2: int) -> tuple[int, int]:
    """A group's bit in a mask of 8 a row, and which of its right (1) and lower (2) neighbours are set."""
    x, y = (place & ((1 << log2) - 1)) >> 2, place >> (log2 + 2)
    bit = 8 * y + x
    right = coded_groups >> (bit + 1) & 1 if x < 7 else 0
    below = coded_groups >> (bit + 8) & 1 if y < 7 else 0
    return 1 << bit, right + 2 * below


@inline
def group_context(block: Residual, neighbours: int) -> int:
    return CODED_GROUP + (neighbours > 0) + 2 * (block.plane > 0)


@inline
def significance_contexts(block: Residual, group: int, neighbours: int) -> tuple[int, int, Ptr[U8]]:
    """The context of a group's first place; and for the others a base, and what each rank adds to it."""
    first = SIGNIFICANT + _CHROMA_SIGNIFICANT * (block.plane > 0)
    patterns = _PATTERNS + ((_IN_4X4 + 1) * block.scan + (_IN_4X4 if block.log2 == 2 else neighbours)) * GROUP
    if block.log2 == 2:
        base = first
    elif block.plane:
        base = first + (9 if block.log2 == 3 else 12)
    else:
        base = first + 3 * (group > 0) + (21 if block.log2 > 3 else 9 if block.scan == UP_RIGHT else 15)
    return base + patterns[0] if group else first, base, patterns


@inline
def greater_contexts(block: Residual, group: int, previous_had_large: bool) -> tuple[int, int]:
    """The first of a group's four greater-than-1 contexts, and its greater-than-2 context."""
    context_set = (4 if block.plane else 2 * (group > 0)) + previous_had_large
    return GREATER_1 + 4 * context_set, GREATER_2 + context_set


@inline
def next_rice(rice: int, magnitude: int) -> int:
    return min(rice + (magnitude > 3 << rice), MAX_RICE)


@inline
def last_prefix(position: int) -> int:
    if position < 4:
        return position
    length = bit_length(position)
    return 2 * length - 2 + (position >> (length - 2) & 1)


@kernel
def code_last_prefix(cabac: Cabac, first_context: int, block: Residual, prefix: int) -> int:
    log2 = block.log2
    offset = _CHROMA_LAST if block.plane else 3 * (log2 - 2) + ((log2 - 1) >> 2)
    shift = log2 - 2 if block.plane else (log2 + 1) >> 2
    count = 0
    while count < 2 * log2 - 1 and code_bin(cabac, first_context + offset + (count >> shift), prefix > count):
        count += 1
    return count


@inline
def code_last_suffix(cabac: Cabac, prefix: int, position: int) -> int:
    if prefix < 4:
        return prefix
    base = (2 + (prefix & 1)) << ((prefix >> 1) - 1)
    return base + code_bits(cabac, position - base, (prefix >> 1) - 1)


@kernel
def _code_last(cabac: Cabac, block: Residual, place: int) -> int:
    x, y = place & ((1 << block.log2) - 1), place >> block.log2
    if block.scan == DOWN:
        x, y = y, x
    prefix_x = code_last_prefix(cabac, LAST_X, block, last_prefix(x))
    prefix_y = code_last_prefix(cabac, LAST_Y, block, last_prefix(y))
    x = code_last_suffix(cabac, prefix_x, x)
    y = code_last_suffix(cabac, prefix_y, y)
    return (x << block.log2) + y if block.scan == DOWN else (y << block.log2) + x


@inline
def level_at(block: Residual, place: int) -> Ptr[I16]:
    return block.levels + (place >> block.log2) * block.stride + (place & ((1 << block.log2) - 1))


@inline
def group_has_levels(block: Residual, place: int) -> bool:
    return mask_bits(load_rows(level_at(block, place), block.stride, 4, 4) != 0) != 0


@kernel
def last_rank(block: Residual) -> int:
    """Of the last level that is not zero; there must be one."""
    places = scan_places(block.scan, block.log2)
    rank = (1 << 2 * block.log2) - 1
    while rank >= GROUP and not group_has_levels(block, places[rank - (GROUP - 1)]):
        rank -= GROUP
    while rank > 0 and level_at(block, places[rank])[0] == 0:
        rank -= 1
    return rank


@inline
def _code_remainder(cabac: Cabac, value: int, rice: int) -> int:
    """coeff_abs_level_remaining (9.3.3.11)."""
    prefix = code_unary(cabac, value >> rice, RICE_PREFIX)
    if prefix < RICE_PREFIX:
        return (prefix << rice) + code_bits(cabac, value & ((1 << rice) - 1), rice)
    return (RICE_PREFIX << rice) + code_golomb(cabac, value - (RICE_PREFIX << rice), rice + 1)


@inline
def _code_values(cabac: Cabac, values: Ptr[I32], count: int, contexts: tuple[int, int], hidden: bool) -> bool:
    """The levels of one group that are not zero, last first. Returns whether one was flagged above 1."""
    known = stack(I32, GROUP)
    state, first_large, signs = 1, -1, 0
    for index in range(count):
        known[index] = 1
        signs = 2 * signs + (values[index] < 0)
        if index < MAX_GREATER_1_FLAGS:
            large = code_bin(cabac, contexts[0] + state, abs(values[index]) > 1)
            known[index] += large
            state = 0 if large or state == 0 else min(state + 1, 3)
            first_large = index if large and first_large < 0 else first_large
    if first_large >= 0:
        known[first_large] += code_bin(cabac, contexts[1], abs(values[first_large]) > 2)
    signs = code_bits(cabac, signs >> hidden, count - hidden) << hidden
    rice = parity = 0
    for index in range(count):
        magnitude = known[index]
        if magnitude == (3 if index == first_large else 2 if index < MAX_GREATER_1_FLAGS else 1):
            magnitude += _code_remainder(cabac, abs(values[index]) - magnitude, rice)
            rice = next_rice(rice, magnitude)
        parity ^= magnitude & 1
        negative = parity if hidden and index == count - 1 else signs >> (count - 1 - index) & 1
        if magnitude > COEFFICIENT_MAX + negative:
            cabac.fault = BAD_VALUE
        values[index] = -magnitude if negative else magnitude
    return first_large >= 0


@kernel
def code_residual(cabac: Cabac, block: Residual) -> None:
    """A reader's levels must be zero beforehand."""
    reading, log2 = cabac.direction == READ, block.log2
    places = scan_places(block.scan, log2)
    last = scan_ranks(block.scan, log2)[_code_last(cabac, block, 0 if reading else places[last_rank(block)])]
    ranks, values = stack(I32, GROUP), stack(I32, GROUP)
    coded_groups, had_large = 0, False
    for group in range(last >> 4, -1, -1):
        start, count, top = GROUP * group, 0, GROUP - 1
        bit, neighbours = group_neighbours(coded_groups, places[start], log2)
        flagged = 0 < group < last >> 4
        if flagged and not code_bin(
            cabac, group_context(block, neighbours), group_has_levels(block, places[start])
        ):
            continue
        coded_groups |= bit
        if group == last >> 4:
            ranks[0], values[0], count, top = last, level_at(block, places[last])[0], 1, last - start - 1
        first, base, patterns = significance_contexts(block, group, neighbours)
        for rank in range(top, -1, -1):
            value = level_at(block, places[start + rank])[0]
            ranks[count], values[count] = start + rank, value
            implied = flagged and rank == 0 and count == 0
            count += 1 if implied else code_bin(cabac, base + patterns[rank] if rank else first, value != 0)
        if count:
            hidden = block.hiding and ranks[0] - ranks[count - 1] >= HIDING_DISTANCE
            had_large = _code_values(cabac, values, count, greater_contexts(block, group, had_large), hidden)
        if reading:
            for index in range(count):
                level_at(block, places[ranks[index]])[0] = values[index]
