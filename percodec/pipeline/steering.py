"""Gives each job its ration, and tells rate control what came of it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from percodec.bitstream.params import Sequence
from percodec.encoder.rate.account import Account
from percodec.encoder.rate.forecast import Forecast, bits_at, foresee
from percodec.encoder.rate.survey import Allotment
from percodec.encoder.rate.terms import Outlook, Terms
from percodec.errors import MediaError
from percodec.pipeline.jobs import Job, Start
from percodec.pipeline.workers import Peekable

_AHEAD = 32  # pictures that are in sight without a first pass, and then up to the end of a GOP


@dataclass(frozen=True)
class Spending:
    """What a job came to."""

    qp: float
    bits: int
    data_bits: int


@dataclass(frozen=True)
class _Turn:
    job: Job
    outlook: Outlook
    stretch: int  # its first frame
    lane: int = 0


class Steering:
    """Iterate for the jobs, and `tell` it of each in that order."""

    def __init__(
        self,
        sequence: Sequence,
        terms: Terms,
        jobs: Iterator[Job],
        start: Start,
        stretches: Mapping[int, Allotment] | None,
        *,
        is_last: bool,
    ) -> None:
        """`stretches` come from a first pass. `is_last` says that the clip ends with these jobs."""
        self._sequence, self._terms, self._accounts = sequence, terms, dict(start.accounts)
        self._turns = Peekable(
            self._sighted(jobs, start, is_last)
            if stretches is None
            else self._surveyed(jobs, start, stretches)
        )
        self._is_afresh = stretches is None and not terms.live  # each stretch has an account of its own
        self._ready: Job | None = None
        self._out: deque[tuple[_Turn, Account]] = deque()

    def __iter__(self) -> Iterator[Job]:
        while self.is_ready() and (job := self._ready):
            self._ready = None
            yield job
        next(self._turns, None)  # raises what ended the jobs, if it was a failure

    def is_ready(self) -> bool:
        """Whether the next job needs no result that is still to be told."""
        if self._ready or not self._turns.has(1):
            return True
        turn = self._turns.peek()
        assert turn is not None
        is_new = self._is_afresh and turn.job.place == turn.stretch
        account = Account() if is_new else self._accounts.get(turn.lane, Account())
        while not (step := account.with_next(self._terms, turn.outlook, key=turn.job.plan.position.key)):
            if not account.pending[0].bits:
                return False
            account = self._accounts[turn.lane] = account.settled(self._terms)
        self._accounts[turn.lane], turn.job.ration = step
        self._out.append((next(self._turns), step[0]))
        self._ready = turn.job
        return True

    @property
    def opens_next(self) -> bool:
        """Whether the job that is to be told of next takes the buffer to be at its starting level."""
        return self._out[0][0].outlook.opens

    def tell(self, spending: Spending, state: Start) -> Start:
        """Adds to the state after the job what rate control knows by then."""
        turn, account = self._out.popleft()
        ticket, preamble = account.pending[-1], self._terms.preamble * (not turn.job.place)
        ticket.bits, ticket.data_bits = spending.bits, spending.data_bits + preamble
        ticket.foreseen = bits_at(turn.outlook.curves[0], spending.qp) + preamble
        return replace(state, stretch=turn.stretch, accounts=state.accounts | {turn.lane: account})

    def _surveyed(
        self, jobs: Iterator[Job], start: Start, stretches: Mapping[int, Allotment]
    ) -> Iterator[_Turn]:
        for first, stretch in stretches.items():
            if first + len(stretch.kinds) > start.frame:
                for outlook in stretch.outlooks(self._terms, max(first, start.frame)):
                    if (job := next(jobs, None)) is None:
                        raise _changed()
                    yield _Turn(job, outlook, first, stretch.lane)
        if next(jobs, None):
            raise _changed()

    def _sighted(self, given: Iterator[Job], start: Start, is_last: bool) -> Iterator[_Turn]:
        terms, jobs, window = self._terms, Peekable(given), deque[tuple[Job, Forecast]]()
        stretch, latest = start.stretch, start.frame - 1  # the highest index so far

        def opens(job: Job | None) -> bool:
            return job is not None and job.starts_run and terms.opens(job.place, stretch)

        while window or jobs.has(1):
            ends = False
            while not window or (not terms.live and (len(window) < _AHEAD or latest > window[-1][0].place)):
                if ends := not jobs.has(1) or (bool(window) and opens(jobs.peek())):
                    break
                job = next(jobs)
                stretch, latest = job.place if opens(job) else stretch, max(latest, job.plan.index)
                window.append((job, foresee(job.plan, self._sequence)))
            place = window[0][0].place
            outlook = Outlook(
                kinds=np.array([forecast.kind for _, forecast in window]),
                curves=np.array([forecast.curve for _, forecast in window]),
                opens=place == (0 if terms.live else stretch),
                more=max(stretch + terms.stretch - place - len(window), 0),
                ends=ends,
                follows=stretch > 0,
                is_last=ends and is_last and not jobs.has(1),
            )
            yield _Turn(window.popleft()[0], outlook, stretch)
        next(jobs, None)


def _changed() -> MediaError:
    return MediaError("the input's length changed between the passes; wait until it is complete")
