"""Gives each GOP of a clip the QP at which its scene meets a quality target.

A probe codes a few of the GOP's pictures at the fast preset, and their scores foresee the rest. The scores of
the finished pictures then correct the probes, and later GOPs make up for what earlier ones missed. A scene
is a run and learns from no other, and results count only at fixed places: so neither threads, nor resuming,
nor a cluster changes a byte.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

from percodec.encoder.rate.controller import Checkpoint
from percodec.encoder.rate.misses import CAP
from percodec.encoder.rate.scene import Frame, Scene
from percodec.encoder.rate.scores import METRICS
from percodec.errors import PercodecError
from percodec.peekable import Peekable
from percodec.picture import Picture
from percodec.pipeline import scoring
from percodec.pipeline.frames import EncodedFrame
from percodec.pipeline.jobs import Job, Setup
from percodec.pipeline.probes import Prober

_FEWEST = 28  # pictures that share a probe, unless the scene ends or the delay must be low
_LAG = 16  # pictures, whose results need not be in when the next QP is set
# Nothing can make up for a scene's last GOPs, so their QP is set again at these places, after a shorter lag.
_CORRECTIONS, _SHORT_LAG = (0.15, 0.45, 0.75), 2
_FEWEST_CORRECTED = 4
_BATCH = 16  # pictures that are scored at once, since libvmaf is slow to start


class _Step(NamedTuple):
    """The first `length` of these frames share a QP, which waits for so many `results` of their scene."""

    scene: Scene
    frames: list[Frame]
    length: int
    results: int
    ends: bool


class _Waiting(NamedTuple):
    frame: Frame
    step: _Step
    source: Picture
    neighbours: scoring.Neighbours


class SceneControl:
    """Iterate for the jobs, `add` each result in that order, and pass the frames through `scored`."""

    def __init__(self, setup: Setup, jobs: Iterator[Job], prober: Prober, threads: int) -> None:
        assert setup.settings.target_score
        self._name, self._target = setup.settings.target_score
        self._setup, self._prober, self._threads = setup, prober, threads
        self._is_live = setup.settings.low_delay
        self._waiting: dict[int, _Waiting] = {}  # by index, until they are passed on
        self._unscored: dict[Frame, scoring.Trial] = {}
        self.jobs = Peekable(self._grouped(Peekable(jobs)))

    def __iter__(self) -> Iterator[Job]:
        for job in self.jobs:
            self.qp_for(job)
            yield job

    def is_ready(self) -> bool:
        """Says whether the next job needs no result that is still to come."""
        job = self.jobs.peek() if self.jobs.has(1) else None
        return job is None or self.qp_for(job) is not None

    def _grouped(self, jobs: Peekable[Job]) -> Iterator[Job]:
        scene, before = Scene(METRICS[self._name], self._target), None
        while jobs.has(1):
            own = self._next_gops(jobs)
            if own[0].starts_run:
                scene, before = Scene(scene.metric, scene.target), None
            before = self._take(own, scene, before, ends=not self._is_live and _ends_run(jobs))
            while own:
                yield own.pop(0)
        next(jobs, None)  # raises what ended them, if it was a failure

    def _take(self, jobs: list[Job], scene: Scene, before: Picture | None, *, ends: bool) -> Picture:
        """Probes some GOPs, and plans their steps. Returns the source that is shown last."""
        sources = {job.plan.index: self._setup.source_of(job) for job in jobs}
        neighbours, start = scoring.with_neighbours(sources, before), scene.settled + len(scene.open)
        outlook = self._prober.outlook(jobs, sources, neighbours)
        probes = zip(outlook.ceilings, outlook.losses, strict=True) if outlook else [None] * len(jobs)
        frames = [scene.add(job.plan, own, self._prober.share) for job, own in zip(jobs, probes, strict=True)]
        places = {round(share * len(jobs)) for share in _CORRECTIONS if ends}
        places = {
            place
            for place in places
            if start + place > _SHORT_LAG and 0 < place <= len(jobs) - _FEWEST_CORRECTED
        }
        for first, stop in pairwise([0, *sorted(places), len(jobs)]):
            lag = 0 if self._is_live else _SHORT_LAG if first or ends else _LAG
            step = _Step(scene, frames[first:], stop - first, start + first - lag, ends)
            for job, frame in zip(jobs[first:stop], frames[first:], strict=False):
                self._waiting[job.plan.index] = _Waiting(
                    frame, step, sources[job.plan.index], neighbours[job.plan.index]
                )
        return sources[max(sources)]

    def _next_gops(self, jobs: Peekable[Job]) -> list[Job]:
        own = [next(jobs)]
        latest, fewest = own[0].plan.index, 1 if self._is_live else _FEWEST
        while (len(own) < fewest or latest > own[-1].place) and jobs.has(1):
            if (job := jobs.peek()) is None or job.starts_run:
                break
            own.append(next(jobs))
            latest = max(latest, job.plan.index)
        return own

    def qp_for(self, job: Job) -> float | None:
        """Sets the job's QP, or returns None if a result must come first."""
        waiting = self._waiting[job.plan.index]
        if waiting.frame.qp is None:
            scene, frames, length, results, ends = waiting.step
            due = [own for own in islice(scene.open, max(results - scene.settled, 0)) if own.score is None]
            if any(own not in self._unscored for own in due):
                return None
            if due:
                self._score()
            scene.settle(results)
            scene.choose(frames, length, ends=ends)
        job.qp = waiting.frame.qp
        return job.qp

    def add(self, job: Job, decoded: Picture, qp: float) -> None:
        waiting = self._waiting[job.plan.index]
        waiting.frame.coded_qp = qp
        self._unscored[waiting.frame] = scoring.Trial(waiting.source, decoded, waiting.neighbours)

    def _score(self) -> None:
        trials, self._unscored = self._unscored, {}
        scores = scoring.scores(self._name, list(trials.values()), self._threads)
        for frame, score in zip(trials, scores, strict=True):
            frame.score = score

    def scored(
        self, coded: Generator[EncodedFrame | Checkpoint, None, None]
    ) -> Generator[EncodedFrame | Checkpoint, None, None]:
        """Holds the frames back until they have their scores."""
        held = deque[EncodedFrame]()

        def passed_on(*, whole: bool) -> Iterator[EncodedFrame]:
            if whole or len(self._unscored) >= _BATCH:
                self._score()
            while held and (score := self._waiting[held[0].index].frame.score):
                own = self._waiting.pop(held[0].index).frame
                held_by = CAP if own.coded_qp > (own.qp or 0) + 1 else own.held_by
                yield replace(held.popleft(), score=score.value, scene_qp=own.coded_qp, held_by=held_by)

        with closing(coded):
            try:
                for item in coded:
                    if isinstance(item, Checkpoint):
                        yield from passed_on(whole=True)
                        yield item
                    else:
                        held.append(item)
                        yield from passed_on(whole=self._is_live)
            except PercodecError:  # the frames before a cut in the input are kept
                yield from passed_on(whole=True)
                raise


def _ends_run(jobs: Peekable[Job]) -> bool:
    following = jobs.peek() if jobs.has(1) else None
    return following is None or following.starts_run
