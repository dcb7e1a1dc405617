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
from percodec.encoder.rate import cap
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
    qp_for,
)
from percodec.encoder.rate.ration import Ration, Share
from percodec.encoder.rate.terms import Outlook, Terms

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
_STRETCH_TOLERANCE = 0.015
_OVERDRAFT = 0.025  # of the frames that a short last stretch lacks, so that it can afford its key frame
_PREDICTED_SHARE, _GUESS_FRAMES = 0.12, 4  # until more is known, so many frames are so much of the first


@dataclass
class Ticket:
    """A picture whose result has not been looked at."""

    kind: int
    key: bool
    opens: bool
    expected: float
    limit: float
    bits: int = 0  # once it is coded
    data_bits: int = 0  # those of them that are slice data
    foreseen: float = 0  # of those, at the QP that it got


@dataclass(frozen=True, kw_only=True)
class Account:
    """Of one lane: stretches that share a budget, and so are coded one after the other."""

    qp: float | None = None  # the last that the budget gave
    spent: int = 0
    frames: int = 0  # with the pending ones
    level: float = 0
    bias: Bias = Bias()  # noqa: RUF009
    pending: tuple[Ticket, ...] = ()
    past: tuple[tuple[float, ...], ...] = ()  # in a single pass, fading sums by kind of the pictures so far
    past_frames: float = 0
    usual: tuple[float, ...] = ()  # where nothing is in sight, a fading mean of the latest pictures' curves

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Account:
        """From what `dataclasses.asdict` gave."""
        bias = Bias(**{name: tuple(Tally(*each) for each in own) for name, own in fields["bias"].items()})
        pending = tuple(Ticket(**each) for each in fields["pending"])
        past, usual = tuple(map(tuple, fields["past"])), tuple(fields["usual"])
        return replace(cls(**fields), bias=bias, pending=pending, past=past, usual=usual)

    def settled(self, terms: Terms) -> Account:
        """With the result of the oldest pending picture."""
        ticket, headers = self.pending[0], terms.headers[self.pending[0].kind != INTRA]
        bias = self.bias.taught(HEADERS, max(ticket.bits - ticket.data_bits, 0), headers)
        return replace(
            self,
            spent=self.spent + ticket.bits,
            level=_after(terms.buffer, self.level, ticket, ticket.bits) if terms.buffer else 0,
            bias=bias.taught(ticket.kind, ticket.data_bits, ticket.foreseen),
            pending=self.pending[1:],
        )

    def with_next(self, terms: Terms, outlook: Outlook, *, key: bool) -> tuple[Account, Ration] | None:
        """With a ticket for the picture in hand. None if a pending result must be `settled` first."""
        if len(self.pending) >= (1 if terms.live else _MOST_PENDING):
            return None
        near, _ = self.bias.factors()
        kinds = outlook.kinds
        curves = outlook.curves * near[kinds, None] + near[HEADERS] * terms.header_bits(kinds)[:, None]
        account, qp, share = self, terms.qp, None
        if outlook.budget or terms.frame_bits:
            account, qp, share = self._budgeted(terms, outlook, curves[0])
            risk = _RISK * min((self.frames - len(self.pending) + 1) / _LEARNING, 1)
            if self._pending_bits > risk * (bits_at(share.rest + curves[0], qp) + share.tolerance):
                return None
        if terms.buffer and terms.live and len(curves) == 1 and not outlook.ends:
            usual = self._usual_after(terms, curves[0], int(kinds[0]))
            account = replace(account, usual=tuple(usual.tolist()))
            curves = np.array([curves[0], *[usual] * _UNSEEN])
        ration = Ration(qp=qp, lowest_qp=terms.lowest_qp, curve=curves[0], share=share)
        capped = self._capped(terms, terms.buffer, outlook, curves, ration) if terms.buffer else ration
        if capped is None:
            return None
        ticket = Ticket(int(kinds[0]), key, outlook.opens, bits_at(curves[0], capped.qp), capped.limit)
        return replace(account, frames=self.frames + 1, pending=(*self.pending, ticket)), capped

    @property
    def _pending_bits(self) -> float:
        return sum(ticket.expected for ticket in self.pending)

    def _budgeted(self, terms: Terms, outlook: Outlook, own: Curve) -> tuple[Account, float, Share]:
        near, far = (factors[:, None] for factors in self.bias.factors())
        if budget := outlook.budget:
            account, total = self, (near * budget.near + far * budget.far).sum(0)
            bits, tolerance = budget.bits, _TOLERANCE * budget.bits
        else:
            account, sums, frames = self._extrapolated(terms, outlook)
            total, bits = (near * sums).sum(0), (terms.frame_bits or 0) * (self.frames + frames)
            tolerance = _STRETCH_TOLERANCE * bits * min(terms.stretch / (self.frames + frames), 1)
            if outlook.follows and outlook.ends:
                bits += _OVERDRAFT * (terms.frame_bits or 0) * max(terms.stretch - self.frames - frames, 0)
        # The tolerance is saved for the end, where the same bits take a larger change of QP.
        slack = tolerance * min((self.spent + self._pending_bits) / bits, 1) ** 4
        bits -= self.spent + self._pending_bits
        qp = qp_for(total, bits)
        if self.qp is not None:  # it stays as it is while that would do
            qp = min(max(self.qp, qp_for(total, bits + slack)), qp_for(total, bits - slack))
            qp = max(qp, self.qp - _STEEPEST_FALL)
        qp = min(max(qp, terms.lowest_qp), MAX_QP)
        share = Share(
            bits=bits,
            tolerance=_RETRY_TOLERANCE * tolerance,
            rest=np.maximum(total - own, 0),
            evidence=(not self.frames) / SHARED_DOUBT,
        )
        return replace(account, qp=qp), qp, share

    def _extrapolated(self, terms: Terms, outlook: Outlook) -> tuple[Account, Curve, float]:
        """Sums by kind up to the horizon, and its frames. What is out of sight is like what has been seen."""
        horizon = terms.frame_rate * (_LIVE_HORIZON_SECONDS if terms.live else _HORIZON_SECONDS)
        count, seen = len(outlook.kinds), terms.sums(outlook.kinds, outlook.curves)
        own = terms.sums(outlook.kinds[:1], outlook.curves[:1])
        if self.past:
            past, frames = np.array(self.past) + own, self.past_frames + 1
        elif terms.predicts:  # a key frame at the start says nothing of how many will come
            past, frames = np.zeros((KINDS, len(QPS))), _GUESS_FRAMES
            past[CLOSE], past[HEADERS] = frames * _PREDICTED_SHARE * own[INTRA], frames * terms.headers[1]
        else:
            past, frames = own, 1
        unseen = 0 if outlook.ends else max(horizon - count, 0)
        sums = seen + unseen * (past + seen - own) / (frames + count - 1)
        fading = math.exp(-2 / horizon)
        account = replace(self, past=tuple(map(tuple, (fading * past).tolist())), past_frames=fading * frames)
        return account, sums, count + unseen

    def _usual_after(self, terms: Terms, own: Curve, kind: int) -> Curve:
        if kind == INTRA and terms.predicts:
            return np.asarray(_PREDICTED_SHARE * np.maximum(own - terms.headers[0], 0) + terms.headers[1])
        return np.asarray(own + _USUAL_FADING * (np.array(self.usual or own) - own))

    def _capped(
        self, terms: Terms, buffer: Buffer, outlook: Outlook, curves: Curve, ration: Ration
    ) -> Ration | None:
        likely = worst = self.level
        for ticket in self.pending:
            likely = _after(buffer, likely, ticket, ticket.expected)
            worst = _after(buffer, worst, ticket, ticket.limit)
        if outlook.opens:
            likely = worst = buffer.start
        room = cap.room(terms, buffer, outlook, worst, self.bias.factors()[0][HEADERS])
        lowest = max(cap.lowest_qp(terms, buffer, outlook, curves, likely), ration.lowest_qp)
        wanted = _HEADROOM * bits_at(curves[0], max(ration.qp, lowest)) + buffer.inflow / 2
        if self.pending and room < wanted:
            return None
        lowest = max(lowest, qp_for(curves[0], room))
        limit = min(room, max(wanted, room / 4))  # what it leaves lets the next ones start
        return replace(ration, qp=max(ration.qp, lowest), lowest_qp=lowest, limit=limit)


def _after(buffer: Buffer, level: float, ticket: Ticket, bits: float) -> float:
    return buffer.after(buffer.start if ticket.opens else level, bits, key=ticket.key)
