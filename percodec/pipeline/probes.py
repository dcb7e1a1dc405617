"""Foresees the scores of a GOP from a few of its pictures, which it codes at the fast preset."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from percodec.encoder.rate.scores import METRICS, Outlook, Score
from percodec.picture import Picture
from percodec.pipeline import scoring
from percodec.pipeline.jobs import Job, Setup
from percodec.pipeline.workers import in_parallel
from percodec.tools.store import StoredPicture

# It codes a job at a QP, from those reference pictures and on so many threads.
CodePicture = Callable[[Job, float, Mapping[int, StoredPicture], int], tuple[StoredPicture, Picture]]

_SAMPLES = (0.3, 0.8)  # the places in a GOP of the pictures that are probed, with all that they refer to
_FEWEST, _MOST = 6, 16  # pictures in a probe
_REACH, _KEY_REACH = 4.5, 2.0  # QPs, beyond which a probe is made again, and that of a key frame alone


class Prober:
    """Takes a scene's GOPs in turn. A probe is predicted from the probes before it, and needs no result."""

    def __init__(self, setup: Setup, code: CodePicture, threads: int) -> None:
        assert setup.settings.target_score
        self._name, self._target = setup.settings.target_score
        self._metric, self._code, self._threads = METRICS[self._name], code, threads
        self._preset, self._first_qp = setup.settings.preset, setup.settings.qp
        self._area, self._is_live = setup.source.width * setup.source.height, setup.settings.low_delay
        self._qp = self._first_qp
        self._stored: dict[int, StoredPicture] = {}  # by picture order

    @property
    def share(self) -> float:
        """Returns the share of the latest probe's loss that the real preset is expected to leave."""
        return self._metric.share(self._preset, self._qp)

    def outlook(
        self, jobs: list[Job], sources: Mapping[int, Picture], neighbours: Mapping[int, scoring.Neighbours]
    ) -> Outlook | None:
        """Has an entry for each job. It is None if the pictures that they refer to had no probe."""

        indices, scores = [job.plan.index for job in jobs], dict[Job, Score]()
        own = [sources[index] for index in indices], [neighbours[index] for index in indices]
        ceilings = np.array(scoring.ceilings(self._name, *own))

        def probe(chosen: list[Job]) -> None:
            chosen = [job for job in chosen if job not in scores]
            pairs = zip((job.plan.index for job in chosen), self._coded(chosen), strict=True)
            trials = [scoring.Trial(sources[index], decoded, neighbours[index]) for index, decoded in pairs]
            scores.update(zip(chosen, scoring.scores(self._name, trials, self._threads), strict=True))

        def move(outlook: Outlook, reach: float) -> None:
            """Drops the probe if it was far from the QP that it points to."""
            if abs((qp := outlook.scaled(self.share).qp_for(self._target)) - self._qp) > reach:
                self._qp = qp
                scores.clear()

        if jobs[0].starts_run:
            self._qp, self._stored = self._first_qp, {}
            probe(jobs[:1])
            key = Outlook.of(self._metric, [scores[jobs[0]]], self._qp)
            move(key.scaled(1 / self._metric.key_share if jobs[0].plan.referenced else 1), _KEY_REACH)
        chosen, outlook = self._chosen(jobs) if jobs[0].starts_run or not self._is_live else [], None
        for _ in range(2 if chosen else 0):
            probe(chosen)
            outlook = Outlook.of(self._metric, [scores[_likest(job, chosen)] for job in jobs], self._qp)
            move(outlook := outlook._replace(ceilings=ceilings), _REACH)
        kept = {*jobs[-1].plan.position.kept, jobs[-1].plan.position.order}
        self._stored = {order: stored for order, stored in self._stored.items() if order in kept}
        return outlook

    def _chosen(self, jobs: list[Job]) -> list[Job]:
        by_order = {job.plan.position.order: job for job in jobs}
        needs: dict[int, set[int]] = {}  # the pictures to code for each, if all that they refer to is there
        for order, job in by_order.items():
            inner = [other for other in job.plan.references if other not in self._stored or other in by_order]
            if all(other in needs for other in inner):
                needs[order] = {order}.union(*(needs[other] for other in inner))
        leaves = sorted(order for order in needs if not by_order[order].plan.referenced)
        lowest = [order for order in needs if not by_order[order].plan.position.layer]
        chosen = set[int]()
        for order in [*(leaves[int(place * len(leaves))] for place in _SAMPLES if leaves), *lowest]:
            chosen |= needs[order] if len(chosen | needs[order]) <= (_MOST if leaves else _FEWEST) else set()
        return [job for order, job in by_order.items() if order in chosen]

    def _coded(self, jobs: list[Job]) -> list[Picture]:
        by_order = {job.plan.position.order: job for job in jobs}

        def code(job: Job, threads: int, _progress: object) -> Picture:
            references = {order: self._stored[order] for order in job.plan.references}
            self._stored[job.plan.position.order], decoded = self._code(job, self._qp, references, threads)
            return decoded

        def needs(job: Job) -> list[Job]:
            return [by_order[order] for order in job.plan.references if order in by_order]

        return list(in_parallel(code, jobs, threads=self._threads, pixels=lambda _: self._area, needs=needs))


def _likest(job: Job, probed: list[Job]) -> Job:
    """Returns the probed picture that stands for a job: one of its layer, and near it."""

    def distance(other: Job) -> tuple[bool, int, int]:
        own, theirs = job.plan.position, other.plan.position
        return (
            job.starts_run != other.starts_run,
            abs(own.layer - theirs.layer),
            abs(own.order - theirs.order),
        )

    return min(probed, key=distance)
