"""NUMBA_BOUNDSCHECK is read at import, so the test runs this file again as a program."""

import json
from typing import Annotated

import numpy as np

from percodec.jit import I16, I32, Ptr, Struct, kernel, stack, table
from percodec.jit.vector import (
    clear,
    copy,
    gather,
    load,
    load_rows,
    repeat_pair,
    splat,
    store,
    store_rows,
    total,
)

LENGTH = 16
CONSTANTS = table(I16, range(LENGTH))
# Each way to touch memory, and how many elements it spans.
SPANS = (1, 1, 4, 4, 12, 12, 1, 2, 3, 3, 3, 1, 1, 1, 1)


class Holder(Struct):
    inside: Annotated[Ptr[I16], LENGTH]
    outside: Ptr[I16]


@kernel
def callee(data: Ptr[I16]) -> int:
    return data[0]


@kernel
def touch(data: Ptr[I16], holder: Holder, way: int, at: int) -> int:
    room = stack(I16, LENGTH)
    clear(room, LENGTH)
    match way:
        case 0:
            return data[at]
        case 1:
            data[at] = 1
        case 2:
            return total(load(data + at, 4))
        case 3:
            store(data + at, splat(1, I16, 4))
        case 4:
            return total(load_rows(data + at, 8, 2, 4))
        case 5:
            store_rows(data + at, 8, 2, splat(1, I16, 8))
        case 6:
            return total(gather(data, splat(at, I32, 4)))
        case 7:
            return total(repeat_pair(data + at, 4))
        case 8:
            copy(data + at, room, 3)
        case 9:
            copy(room, data + at, 3)
        case 10:
            clear(data + at, 3)
        case 11:
            return room[at]
        case 12:
            return CONSTANTS[at]
        case 13:
            return holder.inside[at]
        case 14:
            return callee(holder.outside + at)
    return 0


def allowed_places(way):
    memory = bytearray(b"\x55" * 6 * LENGTH)
    data = np.frombuffer(memory, np.int16, LENGTH, 2 * LENGTH)
    for at in (-(1 << 30), *range(-LENGTH, 2 * LENGTH), 1 << 30):
        try:
            touch(data, Holder(outside=data), way, at)
        except IndexError:
            continue
        yield at
    assert memory[: 2 * LENGTH] + memory[4 * LENGTH :] == b"\x55" * 4 * LENGTH


def test_every_access_outside_an_array_raises_and_writes_nothing(python):
    output, _ = python(__file__, NUMBA_BOUNDSCHECK=1).communicate(timeout=300)
    assert output.strip() == json.dumps([list(range(LENGTH - span + 1)) for span in SPANS])


if __name__ == "__main__":
    print(json.dumps([list(allowed_places(way)) for way in range(len(SPANS))]))
