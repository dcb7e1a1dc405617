"""The portable vector primitives. LLVM maps them to whatever the processor has.

Lane counts are constants: a number, a module constant, or a `OneOf` argument. Operators, `min`, `max`
and `abs` work lane by lane, in the vector's own type, and a scalar operand stands for every lane.
Comparisons give masks. Float results are the same on every processor.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from percodec.jit.memory import F32, Ptr, kernel_only

if TYPE_CHECKING:
    Vec = Any
else:

    class Vec:
        """Lanes of one type. As an argument or result: `Annotated[Vec, type, lanes]`."""


LANES = 16  # for work on flat blocks: the smallest block is one vector
Floats = Annotated[Vec, F32, LANES]


def load(source: Ptr[Any], lanes: int) -> Vec:
    return kernel_only()


def store(target: Ptr[Any], value: Vec) -> None:
    """Converts to the target's type as `cast` does."""
    kernel_only()


def load_rows(source: Ptr[Any], stride: int, rows: int, columns: int) -> Vec:
    """A small block, row after row, in one vector."""
    return kernel_only()


def store_rows(target: Ptr[Any], stride: int, rows: int, value: Vec) -> None:
    kernel_only()


def gather(source: Ptr[Any], indices: Vec) -> Vec:
    return kernel_only()


def splat(value: float, element: Any, lanes: int) -> Vec:
    return kernel_only()


def ramp(element: Any, lanes: int) -> Vec:
    """0, 1, 2 and so on."""
    return kernel_only()


def cast(value: Vec, element: Any) -> Vec:
    """Integers wrap, and floats round toward zero."""
    return kernel_only()


def reinterpret(value: Vec, element: Any) -> Vec:
    """The same bits, as another type. A wider lane takes two narrower ones, the first in its low half."""
    return kernel_only()


def where(mask: Vec, chosen: Vec, other: Vec) -> Vec:
    return kernel_only()


def fused(first: Vec, second: Vec, added: Vec) -> Vec:
    """Gives first * second + added in floats, rounded only once. It is slow on processors without FMA."""
    return kernel_only()


def total(value: Vec) -> Any:
    """The sum of the lanes, in their own type, by halves."""
    return kernel_only()


def lowest(value: Vec) -> Any:
    return kernel_only()


def mask_bits(mask: Vec) -> int:
    """Bit i is lane i."""
    return kernel_only()  # type: ignore[no-any-return]


def pair_dot(first: Vec, second: Vec) -> Vec:
    """Of two I16 vectors, the I32 sums of neighbouring products: half as many lanes."""
    return kernel_only()


def load_pairs(source: Ptr[Any], pairs: int) -> Vec:
    """Twice as many lanes as `load`, for `pair_dot`."""
    return kernel_only()


def repeat_pair(source: Ptr[Any], pairs: int) -> Vec:
    """source[0], source[1], so many times over."""
    return kernel_only()


def interleave(first: Vec, second: Vec) -> Vec:
    return kernel_only()


def swap(value: Vec, distance: int) -> Vec:
    """Lane i takes lane i ^ distance."""
    return kernel_only()


def permute(value: Vec, order: tuple[int, ...]) -> Vec:
    """Lane i takes lane order[i]; the order is a module constant."""
    return kernel_only()


def lookup(value: Vec, indices: Vec) -> Vec:
    """Lane i takes lane indices[i], counted round. There must be a power of two of them."""
    return kernel_only()


def transpose(value: Vec) -> Vec:
    """Of a square block held row after row."""
    return kernel_only()


def bit_length(value: int) -> int:
    """Of a scalar that is not negative."""
    return kernel_only()  # type: ignore[no-any-return]


def copy(target: Ptr[Any], source: Ptr[Any], count: int) -> None:
    """Elements of any type, structs too. The two runs must not overlap."""
    kernel_only()


def clear(target: Ptr[Any], count: int) -> None:
    kernel_only()


def prefetch(source: Ptr[Any]) -> None:
    """Starts to bring its cache line in. Any address will do, since nothing is read."""
    kernel_only()
