"""A program is a kernel that Python calls, linked with the object files of all that it calls.

numba translates each kernel once, and LLVM optimises each object file once. (Nested `njit` functions are
optimised again at every level of calls, and their cache misses edits to callees.) Cached object files
load without importing numba.
"""

from __future__ import annotations

import ctypes
import hashlib
import sys
import threading
from collections.abc import Callable, Sequence
from functools import cache as once
from pathlib import Path
from typing import Any

from percodec.forks import after_fork, fork_postponed
from percodec.jit import cache
from percodec.jit.definitions import Definition
from percodec.jit.memory import CHECKED

_REPORT_EVERY = 60  # kernels

_lock = threading.RLock()
_loaded: dict[Definition, Program] = {}
_fault = ctypes.c_int64()  # set by a bounds check that fails, or by an unlisted size
_listeners: list[Callable[[str], None]] = []


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


after_fork(_renew_lock)


class Program:
    def __init__(self, engine: Any, kernel: Definition) -> None:
        from percodec.jit import target

        self._engine, self._name = engine, kernel.symbol
        self.address: int = engine.get_function_address(kernel.symbol)
        entry = engine.get_function_address(kernel.symbol + target.ENTRY)
        self._entry = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p)(entry)

    def run(self, arguments: bytes, result: Any) -> None:
        self._entry(arguments, result)
        if _fault.value:
            _fault.value = 0
            raise IndexError(
                f"{self._name}, or a kernel that it calls, went out of bounds or met an unlisted size"
            )


def on_compile(listener: Callable[[str], None]) -> None:
    """Has `listener` told, a line at a time, how compiling goes."""
    _listeners[:] = [listener]


def _say(message: str) -> None:
    for listener in _listeners:
        listener(message)


@once
@fork_postponed()
def _toolchain() -> str:
    import llvmlite  # each numba release has its own llvmlite release

    from percodec.jit import target

    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    facts = (llvmlite.__version__, sys.version_info[:2], target.triple(), target.processor(), CHECKED)
    return hashlib.sha256(sources + repr(facts).encode()).hexdigest()


def _name(kernels: list[Definition], suffix: str) -> str:
    text = _toolchain() + "".join(each.fingerprint for each in kernels)
    return hashlib.sha256(text.encode()).hexdigest()[:32] + suffix


def _object_files(entries: Sequence[Definition]) -> dict[str, Definition]:
    """Names those that the entries need, each with its first kernel."""
    large = [each for entry in entries for each in entry.reachable() if each.is_large]
    return {_name(each.compiled_with, ".object"): each for each in dict.fromkeys([*entries, *large])}


def _compile(files: dict[str, Definition]) -> dict[str, bytes]:
    with fork_postponed():
        from percodec.jit import workers

    kept = (
        "this happens once"
        if cache.writable()
        else "set PERCODEC_CACHE_DIR to a writable folder to keep them"
    )
    _say(f"compiling kernels ({kept})")
    names = {each: _name([each], ".kernel") for first in files.values() for each in first.compiled_with}
    made = cache.read_all(names.values())
    missing = {name: ("translate", each) for each, name in names.items() if name not in made}
    with workers.Pool(len(missing) + len(files)) as pool:

        def run(jobs: dict[str, Any], outcome: str) -> None:
            for done, (name, content) in enumerate(pool.run(jobs), 1):
                cache.write(name, content)
                made[name] = content
                if done % _REPORT_EVERY == 0:
                    _say(f"compiling kernels: {done} of {len(jobs)} {outcome}")

        run(missing, "translated")
        pieces = {name: [made[names[each]] for each in first.compiled_with] for name, first in files.items()}
        run({name: ("build", first, pieces[name]) for name, first in files.items()}, "optimised")
    cache.prune()
    return {name: made[name] for name in files}


def _link(entries: Sequence[Definition]) -> None:
    files = _object_files(entries)
    code = cache.read_all(files)
    if len(code) < len(files):
        with cache.locked(lambda: _say("waiting for another process that is compiling the kernels")):
            code |= cache.read_all(files.keys() - code.keys())
            if missing := {name: first for name, first in files.items() if name not in code}:
                code |= _compile(missing)
    with fork_postponed():
        from percodec.jit import target

        engine = target.engine_for([code[name] for name in files], ctypes.addressof(_fault))
        _loaded.update({entry: Program(engine, entry) for entry in entries})


def load_all(entries: Sequence[Definition]) -> list[Program]:
    with _lock:
        if missing := [entry for entry in entries if entry not in _loaded]:
            _link(missing)
        return [_loaded[entry] for entry in entries]


def load(entry: Definition) -> Program:
    return load_all([entry])[0]
