"""Codes on the workers of a dask.distributed cluster, which get all that they need over the network."""

from __future__ import annotations

import ssl
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from queue import Empty, SimpleQueue
from typing import Any

from percodec.encoder.control.structure import NO_LIMIT
from percodec.encoder.lookahead.planner import longest_run
from percodec.encoder.rate.controller import Checkpoint
from percodec.encoder.rate.two_pass import FirstPassStats
from percodec.errors import PercodecError, SettingsError
from percodec.media import Warn
from percodec.peekable import Peekable
from percodec.pipeline.chunks import Work, batches, chunks, packed
from percodec.pipeline.coder import Chunk, Coder
from percodec.pipeline.encoding import Encoder
from percodec.pipeline.frames import EncodedFrame, Extras
from percodec.pipeline.jobs import InputFrame
from percodec.pipeline.spool import Spool
from percodec.threads import Progress

_MOST_TRIES = 4  # of one chunk, which may be what kills its workers
_ROLL_SECONDS = 0.5  # between looks for workers that have joined
_IDLE_SECONDS = 2  # without any worker, before that is said


def connect(address: str) -> Any:
    """Returns a distributed.Client."""
    try:
        import distributed
    except ImportError:
        raise SettingsError('--scheduler needs Dask; in the checkout, pip install ".[cluster]"') from None
    try:
        is_tls = address.startswith("tls://")
        if is_tls and not distributed.Security().get_connection_args("client")["ssl_context"]:
            raise SettingsError(
                "a tls:// scheduler needs certificates; set ca-file, client.cert and client.key "
                "under distributed.comm.tls in Dask's config"
            )
        client = distributed.Client(address, set_as_default=False)
    except (ssl.SSLError, FileNotFoundError) as error:
        raise SettingsError(
            f"Dask's TLS files cannot be read ({error}); check distributed.comm.tls"
        ) from None
    except OSError:
        raise PercodecError(
            f"no Dask scheduler answers at {address}; start it, or check the address"
        ) from None
    except SettingsError:
        raise
    except ValueError as error:
        raise SettingsError(f"{address!r} is no scheduler address ({error}); give tcp://HOST:PORT") from None
    try:
        client.run_on_scheduler(_is_installed)  # it unpickles each task, and so imports what that names
    except (ImportError, AttributeError):
        client.close()
        raise PercodecError(
            f"the Dask scheduler at {address} cannot import this percodec; install it there, and restart it"
        ) from None
    except Exception:  # a scheduler may forbid such calls, and still take tasks
        pass
    return client


def _is_installed() -> bool:
    return True


@dataclass(eq=False)
class _Task:
    chunk: Chunk
    spool: Spool
    tries: int = 0
    worker: str | None = None  # that has it, or had it last
    result: Any = None


def _first_pass(coder: Coder, chunk: Chunk, pictures: Iterator[InputFrame], threads: int) -> FirstPassStats:
    return coder.first_pass(pictures, chunk, threads, lambda _: None)


def _coded(
    coder: Coder, chunk: Chunk, extras: Extras, pictures: Iterator[InputFrame], threads: int
) -> list[EncodedFrame | Checkpoint]:
    return list(coder.code(pictures, chunk, extras, threads, None))


class Cluster:
    """Each worker has one chunk at a time, and codes it with all its threads.

    The pictures are scattered, so that the scheduler never holds them. Dask cannot retry a task whose
    scattered data is lost, so that is done here.
    """

    def __init__(self, address: str, warn: Warn) -> None:
        self._address, self._warn, self._client = address, warn, connect(address)
        self._done: SimpleQueue[Any] = SimpleQueue()  # the futures, as they finish
        self._seen = time.monotonic()  # when there last was a worker

    def close(self) -> None:
        self._client.close()

    def first_pass(self, encoder: Encoder, progress: Progress) -> FirstPassStats:
        coming, results = chunks(encoder, by_segments=False), []
        for stats in self._in_order(encoder.coder, coming, partial(partial, _first_pass, encoder.coder)):
            progress(len(stats.kinds))
            results.append(stats)
        return FirstPassStats.joined(results)

    def code(
        self, encoder: Encoder, extras: Extras, progress: Progress
    ) -> Generator[EncodedFrame | Checkpoint, None, None]:
        """Yields what `Encoder.code` does."""
        coder, whole = encoder.coder, encoder.chunk()
        latest, is_live = whole.start, bool(coder.config and coder.config.live)

        def work_for(chunk: Chunk) -> Work:
            start, segments = latest if is_live else chunk.start, None
            if whole.segments:  # only its own group's state may come back, since the others move on
                segments = [each for each in whole.segments if each.first <= start.frame][-1:]
                own = {group: state for group, state in latest.states.items() if group == segments[0].group}
                start = replace(start, states=own)
            return partial(_coded, coder, replace(chunk, start=start, segments=segments), extras)

        groups = len({each.group for each in whole.segments}) if whole.segments else NO_LIMIT
        coming = chunks(encoder, by_segments=True)
        with closing(self._in_order(coder, coming, work_for, 1 if is_live else groups)) as results:
            for item in chain.from_iterable(results):
                if isinstance(item, Checkpoint):
                    item = latest = replace(item, states=latest.states | item.states)
                else:
                    progress(1)
                yield item

    def _in_order(
        self,
        coder: Coder,
        given: Iterator[tuple[Chunk, Spool]],
        work_for: Callable[[Chunk], Work],
        at_once: int = NO_LIMIT,
    ) -> Generator[Any, None, None]:
        """Yields each chunk's result. One is sent only once the result `at_once` places back is taken."""
        if longest_run(coder.setup.settings, coder.setup.sequence) == NO_LIMIT:
            raise SettingsError(
                "--scheduler shares out the runs between closed key frames, and these have no bound; "
                "give --keyint, and with a GOP table --DecodingRefreshType=2"
            )
        coming, tasks, running = Peekable(given), deque[_Task](), dict[Any, _Task]()
        while coming.has(1) or tasks:  # the next chunk is read while the workers code
            workers = self._workers()
            idle = workers.keys() - {task.worker for task in running.values()}
            due = next((task for task in tasks if task.result is None and task not in running.values()), None)
            if idle and not due and len(tasks) < min(at_once, 3 * len(workers)) and coming.has(1):
                tasks.append(due := _Task(*next(coming)))
            if idle and due:
                due.worker, due.tries = min(idle), due.tries + 1
                work = partial(packed(coder, work_for(due.chunk)), workers[due.worker])
                with self._retrying(due):
                    running[self._submit(work, due)] = due
                continue
            with suppress(Empty):
                future = self._done.get(timeout=_ROLL_SECONDS)
                with self._retrying(task := running.pop(future)):
                    task.result = future.result()
                    task.spool.close()
            while tasks and tasks[0].result is not None:
                if isinstance(tasks[0].result, PercodecError):
                    raise tasks[0].result
                yield tasks.popleft().result
        next(coming, None)  # raises what ended the input, if it was a failure

    def _submit(self, work: Callable[..., Any], task: _Task) -> Any:
        client, workers = self._client, [task.worker]
        data = [client.scatter(batch, workers=workers, hash=False) for batch in batches(task.spool)]
        future = client.submit(work, *data, workers=workers, allow_other_workers=True, pure=False)
        future.add_done_callback(self._done.put)
        return future

    def _workers(self) -> dict[str, int]:
        """Returns the threads of each worker."""
        try:
            workers = dict(self._client.nthreads())
        except Exception:
            raise PercodecError(
                f"the Dask scheduler at {self._address} is lost; with --resume, the work so far is kept"
            ) from None
        if workers:
            self._seen = time.monotonic()
        elif time.monotonic() - self._seen > _IDLE_SECONDS:
            self._warn(f"the scheduler at {self._address} has no worker; waiting for one")
        return workers

    @contextmanager
    def _retrying(self, task: _Task) -> Iterator[None]:
        try:
            yield
        except (Exception, CancelledError) as error:
            first, cause = task.chunk.start.frame, f"{type(error).__name__}: {error}".splitlines()[0]
            frames = f"frames {first} to {first + task.spool.count - 1}"
            if task.tries >= _MOST_TRIES:
                raise PercodecError(
                    f"{frames} failed {task.tries} times on the workers ({cause}); "
                    "check that they have percodec, and enough memory"
                ) from None
            self._warn(f"a worker was lost, or failed; {frames} are sent again")
