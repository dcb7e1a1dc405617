"""Compiles on several cores. Child processes also keep Ctrl-C prompt and this process small."""

from __future__ import annotations

import contextlib
import gc
import importlib
import io
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import IO, Any, cast

from percodec.forks import fork_postponed
from percodec.jit.definitions import Definition
from percodec.threads import usable_cores

_JOBS_PER_PROCESS = 12  # fewer do not repay the import of numba
_MAX_PROCESSES = 8
_GARBAGE = 200_000  # objects between collections; numba makes so many that the usual 700 is slow
_START = "import sys; sys.path[:] = sys.argv[1:]; from percodec.jit.workers import serve; serve()"


@fork_postponed()
def _do(action: str, kernel: Definition, *arguments: Any) -> bytes:
    from percodec.jit import translate

    try:
        return cast(bytes, getattr(translate, action)(kernel, *arguments))
    except Exception as error:
        error.add_note(f"while compiling the kernel {kernel.symbol}")
        raise


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its children
    gc.set_threshold(_GARBAGE)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            action, module, name, fingerprint, arguments = pickle.load(sys.stdin.buffer)
            try:
                kernel = getattr(importlib.import_module(module), name)
                result = _do(action, kernel, *arguments) if kernel.fingerprint == fingerprint else None
            except Exception:
                result = None  # the parent repeats the job, and so shows the error
            pickle.dump(result, sys.stdout.buffer)
            sys.stdout.buffer.flush()


class Pool:
    def __init__(self, jobs: int) -> None:
        self._children: list[subprocess.Popen[bytes]] = []
        self._idle: queue.Queue[subprocess.Popen[bytes]] = queue.Queue()
        command = [sys.executable, "-c", _START, str(Path(__file__).parents[2]), *map(str, sys.path)]
        pipe = subprocess.PIPE
        with contextlib.suppress(OSError), fork_postponed():  # or a child would hold a pipe that Popen reads
            for _ in range(min(usable_cores(), _MAX_PROCESSES, jobs // _JOBS_PER_PROCESS)):
                self._children.append(
                    subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
                )
                self._idle.put(self._children[-1])
        self._threads = ThreadPoolExecutor(max(len(self._children), 1))

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children:
            child.kill()
        self._threads.shutdown(cancel_futures=True)
        for child in self._children:
            with contextlib.suppress(OSError), child:
                pass

    def _in_child(self, action: str, kernel: Definition, *arguments: Any) -> bytes | None:
        """Returns None where a child cannot do it: a plug-in's kernels, for one, are not importable."""
        module, name = kernel.function.__module__, kernel.function.__qualname__
        if not self._children or not module.startswith("percodec."):
            return None
        child = self._idle.get()
        try:
            jobs, results = cast(IO[bytes], child.stdin), cast(io.BufferedReader, child.stdout)
            pickle.dump((action, module, name, kernel.fingerprint, arguments), jobs)
            jobs.flush()
            return cast(bytes | None, pickle.load(results))
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        finally:
            self._idle.put(child)

    def run(self, jobs: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
        futures = {self._threads.submit(self._in_child, *job): name for name, job in jobs.items()}
        for future in as_completed(futures):
            name = futures[future]
            yield name, future.result() or _do(*jobs[name])
