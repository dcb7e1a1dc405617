"""Chooses the pictures that the temporal filter works on, how strongly, and with which frames."""

from collections.abc import Sequence
from typing import NamedTuple

from percodec.encoder.control.effort import preset_for
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.structure import NO_LIMIT
from percodec.settings import Settings
from percodec.settings.strengths import strength_at

# Cameras and their encoders carry noise over from frame to frame, so the frames are taken ever further apart.
DISTANCES = (1, 2, 4, 7, 10, 13, 16)

_HM_RADIUS, _HM_LOWEST_QP = 2, 17


class Filtering(NamedTuple):
    strength: float
    distances: list[int]  # of the frames to take, where the run has them


def filtering_of(plan: Plan, index: int, settings: Settings, qp: float, *, screen: bool) -> Filtering:
    """Decides for frame `index` of a clip at `qp`, by HM's strengths or else by its reference pictures."""
    strength, is_key = settings.temporal_filter, not plan.references
    if settings.temporal_filter_strengths:
        strength *= strength_at(settings.temporal_filter_strengths, index)
        is_filtered, farthest = qp >= _HM_LOWEST_QP, NO_LIMIT
    else:
        is_wide = is_key or plan.distance >= preset_for(settings, screen=screen).filter_distance
        is_filtered = settings.looks_ahead and is_wide and not screen  # which has no noise
        farthest = NO_LIMIT if is_key else plan.distance // 2
    if not (is_filtered and strength) or settings.lossless:
        return Filtering(0, [])
    past, future = _each_side(settings, screen=screen, is_key=is_key)
    distances = [*(-distance for distance in reversed(past)), *future]
    return Filtering(
        strength, [d for d in distances if abs(d) <= farthest and _is_valid(index + d, settings)]
    )


def past_reach(settings: Settings, *, screen: bool) -> int:
    """Returns the distance of the earliest frame that any picture is filtered with."""
    return max(_each_side(settings, screen=screen, is_key=False)[0], default=0)


def _each_side(settings: Settings, *, screen: bool, is_key: bool) -> tuple[Sequence[int], Sequence[int]]:
    """A key frame has no past, and so takes twice as much of the future."""
    count = preset_for(settings, screen=screen).filter_frames * (2 if is_key else 1)
    usual = range(1, _HM_RADIUS + 1) if settings.temporal_filter_strengths else DISTANCES[:count]
    past, future = (
        usual if given is None else range(1, given + 1)
        for given in (settings.temporal_filter_past_refs, settings.temporal_filter_future_refs)
    )
    return past, () if settings.low_delay or not settings.temporal_filter_future_reference else future


def _is_valid(index: int, settings: Settings) -> bool:
    """FirstValidFrame and LastValidFrame count the frames of the input, skipped ones too."""
    first, last = settings.first_valid_frame, settings.last_valid_frame
    number = settings.frame_skip + index * settings.temporal_subsample_ratio
    return (first is None or first <= number) and (last is None or number <= last)
