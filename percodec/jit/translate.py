"""Has numba translate one kernel to LLVM bitcode, in which its callees are only declared."""

from __future__ import annotations

from functools import cache
from types import FunctionType
from typing import Annotated, Any, get_origin

import llvmlite.binding as llvm
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils, typed_passes, untyped_passes
from numba.core.compiler import CompilerBase, Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import make_concrete_template

from percodec.jit import lower_memory, lower_vector, memory, target, vector
from percodec.jit.definitions import Definition
from percodec.jit.lower_memory import ADDRESS, WORD, numba_type, set_fault


@cache
def _external(callee: Definition) -> Any:
    """Makes calls to the kernel known to numba, by its signature alone."""
    *arguments, result = map(numba_type, callee.layouts)

    def call(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        known = builder.module.globals.get(callee.symbol)
        return builder.call(known or _declare(context, builder.module, callee, callee.symbol), values)

    template = make_concrete_template(callee.symbol, call, [result(*arguments)])
    cpu_target.typing_context.insert_global(call, types.Function(template))
    cpu_target.target_context.insert_func_defn([(call, call, tuple(arguments))])
    return call


def _for_numba(value: Any) -> Any:
    """What stands in for a module-level name while numba reads the kernel."""
    if isinstance(value, Definition):
        return _external(value)
    if isinstance(value, FunctionType) and value.__module__ in (vector.__name__, memory.__name__):
        return getattr(lower_vector, value.__name__, None) or getattr(lower_memory, value.__name__)
    if isinstance(value, type) and issubclass(value, memory.Struct):
        return lower_memory.StructType(value)
    return from_dtype(memory.layout_of(value).dtype) if get_origin(value) is Annotated else value


def _flags() -> Any:
    flags = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.no_rewrites = True
    flags.error_model = "numpy"  # nothing raises
    return flags


class _Pipeline(CompilerBase):  # type: ignore[misc]
    """Has only those of numba's passes that a kernel needs, which has no closures, lists or references."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for step in (
            untyped_passes.TranslateByteCode, untyped_passes.FixupArgs, untyped_passes.IRProcessing,
            untyped_passes.ReconstructSSA, typed_passes.NopythonTypeInference, typed_passes.PreLowerStripPhis,
            typed_passes.NativeLowering, typed_passes.NoPythonBackend,
        ):  # fmt: skip
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class _Typing:
    """Stands for numba's typing context, and remembers the signature of each kind of call."""

    def __init__(self) -> None:
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.typing_context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = (function, *arguments)
        if key not in self._signatures:
            self._signatures[key] = cpu_target.typing_context.resolve_function_type(
                function, arguments, keywords
            )
        return self._signatures[key]


@cache
def _contexts() -> tuple[Any, Any]:
    """Returns one for typing and one for the target, which else parses a module for each variable's size."""
    context = cpu_target.target_context
    return _Typing(), context.subtarget(get_abi_sizeof=cache(context.get_abi_sizeof))


def _declare(context: Any, module: Any, kernel: Definition, symbol: str) -> Any:
    *arguments, result = (context.get_value_type(numba_type(layout)) for layout in kernel.layouts)
    return ir.Function(module, ir.FunctionType(result, arguments), symbol)


def _define(context: Any, module: Any, kernel: Definition, symbol: str, description: Any) -> Any:
    """Wraps numba's function, which reports errors by a status, in a plain one."""
    function = _declare(context, module, kernel, symbol)
    if kernel.always_inline:
        function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    inner = context.declare_function(module, description)
    _, result = context.call_conv.call_function(
        builder, inner, description.restype, description.argtypes, function.args
    )
    builder.ret(result)
    return function


def _dispatch(function: Any, place: int, variants: dict[int, Any]) -> None:
    """Chooses by the OneOf argument. Any other value runs nothing, and sets the fault flag."""
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    blocks = {value: function.append_basic_block() for value in variants}
    unlisted = function.append_basic_block()
    switch = builder.switch(function.args[place], unlisted)
    builder.position_at_end(unlisted)
    set_fault(builder)
    builder.ret(function.function_type.return_type(None))
    for value, block in blocks.items():
        switch.add_case(WORD(value), block)
        builder.position_at_end(block)
        builder.ret(builder.call(variants[value], function.args))


class _Library:
    """Stands where numba would optimise and run what it has translated, and only collects it."""

    def __init__(self, codegen: Any, name: str) -> None:
        self._real = codegen.create_library(name)
        self.modules: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(llvm.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def add_linking_library(self, library: Any) -> None:
        self.modules.append(llvm.parse_assembly(library.get_llvm_str()))


@global_compiler_lock  # type: ignore[untyped-decorator]
def translate(kernel: Definition) -> bytes:
    typing, context = _contexts()
    scope = {name: _for_numba(value) for name, value in kernel.named.items()}
    scope = lower_vector.BUILTINS | scope | {"__name__": kernel.function.__module__}
    function = FunctionType(kernel.function.__code__, scope)
    *arguments, result = map(numba_type, kernel.layouts)
    library = _Library(context.codegen(), kernel.symbol)
    module = library.create_ir_module(kernel.symbol)

    def variant(symbol: str) -> Any:
        given: Any = typing, context, function, tuple(arguments), result, _flags(), {}, library
        compiled = compile_extra(*given, pipeline_class=_Pipeline)
        return _define(context, module, kernel, symbol, compiled.fndesc)

    if kernel.variants is None:
        variant(kernel.symbol)
    else:
        place, values = kernel.variants
        variants = {}
        for value in values:
            arguments[place] = types.literal(value)
            variants[value] = variant(f"{kernel.symbol}.{value}")
        _dispatch(_declare(context, module, kernel, kernel.symbol), place, variants)
    library.add_ir_module(module)
    return _merge(library.modules, kernel.symbol)


def _merge(modules: list[Any], symbol: str) -> bytes:
    merged = modules.pop()
    for module in modules:
        for value in module.functions:
            if not value.is_declaration:
                value.linkage = "weak_odr"  # numba may hand over one helper twice
        merged.link_in(module)
    for function in merged.functions:
        if not function.is_declaration:
            function.linkage = "external" if function.name == symbol else "internal"
    return bytes(merged.as_bitcode())


def _entry(kernel: Definition) -> bytes:
    """The function that Python calls, with 64-bit words for arguments and results."""
    context = cpu_target.target_context
    module = context.create_module(target.ENTRY)
    callee = _declare(context, module, kernel, kernel.symbol)
    entry = ir.Function(
        module, ir.FunctionType(ir.VoidType(), [ADDRESS, ADDRESS]), kernel.symbol + target.ENTRY
    )
    builder = ir.IRBuilder(entry.append_basic_block())

    def word(base: Any, index: int, kind: Any) -> Any:
        return builder.bitcast(builder.gep(base, [WORD(8 * index)]), kind.as_pointer())

    values, index = [], 0
    for argument, layout in zip(callee.args, kernel.layouts, strict=False):
        if isinstance(argument.type, ir.IntType):
            values.append(
                builder.trunc(builder.load(word(entry.args[0], index, WORD), align=1), argument.type)
            )
        else:
            values.append(builder.load(word(entry.args[0], index, argument.type), align=1))
        index += memory.POINTER_WORDS if layout.kind == "pointer" else 1
    result, output = builder.call(callee, values), kernel.layouts[-1]
    parts = (
        cgutils.unpack_tuple(builder, result)
        if output.kind == "tuple"
        else [result] * (output.kind != "none")
    )
    for index, part in enumerate(parts):
        value = builder.zext(part, WORD) if isinstance(part.type, ir.IntType) else part
        builder.store(value, word(entry.args[1], index, value.type), 1)
    builder.ret_void()
    return bytes(llvm.parse_assembly(str(module)).as_bitcode())


def build(kernel: Definition, pieces: list[bytes]) -> bytes:
    """Makes a kernel's object file, from the bitcode of all that it is `compiled_with`."""
    return target.object_code([_entry(kernel), *pieces], kernel.symbol)
