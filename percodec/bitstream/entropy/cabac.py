"""The arithmetic coder of 9.3, as a reader, a writer and a bit counter in one.

Every `code_` function takes the value to write and returns the value in the stream. A reader ignores
what it is given. So one description of the syntax serves the encoder, its estimates and the decoder.
"""

from typing import Annotated

import numpy as np

from percodec.bitstream.entropy.contexts import CONTEXTS, INITIAL_VALUES
from percodec.bitstream.entropy.logits import (
    BY_CONTEXT,
    BY_QP,
    LOGITS,
    PROBABILITY_BITS,
    logit_bits,
    probability_of_one,
)
from percodec.jit import F32, I32, I64, U8, U16, Ptr, Struct, inline, kernel, table
from percodec.jit.vector import bit_length

READ, WRITE, ADAPT, COUNT = range(4)  # ADAPT only updates the contexts; COUNT only adds to `bits`

# What a reader can find wrong, by the value of `Cabac.fault`.
FAULTS = (
    "",
    "the slice data ends too soon",
    "the slice data does not end where the picture does",
    "a coded value is out of range",
    "a block is predicted from samples that are not there",
)
CUT, BAD_END, BAD_VALUE, BAD_REFERENCE = range(1, 5)

SYNTAX_KINDS = ("filters", "partition", "modes", "qp", "residual", "motion")
FILTER_BITS, PARTITION_BITS, MODE_BITS, QP_BITS, RESIDUAL_BITS, MOTION_BITS = range(len(SYNTAX_KINDS))

_STANDARD_RANGE_BITS, _LEARNED_RANGE_BITS = 9, 17
_LEARNING_SHIFT = 12
_MAX_GOLOMB_PREFIX = 20
_READ_AHEAD = 4  # bytes

_LPS_RANGE = table(U8, [  # Table 9-46
    128, 176, 208, 240, 128, 167, 197, 227, 128, 158, 187, 216, 123, 150, 178, 205, 116, 142, 169, 195,
    111, 135, 160, 185, 105, 128, 152, 175, 100, 122, 144, 166, 95, 116, 137, 158, 90, 110, 130, 150,
    85, 104, 123, 142, 81, 99, 117, 135, 77, 94, 111, 128, 73, 89, 105, 122, 69, 85, 100, 116,
    66, 80, 95, 110, 62, 76, 90, 104, 59, 72, 86, 99, 56, 69, 81, 94, 53, 65, 77, 89,
    51, 62, 73, 85, 48, 59, 69, 80, 46, 56, 66, 76, 43, 53, 63, 72, 41, 50, 59, 69,
    39, 48, 56, 65, 37, 45, 54, 62, 35, 43, 51, 59, 33, 41, 48, 56, 32, 39, 46, 53,
    30, 37, 43, 50, 29, 35, 41, 48, 27, 33, 39, 45, 26, 31, 37, 43, 24, 30, 35, 41,
    23, 28, 33, 39, 22, 27, 32, 37, 21, 26, 30, 35, 20, 24, 29, 33, 19, 23, 27, 31,
    18, 22, 26, 30, 17, 21, 25, 28, 16, 20, 23, 27, 15, 19, 22, 25, 14, 18, 21, 24,
    14, 17, 20, 23, 13, 16, 19, 22, 12, 15, 18, 21, 12, 14, 17, 20, 11, 14, 16, 19,
    11, 13, 15, 18, 10, 12, 15, 17, 10, 12, 14, 16, 9, 11, 13, 15, 9, 11, 12, 14,
    8, 10, 12, 14, 8, 9, 11, 13, 7, 9, 11, 12, 7, 9, 10, 12, 7, 8, 10, 11,
    6, 8, 9, 11, 6, 7, 9, 10, 6, 7, 8, 9, 2, 2, 2, 2,
])  # fmt: skip
_AFTER_LPS = (  # Table 9-47
    0, 0, 1, 2, 2, 4, 4, 5, 6, 7, 8, 9, 9, 11, 11, 12, 13, 13, 15, 15, 16, 16, 18, 18, 19, 19,
    21, 21, 22, 22, 23, 24, 24, 25, 26, 26, 27, 27, 28, 29, 29, 30, 30, 30, 31, 32, 32, 33, 33, 33,
    34, 34, 35, 35, 35, 36, 36, 36, 37, 37, 37, 38, 38, 63,
)  # fmt: skip


def _next_state(state: int, value: int) -> int:
    """A state is 2 pStateIdx + valMps."""
    index, likely = divmod(state, 2)
    if value == likely:
        return 2 * min(index + 1, 62) + likely
    return 2 * _AFTER_LPS[index] + (likely if index else 1 - likely)


_NEXT_STATE = table(U8, [[_next_state(state, value) for value in (0, 1)] for state in range(128)])
_LPS_ODDS = 0.5 * (0.01875 / 0.5) ** (np.arange(64) / 63)
_STATE_BITS = table(F32, np.round(-np.log2(np.stack([1 - _LPS_ODDS, _LPS_ODDS], 1)), 4))  # by state ^ value


class Contexts(Struct):
    logits: Annotated[Ptr[I32], LOGITS]
    states: Annotated[Ptr[U16], CONTEXTS]


class Model(Struct):
    """Which of the two entropy models codes the bins: H.265's states, or the logits."""

    learned: bool
    qp_class: int
    flag_rate: int  # how fast logits learn, for a bin and for a level
    level_rate: int


class Cabac(Struct):
    contexts: Contexts
    model: Model
    direction: int
    bits: float
    data: Ptr[U8]
    length: int
    position: int
    range_bits: int
    range: int
    value: int  # the writer's low end, or the reader's offset
    spare: int  # bits of `value` beyond the range's own: not yet written, or read ahead
    fault: int
    costs: Annotated[Ptr[F32], 2 * CONTEXTS]  # of a 0 and a 1, as of the last `refresh_costs`
    tally: Annotated[Ptr[I64], len(SYNTAX_KINDS)]
    tallied: int


@kernel
def reset_contexts(cabac: Cabac, init_type: int, qp: int) -> None:
    for context in range(CONTEXTS):
        value = INITIAL_VALUES[init_type * CONTEXTS + context]
        slope, offset = (value >> 4) * 5 - 45, ((value & 15) << 3) - 16
        level = min(max((slope * min(max(qp, 0), 51) >> 4) + offset, 1), 126)
        cabac.contexts.states[context] = 2 * (level - 64) + 1 if level > 63 else 2 * (63 - level)


@inline
def _by_qp(cabac: Cabac, context: int) -> int:
    return BY_QP + cabac.model.qp_class * CONTEXTS + context


@inline
def _context_logit(cabac: Cabac, context: int) -> int:
    return cabac.contexts.logits[BY_CONTEXT + context] + cabac.contexts.logits[_by_qp(cabac, context)]


@kernel
def refresh_costs(cabac: Cabac) -> None:
    for context in range(CONTEXTS):
        for value in range(2):
            if cabac.model.learned:
                cabac.costs[2 * context + value] = logit_bits(_context_logit(cabac, context), value)
            else:
                cabac.costs[2 * context + value] = _STATE_BITS[cabac.contexts.states[context] ^ value]


@kernel
def _refill(cabac: Cabac) -> None:
    """Zeros follow the data, so that a cut stream is harmless until someone checks `fault`."""
    for _ in range(_READ_AHEAD):
        byte = cabac.data[cabac.position] if cabac.position < cabac.length else 0
        cabac.value = cabac.value << 8 | byte
        cabac.position += 1
    cabac.spare += 8 * _READ_AHEAD
    if 8 * cabac.position - cabac.spare > 8 * cabac.length:
        cabac.fault = CUT


@kernel
def _flush(cabac: Cabac) -> None:
    """Past the end of `data`, only counts."""
    while cabac.spare >= 8:
        cabac.spare -= 8
        shift = cabac.spare + cabac.range_bits
        carry = cabac.value >> shift
        cabac.value -= carry << shift
        place = cabac.position
        if place < cabac.length:
            cabac.data[place] = carry
            while carry > 255 and place > 0:
                place -= 1
                carry = cabac.data[place] + (carry >> 8)
                cabac.data[place] = carry
        cabac.position += 1


@kernel
def start_substream(cabac: Cabac) -> None:
    start_at(cabac, 0)


@kernel
def start_at(cabac: Cabac, position: int) -> None:
    """Starts the arithmetic coder at a byte of its data (9.3.2.5)."""
    cabac.range_bits = _LEARNED_RANGE_BITS if cabac.model.learned else _STANDARD_RANGE_BITS
    cabac.range = (1 << cabac.range_bits) - 2
    cabac.position = position
    cabac.value = cabac.spare = cabac.tallied = 0
    if cabac.direction == READ:
        cabac.spare = -cabac.range_bits
        _refill(cabac)
        if cabac.value >> cabac.spare >= cabac.range:
            cabac.fault = BAD_VALUE
            cabac.value = 0


@inline
def _split_range(cabac: Cabac, unlikely_range: int, unlikely: int) -> int:
    """Codes whether the less likely value came, given its share of the range."""
    likely_range = cabac.range - unlikely_range
    reading = cabac.direction == READ
    if reading:
        unlikely = cabac.value >= likely_range << cabac.spare
    narrowed = unlikely_range if unlikely else likely_range
    passed = likely_range if unlikely else 0
    shift = cabac.range_bits - bit_length(narrowed)
    cabac.range = narrowed << shift
    if reading:
        cabac.value -= passed << cabac.spare
        cabac.spare -= shift
        if cabac.spare < 0:
            _refill(cabac)
    else:
        cabac.value = (cabac.value + passed) << shift
        cabac.spare += shift
        if cabac.spare >= 8:
            _flush(cabac)
    return unlikely


@inline
def code_by_logit(cabac: Cabac, logit: int, value: int, rate: int) -> tuple[int, int]:
    """Returns the bin, and what to add to each logit that went into the sum."""
    one = probability_of_one(logit)
    if cabac.direction < ADAPT:
        value = _split_range(cabac, cabac.range * one >> PROBABILITY_BITS, value)
    else:
        cabac.bits += logit_bits(logit, value)
    surprise = (value << PROBABILITY_BITS) - one
    return value, (surprise * rate + (1 << (_LEARNING_SHIFT - 1))) >> _LEARNING_SHIFT


@kernel
def _code_learned(cabac: Cabac, context: int, first_hint: int, second_hint: int, value: int) -> int:
    """Hints of 0 are none."""
    logits, logit = cabac.contexts.logits, _context_logit(cabac, context)
    if first_hint:
        logit += logits[first_hint] + logits[second_hint]
    value, step = code_by_logit(cabac, logit, value, cabac.model.flag_rate)
    if first_hint:
        logits[first_hint] += step
        logits[second_hint] += step
        step >>= 2  # the context's own logits are shared by all its hints
    logits[BY_CONTEXT + context] += step
    logits[_by_qp(cabac, context)] += step
    return value


@kernel
def _code_decision(cabac: Cabac, context: int, value: int) -> int:
    if cabac.model.learned:
        return _code_learned(cabac, context, 0, 0, value)
    state = cabac.contexts.states[context]
    if cabac.direction != ADAPT:
        unlikely_range = _LPS_RANGE[4 * (state >> 1) + (cabac.range >> 6 & 3)]
        value = (state & 1) ^ _split_range(cabac, unlikely_range, value ^ (state & 1))
    cabac.contexts.states[context] = _NEXT_STATE[2 * state + value]
    return value


@inline
def code_bin(cabac: Cabac, context: int, value: int) -> int:
    if cabac.direction == COUNT:
        cabac.bits += cabac.costs[2 * context + value]
        return value
    return _code_decision(cabac, context, value)


@inline
def hinted_logit(cabac: Cabac, context: int, first_hint: int, second_hint: int) -> int:
    logits = cabac.contexts.logits
    return _context_logit(cabac, context) + logits[first_hint] + logits[second_hint]


@inline
def code_hinted(cabac: Cabac, context: int, first_hint: int, second_hint: int, value: int) -> int:
    """As `code_bin`, with two more logits that only the learned model uses."""
    if not cabac.model.learned:
        return code_bin(cabac, context, value)
    if cabac.direction != COUNT:
        return _code_learned(cabac, context, first_hint, second_hint, value)
    cabac.bits += logit_bits(hinted_logit(cabac, context, first_hint, second_hint), value)
    return value


@inline
def bin_cost(cabac: Cabac, context: int, value: int) -> float:
    return cabac.costs[2 * context + value]


@inline
def take_bits(cabac: Cabac) -> float:
    """What was counted since the last call."""
    bits = cabac.bits
    cabac.bits = 0
    return bits


@kernel
def _code_bypass(cabac: Cabac, value: int, count: int) -> int:
    if cabac.direction == WRITE:
        cabac.value = (cabac.value << count) + value * cabac.range
        cabac.spare += count
        _flush(cabac)
        return value
    value = 0
    for _ in range(count):
        cabac.spare -= 1
        if cabac.spare < 0:
            _refill(cabac)
        one = cabac.value >= cabac.range << cabac.spare
        cabac.value -= one * cabac.range << cabac.spare
        value = 2 * value + one
    return value


@inline
def code_bits(cabac: Cabac, value: int, count: int) -> int:
    """Up to 32 bypass bins, the highest first."""
    if cabac.direction >= ADAPT:
        cabac.bits += count
        return value
    return _code_bypass(cabac, value, count)


@kernel
def code_unary(cabac: Cabac, value: int, limit: int) -> int:
    """Truncated unary, in bypass bins."""
    count = 0
    while count < limit and code_bits(cabac, value > count, 1):
        count += 1
    return count


@kernel
def code_golomb(cabac: Cabac, value: int, order: int) -> int:
    """Exp-Golomb (9.3.3.5), in bypass bins."""
    prefix = code_unary(cabac, bit_length((max(value, 0) >> order) + 1) - 1, _MAX_GOLOMB_PREFIX)
    if prefix == _MAX_GOLOMB_PREFIX:
        cabac.fault = BAD_VALUE
        return 0
    base = ((1 << prefix) - 1) << order
    return base + code_bits(cabac, value - base, prefix + order)


@kernel
def code_magnitude(cabac: Cabac, first_context: int, contexts: int, value: int) -> int:
    """Unary with a context a bin, then Exp-Golomb."""
    for count in range(contexts):
        if not code_bin(cabac, first_context + count, value > count):
            return count
    return contexts + code_golomb(cabac, value - contexts, 0)


@inline
def code_sign(cabac: Cabac, magnitude: int, value: int) -> int:
    """The magnitude, with the sign of `value`."""
    return -magnitude if magnitude and code_bits(cabac, value < 0, 1) else magnitude


@kernel
def code_end(cabac: Cabac, end: int) -> None:
    """A terminating bin (9.3.4.3.5). After a 1 the substream is complete, with its stop bit."""
    if cabac.direction == WRITE and end:
        padding = -(cabac.spare + cabac.range_bits) & 7
        cabac.value = ((cabac.value + cabac.range - 2) | 1) << (cabac.range_bits + padding)
        cabac.spare += cabac.range_bits + padding
        _flush(cabac)
    elif cabac.direction == READ and end:
        if 8 * cabac.position - cabac.spare > 8 * cabac.length:
            cabac.fault = CUT
        elif cabac.value >> cabac.spare < cabac.range - 2 and not cabac.fault:
            cabac.fault = BAD_END
    elif cabac.direction < ADAPT and _split_range(cabac, 2, 0) and not cabac.fault:
        cabac.fault = BAD_END


@kernel
def code_pcm_flag(cabac: Cabac) -> int:
    """A terminating bin. Only a reader meets a 1; it returns the byte at which the samples start, or 0."""
    if cabac.direction == READ and cabac.value >> cabac.spare >= cabac.range - 2:
        return (8 * cabac.position - cabac.spare + 7) >> 3
    code_end(cabac, 0)
    return 0


@inline
def charge(cabac: Cabac, kind: int) -> None:
    """Books the bits written since the last call to one of SYNTAX_KINDS."""
    if cabac.direction == WRITE:
        written = 8 * cabac.position + cabac.spare
        cabac.tally[kind] += written - cabac.tallied
        cabac.tallied = written
