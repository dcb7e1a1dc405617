"""Shares independent jobs among threads. Kernels and numpy free the GIL, so they really run at once."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

Job = TypeVar("Job")
Result = TypeVar("Result")

Progress = Callable[[float], object]  # told the fraction of a picture just done, from any thread


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share(work: Callable[[Job], Result], jobs: Sequence[Job], threads: int) -> list[Result]:
    """The results, in the jobs' order. After a failure no further job starts, and the first is raised.

    The caller takes jobs too. In a thread pool it would wake for each result, and take the GIL from a worker.
    """
    results: dict[int, Result] = {}
    failures: list[BaseException] = []
    waiting, lock = iter(range(len(jobs))), threading.Lock()

    def take() -> int | None:
        with lock:
            return None if failures else next(waiting, None)

    def drain() -> None:
        try:
            while (index := take()) is not None:
                results[index] = work(jobs[index])
        except BaseException as error:
            failures.append(error)

    helpers = [threading.Thread(target=drain) for _ in range(min(threads, len(jobs)) - 1)]
    try:
        for helper in helpers:
            helper.start()
        drain()
        for helper in helpers:
            helper.join()
    except BaseException as error:  # Ctrl-C, outside a job
        failures.append(error)
        raise
    if failures:
        raise failures[0]
    return [results[index] for index in range(len(jobs))]


def beside(work: Callable[[], Result], check: Callable[[], None], threads: int) -> Result:
    """The result of `work`, if `check` does not raise. On one thread the check comes first."""
    jobs: list[Callable[[], Any]] = [check, work]
    return cast(Result, share(lambda job: job(), jobs, threads)[1])
