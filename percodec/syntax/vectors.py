"""The vector of a block copy: one that a block nearby used, or a new one."""

from typing import Annotated

from percodec.bitstream.entropy.cabac import BAD_REFERENCE, Cabac, code_bin, code_bits, code_hinted
from percodec.bitstream.entropy.contexts import COPY_CANDIDATE, COPY_VECTOR
from percodec.bitstream.entropy.logits import VECTOR_BITS, VECTOR_NODES
from percodec.jit import I8, I32, Ptr, Struct, kernel, table
from percodec.jit.vector import bit_length
from percodec.tools.availability import is_coded
from percodec.tools.frame import COPY, Frame, Unit, unit_at
from percodec.tools.predict.copying import may_copy

MAX_KNOWN = 6
_MAX_LENGTH = 15  # bits of a component's magnitude
_LEARNED_BITS = 8  # of a magnitude, from the top

# Among an axis's logits, where those start that go by: the other axis, the sign, and the higher bits.
_LENGTH_LOGITS, _SIGN_LOGITS, BIT_LOGITS = _MAX_LENGTH + 1, 48, 64
_BIT_HASH, _LENGTH_HASH = 37, 211  # scatter a magnitude's higher bits over the logits that are left
_BIT_CONTEXT, _SIGN_CONTEXTS = COPY_VECTOR + 2, COPY_VECTOR + 3

# Where known vectors are looked for: so many block sizes, plus so many samples, right and then down.
_PLACES = (
    (0, -1, 1, -1), (1, -1, 0, -1), (0, -1, 0, 0), (0, 0, 0, -1), (1, 0, 0, -1), (0, -1, 1, 0),
    (0, -1, 0, -1), (0, -5, 0, 0), (0, 0, 0, -5), (0, -9, 0, 0), (0, 0, 0, -9), (0, -17, 0, 0),
    (0, 0, 0, -17), (0, -33, 0, 0),
)  # fmt: skip
_PLACE, _PLACE_COUNT = table(I8, _PLACES), len(_PLACES)


class Known(Struct):
    count: int
    dx: Annotated[Ptr[I32], MAX_KNOWN]
    dy: Annotated[Ptr[I32], MAX_KNOWN]


@kernel
def _find(known: Known, dx: int, dy: int) -> int:
    """The count, for a vector that is not there."""
    index = 0
    while index < known.count and (known.dx[index] != dx or known.dy[index] != dy):
        index += 1
    return index


@kernel
def known_vectors(known: Known, frame: Frame, x: int, y: int, size: int) -> None:
    known.count = 0
    for index in range(_PLACE_COUNT):
        place = _PLACE + 4 * index
        other_x, other_y = x + place[0] * size + place[1], y + place[2] * size + place[3]
        if known.count < MAX_KNOWN and is_coded(frame, x, y, other_x, other_y):
            other = unit_at(frame, other_x, other_y)
            usable = other.mode == COPY and may_copy(frame, x, y, size, other.dx, other.dy)
            if usable and _find(known, other.dx, other.dy) == known.count:
                known.dx[known.count], known.dy[known.count] = other.dx, other.dy
                known.count += 1


@kernel
def _code_component(cabac: Cabac, axis: int, level: bool, value: int) -> int:
    """Its length in unary, then its bits. Each has a logit of its own, so common distances grow cheap.

    `level` says that the other component is 0.
    """
    first, magnitude = VECTOR_BITS + axis * VECTOR_NODES, abs(value)
    by_other, length = first + _LENGTH_LOGITS * (1 + level), 0
    while length < _MAX_LENGTH:
        longer = bit_length(magnitude) > length
        if not code_hinted(cabac, COPY_VECTOR + axis, first + length, by_other + length, longer):
            break
        length += 1
    found = min(length, 1)
    for bit in range(length - 2, -1, -1):
        if length - bit <= _LEARNED_BITS:
            hashed = (found * _BIT_HASH + length * _LENGTH_HASH) % (VECTOR_NODES - BIT_LOGITS)
            node = first + BIT_LOGITS + hashed
            found = 2 * found + code_hinted(cabac, _BIT_CONTEXT, node, node, magnitude >> bit & 1)
        else:
            found = 2 * found + code_bits(cabac, magnitude >> bit & 1, 1)
    sign = first + _SIGN_LOGITS + length
    return -found if found and code_hinted(cabac, _SIGN_CONTEXTS + axis, sign, sign, value < 0) else found


@kernel
def code_vector(cabac: Cabac, known: Known, unit: Unit) -> None:
    wanted = _find(known, unit.dx, unit.dy)
    if known.count and code_bin(cabac, COPY_CANDIDATE, wanted < known.count):
        index = 0
        while index < known.count - 1 and code_bin(cabac, COPY_CANDIDATE + 1 + index, wanted > index):
            index += 1
        unit.dx, unit.dy = known.dx[index], known.dy[index]
    else:
        unit.dy = _code_component(cabac, 1, False, unit.dy)
        unit.dx = _code_component(cabac, 0, unit.dy == 0, unit.dx)


@kernel
def check_vector(cabac: Cabac, frame: Frame, x: int, y: int, size: int, unit: Unit) -> None:
    if not may_copy(frame, x, y, size, unit.dx, unit.dy):
        cabac.fault = BAD_REFERENCE
