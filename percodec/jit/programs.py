"""A program is a kernel with all that it calls, as one piece of machine code.

numba translates each kernel once, and LLVM optimises the whole once. (Nested `njit` functions are
optimised again at every level of calls, and their cache misses edits to callees.) A cached program
loads without importing numba.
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

_lock = threading.RLock()
_loaded: dict[str, Program] = {}
_listeners: list[Callable[[str], None]] = []


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


after_fork(_renew_lock)


class Program:
    @fork_postponed()
    def __init__(self, code: bytes, name: str) -> None:
        from percodec.jit import target

        self._name = name
        self._engine = target.engine_for(code)
        entry = self._engine.get_function_address(target.ENTRY)
        self._entry = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p)(entry)
        self._fault = ctypes.c_int64.from_address(self._engine.get_global_value_address(target.FAULT))
        self.address = ctypes.c_uint64.from_address(
            self._engine.get_global_value_address(target.ADDRESS)
        ).value

    def run(self, arguments: bytes, result: Any) -> None:
        self._entry(arguments, result)
        if self._fault.value:
            self._fault.value = 0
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


@once
def _program_name(entry: Definition) -> str:
    return _name(entry.reachable(), ".program")


def _from_cache(entries: dict[str, Definition]) -> dict[str, Definition]:
    """Loads what is there, and returns the rest."""
    for name, entry in entries.items():
        if name not in _loaded and (code := cache.read(name)) is not None:
            _loaded[name] = Program(code, entry.symbol)
    return {name: entry for name, entry in entries.items() if name not in _loaded}


def _compile(entries: dict[str, Definition]) -> None:
    with fork_postponed():
        from percodec.jit import workers

    kept = (
        "this happens once"
        if cache.writable()
        else "set PERCODEC_CACHE_DIR to a writable folder to keep them"
    )
    _say(f"compiling kernels ({kept})")
    needs = {
        name: [_name([each], ".kernel") for each in entry.reachable()] for name, entry in entries.items()
    }
    kernels = {_name([each], ".kernel"): each for entry in entries.values() for each in entry.reachable()}
    pieces = {name: piece for name in kernels if (piece := cache.read(name)) is not None}
    missing = [name for name in kernels if name not in pieces]
    with workers.Pool(len(missing) + len(pieces) // 4) as pool:
        jobs = {name: ("translate", kernels[name]) for name in missing}
        for done, (name, piece) in enumerate(pool.run(jobs), 1):
            cache.write(name, piece)
            pieces[name] = piece
            if done % 40 == 0:
                _say(f"compiling kernels: {done} of {len(missing)} translated")
        _say("compiling kernels: optimising")
        by_size = sorted(entries, key=lambda name: -len(needs[name]))
        links = {name: ("build", entries[name], [pieces[need] for need in needs[name]]) for name in by_size}
        for name, code in pool.run(links):
            cache.write(name, code)
            _loaded[name] = Program(code, entries[name].symbol)
    cache.prune()


def load_all(entries: Sequence[Definition]) -> list[Program]:
    with _lock:
        wanted = {entry: _program_name(entry) for entry in entries}
        if missing := _from_cache({name: entry for entry, name in wanted.items()}):
            with cache.locked(lambda: _say("waiting for another process that is compiling the kernels")):
                if missing := _from_cache(missing):
                    _compile(missing)
        return [_loaded[wanted[entry]] for entry in entries]


def load(entry: Definition) -> Program:
    return load_all([entry])[0]
