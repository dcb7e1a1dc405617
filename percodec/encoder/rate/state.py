"""Settles each picture's QP from what has been spent, and from what is still to come.

Pictures are coded side by side, so the latest ones count at their foreseen bits. A result is looked at only
when a rule here calls for it, never because it happens to be ready: so threads change no byte.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from percodec.bitstream.hevc.hrd import Buffer
from percodec.bitstream.params import MAX_QP
from percodec.encoder.rate import vbv
from percodec.encoder.rate.config import RateConfig
from percodec.encoder.rate.forecast import (
    CLOSE,
    HEADERS,
    INTRA,
    KINDS,
    QPS,
    SHARED_DOUBT,
    Bias,
    Curve,
    Tally,
    bits_at,
    qp_at_zero,
    qp_for,
)
from percodec.encoder.rate.target import FrameTarget, Remaining
from percodec.encoder.rate.window import Window

_MOST_PENDING = 32  # pictures
_RISK = 0.3  # the most bits that are pending, as a share of those that could make up for an error in them
_LEARNING = 8  # pictures; with fewer results than these the risk is less, since errors are larger
_TOLERANCE = 0.007  # of a budget
_RETRY_TOLERANCE = 1.15  # times that, before a picture is coded again
_STEEPEST_FALL = 1.5  # in QPs, from one picture to the next
_HEADROOM = 1.6  # a picture waits until the buffer has room for so many times its foreseen bits
_UNSEEN, _USUAL_FADING = 16, 0.85  # with low delay, the buffer is planned for so many usual pictures

# For a single pass.
_HORIZON_SECONDS, _LIVE_HORIZON_SECONDS = 4, 2  # over which a debt is paid
_CHANGE, _CHANGE_FADING = 4, 0.3  # with low delay, the past fades by so much at a picture so much harder
_SEGMENT_TOLERANCE = 0.015
_OVERDRAFT = 0.025  # of the time that a short last segment lacks, so that it can afford its key frame
_PREDICTED_SHARE, _GUESS_FRAMES = 0.12, 4  # until more is known, so many frames are so much of the first


@dataclass
class Pending:
    """This picture's result has not been looked at."""

    kind: int
    key: bool
    opens: bool
    interval: float
    expected: float
    limit: float
    bits: int = 0  # once it is coded
    data_bits: int = 0  # those of them that are slice data
    foreseen: float = 0  # of those, at the QP that it got


@dataclass(frozen=True, kw_only=True)
class RateState:
    """Each group has one, since its segments share a budget and are coded one after the other."""

    qp: float | None = None  # the last that the budget gave
    spent: int = 0
    frames: int = 0  # with the pending ones
    seconds: float = 0  # that they last
    level: float = 0
    bias: Bias = Bias()  # noqa: RUF009
    pending: tuple[Pending, ...] = ()
    past: tuple[tuple[float, ...], ...] = ()  # in a single pass, fading sums by kind of the pictures so far
    past_seconds: float = 0
    usual: tuple[float, ...] = ()  # where nothing is in sight, a fading mean of the latest pictures' curves

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> RateState:
        """Undoes `dataclasses.asdict`."""
        bias = Bias(**{name: tuple(Tally(*each) for each in own) for name, own in fields["bias"].items()})
        pending = tuple(Pending(**each) for each in fields["pending"])
        past, usual = tuple(map(tuple, fields["past"])), tuple(fields["usual"])
        return replace(cls(**fields), bias=bias, pending=pending, past=past, usual=usual)

    def settled(self, config: RateConfig) -> RateState:
        """Takes in the result of the oldest pending picture."""
        picture, headers = self.pending[0], config.headers[self.pending[0].kind != INTRA]
        bias = self.bias.taught(HEADERS, max(picture.bits - picture.data_bits, 0), headers)
        return replace(
            self,
            spent=self.spent + picture.bits,
            level=_after(config.buffer, self.level, picture, picture.bits) if config.buffer else 0,
            bias=bias.taught(picture.kind, picture.data_bits, picture.foreseen),
            pending=self.pending[1:],
        )

    def with_next(
        self, config: RateConfig, window: Window, *, key: bool
    ) -> tuple[RateState, FrameTarget] | None:
        """Sets the next picture's target. Returns None if a pending result must be `settled` first."""
        if len(self.pending) >= (1 if config.live else _MOST_PENDING):
            return None
        near, _ = self.bias.factors()
        kinds = window.kinds
        curves = window.curves * near[kinds, None] + near[HEADERS] * config.header_bits(kinds)[:, None]
        state, qp, remaining = self, config.qp, None
        if window.budget or config.bitrate:
            state, qp, remaining = self._budgeted(config, window, curves[0])
            risk = _RISK * min((self.frames - len(self.pending) + 1) / _LEARNING, 1)
            if self._pending_bits > risk * (bits_at(remaining.rest + curves[0], qp) + remaining.tolerance):
                return None
        if config.buffer and config.live and len(curves) == 1 and not window.ends:
            usual = self._usual_after(config, curves[0], int(kinds[0]))
            state = replace(state, usual=tuple(usual.tolist()))
            curves = np.array([curves[0], *[usual] * _UNSEEN])
        target = FrameTarget(
            qp=qp, budget_qp=qp, lowest_qp=config.lowest_qp, curve=curves[0], remaining=remaining
        )
        capped = self._capped(config, config.buffer, window, curves, target) if config.buffer else target
        if capped is None:
            return None
        expected, seconds = bits_at(curves[0], capped.qp), self.seconds + window.durations[0]
        picture = Pending(int(kinds[0]), key, window.opens, window.intervals[0], expected, capped.limit)
        return replace(
            state, frames=self.frames + 1, seconds=seconds, pending=(*self.pending, picture)
        ), capped

    @property
    def _pending_bits(self) -> float:
        return sum(picture.expected for picture in self.pending)

    def _budgeted(self, config: RateConfig, window: Window, own: Curve) -> tuple[RateState, float, Remaining]:
        near, far = (factors[:, None] for factors in self.bias.factors())
        if budget := window.budget:
            state, total = self, (near * budget.near + far * budget.far).sum(0)
            bits, tolerance = budget.bits, _TOLERANCE * budget.bits
        else:
            state, sums, ahead = self._extrapolated(config, window)
            seconds = self.seconds + ahead
            total, bits = (near * sums).sum(0), config.bitrate * seconds
            tolerance = _SEGMENT_TOLERANCE * bits * min(config.segment / seconds, 1)
            if window.segment and window.ends:
                bits += _OVERDRAFT * config.bitrate * max(config.segment - seconds, 0)
        # The tolerance is saved for the end, where the same bits take a larger change of QP.
        slack = tolerance * min((self.spent + self._pending_bits) / bits, 1) ** 4
        bits -= self.spent + self._pending_bits
        qp = qp_for(total, bits)
        if self.qp is not None:  # it stays as it is while that would do
            qp = min(max(self.qp, qp_for(total, bits + slack)), qp_for(total, bits - slack))
            qp = max(qp, self.qp - _STEEPEST_FALL)
        qp = min(max(qp, config.lowest_qp), MAX_QP)
        remaining = Remaining(
            bits=bits,
            tolerance=_RETRY_TOLERANCE * tolerance,
            rest=np.maximum(total - own, 0),
            evidence=0 if self.frames else 1 / SHARED_DOUBT,
        )
        return replace(state, qp=qp), qp, remaining

    def _extrapolated(self, config: RateConfig, window: Window) -> tuple[RateState, Curve, float]:
        """Returns sums by kind up to the horizon, and its seconds. What is unseen is like what was seen."""
        horizon = _LIVE_HORIZON_SECONDS if config.live else _HORIZON_SECONDS
        seen, seen_seconds = config.sums(window.kinds, window.curves), window.durations.sum()
        own, duration = config.sums(window.kinds[:1], window.curves[:1]), window.durations[0]
        if self.past:
            past, seconds = np.array(self.past), self.past_seconds
            if config.live and self._is_harder(window, past.sum(0) * duration, seconds):
                past, seconds = _CHANGE_FADING * past, _CHANGE_FADING * seconds
            past, seconds = past + own, seconds + duration
        elif config.predicts:  # a key frame at the start says nothing of how many will come
            past, seconds = np.zeros((KINDS, len(QPS))), _GUESS_FRAMES * duration
            past[CLOSE] = _GUESS_FRAMES * _PREDICTED_SHARE * own[INTRA]
            past[HEADERS] = _GUESS_FRAMES * config.headers[1]
        else:
            past, seconds = own, duration
        unseen = 0 if window.ends else max(horizon - seen_seconds, 0)
        sums = seen + unseen * (past + seen - own) / (seconds + seen_seconds - duration)
        fading = math.exp(-2 * duration / horizon)
        state = replace(self, past=tuple(map(tuple, (fading * past).tolist())), past_seconds=fading * seconds)
        return state, sums, seen_seconds + unseen

    def _is_harder(self, window: Window, usual: Curve, seconds: float) -> bool:
        """Says whether a predicted picture needs far more bits than those before it."""
        qp = self.qp or 0
        return bool(
            window.kinds[0] != INTRA
            and bits_at(window.curves[0], qp) * seconds > _CHANGE * bits_at(usual, qp)
        )

    def _usual_after(self, config: RateConfig, own: Curve, kind: int) -> Curve:
        if kind == INTRA and config.predicts:
            return np.asarray(_PREDICTED_SHARE * np.maximum(own - config.headers[0], 0) + config.headers[1])
        return np.asarray(own + _USUAL_FADING * (np.array(self.usual or own) - own))

    def _capped(
        self, config: RateConfig, buffer: Buffer, window: Window, curves: Curve, target: FrameTarget
    ) -> FrameTarget | None:
        likely = worst = self.level
        for picture in self.pending:
            likely = _after(buffer, likely, picture, picture.expected)
            worst = _after(buffer, worst, picture, picture.limit)
        if window.opens:
            likely = worst = buffer.start
        room = vbv.room(config, buffer, window, worst, self.bias.factors()[0][HEADERS])
        spare = vbv.spare_bits(config, buffer, window, curves, likely)
        lowest = max(qp_at_zero(spare), target.lowest_qp)
        wanted = (
            _HEADROOM * bits_at(curves[0], max(target.qp, lowest)) + buffer.rate * window.intervals[0] / 2
        )
        if self.pending and room < wanted:
            return None
        lowest = max(lowest, qp_for(curves[0], room))
        limit = min(room, max(wanted, room / 4))  # what it leaves lets the next ones start
        qp = max(target.qp, lowest)
        return replace(target, qp=qp, lowest_qp=lowest, limit=float(limit), affordable=curves[0] + spare)


def _after(buffer: Buffer, level: float, picture: Pending, bits: float) -> float:
    return buffer.after(buffer.start if picture.opens else level, bits, picture.interval, key=picture.key)
