"""The kernel decorator."""

from __future__ import annotations

import ctypes
import hashlib
import struct
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Annotated, Any, TypeVar, cast, get_args

import numpy as np

from percodec.jit import programs
from percodec.jit.memory import POINTER_WORDS, Layout, Struct, Table, layout_of, pointer_words

Function = TypeVar("Function", bound=Callable[..., Any])


class OneOf:
    """Marks an argument whose every value gets its own machine code, and so can count lanes."""

    def __init__(self, *values: int) -> None:
        self.values = values


Size = Annotated[int, OneOf(4, 8, 16, 32)]


class Kernel:
    """A function of numbers, pointers and structs. Python may call it too; the call frees the GIL."""

    def __init__(self, function: Any, always_inline: bool) -> None:
        self.function = function
        self.always_inline = always_inline
        self.symbol = f"{function.__module__}.{function.__qualname__}"
        update_wrapper(self, function)

    @cached_property
    def hints(self) -> list[Any]:
        code = self.function.__code__
        names = (*code.co_varnames[: code.co_argcount], "return")
        hints = [self.function.__annotations__[name] for name in names]
        return [eval(hint, self.function.__globals__) if isinstance(hint, str) else hint for hint in hints]

    @cached_property
    def layouts(self) -> list[Layout]:
        """Of the arguments, then of the result."""
        return [layout_of(hint) for hint in self.hints]

    @cached_property
    def variants(self) -> tuple[int, tuple[int, ...]] | None:
        """The place and the values of the OneOf argument."""
        for place, hint in enumerate(self.hints):
            for mark in get_args(hint):
                if isinstance(mark, OneOf):
                    return place, mark.values
        return None

    @cached_property
    def named(self) -> dict[str, Any]:
        """The module-level things that the body names."""
        scope = self.function.__globals__
        return {name: scope[name] for name in self.function.__code__.co_names if name in scope}

    @cached_property
    def prototype(self) -> str:
        return self.symbol + "".join(map(str, self.layouts))

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that would change this kernel's own code."""
        code = self.function.__code__
        named = [(name, _describe(value)) for name, value in self.named.items()]
        parts = (self.prototype, self.variants, self.always_inline, code.co_consts, code.co_names, named)
        return hashlib.sha256(code.co_code + repr(parts).encode()).hexdigest()

    def reachable(self) -> list[Kernel]:
        found = {self.symbol: self}
        queue = [self]
        for caller in queue:
            for callee in caller.named.values():
                if isinstance(callee, Kernel) and callee.symbol not in found:
                    found[callee.symbol] = callee
                    queue.append(callee)
        return queue

    @cached_property
    def program(self) -> programs.Program:
        return programs.load(self)

    @property
    def address(self) -> int:
        return self.program.address

    @cached_property
    def _packers(self) -> tuple[struct.Struct, struct.Struct]:
        """For the arguments and for the results."""
        *inputs, output = self.layouts
        results = output.of if output.kind == "tuple" else () if output.kind == "none" else (output,)
        return struct.Struct("".join(map(_words, inputs))), struct.Struct("".join(map(_words, results)))

    def __call__(self, *arguments: Any) -> Any:
        (given, returned), words = self._packers, list[Any]()
        for value, layout in zip(arguments, self.layouts[:-1], strict=True):
            if layout.kind == "number":
                words.append(value if layout.of.kind == "f" else int(value))
            elif layout.kind == "pointer":
                words += pointer_words(value.values if isinstance(value, Table) else value, layout.of)
            elif isinstance(value, layout.of):
                words.append(value.location)
            else:
                raise TypeError(
                    f"a kernel needs a {layout.of.__name__}, and was given {type(value).__name__}"
                )
        answer = (ctypes.c_char * returned.size)()
        self.program.run(given.pack(*words), answer)
        values = returned.unpack(answer)
        return values if self.layouts[-1].kind == "tuple" else values[0] if values else None


def _words(layout: Layout) -> str:
    """One 64-bit word for each number, struct or unchecked pointer, in `struct`'s notation."""
    if layout.kind == "number":
        return "d" if layout.of.kind == "f" else "q"
    return "Q" * (POINTER_WORDS if layout.kind == "pointer" else 1)


def _describe(value: Any) -> str:
    if isinstance(value, Kernel):
        return value.prototype
    if isinstance(value, Table):
        return f"{value.values.dtype.str} {hashlib.sha256(value.values.tobytes()).hexdigest()}"
    if isinstance(value, type) and issubclass(value, Struct):
        return value.fingerprint
    if isinstance(value, int | float | tuple | np.generic) or get_args(value):
        return repr(value)
    return str(getattr(value, "__name__", type(value).__name__))


def kernel(function: Function) -> Function:
    """Compiles the function, on first use, for the types in its annotations."""
    return cast(Function, Kernel(function, always_inline=False))


def inline(function: Function) -> Function:
    """A kernel that is always expanded inside its callers."""
    return cast(Function, Kernel(function, always_inline=True))


def prepare(*entries: Callable[..., Any]) -> None:
    """Loads or compiles these kernels now, and not one by one as they are called."""
    programs.load_all([cast(Kernel, entry) for entry in entries])
