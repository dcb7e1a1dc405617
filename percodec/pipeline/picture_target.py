"""Codes a single picture again and again, until it meets a quality target."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from dataclasses import replace

from percodec.bitstream.params import MAX_QP
from percodec.encoder.rate.misses import CEILING, FLOOR, FREE
from percodec.encoder.rate.scores import LOWEST_QP, METRICS, Outlook, Score
from percodec.media.tiling import padded
from percodec.picture import MAX_PIXELS, Packet, Picture
from percodec.pipeline import scoring
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.encoding import Encoder
from percodec.pipeline.frames import EncodedFrame, Extras
from percodec.threads import Progress

_TOLERANCE = 0.8
_MOST_TRIES = 7


def meet_target(
    source: Picture,
    target: tuple[str, float],
    encoder: Encoder,
    encoder_at: Callable[[float], Encoder],
    pack: Callable[[Packet], bytes],
    extras: Extras,
    progress: Progress,
) -> tuple[Encoder, EncodedFrame]:
    """Starts with `encoder`, and returns the try that came nearest. It scores what the file decodes to."""
    (name, wanted), scores, tries = target, dict[float, Score](), list[tuple[Encoder, EncodedFrame]]()
    qp, metric = encoder.settings.qp, METRICS[name]
    while True:
        (frame,) = encoder.frames(extras, (lambda _: progress(0)) if tries else progress)
        file = io.BytesIO(pack(frame) + encoder.finish())
        (shown,) = decode_stream(file, threads=encoder.threads, grain=0, max_pixels=2 * MAX_PIXELS)
        assert shown.picture is not None
        source = padded(source, shown.picture.format.width, shown.picture.format.height)
        trial = scoring.Trial(source, scoring.in_format(shown.picture, source.format))
        (scores[qp],) = scoring.scores(name, [trial], encoder.threads)
        outlook = Outlook.of(metric._replace(slope=_slope(scores, metric.slope)), [scores[qp]], qp)
        is_too_high = outlook.best < wanted or qp <= LOWEST_QP
        held_by = FLOOR if is_too_high else CEILING if qp >= MAX_QP else FREE
        tries.append((encoder, replace(frame, score=scores[qp].value, scene_qp=qp, held_by=held_by)))
        aim = min(wanted, outlook.best)
        is_met = abs(scores[qp].value - aim) <= min(_TOLERANCE, scores[qp].loss / 4)
        if (
            is_met
            or len(tries) == _MOST_TRIES
            or (qp := _bracketed(outlook.qp_for(aim), scores, aim)) in scores
        ):
            return min(reversed(tries), key=lambda own: round(abs((own[1].score or 0) - aim), 2))
        encoder = encoder_at(qp)


def _slope(scores: dict[float, Score], usual: float) -> float:
    """Takes that between the last two tries, within reason."""
    if len(scores) < 2:
        return usual
    (first, one), (second, other) = list(scores.items())[-2:]
    return min(max(math.log(other.loss / one.loss) / (second - first), usual / 4), 2 * usual)


def _bracketed(qp: float, scores: dict[float, Score], aim: float) -> float:
    """Keeps a QP between those that have scored too high and too low."""
    fine = max((own for own in scores if scores[own].value > aim), default=-math.inf)
    coarse = min((own for own in scores if scores[own].value <= aim), default=math.inf)
    return qp if fine < qp < coarse or math.isinf(coarse - fine) else (fine + coarse) / 2
