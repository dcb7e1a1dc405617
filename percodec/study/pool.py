"""Tasks in worker processes on this machine. A worker that dies costs only its own task."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from percodec.study.tasks import Outcome, Task, perform

_GRACE_SECONDS = 1.0


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding stops ffmpeg and removes scratch files
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(perform(pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy other threads' locks
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,))
        self.process.start()
        theirs.close()

    def stop(self) -> None:
        self.process.terminate()
        self.process.join(_GRACE_SECONDS)
        self.process.kill()
        self.process.join()
        self.pipe.close()


def in_processes(tasks: Iterable[Task], jobs: int) -> Generator[tuple[str, Outcome], None, None]:
    """Each task's key and outcome, as they finish. Closing this stops the workers."""
    waiting, idle = iter(tasks), list[_Worker]()
    busy: dict[_Worker, str] = {}
    try:
        while True:
            while len(busy) < jobs and (task := next(waiting, None)):
                worker = idle.pop() if idle else _Worker()
                busy[worker] = task.key
                with suppress(OSError):  # a dead worker is noticed below
                    worker.pipe.send(task)
            if not busy:
                return
            # With a timeout, since Ctrl-C cannot break an endless wait on Windows.
            ready = wait([worker.pipe for worker in busy], timeout=0.2)
            for worker in [worker for worker in busy if worker.pipe in ready]:
                try:
                    outcome: Outcome = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    worker.process.join(_GRACE_SECONDS)
                    worker.stop()
                    outcome = (
                        f"the worker process died (exit code {worker.process.exitcode}); "
                        "if memory ran out, use fewer --jobs"
                    )
                yield busy.pop(worker), outcome
    finally:
        for worker in (*busy, *idle):
            worker.process.terminate()
        for worker in (*busy, *idle):
            worker.stop()
