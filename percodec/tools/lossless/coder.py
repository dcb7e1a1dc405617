"""A binary range coder that writes or reads, and the numbers built on it.

Every `code_` function takes the value to write and returns the value in the stream.
"""

from percodec.jit import I32, U8, Ptr, Struct, inline, kernel, table

WORD_BYTES = 4
WORD_MASK = (1 << 8 * WORD_BYTES) - 1
HALF = 1 << 15  # probabilities are of a one, in 16 bits
STEPS = 24  # of a number's unary part: enough for any 17-bit number
NUMBER_COUNTERS = 2 * STEPS
_EVEN_STEPS = 5  # after these, each step is twice as wide as the last

# A counter is a signed 22-bit distance from one half, above an 8-bit count. So zeros are fresh counters.
_MAX_COUNT = 255
_REACH = (1 << 21) - 64
_RATES = table(I32, [(1 << 17) // (2 * count + 3) for count in range(_MAX_COUNT + 1)])


class Coder(Struct):
    reading: bool
    damaged: bool
    data: Ptr[U8]
    length: int
    position: int  # past `length` once the data has run out
    low: int
    high: int
    value: int  # the reader's window on the data


@inline
def chance(counter: Ptr[I32]) -> int:
    return HALF + (counter[0] >> 14)


@inline
def learn(counter: Ptr[I32], bit: int) -> None:
    distance, count = counter[0] >> 8, counter[0] & _MAX_COUNT
    distance += ((2 * bit - 1) * _REACH - distance) * _RATES[count] >> 16
    counter[0] = distance << 8 | min(count + 1, _MAX_COUNT)


@inline
def code_bit(coder: Coder, probability: int, bit: int) -> int:
    middle = coder.low + ((coder.high - coder.low) * probability >> 16)
    if coder.reading:
        bit = int(coder.value <= middle)
    low, high = (coder.low, middle) if bit else (middle + 1, coder.high)
    while low >> 24 == high >> 24:
        inside = coder.position < coder.length
        if coder.reading:
            coder.value = (coder.value << 8 & WORD_MASK) | (coder.data[coder.position] if inside else 0)
        elif inside:
            coder.data[coder.position] = low >> 24
        coder.position += 1
        low, high = low << 8 & WORD_MASK, (high << 8 & WORD_MASK) | 255
    coder.low, coder.high = low, high
    return bit


@inline
def code_flag(coder: Coder, counter: Ptr[I32], flag: int) -> int:
    flag = code_bit(coder, chance(counter), flag)
    learn(counter, flag)
    return flag


@inline
def code_decision(coder: Coder, first: Ptr[I32], second: Ptr[I32], bit: int) -> int:
    """By the mean of two counters."""
    bit = code_bit(coder, (chance(first) + chance(second)) >> 1, bit)
    learn(first, bit)
    learn(second, bit)
    return bit


@inline
def code_number(coder: Coder, first: Ptr[I32], second: Ptr[I32], bits: int, number: int) -> int:
    """Unary steps of 2 ** bits, which soon widen, and then the place within the step."""
    start = step = 0
    while step < STEPS - 1 and code_decision(
        coder, first + step, second + step, int(number >= start + (1 << bits))
    ):
        start += 1 << bits
        step += 1
        bits += step >= _EVEN_STEPS
    rest = number - start
    if bits:
        bits -= 1
        start += code_decision(coder, first + STEPS + step, second + STEPS + step, rest >> bits & 1) << bits
    for place in range(bits - 1, -1, -1):
        start += code_bit(coder, HALF, rest >> place & 1) << place
    return start


@kernel
def code_flags(coder: Coder, counters: Ptr[I32], flags: Ptr[U8], count: int) -> None:
    """Each in the context of the two before it, and of a hint, which it holds in bit 1 until then."""
    history = 0
    for index in range(count):
        flag = code_flag(coder, counters + history + 4 * (flags[index] >> 1), flags[index] & 1)
        flags[index] = flag
        history = (2 * history + flag) & 3
