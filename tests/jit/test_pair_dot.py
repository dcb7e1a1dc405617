"""`pair_dot` has its own instruction for each width of x86, so the test runs this file as each processor."""

import json
import platform
from typing import Annotated

import numpy as np
import pytest

from percodec.jit import I16, I32, OneOf, Ptr, kernel, target, translate
from percodec.jit.vector import load, pair_dot, store

LANES = (4, 8, 16, 24, 32, 128)


@kernel
def dots(out: Ptr[I32], first: Ptr[I16], second: Ptr[I16], lanes: Annotated[int, OneOf(*LANES)]) -> None:
    store(out, pair_dot(load(first, lanes), load(second, lanes)) - 5)


def operands():
    both = np.random.default_rng(0).integers(-32768, 32768, (2, max(LANES))).astype(np.int16)
    both[:, :2] = -32768  # the one sum that wraps
    return both


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it names x86's instructions")
@pytest.mark.parametrize("features", [(), ("sse2",), ("sse2", "avx2"), ("sse2", "avx2", "avx512bw")])
def test_each_width_uses_its_instruction_and_gives_the_same_sums(python, features):
    if not all(map(target.has, features)):
        pytest.skip("this processor cannot run it")
    listed = ",".join(f"+{name}" for name in features)
    output, _ = python(__file__, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=listed).communicate(timeout=300)
    sums = (operands().astype(np.int64).prod(0).reshape(-1, 2).sum(1) - 5).astype(np.int32).tolist()
    assert json.loads(output) == [len(features), [sums[: lanes // 2] for lanes in LANES]]


if __name__ == "__main__":
    import llvmlite.binding as llvm

    results = [np.zeros(lanes // 2, np.int32) for lanes in LANES]
    for out in results:
        dots(out, *operands(), 2 * len(out))
    functions = llvm.parse_bitcode(translate.translate(dots)).functions
    print(json.dumps([sum("pmadd" in each.name for each in functions), [out.tolist() for out in results]]))
