"""Runs on the workers of a dask.distributed cluster, which get all that they need over the network."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from percodec.encoder.control.structure import NO_LIMIT
from percodec.encoder.lookahead.planner import longest_run
from percodec.encoder.rate.survey import Survey
from percodec.errors import PercodecError, SettingsError
from percodec.media import Warn
from percodec.pipeline.coder import Coder, EncodedFrame, Part, Wanted
from percodec.pipeline.encoding import Encoder
from percodec.pipeline.jobs import Given, Start
from percodec.pipeline.parcels import Parcel, Work, packed, parcels
from percodec.pipeline.workers import Peekable
from percodec.threads import Progress

_MOST_TRIES = 4  # of one parcel, which may be what kills its workers
_POLL_SECONDS = 0.02
_ROLL_SECONDS = 1  # for which the list of workers is trusted
_IDLE_SECONDS = 2  # without any worker, before that is said


def connect(address: str) -> Any:
    """A distributed.Client."""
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


@dataclass(eq=False)
class _Errand:
    parcel: Parcel
    worker: str | None = None  # that has it now
    future: Any = None
    tries: int = 0
    result: Any = None


def _surveyed(coder: Coder, part: Part, pictures: Iterator[Given], threads: int) -> Survey:
    return coder.survey(pictures, part, threads, lambda _: None)


def _coded(
    coder: Coder, part: Part, wanted: Wanted, pictures: Iterator[Given], threads: int
) -> list[EncodedFrame | Start]:
    return list(coder.code(pictures, part, wanted, threads, None))


class Cluster:
    """Each worker has one parcel at a time, and codes it with all its threads."""

    def __init__(self, address: str, warn: Warn) -> None:
        self._address, self._warn, self._client = address, warn, connect(address)
        self._seen = time.monotonic()  # when there last was a worker
        self._roll: dict[str, int] = {}

    def close(self) -> None:
        self._client.close()

    def survey(self, encoder: Encoder, progress: Progress) -> Survey:
        coder = encoder.coder

        def work_for(parcel: Parcel) -> Work:
            return partial(_surveyed, coder, Part(start=Start(frame=parcel.first), lengths=parcel.lengths))

        def results() -> Iterator[Survey]:
            cut = parcels(coder, encoder.pictures(), Part(), encoder.threads, steered=False)
            for survey in self._in_order(coder, cut, work_for, NO_LIMIT):
                progress(len(survey.kinds))
                yield survey

        return Survey.joined(results())

    def code(
        self, encoder: Encoder, wanted: Wanted, progress: Progress
    ) -> Generator[EncodedFrame | Start, None, None]:
        """As `Encoder.code`."""
        coder, whole = encoder.coder, encoder.part()
        state, is_chained = whole.start, bool(coder.terms and coder.terms.live)

        def work_for(parcel: Parcel) -> Work:
            own = state if is_chained or parcel.first == whole.start.frame else _apart(coder, parcel, state)
            stretches = whole.stretches and {
                first: each
                for first, each in whole.stretches.items()
                if 0 <= parcel.first - first < len(each.kinds)
            }
            if stretches:
                lanes = [each.lane for each in stretches.values() if each.lane in own.accounts]
                own = replace(own, accounts={lane: own.accounts[lane] for lane in lanes})
            part = Part(start=own, lengths=parcel.lengths, stretches=stretches, is_last=parcel.is_last)
            return partial(_coded, coder, part, wanted)

        lanes = len({each.lane for each in whole.stretches.values()}) if whole.stretches else NO_LIMIT
        cut = parcels(coder, encoder.pictures(), whole, encoder.threads, steered=True)
        with closing(self._in_order(coder, cut, work_for, 1 if is_chained else lanes)) as results:
            for item in (item for result in results for item in result):
                if isinstance(item, Start):
                    item = state = replace(item, accounts=state.accounts | item.accounts)
                else:
                    progress(1)
                yield item

    def _in_order(
        self, coder: Coder, cut: Iterator[Parcel], work_for: Callable[[Parcel], Work], at_once: int
    ) -> Generator[Any, None, None]:
        """Each parcel's result. One is not sent before the result `at_once` places back has been taken."""
        if longest_run(coder.setup.settings, coder.setup.sequence) == NO_LIMIT:
            raise SettingsError(
                "--scheduler shares out the runs between closed key frames, and these have no bound; "
                "give --keyint, and with a GOP table --DecodingRefreshType=2"
            )
        coming, window = Peekable(cut), deque[_Errand]()
        try:
            while window or coming.has(1):
                for errand in window:
                    self._collect(errand)
                while window and window[0].result is not None:
                    yield window.popleft().result
                workers = self._workers()
                free = [name for name in workers if all(errand.worker != name for errand in window)]
                due = [each for each in list(window)[:at_once] if not each.worker and each.result is None]
                for errand, name in zip(due, free, strict=False):
                    self._send(errand, name, workers[name], packed(coder, work_for(errand.parcel)))
                has_spare = any(not each.worker and each.result is None for each in window)
                if not has_spare and len(window) <= 3 * len(workers) and coming.has(1):
                    window.append(_Errand(next(coming)))
                elif window:
                    time.sleep(_POLL_SECONDS)
            next(coming, None)  # raises what ended the input, if it was a failure
        finally:
            for errand in window:
                errand.parcel.file.close()

    def _workers(self) -> dict[str, int]:
        """The threads of each."""
        if self._roll and time.monotonic() - self._seen < _ROLL_SECONDS:
            return self._roll
        try:
            self._roll = dict(self._client.nthreads())
        except Exception:
            raise PercodecError(
                f"the Dask scheduler at {self._address} is lost; with --resume, the work so far is kept"
            ) from None
        if self._roll:
            self._seen = time.monotonic()
        elif time.monotonic() - self._seen > _IDLE_SECONDS:
            self._warn(f"the scheduler at {self._address} has no worker; waiting for one")
        return self._roll

    def _send(self, errand: _Errand, worker: str, threads: int, work: Callable[..., Any]) -> None:
        errand.tries += 1
        try:
            chunks = [
                self._client.scatter(each, workers=[worker], hash=False) for each in errand.parcel.chunks()
            ]
            errand.future = self._client.submit(
                work, threads, *chunks, workers=[worker], allow_other_workers=True, pure=False
            )
        except (Exception, CancelledError) as error:
            self._lost(errand, error)
        else:
            errand.worker = worker

    def _collect(self, errand: _Errand) -> None:
        if errand.future is None or not errand.future.done():
            return
        future, errand.future, errand.worker = errand.future, None, None
        try:
            result = future.result()
        except (Exception, CancelledError) as error:
            self._lost(errand, error)
            return
        if isinstance(result, PercodecError):
            raise result
        errand.result = result
        errand.parcel.file.close()

    def _lost(self, errand: _Errand, error: BaseException) -> None:
        self._roll = {}
        first, cause = errand.parcel.first, f"{type(error).__name__}: {error}".splitlines()[0]
        frames = f"frames {first} to {first + sum(errand.parcel.lengths) - 1}"
        if errand.tries >= _MOST_TRIES:
            raise PercodecError(
                f"{frames} failed {errand.tries} times on the workers ({cause}); "
                "check that they have percodec, and enough memory"
            )
        self._warn(f"a worker was lost, or failed; {frames} are sent again")


def _apart(coder: Coder, parcel: Parcel, state: Start) -> Start:
    """The start of a parcel that needs nothing of the one before it, but for its lane's account."""
    buffer = coder.terms and coder.terms.buffer
    level = buffer.start if buffer else 0
    return replace(state, frame=parcel.first, last_key=parcel.last_key, stretch=parcel.first, level=level)
