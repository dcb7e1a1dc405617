"""Runs tasks on a dask.distributed cluster. Workers read the inputs at the same paths, and write nothing."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from functools import cache

from percodec.pipeline.cluster import connect
from percodec.study.identity import code_digests
from percodec.study.tasks import Outcome, Task, explain, perform

_workers_code = cache(code_digests)  # a worker keeps running the code that it first imported


def _perform_with(task: Task, code: dict[str, str]) -> Outcome:
    if _workers_code() != code:
        return "a worker has another version of percodec or ffmpeg; install the same, and restart the workers"
    return perform(task)


def on_cluster(
    tasks: Iterable[Task], address: str, code: dict[str, str]
) -> Generator[tuple[str, Outcome], None, None]:
    """Yields each task's key and outcome, as they finish. Dask gives a lost worker's tasks to the others."""
    with connect(address) as client:
        from distributed import as_completed

        keys = {client.submit(_perform_with, task, code, pure=False): task.key for task in tasks}
        for future in as_completed(list(keys), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # such as a task that kills every worker that tries it
                outcome = explain(error).splitlines()[0]
            future.release()
            yield keys.pop(future), outcome
