"""The processor that code is made for, and LLVM's last steps for it."""

from __future__ import annotations

import os
from functools import cache
from typing import Any

import llvmlite.binding as llvm

ENTRY = ".entry"  # after a kernel's symbol: the function that takes packed arguments and room for the result
FAULT = "percodec_fault"  # a variable that bounds checks set


@cache
def processor() -> tuple[str, str]:
    """Name and features, with numba's environment variables honoured."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or llvm.get_host_cpu_name(), features


def has(feature: str) -> bool:
    """Whether code may use it, by LLVM's name. The generic processor has none."""
    return f"+{feature}" in processor()[1].split(",")


def triple() -> str:
    """The architecture and system. A processor's name, such as "generic", does not tell them."""
    return str(llvm.get_process_triple())


def machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def object_code(pieces: list[bytes], symbol: str) -> bytes:
    """Optimises pieces of bitcode together. Only the kernel of that symbol can be called from outside."""
    target = machine()
    module = llvm.parse_bitcode(pieces[0])
    for piece in pieces[1:]:
        module.link_in(llvm.parse_bitcode(piece))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in (symbol, symbol + ENTRY):
            value.linkage, value.name = "internal", value.name + ".copy"  # MCJIT looks up local names too
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = False  # kernels say themselves where vectors pay
    builder = llvm.create_pass_builder(target, options)
    builder.getModulePassManager().run(module, builder)
    return bytes(target.emit_object(module))


def engine_for(objects: list[bytes], fault: int) -> Any:
    """Links object files. `fault` is the address of the variable FAULT."""
    llvm.add_symbol(FAULT, fault)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())
    for code in objects:
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
