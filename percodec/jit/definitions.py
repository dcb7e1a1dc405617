"""What the compiler knows of a kernel: its types, its callees and its fingerprint."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Annotated, Any, get_args

import numpy as np

from percodec.forks import cached_property
from percodec.jit.memory import Layout, Struct, Table, layout_of


class OneOf:
    """Marks an argument whose every value gets its own machine code, and so can count lanes."""

    def __init__(self, *values: int) -> None:
        self.values = values


Size = Annotated[int, OneOf(4, 8, 16, 32)]

_LARGE = 900  # bytes of bytecode, which is about eight lines


class Definition:
    """A kernel's Python function, which takes numbers, pointers and structs."""

    def __init__(self, function: Any, always_inline: bool) -> None:
        self.function = function
        self.always_inline = always_inline
        self.symbol = f"{function.__module__}.{function.__qualname__}"

    @cached_property
    def hints(self) -> list[Any]:
        code = self.function.__code__
        names = (*code.co_varnames[: code.co_argcount], "return")
        hints = [self.function.__annotations__[name] for name in names]
        return [eval(hint, self.function.__globals__) if isinstance(hint, str) else hint for hint in hints]

    @cached_property
    def layouts(self) -> list[Layout]:
        """Lists those of the arguments, and then that of the result."""
        return [layout_of(hint) for hint in self.hints]

    @cached_property
    def variants(self) -> tuple[int, tuple[int, ...]] | None:
        """Gives the place and the values of the OneOf argument."""
        for place, hint in enumerate(self.hints):
            for mark in get_args(hint):
                if isinstance(mark, OneOf):
                    return place, mark.values
        return None

    @cached_property
    def named(self) -> dict[str, Any]:
        """Finds the module-level things that the body names."""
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

    @cached_property
    def callees(self) -> list[Definition]:
        return [value for value in self.named.values() if isinstance(value, Definition)]

    @cached_property
    def _length(self) -> int:
        expanded = (callee._length for callee in self.callees if callee.always_inline)
        return len(self.function.__code__.co_code) + sum(expanded)

    @property
    def is_large(self) -> bool:
        """A large kernel is compiled once, and a small one with each large one that calls it."""
        return not self.always_inline and self._length > _LARGE

    def reachable(self, follows: Callable[[Definition], bool] = lambda _: True) -> list[Definition]:
        """Lists the kernel, and then all that it calls, directly or through others."""
        found, queue = {self}, [self]
        for caller in queue:
            new = [callee for callee in caller.callees if callee not in found and follows(callee)]
            found.update(new)
            queue += dict.fromkeys(new)
        return queue

    @cached_property
    def compiled_with(self) -> list[Definition]:
        """Lists the kernels of its object file, from itself on."""
        return self.reachable(lambda callee: not callee.is_large)


def _describe(value: Any) -> str:
    if isinstance(value, Definition):
        return value.prototype
    if isinstance(value, Table):
        return f"{value.values.dtype.str} {hashlib.sha256(value.values.tobytes()).hexdigest()}"
    if isinstance(value, type) and issubclass(value, Struct):
        return value.fingerprint
    if isinstance(value, int | float | tuple | np.generic) or get_args(value):
        return repr(value)
    return str(getattr(value, "__name__", type(value).__name__))
