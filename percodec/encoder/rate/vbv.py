"""Keeps the buffer (the VBV) from running dry: smoothly by the forecasts, and for certain by a limit."""

from collections.abc import Iterable

import numpy as np

from percodec.bitstream.hevc.hrd import Buffer
from percodec.encoder.rate.config import RateConfig
from percodec.encoder.rate.forecast import BLANK_QP, QPS, Curve
from percodec.encoder.rate.window import Window

_CAUTION = 1.05  # on foreseen bits
_LOW_LEVEL, _USUAL_LEVEL = 0.1, 0.5  # planned for after any picture, and after all that are in sight
_RESERVE_SHARE = 0.25  # of the present level, which the low one is at most
_REFILL_SHARE, _REFILL_FRAMES = 0.4, 16  # of the inflow, is planned to be saved before a segment may end
# Kept free in the buffer, since key frames round its level, and say it in a byte or so more.
_MARGIN, _MARGIN_BITS = 0.005, 64


def _refills(config: RateConfig, window: Window) -> bool:
    """Says whether another segment may follow, which takes the level at the start for granted."""
    return not config.live and not window.is_last


def room(config: RateConfig, buffer: Buffer, window: Window, level: float, header_factor: float) -> float:
    """Returns the most that a picture may take at that level, so that blank ones after it still fit."""
    least = config.least_bits(window.kinds[1:], header_factor)
    unseen_key, unseen = config.least_bits(np.arange(2), header_factor)
    *inflows, last = buffer.rate * window.intervals
    owed = np.cumsum([0, *(least - inflows)])
    needs = [owed.max(), 0 if window.ends else owed[-1] + unseen_key - last]
    if _refills(config, window):
        unseen_gain = window.more * max(buffer.rate * window.pace - unseen, 0)
        unseen_gain -= 0 if window.ends else unseen_key
        needs.append(buffer.start + owed[-1] - last - unseen_gain)
    return float(level - max(needs) - _MARGIN * buffer.size - _MARGIN_BITS)


def spare_bits(config: RateConfig, buffer: Buffer, window: Window, curves: Curve, level: float) -> Curve:
    """Returns what is to spare if the window's pictures all have one QP, until the buffer is full again."""
    bits = _CAUTION * curves
    inflows = buffer.rate * np.pad(window.intervals, (0, len(curves) - len(window.intervals)), "edge")
    # How far the buffer is from full when each picture is due, and after the last.
    walk = buffer.full - level + np.cumsum(np.vstack([0 * QPS, bits - inflows[:, None]]), 0)
    lack = walk - np.minimum(np.minimum.accumulate(walk), 0)
    wanted = 0 if window.is_last else _USUAL_LEVEL * buffer.size
    if _refills(config, window):
        frames = 0 if window.ends else max(window.more, _REFILL_FRAMES)
        wanted = max(wanted, buffer.start - _REFILL_SHARE * buffer.rate * window.pace * frames)
    # A reserve that has been drawn on is built up again slowly, and not out of the next picture alone.
    reserve = min(_LOW_LEVEL * buffer.size, _RESERVE_SHARE * level)
    spare = buffer.full - np.vstack([lack[:-1] + bits + reserve, lack[-1] + wanted])
    is_cut_off = np.logical_or.accumulate(np.vstack([QPS > BLANK_QP, lack[1:] <= 0]))
    return np.asarray(np.maximum.accumulate(np.where(is_cut_off, np.inf, spare).min(0)))


def let_through(buffer: Buffer, curves: Curve, intervals: Iterable[float], *, refills: bool) -> Curve:
    """Estimates the bits that a segment's pictures get at each QP, once the buffer has had its say."""
    level, allowed = np.full(len(QPS), buffer.start), np.empty(curves.shape, np.int64)
    for index, (curve, interval) in enumerate(zip(curves, intervals, strict=True)):
        allowed[index] = np.minimum(curve, level)
        level = np.minimum(level - allowed[index] + buffer.rate * interval, buffer.full)
    if refills:
        allowed[-1] -= np.maximum(buffer.start - level, 0).astype(np.int64)
    return allowed
