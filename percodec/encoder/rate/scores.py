"""Says how a score follows the QP, and so which QP meets a quality target.

What a frame loses against an exact one grows by a nearly constant share with each QP. The constants were
fitted to the training clips and photographs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.params import MAX_QP
from percodec.encoder.rate.forecast import rounded

TOP = 100.0
LOWEST_QP = 0.0
LEAST_LOSS = 0.5  # no target is followed nearer than this to the score of exact frames
_PRESET_GAINS = {"fast": 0, "medium": 1, "slow": 1.4}
_QPS = np.linspace(LOWEST_QP, MAX_QP, 205)


class Metric(NamedTuple):
    title: str
    slope: float  # of the logarithm of the loss, against the QP
    clip_qps: dict[float, float]  # the usual QP for a score
    picture_qps: dict[float, float]
    key_share: float  # a key frame's usual loss, as a share of its scene's
    medium_gain: float  # the share of the fast preset's loss that the medium one spares, at a QP of 30
    tolerance: float  # a clip that misses by more is told of

    def share(self, preset: str, qp: float) -> float:
        """Returns a preset's usual loss, as a share of that at the fast preset."""
        return 1 - self.medium_gain * _PRESET_GAINS[preset] * (qp / 30) ** 2


METRICS = {
    "vmaf": Metric(
        "VMAF", 0.11, {40: 48, 70: 41, 83: 35.5, 93: 28, 97: 22, 100: 14}, {40: 46, 80: 35, 93: 24, 97: 12},
        0.75, 0.05, 0.5,
    ),
    "ssimulacra2": Metric(
        "SSIMULACRA2", 0.069, {0: 46, 30: 39, 55: 32, 70: 26, 80: 20, 90: 9},
        {0: 46, 50: 34, 70: 29, 85: 20, 92: 9},
        0.85, 0.05, 1,
    ),
}  # fmt: skip


class Score(NamedTuple):
    raw: float  # VMAF's may pass 100, before libvmaf clips it
    ceiling: float  # the raw score of an exact frame

    @property
    def value(self) -> float:
        return min(self.raw, TOP)

    @property
    def loss(self) -> float:
        return max(self.ceiling - self.raw, 0.01)


class Outlook(NamedTuple):
    """Foresees the scores of some frames at any QP."""

    ceilings: NDArray[Any]
    losses: NDArray[Any]  # at a QP of 0
    slope: float | NDArray[Any]

    @classmethod
    def of(cls, metric: Metric, scores: Sequence[Score], qps: Sequence[float] | float) -> Outlook:
        losses = np.array([score.loss for score in scores]) * np.exp(-metric.slope * np.asarray(qps))
        return cls(np.array([score.ceiling for score in scores]), losses, metric.slope)

    def scaled(self, share: float) -> Outlook:
        return self._replace(losses=self.losses * share)

    def losses_at(self, qp: Any) -> NDArray[Any]:
        return np.asarray(self.losses * np.exp(self.slope * qp))

    def scores_at(self, qp: Any) -> NDArray[Any]:
        return np.asarray(np.clip(self.ceilings - self.losses_at(qp), 0, TOP))

    @property
    def best(self) -> float:
        """Returns the highest mean score that is worth its bytes."""
        return float(np.minimum(self.ceilings, TOP).mean()) - LEAST_LOSS

    def qp_for(self, score: float) -> float:
        means = self.scores_at(_QPS[:, None]).mean(1) - 1e-9 * _QPS
        return rounded(float(np.interp(-min(score, self.best), -means, _QPS)))


def usual_qp(metric: str, score: float, *, is_picture: bool) -> int:
    qps = METRICS[metric].picture_qps if is_picture else METRICS[metric].clip_qps
    return round(float(np.interp(score, list(qps), list(qps.values()))))
