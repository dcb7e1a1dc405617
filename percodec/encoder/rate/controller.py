"""Gives each picture its target, and follows the buffer and the budget as the results come in."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from percodec.bitstream.params import Sequence
from percodec.encoder.control.plan import Plan
from percodec.encoder.rate.clock import Clock, Turn
from percodec.encoder.rate.config import RateConfig
from percodec.encoder.rate.forecast import Forecast, bits_at, foresee
from percodec.encoder.rate.state import RateState
from percodec.encoder.rate.target import FrameTarget
from percodec.encoder.rate.two_pass import Segment
from percodec.encoder.rate.window import Window
from percodec.errors import MediaError, SettingsError
from percodec.peekable import Peekable

_LOOKAHEAD = 32  # pictures in the window without a first pass, and then up to the end of a GOP


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """It holds all that a run needs to know of those before it."""

    frame: int = 0
    clock: Clock | None = None  # None before the first frame
    segment: float = 0  # the time at which the latest one started
    level: float = 0  # of the buffer
    states: dict[int, RateState] = field(default_factory=dict)  # by group

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Checkpoint:
        """Undoes `dataclasses.asdict`."""
        states = {int(group): RateState.from_json(own) for group, own in fields["states"].items()}
        return replace(cls(**fields), clock=fields["clock"] and Clock(**fields["clock"]), states=states)


class _Job(Protocol):
    plan: Plan
    place: int  # in coding order
    turn: Turn
    target: FrameTarget | None


Job = TypeVar("Job", bound=_Job)


class RateController(Generic[Job]):
    """Iterate for the jobs with their targets, and `update` it with each result in that order."""

    def __init__(
        self,
        sequence: Sequence,
        config: RateConfig,
        jobs: Iterator[Job],
        start: Checkpoint,
        segments: list[Segment] | None,
        *,
        is_last: bool,
        qp_for: Callable[[Job], float | None],
    ) -> None:
        """`segments` come from a first pass. `is_last` says that the clip ends with these jobs.

        `qp_for` gives a job's QP where no size sets it, or None while that waits for a result.
        """
        self._qp_for = qp_for
        self._sequence, self._config, self._states = sequence, config, dict(start.states)
        self._coming = Peekable(
            self._one_pass(jobs, start, is_last)
            if segments is None
            else self._two_pass(jobs, start, segments)
        )
        self._ready: Job | None = None
        self._out: deque[tuple[Window, RateState]] = deque()

    def __iter__(self) -> Iterator[Job]:
        while self.is_ready() and (job := self._ready):
            self._ready = None
            yield job
        next(self._coming, None)  # raises what ended the jobs, if it was a failure

    def is_ready(self) -> bool:
        """Says whether the next job needs no result that is still to come."""
        if self._ready or not (self._coming.has(1) and (coming := self._coming.peek())):
            return True
        job, window = coming
        if (qp := self._qp_for(job)) is None:
            return False
        is_new = window.opens and not window.budget  # in one pass, each segment has a budget of its own
        state = RateState() if is_new else self._states.get(window.group, RateState())
        while not (step := state.with_next(replace(self._config, qp=qp), window, key=job.plan.position.key)):
            if not state.pending[0].bits:
                return False
            state = self._states[window.group] = state.settled(self._config)
        self._states[window.group], job.target = step
        self._out.append((window, step[0]))
        self._ready = next(self._coming)[0]
        return True

    def level(self, before: Checkpoint) -> float:
        """Returns the buffer's level when the next result is due."""
        buffer = self._config.buffer
        return buffer.start if buffer and self._out[0][0].opens else before.level

    def update(self, job: Job, before: Checkpoint, qp: float, bits: int, data_bits: int) -> Checkpoint:
        """Takes a job's result, of which `data_bits` are slice data, and returns the checkpoint after it."""
        level, key = self.level(before), job.plan.position.key
        if buffer := self._config.buffer:
            is_owed = job.place > 0 and before.level < level  # by the segment before
            if is_owed or bits > buffer.room(level, key=key):
                raise underflow(job.plan.index)
            level = buffer.after(level, bits, job.turn.interval, key=key)
        window, state = self._out.popleft()
        pending, preamble = state.pending[-1], 0 if job.place else self._config.preamble
        pending.bits, pending.data_bits = bits, data_bits + preamble
        pending.foreseen = bits_at(window.curves[0], qp) + preamble
        return replace(
            before, level=level, segment=window.segment, states=before.states | {window.group: state}
        )

    def _two_pass(
        self, jobs: Iterator[Job], start: Checkpoint, segments: list[Segment]
    ) -> Iterator[tuple[Job, Window]]:
        changed = MediaError("the input's length changed between the passes; wait until it is complete")
        for segment in segments:
            for window in segment.windows(self._config, start.frame):
                if (job := next(jobs, None)) is None:
                    raise changed
                yield job, window
        if next(jobs, None):
            raise changed

    def _one_pass(
        self, given: Iterator[Job], start: Checkpoint, is_last: bool
    ) -> Iterator[tuple[Job, Window]]:
        config, jobs, seen = self._config, Peekable(given), deque[tuple[Job, Forecast]]()
        segment, latest = start.segment, start.frame - 1  # the highest index so far

        def opens(job: Job | None) -> bool:
            return job is not None and not job.plan.position.order and config.opens(job.turn.time, segment)

        while seen or jobs.has(1):
            ends = False
            while not seen or (not config.live and (len(seen) < _LOOKAHEAD or latest > seen[-1][0].place)):
                if ends := not jobs.has(1) or (bool(seen) and opens(jobs.peek())):
                    break
                job = next(jobs)
                segment, latest = job.turn.time if opens(job) else segment, max(latest, job.plan.index)
                seen.append((job, foresee(job.plan, self._sequence)))
            times, intervals, durations = np.array([job.turn for job, _ in seen]).T
            left = segment + config.segment - times[-1] - intervals[-1]
            window = Window(
                kinds=np.array([forecast.kind for _, forecast in seen]),
                curves=np.array([forecast.curve for _, forecast in seen]),
                intervals=intervals,
                durations=durations,
                segment=segment,
                opens=seen[0][0].turn.time == (0 if config.live else segment),
                more=max(left, 0) / intervals.mean(),
                pace=intervals.mean(),
                ends=ends,
                is_last=ends and is_last and not jobs.has(1),
            )
            yield seen.popleft()[0], window
        next(jobs, None)


def underflow(frame: int) -> SettingsError:
    return SettingsError(
        f"the buffer runs dry at frame {frame}, even with blank frames; "
        "raise --max-rate or --buffer-size, or give --alpha-qp if there is alpha"
    )
