"""The decoder must give the same samples on every processor."""

import functools
import math
import re

import llvmlite.binding as llvm
import pytest
from codec import sweep

import percodec
from percodec import decoder
from percodec.jit import F32, Ptr, cache, kernel, programs, target, translate
from percodec.jit.kernels import Kernel
from percodec.jit.vector import load, store
from percodec.tools import lossless

# Intrinsics whose every result IEEE 754 or integer arithmetic fixes. Any other outside call is refused.
EXACT = re.compile(
    r"llvm\.(mem(cpy|set|move)|ct(lz|tz|pop)|[su](min|max)|abs|[su](add|sub|mul)\.with\.overflow|lifetime"
    r"|assume|expect|prefetch|fabs|copysign|floor|ceil|trunc|sqrt|x86\.\w+\.pmaddw?\.w?d)(\.|$)"
)
FAST_MATH = re.compile(
    r"\b(fadd|fsub|fmul|fdiv|fneg|fcmp|call|select|phi)( (fast|reassoc|nnan|ninf|nsz|arcp|contract|afn))+ "
)
ARM = "aarch64-unknown-linux-gnu"


@pytest.fixture
def generic(monkeypatch):
    """Kernels are then translated with no processor's own instructions, and cached apart."""
    monkeypatch.setattr(target, "processor", lambda: ("generic", ""))
    monkeypatch.setattr(programs, "_toolchain", functools.cache(programs._toolchain.__wrapped__))


def bitcode(each):
    name = programs._name([each], ".kernel")
    if (piece := cache.read(name)) is None:
        cache.write(name, piece := translate.translate(each))
    return piece


def without_dead_code(piece):
    """numba adds its reference counting to every module, though kernels never use it."""
    module, passes = llvm.parse_bitcode(piece), llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(target.machine(), llvm.create_pipeline_tuning_options()))
    return module


def doubtful(kernels):
    """Each call and flag whose result may depend on the processor or its C library."""
    known, found = {each.symbol for each in kernels}, []
    for each in kernels:
        module = without_dead_code(bitcode(each))
        called = [function.name for function in module.functions if function.is_declaration]
        found += [(each.symbol, name) for name in called if name not in known and not EXACT.match(name)]
        found += [(each.symbol, match[0]) for match in FAST_MATH.finditer(str(module))]
    return found


@pytest.fixture(scope="module")
def streams():
    cases = [sweep.draw_case(seed, native=seed % 5 > 0) for seed in range(4, 44)]
    return [sweep.encode(case.picture, case.choices)[0] for case in cases]


@pytest.fixture(scope="module")
def decoder_kernels(streams):
    """All that decoding prepares or calls, with their callees."""
    entries, call, load_all = [], Kernel.__call__, programs.load_all
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "__call__", lambda each, *given: entries.append(each) or call(each, *given))
        patch.setattr(programs, "load_all", lambda some: entries.extend(some) or load_all(some))
        decoder.compile_all()
        lossless.compile_all()
        for data in streams:
            list(percodec.decode_frames(data, threads=1))
    found = {callee.symbol: callee for entry in set(entries) for callee in entry.reachable()}
    return [found[symbol] for symbol in sorted(found)]


def test_the_decoder_has_only_portable_float_operations(decoder_kernels):
    assert "percodec.tools.jnd.thresholds" in [each.symbol for each in decoder_kernels]
    assert doubtful(decoder_kernels) == []


@kernel
def with_power(value: float) -> float:
    return value**0.6


@kernel
def with_logarithm(value: float) -> float:
    return math.log(value)


@kernel
def with_exponential(value: float) -> float:
    return math.exp(value)


@kernel
def calls_one_with_a_power(value: float) -> float:
    return with_power(value) + 1


@kernel
def multiply_add(values: Ptr[F32], first: float, second: float) -> float:
    store(values, load(values, 4) * load(values + 4, 4) + load(values + 8, 4))
    return first * second + 1


@pytest.mark.parametrize(
    ("entry", "word"), [(with_logarithm, "log"), (with_exponential, "exp"), (calls_one_with_a_power, "pow")]
)
def test_the_check_finds_library_functions(entry, word):
    assert any(word in name for _, name in doubtful(entry.reachable()))


def test_the_check_finds_fast_math(monkeypatch):
    assert doubtful([multiply_add]) == []
    flags = translate._flags()
    flags.fastmath = True
    monkeypatch.setattr(translate, "_flags", lambda: flags)
    monkeypatch.setitem(globals(), "bitcode", translate.translate)  # keeps this code out of the cache
    assert any("fmul fast" in name for _, name in doubtful([multiply_add]))


def for_arm(kernels):
    """The kernels as one optimised module, and the machine to emit it."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(ARM).create_target_machine(opt=1)
    except RuntimeError:
        pytest.skip("this build of llvmlite has no AArch64 back end")
    whole = llvm.parse_assembly("")
    for each in kernels:
        whole.link_in(llvm.parse_bitcode(bitcode(each)))
    whole.triple, whole.data_layout = ARM, str(machine.target_data)
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(whole, builder)
    return whole, machine


def test_the_decoder_compiles_for_arm(decoder_kernels, generic):
    module, machine = for_arm(decoder_kernels)
    code = machine.emit_object(module)
    assert (code[:4], int.from_bytes(code[18:20], "little")) == (b"\x7fELF", 183)  # EM_AARCH64
    assert b"decode_ctus" in code


def test_arm_does_not_fuse_a_product_into_a_sum():
    module, machine = for_arm([multiply_add])
    assembly = machine.emit_assembly(module)
    assert assembly.count("fmul") == 2
    assert not re.search("fmla|fmadd", assembly)


def test_a_generic_processor_decodes_the_same_samples(python, streams, tmp_path):
    """Every picture carries a hash of its samples, which decoding verifies."""
    (tmp_path / "joined").write_bytes(b"".join(streams))
    program = "import percodec; print(len(list(percodec.decode_frames(open('joined', 'rb')))))"
    output, _ = python("-c", program, cwd=tmp_path, NUMBA_CPU_NAME="generic").communicate(timeout=900)
    assert output.strip() == str(len(streams))
