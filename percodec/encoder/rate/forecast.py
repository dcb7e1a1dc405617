"""Foresees a picture's bits at every QP from the lookahead, and learns from the pictures already coded."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.bitstream.params import I_SLICE, MAX_QP, Sequence, lowest_qp
from percodec.encoder.control.ffmpeg_limits import highest_block_qp
from percodec.encoder.control.plan import Plan
from percodec.encoder.lookahead.spectra import BINS

Curve = NDArray[Any]  # bits at each of QPS, along the last axis

# The QP of a clip, to which a plan adds its offset. Above 51 it raises lambda, and the last leaves a blank.
BLANK_QP = 87
QPS = np.arange(-25, BLANK_QP + 1, 2, dtype=float)
_QP_STEP = 1 / 16

INTRA, DISTANT, CLOSE = range(3)  # kinds of picture, by how far off their references are
HEADERS, CAPPED = 3, 4  # and the other kinds of bits: all but slice data, and what the buffer dictates
KINDS = 5
_DISTANT_FROM = 4

# Starting values, fitted to the training clips. `Bias` learns what they miss.
_INTRA_BITS, _INTRA_DOUBLINGS = 0.53, 5.3  # bits each time a coefficient's energy doubles, from this far
_INTER_BITS, _INTER_DOUBLINGS = 1.0, 2.9  # below the squared step
_VECTOR_BITS = 2.3  # for each doubling of a vector's difference from its neighbour's
_SPARSE_BITS, _SPARSE_POWER = 0.85, 0.3  # with fewer bits than these in an 8x8 block, fewer vectors are sent
_BLOCK_BITS = 0.03  # for any 8x8 block

# For each kind of bits that is learned: how many pictures count as much as the starting values, how many
# recent ones as much as all, and what is left of the recent ones after each further one.
_DOUBT, _RECENT_DOUBT, _FADING = (1, 6, 24, 0.1), (0.5, 1, 3, 0.1), (0.5, 0.8, 0.92, 0.95)
_KEY_FADING = 0.3  # and after a key frame, which may be a cut
SHARED_DOUBT = 3  # likewise for what the kinds of picture have in common
_USUAL_MISS = 0.2
_EVEN_BITS = 32  # added to both sides, so that a blank picture teaches nothing


class Forecast(NamedTuple):
    kind: int
    curve: Curve  # of the slice data, in whole bits, so that sums do not depend on their order


def picture_qps(qps: Any, plan: Plan, sequence: Sequence) -> Any:
    """Returns a picture's own QPs for those of the clip."""
    highest = highest_block_qp(sequence) + np.maximum(qps - MAX_QP, 0)
    return np.clip(qps + plan.qp_offset, lowest_qp(sequence.format.bit_depth), highest)


def foresee(plan: Plan, sequence: Sequence) -> Forecast:
    assert plan.spectrum is not None
    qps, is_intra = picture_qps(QPS, plan, sequence), plan.type == I_SLICE
    bits, doublings = (_INTRA_BITS, _INTRA_DOUBLINGS) if is_intra else (_INTER_BITS, _INTER_DOUBLINGS)
    # The middle of each bin, less the transform's gain and the squared step.
    over = np.arange(BINS) + 0.5 - 6 - (qps[:, None] - 4) / 3 + doublings
    curve = bits * (np.maximum(over[:, 1:], 0) * plan.spectrum.counts[1:]).sum(1)
    blocks = plan.spectrum.counts.sum() / 63
    sent = (curve / (curve + _SPARSE_BITS * blocks)) ** _SPARSE_POWER
    curve += _VECTOR_BITS * plan.spectrum.unevenness * sent
    curve += _BLOCK_BITS * blocks + 8
    kind = INTRA if is_intra else DISTANT if plan.distance >= _DISTANT_FROM else CLOSE
    return Forecast(kind, np.minimum(curve, 2**31 - 1).astype(np.int32))


def bits_at(curve: Curve, qp: float) -> float:
    return float(np.exp(np.interp(qp, QPS, np.log(np.maximum(curve, 1)))))


def qp_for(curve: Curve, bits: float) -> float:
    """Finds where a falling curve has that many bits. It rounds, since logarithms differ by processor."""
    rising = 1e-6 * QPS - np.log(np.maximum(np.minimum.accumulate(curve), 1))
    return rounded(float(np.interp(-np.log(max(bits, 1)), rising, QPS)))


def qp_at_zero(spare: Curve) -> float:
    """Finds where a rising curve of bits passes zero."""
    return rounded(float(np.interp(0, np.maximum.accumulate(spare) + 1e-6 * QPS, QPS)))


def rounded(qp: float) -> float:
    return round(qp / _QP_STEP) * _QP_STEP


def believed(miss: float, evidence: float) -> float:
    """Returns the share of a miss that is taken to last. A large one is seldom chance."""
    evidence *= 1 + (math.log(miss) / _USUAL_MISS) ** 2
    return float(miss ** (evidence / (evidence + 1)))


class Tally(NamedTuple):
    real: float = 0
    foreseen: float = 0
    pictures: float = 0

    def faded(self, share: float) -> Tally:
        return Tally(*(share * value for value in self))

    def plus(self, real: float, foreseen: float) -> Tally:
        return Tally(self.real + real + _EVEN_BITS, self.foreseen + foreseen + _EVEN_BITS, self.pictures + 1)

    def ratio(self, prior: float, doubt: float) -> float:
        if not self.foreseen:
            return prior
        return prior * believed(self.real / self.foreseen / prior, self.pictures / doubt)


@dataclass(frozen=True)
class Bias:
    """It learns the ratio of real bits to foreseen ones, by kind."""

    whole: tuple[Tally, ...] = (Tally(),) * len(_DOUBT)
    recent: tuple[Tally, ...] = (Tally(),) * len(_DOUBT)

    def taught(self, kind: int, real: float, foreseen: float) -> Bias:
        whole, recent = list(self.whole), list(self.recent)
        for other in (DISTANT, CLOSE) if kind == INTRA else ():
            recent[other] = recent[other].faded(_KEY_FADING)
        whole[kind] = whole[kind].plus(real, foreseen)
        recent[kind] = recent[kind].faded(_FADING[kind]).plus(real, foreseen)
        return Bias(tuple(whole), tuple(recent))

    def factors(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Returns each kind's factor for the next pictures, and that for the rest of the clip."""
        real, foreseen, _ = np.sum(self.whole[:HEADERS], 0).tolist()
        evidence = sum(
            tally.pictures / doubt for tally, doubt in zip(self.whole[:HEADERS], _DOUBT, strict=False)
        )
        shared = Tally(real, foreseen, evidence).ratio(1, SHARED_DOUBT)
        far = list(map(Tally.ratio, self.whole, (*[shared] * HEADERS, 1), _DOUBT))
        near = map(Tally.ratio, self.recent, far, _RECENT_DOUBT)
        return np.array([*near, 1]), np.array([*far, 1])
