"""Says what one picture may spend, and whether it must be coded again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np

from percodec.bitstream.params import MAX_QP, Sequence
from percodec.encoder.control.ffmpeg_limits import highest_block_qp
from percodec.encoder.control.plan import Plan
from percodec.encoder.rate.forecast import (
    BLANK_QP,
    QPS,
    Curve,
    believed,
    bits_at,
    picture_qps,
    qp_at_zero,
    qp_for,
    rounded,
)
from percodec.encoder.rate.misses import CAP, CEILING, FLOOR, FREE

LEEWAY = 2.5  # in QPs: a picture stands if the later ones can make up for it within so many
_CAP_LEEWAY = 4  # likewise for what it takes out of the buffer
_MOST_TRIES = 4  # for the sake of a size; the buffer gets as many as it takes
_LEAST_MOVE, _LONGEST_MOVE = 0.25, 8  # in QPs, from one try to the next
_HALVING = 8  # QPs, that at least halve a picture's bits
_AIM = 0.93  # of the limit, after a try that passed it


@dataclass(frozen=True, kw_only=True)
class Remaining:
    """A picture and those after it have these bits between them."""

    bits: float
    tolerance: float
    rest: Curve
    evidence: float  # of this picture's miss, for the rest


@dataclass(frozen=True, kw_only=True)
class FrameTarget:
    qp: float  # the first to try
    lowest_qp: float
    curve: Curve
    limit: float = math.inf  # by the buffer
    affordable: Curve | None = None  # the bits that leave the buffer enough for the next pictures at each QP
    remaining: Remaining | None = None
    budget_qp: float  # before the buffer had its say

    def held_by(self, qp: float, lowest_qp: float) -> str:
        """Says what kept a picture that got this QP from following its budget."""
        if self.budget_qp < min(self.qp, MAX_QP):
            return CAP
        return CEILING if qp >= MAX_QP else FLOOR if qp <= lowest_qp else FREE

    def next_qp(self, tries: dict[float, int]) -> float | None:
        """Takes the bits at each QP so far, and returns the next to try, or None if the last stands."""
        qp, bits = list(tries.items())[-1]
        if bits > self.limit:
            haste = 2 ** (sum(each > self.limit for each in tries.values()) - 1)
            # A forecast that was far too low is nearly flat, and would lead straight to a blank.
            most = qp + haste * _HALVING * math.log2(bits / max(_AIM * self.limit, 1))
            wanted = max(min(qp_for(self._through(tries), _AIM * self.limit), rounded(most)), qp + haste / 2)
            return None if qp >= BLANK_QP else min(wanted, BLANK_QP)
        if self.affordable is not None and self._starves(qp, bits) and len(tries) <= _MOST_TRIES:
            wanted = min(qp_at_zero(self.affordable - self._through(tries)), qp + _LONGEST_MOVE, MAX_QP)
            return wanted if wanted >= qp + _LEAST_MOVE and wanted not in tries else None
        if (remaining := self.remaining) is None or any(starmap(self._starves, tries.items())):
            return None
        left = remaining.bits - bits
        rest = remaining.rest * believed(bits / bits_at(self.curve, qp), remaining.evidence)
        is_over = left + remaining.tolerance < bits_at(rest, qp + LEEWAY)
        is_under = left - remaining.tolerance > bits_at(rest, qp - LEEWAY)
        if not (is_over or is_under) or len(tries) >= _MOST_TRIES + (1 if is_over else 0):
            return None
        wanted = qp_for(self._through(tries) + rest, remaining.bits)
        wanted = min(max(wanted, qp - _LONGEST_MOVE, self.lowest_qp), qp + _LONGEST_MOVE, max(qp, MAX_QP))
        return None if wanted in tries else wanted

    def _starves(self, qp: float, bits: int) -> bool:
        """Says whether a try leaves so little in the buffer that the next pictures would be much coarser."""
        if self.affordable is None:
            return False
        return bits > min(self.limit, float(np.interp(qp + _CAP_LEEWAY, QPS, self.affordable)))

    def _through(self, tries: dict[float, int]) -> Curve:
        """Bends the curve to what the tries gave."""
        qps = sorted(tries)
        misses = [math.log(tries[qp] / bits_at(self.curve, qp)) for qp in qps]
        return np.asarray(self.curve * np.exp(np.interp(QPS, qps, misses)))


def at_qp(plan: Plan, qp: float, usual_qp: float, sequence: Sequence) -> Plan:
    """Returns the plan for a clip at `qp`, whose settings give `usual_qp`."""
    own, highest = float(picture_qps(qp, plan, sequence)), highest_block_qp(sequence)
    factor = plan.lambda_factor * 2 ** (max(own - highest, 0) / 3)
    weights = None if qp >= BLANK_QP else plan.weights
    offset = min(own, highest) - usual_qp
    return replace(plan, qp_offset=offset, rate_offset=qp - usual_qp, lambda_factor=factor, weights=weights)
