"""Tasks on a dask.distributed cluster. Workers read the inputs at the same paths, and write nothing."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from functools import cache
from typing import Any

from percodec.errors import PercodecError, SettingsError
from percodec.study.identity import code_digests
from percodec.study.tasks import Outcome, Task, explain, perform

_workers_code = cache(code_digests)  # a worker keeps running the code that it first imported


def _perform_with(task: Task, code: dict[str, str]) -> Outcome:
    if _workers_code() != code:
        return "a worker has another version of percodec or ffmpeg; install the same, and restart the workers"
    return perform(task)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise SettingsError('--scheduler needs Dask; in the checkout, pip install ".[cluster]"') from None
    try:
        return distributed.Client(address, set_as_default=False)
    except OSError:
        raise PercodecError(
            f"no Dask scheduler answers at {address}; start it, or check the address"
        ) from None
    except ValueError as error:
        raise SettingsError(f"{address!r} is no scheduler address ({error}); give tcp://HOST:PORT") from None


def on_cluster(
    tasks: Iterable[Task], address: str, code: dict[str, str]
) -> Generator[tuple[str, Outcome], None, None]:
    """Each task's key and outcome, as they finish. Dask gives a lost worker's tasks to the others."""
    with _connect(address) as client:
        from distributed import as_completed

        keys = {client.submit(_perform_with, task, code, pure=False): task.key for task in tasks}
        for future in as_completed(list(keys), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # such as a task that kills every worker that tries it
                outcome = explain(error).splitlines()[0]
            future.release()
            yield keys.pop(future), outcome
