"""Remembers the latest vectors of a search, so that none is tried twice."""

from typing import Annotated

from percodec.jit import I32, Ptr, Struct, inline
from percodec.jit.vector import load, mask_bits, ramp, splat, store, where

_REMEMBERED = 16
_NO_VECTOR = 1 << 15  # as a key, it has a component that is too long


class Tried(Struct):
    count: int
    keys: Annotated[Ptr[I32], _REMEMBERED]


@inline
def forget(tried: Tried) -> None:
    tried.count = 0
    store(tried.keys, splat(_NO_VECTOR, I32, _REMEMBERED))


@inline
def is_untried(tried: Tried, x: int, y: int) -> bool:
    """From now on it counts as tried."""
    key, keys = x * (1 << 16) + y, load(tried.keys, _REMEMBERED)
    if mask_bits(keys == key):
        return False
    store(tried.keys, where(ramp(I32, _REMEMBERED) == tried.count & (_REMEMBERED - 1), key, keys))
    tried.count += 1
    return True
