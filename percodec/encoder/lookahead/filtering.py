"""Chooses the pictures that the temporal filter works on, how strongly, and with which frames."""

from typing import NamedTuple

from percodec.encoder.control.effort import preset_for
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.structure import NO_LIMIT
from percodec.settings import Settings
from percodec.settings.strengths import strength_at

FILTER_SPAN = 4  # the least distance from its references at which the lookahead has a picture filtered

_HM_RADIUS, _HM_LOWEST_QP = 2, 17


class Filtering(NamedTuple):
    strength: float
    distances: list[int]  # of the frames to take, where the run has them


def filtering_of(plan: Plan, index: int, settings: Settings, qp: float, *, screen: bool) -> Filtering:
    """Decides for frame `index` of a clip at `qp`, by HM's strengths or else by the picture's span."""
    if settings.temporal_filter_strengths:
        strength = strength_at(settings.temporal_filter_strengths, index)
        is_filtered, radius, farthest = qp >= _HM_LOWEST_QP, _HM_RADIUS, NO_LIMIT
    else:
        span = min((abs(plan.position.order - other) for other in plan.references), default=NO_LIMIT)
        strength, is_filtered = 1, settings.looks_ahead and span >= FILTER_SPAN
        radius, farthest = preset_for(settings, screen=screen).filter_radius, span // 2
    strength *= settings.temporal_filter
    if not (is_filtered and strength) or settings.lossless:
        return Filtering(0, [])
    past, future = (
        min(radius if given is None else given, farthest)
        for given in (settings.temporal_filter_past_refs, settings.temporal_filter_future_refs)
    )
    if settings.low_delay or not settings.temporal_filter_future_reference:
        future = 0
    return Filtering(strength, [d for d in range(-past, future + 1) if d and _is_valid(index + d, settings)])


def _is_valid(index: int, settings: Settings) -> bool:
    """FirstValidFrame and LastValidFrame count the frames of the input, skipped ones too."""
    first, last = settings.first_valid_frame, settings.last_valid_frame
    number = settings.frame_skip + index * settings.temporal_subsample_ratio
    return (first is None or first <= number) and (last is None or number <= last)
