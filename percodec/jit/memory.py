"""What kernels see of memory: typed pointers, structs and constant tables.

The names I8 to F32 say how a number is stored. Once loaded it is a 64-bit int or float.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any, ClassVar, Generic, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike, NDArray

T = TypeVar("T")

I8 = Annotated[int, np.int8]
U8 = Annotated[int, np.uint8]
I16 = Annotated[int, np.int16]
U16 = Annotated[int, np.uint16]
I32 = Annotated[int, np.int32]
I64 = Annotated[int, np.int64]
U64 = Annotated[int, np.uint64]  # for bit fields in vectors
F32 = Annotated[float, np.float32]

# With checks on, a pointer also carries the two ends of its array.
CHECKED = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")
POINTER_WORDS = 3 if CHECKED else 1


def kernel_only() -> Any:
    raise TypeError("this operation exists only inside a kernel")


class Ptr(Generic[T]):
    """A pointer. It takes negative indices and `+`. From Python, pass a numpy array."""

    def __getitem__(self, index: int) -> T:
        return kernel_only()  # type: ignore[no-any-return]

    def __setitem__(self, index: int, value: T) -> None:
        kernel_only()

    def __add__(self, offset: int) -> Ptr[T]:
        return kernel_only()  # type: ignore[no-any-return]

    def __sub__(self, offset: int) -> Ptr[T]:
        return kernel_only()  # type: ignore[no-any-return]


def stack(element: Any, count: int) -> Ptr[Any]:
    """Uninitialised room for a constant number of elements, until the kernel returns."""
    return kernel_only()  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Layout:
    """An annotation, as the compiler reads it."""

    kind: str  # none, number, vector, pointer, array (inside a struct), struct, tuple or function
    of: Any = None  # a dtype, a Struct class, a Layout, or a tuple of Layouts (the result last)
    count: int = 0

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """How it is stored."""
        if self.kind == "array":
            return np.dtype((self.of.dtype, (self.count,)))
        if self.kind == "pointer":
            return np.dtype((np.uint64, (POINTER_WORDS,)))
        if self.kind == "struct":
            return np.dtype(self.of.dtype)  # type: ignore[no-any-return]
        return np.dtype(np.uint64 if self.kind == "function" else self.of)

    def __str__(self) -> str:
        inner = " ".join(map(str, self.of)) if isinstance(self.of, tuple) else self.of
        return f"{self.kind}({self.of.fingerprint if self.kind == 'struct' else inner},{self.count})"


@cache
def layout_of(hint: Any) -> Layout:
    origin, parts = get_origin(hint), get_args(hint)
    if hint is None or hint is type(None):
        return Layout("none")
    if hint in (int, float, bool):
        return Layout("number", np.dtype({int: np.int64, float: np.float64, bool: np.bool_}[hint]))
    if origin is Ptr:
        return Layout("pointer", layout_of(parts[0]))
    if origin is tuple:
        return Layout("tuple", tuple(map(layout_of, parts)))
    if origin is Callable:
        return Layout("function", tuple(map(layout_of, (*parts[0], parts[1]))))
    if origin is Annotated:
        if get_origin(parts[0]) is Ptr:
            return Layout("array", layout_of(parts[0]).of, parts[1])
        if len(parts) == 3:
            return Layout("vector", layout_of(parts[1]).of, parts[2])
        return Layout("number", np.dtype(parts[1])) if isinstance(parts[1], type) else layout_of(parts[0])
    if isinstance(hint, type) and issubclass(hint, Struct):
        return Layout("struct", hint)
    raise TypeError(f"kernels have no type {hint!r}")


def pointer_words(array: NDArray[Any], element: Layout) -> tuple[int, ...]:
    """A view points at its first sample, and may reach all of the array that it was cut from."""
    if array.dtype != element.dtype:
        raise TypeError(f"a kernel needs {element.dtype}, and was given {array.dtype}")
    if array.ndim and array.shape[-1] > 1 and array.strides[-1] != array.itemsize:
        raise TypeError("a kernel needs rows without gaps")
    address = array.ctypes.data
    if not CHECKED:
        return (address,)
    while isinstance(array.base, np.ndarray):
        array = array.base
    return address, array.ctypes.data, array.ctypes.data + array.nbytes


class Struct:
    """Named fields at fixed offsets, zero at first, and always passed by reference.

    A field is a number, a `Ptr`, another Struct, a `Callable`, or `Annotated[Ptr[T], n]`
    for n elements held in place. Python sees pointers and arrays as numpy arrays.
    """

    fields: ClassVar[dict[str, Layout]]
    dtype: ClassVar[np.dtype[Any]]
    fingerprint: ClassVar[str]
    record: NDArray[Any]  # of one element
    location: int  # the record's address
    _targets: dict[str, Any]  # what the fields point at, kept alive

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls.fields = {name: layout_of(hints[name]) for name in hints if name not in Struct.__annotations__}
        cls.dtype = np.dtype([(name, field.dtype) for name, field in cls.fields.items()], align=True)
        described = "".join(f" {name}:{field}" for name, field in cls.fields.items())
        cls.fingerprint = f"{cls.__name__} {hashlib.sha256(described.encode()).hexdigest()}"

    def __init__(self, record: NDArray[Any] | None = None, /, **values: Any) -> None:
        record = np.zeros(1, self.dtype) if record is None else record
        self.__dict__.update(record=record, location=record.ctypes.data, _targets={})
        self.assign(**values)

    def assign(self, **values: Any) -> None:
        """Sets fields from Python's side, where arrays stand for pointers."""
        for name, value in values.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> Any:
        if name not in self.fields:
            raise AttributeError(name)
        field = self.fields[name]
        if field.kind == "number":
            return self.record[name][0].item()
        if name not in self._targets:
            stored = self.record[name]
            if field.kind == "struct":
                self._targets[name] = field.of(stored)
            elif field.kind == "array" and field.of.kind == "struct":
                self._targets[name] = [field.of.of(stored[0, i : i + 1]) for i in range(field.count)]
            else:
                return stored[0]
        return self._targets[name]

    def __setattr__(self, name: str, value: Any) -> None:
        field = self.fields[name]
        if field.kind == "pointer":
            target = value.record if isinstance(value, Struct) else value
            self.record[name] = pointer_words(target, field.of)
            self._targets[name] = value
        elif field.kind == "struct":  # a copy, whose pointers still lead to the same arrays
            self.record[name] = value.record
            self._targets[name] = field.of(self.record[name])
            self._targets[name]._targets["source"] = value
        else:
            self.record[name] = value.address if field.kind == "function" else value


class Table:
    """Constants that are compiled into the kernels that name them."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    def __getitem__(self, index: int) -> Any:
        return self.values.flat[index].item()


def table(element: type[T], values: ArrayLike) -> Ptr[T]:
    """A constant table, flattened row by row."""
    return Table(np.ascontiguousarray(values, layout_of(element).dtype))  # type: ignore[arg-type,return-value]


def array_of(source: Ptr[Any]) -> NDArray[Any]:
    """A table, or a struct's pointer or array field, under the type that it has in Python."""
    return source.values if isinstance(source, Table) else source  # type: ignore[return-value]
