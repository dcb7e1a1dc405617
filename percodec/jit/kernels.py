"""The kernel decorator."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

from percodec.forks import cached_property
from percodec.jit import programs
from percodec.jit.definitions import Definition
from percodec.jit.memory import POINTER_WORDS, Layout, Table, pointer_words

Function = TypeVar("Function", bound=Callable[..., Any])


class Kernel(Definition):
    """Python may call a kernel too, and the call frees the GIL."""

    def __init__(self, function: Any, always_inline: bool) -> None:
        super().__init__(function, always_inline)
        update_wrapper(self, function)

    @cached_property
    def program(self) -> programs.Program:
        return programs.load(self)

    @property
    def address(self) -> int:
        return self.program.address

    @cached_property
    def _packers(self) -> tuple[struct.Struct, struct.Struct]:
        """One packs the arguments, and the other unpacks the results."""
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
    """Gives one 64-bit word for each number, struct or unchecked pointer, in `struct`'s notation."""
    if layout.kind == "number":
        return "d" if layout.of.kind == "f" else "q"
    return "Q" * (POINTER_WORDS if layout.kind == "pointer" else 1)


def kernel(function: Function) -> Function:
    """Compiles the function, on first use, for the types in its annotations."""
    return cast(Function, Kernel(function, always_inline=False))


def inline(function: Function) -> Function:
    """Makes a kernel that is always expanded inside its callers."""
    return cast(Function, Kernel(function, always_inline=True))


def prepare(*entries: Callable[..., Any]) -> None:
    """Loads or compiles these kernels now, and not one by one as they are called."""
    programs.load_all([cast(Kernel, entry) for entry in entries])
