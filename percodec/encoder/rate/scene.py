"""Sets the QPs of one scene so that its mean score meets a target, from probes and from its results."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from percodec.bitstream.params import MAX_QP
from percodec.encoder.control.plan import Plan
from percodec.encoder.rate.misses import CEILING, FLOOR, FREE
from percodec.encoder.rate.scores import LOWEST_QP, Metric, Outlook, Score

_RECENT = 24  # pictures that stand for those without a probe, and over which a miss is made up
_MOST_CORRECTION = 4.0  # in QPs, for making up
_DOUBT = 3  # so many results count as much as the preset's usual share of a probe's loss
# A predicted picture looks partly as its reference pictures do. These are the shares of its own QP.
_OWN_SHARE_IN_LAYER_0, _OWN_SHARE = 0.65, 0.4


@dataclass(eq=False)
class Frame:
    """Holds what is foreseen and what is known of one picture."""

    references: list[Frame]  # until its QP is set
    own_share: float
    probe: tuple[float, float] | None  # its ceiling, and its loss at a QP of 0
    usual_share: float  # of that loss, which the preset leaves
    qp: float | None = None
    coded_qp: float = 0  # which a cap may have raised
    look: float = 0  # the one QP for the whole scene at which it would look the same
    held_by: str = FREE
    score: Score | None = None


@dataclass(eq=False)
class Scene:
    """Takes the scene's pictures in coding order."""

    metric: Metric
    target: float
    settled: int = 0  # the results that have been taken in
    open: deque[Frame] = field(default_factory=deque)  # the other pictures
    _held: dict[int, Frame] = field(default_factory=dict)  # the reference pictures, by order
    _surplus: float = 0  # the sum of the settled scores, less the target's
    _real: float = 0  # the sums of the losses of those that had a probe, and their count
    _foreseen: float = 0
    _probed: int = 0
    _recent: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_RECENT))  # as a probe
    _last_probe: tuple[float, float] = (0, 0)

    def add(self, plan: Plan, probe: tuple[float, float] | None, usual_share: float) -> Frame:
        position = plan.position
        own_share = (
            1 if not (plan.references and probe) else _OWN_SHARE if position.layer else _OWN_SHARE_IN_LAYER_0
        )
        frame = Frame([self._held[order] for order in plan.references], own_share, probe, usual_share)
        self._held = {order: self._held[order] for order in position.kept} | {position.order: frame}
        self._last_probe = probe or self._last_probe
        self.open.append(frame)
        return frame

    def settle(self, count: int) -> None:
        """Takes in the scores of the first `count` pictures."""
        while self.settled < count:
            frame, self.settled = self.open.popleft(), self.settled + 1
            assert frame.score is not None and frame.qp is not None
            loss = frame.score.loss * np.exp(-self.metric.slope * (frame.look + frame.coded_qp - frame.qp))
            self._recent.append((frame.score.ceiling, loss))
            self._surplus += frame.score.value - self.target
            if frame.probe:
                self._real, self._probed = self._real + frame.score.loss, self._probed + 1
                self._foreseen += frame.usual_share * frame.probe[1] * frame.score.loss / loss

    def _outlook(self, frames: list[Frame]) -> Outlook:
        trust = self._probed / (self._probed + _DOUBT)
        bias = 1 + trust * (self._real / (self._foreseen or 1) - 1)
        usual = np.mean(self._recent, 0) if self._recent else self._last_probe
        rows = [
            (own.probe[0], own.probe[1] * own.usual_share * bias) if own.probe else usual for own in frames
        ]
        ceilings, losses = np.reshape(rows, (-1, 2)).T
        return Outlook(ceilings, losses, self.metric.slope)

    def choose(self, frames: list[Frame], count: int, *, ends: bool) -> None:
        """Sets the QP of the first `count` of the next `frames`. `ends` says that no more follow those."""
        started = [own for own in self.open if own.qp is not None]
        expected = self._outlook(started).scores_at(np.array([own.look for own in started]))
        surplus, outlook = self._surplus + float((expected - self.target).sum()), self._outlook(frames)
        even, at_zero, at_one = outlook.qp_for(self.target), _looks(frames, 0), _looks(frames, 1)
        inherited = Outlook(outlook.ceilings, outlook.losses_at(at_zero), outlook.slope * (at_one - at_zero))
        qp = inherited.qp_for(self.target - surplus / (len(frames) if ends else max(len(frames), _RECENT)))
        qp = float(np.clip(qp, even - _MOST_CORRECTION, even + _MOST_CORRECTION))
        is_too_high = outlook.best < self.target or even <= LOWEST_QP
        for frame, look in zip(frames[:count], _looks(frames[:count], qp), strict=True):
            frame.qp, frame.look, frame.references = qp, look, []
            frame.held_by = FLOOR if is_too_high else CEILING if even >= MAX_QP else FREE


def _looks(frames: list[Frame], qp: float) -> np.ndarray:
    """Returns the `look` that each of the next frames would have at a QP."""
    looks: dict[Frame, float] = {}
    for frame in frames:
        inherited = (
            fmean(looks.get(other, other.look) for other in frame.references) if frame.references else qp
        )
        looks[frame] = inherited + frame.own_share * (qp - inherited)
    return np.array(list(looks.values()))
