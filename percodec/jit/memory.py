"""What kernels see of memory: typed pointers, structs and constant tables.

The names I8 to F32 say how a number is stored. Once loaded it is a 64-bit int or float.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import (
    Annotated,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    TypeVar,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from percodec.forks import cached_property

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

CACHE_LINE = 64  # bytes; a vector that straddles two takes twice as long to load or store
_LINED_FROM = 4 * CACHE_LINE  # a field or struct of this size starts on one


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
        return self._text

    @cached_property
    def _text(self) -> str:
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


def aligned_zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """As `np.zeros`, but starting on a cache line."""
    return _aligned(np.zeros, count, dtype)


def aligned_empty(count: int, dtype: DTypeLike) -> NDArray[Any]:
    return _aligned(np.empty, count, dtype)


def _aligned(allocate: Callable[..., NDArray[Any]], count: int, dtype: DTypeLike) -> NDArray[Any]:
    size = count * np.dtype(dtype).itemsize
    room = allocate(size + CACHE_LINE, np.uint8)
    start = -room.ctypes.data % CACHE_LINE
    return np.frombuffer(room.data[start : start + size], dtype)  # so that bounds checks keep to these


def _record_type(fields: dict[str, np.dtype[Any]]) -> np.dtype[Any]:
    """Laid out as in C, but that what is large keeps to whole cache lines."""

    def padded(offset: int, size: int, alignment: int) -> int:
        return offset + -offset % (CACHE_LINE if size >= _LINED_FROM else alignment)

    offsets, end = [], 0
    for field in fields.values():
        offsets.append(padded(end, field.itemsize, field.alignment))
        end = offsets[-1] + field.itemsize
    size = padded(end, end, max(field.alignment for field in fields.values()))
    layout: Any = {"names": [*fields], "formats": [*fields.values()], "offsets": offsets, "itemsize": size}
    return np.dtype(layout, align=True)  # type: ignore[no-any-return]


class _Place(NamedTuple):
    """How Python reaches a field. numpy would take several times as long, and holds the GIL meanwhile."""

    offset: int
    packer: struct.Struct
    convert: Callable[[Any], Any]


def _place(field: Layout, offset: int) -> _Place:
    if field.kind != "number":
        return _Place(offset, struct.Struct(f"{POINTER_WORDS}Q"), int)
    return _Place(offset, struct.Struct(field.of.char), {"f": float, "b": bool}.get(field.of.kind, int))


class Struct:
    """Named fields at fixed offsets, zero at first, and always passed by reference.

    A field is a number, a `Ptr`, another Struct, a `Callable`, or `Annotated[Ptr[T], n]`
    for n elements held in place. Python sees pointers and arrays as numpy arrays.
    """

    fields: ClassVar[dict[str, Layout]]
    dtype: ClassVar[np.dtype[Any]]
    fingerprint: ClassVar[str]
    _places: ClassVar[dict[str, _Place]]
    location: int  # its address
    _memory: memoryview

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls.fields = {name: layout_of(hints[name]) for name in hints if name not in Struct.__annotations__}
        cls.dtype = _record_type({name: field.dtype for name, field in cls.fields.items()})
        described = "".join(f" {name}:{field}" for name, field in cls.fields.items())
        cls.fingerprint = f"{cls.__name__} {hashlib.sha256(described.encode()).hexdigest()}"
        offsets: Any = cls.dtype.fields
        cls._places = {name: _place(field, offsets[name][1]) for name, field in cls.fields.items()}

    def __init__(self, record: NDArray[Any] | None = None, /, **values: Any) -> None:
        """With a `record`, which is an array of one element, it is a view of that."""
        size = self.dtype.itemsize
        if record is None and size < _LINED_FROM:
            own = (ctypes.c_char * size)()
            vars(self).update(_memory=memoryview(own).cast("B"), location=ctypes.addressof(own))
        else:
            room = aligned_zeros(size, np.uint8) if record is None else record.view(np.uint8)
            vars(self).update(_memory=room.data, location=room.ctypes.data)
        self.assign(**values)

    @cached_property
    def record(self) -> NDArray[Any]:
        """Itself, as an array of one element."""
        return np.frombuffer(self._memory, self.dtype)

    def assign(self, **values: Any) -> None:
        """Sets fields from Python's side, where arrays stand for pointers."""
        for name, value in values.items():
            self.__setattr__(name, value)

    def _part(self, kind: type[Struct], offset: int) -> Struct:
        part = object.__new__(kind)
        memory = self._memory[offset : offset + kind.dtype.itemsize]
        vars(part).update(_memory=memory, location=self.location + offset)
        return part

    def __getattr__(self, name: str) -> Any:
        """All but numbers are then kept in the instance's dictionary, where Python finds them at once."""
        if name not in self.fields:
            raise AttributeError(name)
        field, (offset, packer, _) = self.fields[name], self._places[name]
        if field.kind == "number":
            return packer.unpack_from(self._memory, offset)[0]
        if field.kind == "struct":
            vars(self)[name] = self._part(field.of, offset)
        elif field.kind == "array" and field.of.kind == "struct":
            size = field.of.dtype.itemsize
            vars(self)[name] = [self._part(field.of.of, offset + i * size) for i in range(field.count)]
        else:
            return self.record[name][0]
        return vars(self)[name]

    def __setattr__(self, name: str, value: Any) -> None:
        field, (offset, packer, convert) = self.fields[name], self._places[name]
        if field.kind == "number":
            packer.pack_into(self._memory, offset, convert(value))
        elif field.kind == "pointer":
            target = value.record if isinstance(value, Struct) else value
            packer.pack_into(self._memory, offset, *pointer_words(target, field.of))
            vars(self)[name] = value
        elif field.kind == "struct":  # a copy, whose pointers still lead to the same arrays
            part = vars(self)[name] = self._part(field.of, offset)
            part._memory[:], vars(part)["_source"] = value._memory, value
            pointers = (name for name, own in value.fields.items() if own.kind == "pointer")
            vars(part).update({name: vars(value)[name] for name in pointers if name in vars(value)})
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
