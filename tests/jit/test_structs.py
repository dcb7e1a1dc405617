"""Python and kernels must see the same fields at the same places."""

import gc
import weakref
from typing import Annotated

import numpy as np
import pytest

from percodec.jit import F32, I8, I16, U16, Ptr, Struct, aligned_zeros, array_of, kernel
from percodec.tools.planes import new_planes


class Inner(Struct):
    flag: bool
    small: I8
    wide: U16
    real: F32
    outside: Ptr[I16]


class Outer(Struct):
    first: I8
    inner: Inner
    several: Annotated[Ptr[Inner], 3]
    large: Annotated[Ptr[I16], 200]
    last: float


@kernel
def exchange(outer: Outer) -> tuple[int, int, int, float, int, int, float]:
    own, third = outer.inner, outer.several[2]
    third.small, third.wide, third.real, third.flag, outer.large[199] = -3, 65000, 0.25, True, -9
    return outer.first, own.small, own.wide, own.real, own.outside[1], outer.several[1].small, outer.last


def test_each_side_reads_what_the_other_wrote():
    inner = Inner(small=np.int64(-128), wide=65535, real=-1.5, outside=np.array([1, -2], np.int16))
    outer = Outer(first=True, inner=inner, last=3)
    outer.several[1].small = 7
    inner.small = 0  # the field holds a copy
    assert exchange(outer) == (1, -128, 65535, -1.5, -2, 7, 3.0)
    third = outer.several[2]
    assert (third.small, third.wide, third.real, third.flag) == (-3, 65000, 0.25, True)
    assert array_of(outer.large)[199] == -9 and outer.record["several"]["wide"].tolist() == [[0, 0, 65000]]


def test_a_struct_can_view_an_element_of_an_array():
    records = np.zeros(3, Inner.dtype)
    Inner(records[1:2]).wide = 9
    assert records["wide"].tolist() == [0, 9, 0]


def test_an_array_lives_as_long_as_a_copy_of_the_struct_that_points_at_it():
    values = np.zeros(2, np.int16)
    outer, alive = Outer(inner=Inner(outside=values)), weakref.ref(values)
    del values
    gc.collect()
    assert alive() is not None
    del outer
    assert alive() is None


@pytest.mark.parametrize("size", range(1, 9))
def test_what_is_large_starts_on_a_cache_line(size):
    arrays = [aligned_zeros(size, np.int16), array_of(Outer().large), *new_planes([(size, 5 * size)] * 3)[2]]
    assert [array.ctypes.data % 64 for array in arrays] == [0] * (2 + size)
