"""Kernels: typed Python functions that numba turns into machine code. See docs/kernels.md."""

from percodec.jit.definitions import OneOf, Size
from percodec.jit.kernels import inline, kernel, prepare
from percodec.jit.memory import (
    F32,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U64,
    Ptr,
    Struct,
    aligned_empty,
    aligned_zeros,
    array_of,
    stack,
    table,
)
from percodec.jit.programs import on_compile

__all__ = [
    "F32", "I8", "I16", "I32", "I64", "U8", "U16", "U64", "OneOf", "Ptr", "Size", "Struct",
    "aligned_empty", "aligned_zeros", "array_of", "inline", "kernel", "on_compile", "prepare", "stack",
    "table",
]  # fmt: skip
