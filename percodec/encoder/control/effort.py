"""What each preset turns on. docs/speed.md has the measurements.

A table's keys are the fields of `Preset`, `state.Effort` and `inter.state.InterEffort`, which explain them.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from percodec.bitstream.extensions import NO_SPAN, Rectangles, ThinTemplate
from percodec.bitstream.params import I_SLICE
from percodec.encoder.control.plan import ALONE, Plan
from percodec.encoder.inter.state import InterEffort
from percodec.encoder.state import NO_COST, Effort
from percodec.perception import measures
from percodec.settings import Settings

Values = dict[str, Any]


class Preset(NamedTuple):
    """What is decided outside the search."""

    thin_template: ThinTemplate
    rectangles: Rectangles | None
    template_merge: bool  # where the setting is auto
    deep_from: int  # as in `DeepRestoration`
    references: int  # in each list, where the setting is auto
    filter_frames: int  # that the temporal filter takes on each side
    filter_distance: int  # the least `Plan.distance` of a predicted picture that it works on
    filter_search: bool  # whether the setting of that name has any effect
    filters_from: int = 0  # the least span, as in `DeepRestoration`, of a B picture with SAO and FilterSearch
    coded_share: float = 0  # the network is not tried in a CTU that has levels in less of its area


# fmt: off
PRESETS: dict[str, Values] = {
    "fast": {
        "finalists": (1, 1, 1, 1, 1), "rough_margin": 1.0, "refined": 1, "chroma_finalists": 2,
        "split_bits": 70, "tu_split_bits": NO_COST, "transform_bits": NO_COST, "pairs": 1, "pair_bits": 0,
        "exact": False, "end_bits": 5, "recounts": False, "half_angles": False, "skips_always": False,
        "qp_tries": 0, "filter_search": False,
        "copies": 1, "copy_bits": 30, "copy_reach": 16, "template_bits": 100,
        "thin_template": ThinTemplate(reach=1, choices=2, smallest=4, blended=3), "match_bits": 4,
        "network_bits": 64, "deep_from": NO_SPAN, "rectangles": None, "rectangle_bits": NO_COST,
        # Between pictures.
        "references": 1, "filter_frames": 3, "filter_distance": 16, "template_merge": False,
        "price": 160, "listed": 4, "refines": False, "merges": 1, "rivals": 0,
        "margin": 1.15, "shape_margin": 1.0, "reference_margin": 1.0, "intra_margin": 1.5,
        "patience": 0, "fractions": 0, "bi_rounds": 0, "shapes": 1, "affine_bits": 400,
    },
    "medium": {
        "finalists": (2, 3, 4, 3, 1), "rough_margin": 1.25, "refined": 1, "chroma_finalists": 2,
        "split_bits": 24, "tu_split_bits": 0, "transform_bits": 20, "pairs": 4, "pair_bits": 3,
        "exact": True, "end_bits": 4, "recounts": True, "half_angles": True, "skips_always": False,
        "qp_tries": 0, "filter_search": True,
        "copies": 1, "copy_bits": 15, "copy_reach": 64, "template_bits": 60,
        "thin_template": ThinTemplate(reach=1, choices=4, blended=3), "match_bits": 1.5,
        "network_bits": 128, "deep_from": 5,
        "rectangles": Rectangles(intra_splits=1, inter_splits=0), "rectangle_bits": NO_COST,
        # Between pictures.
        "references": 1, "filter_frames": 4, "filter_distance": 16, "template_merge": True,
        "price": 40, "listed": 5, "refines": True, "merges": 3, "rivals": 1,
        "margin": 1.1, "shape_margin": 1.0, "reference_margin": 1.1, "intra_margin": 1.5,
        "patience": 0, "fractions": 0, "bi_rounds": 1, "shapes": 3, "affine_bits": 100,
    },
    "slow": {
        "finalists": (6, 8, 8, 6, 2), "rough_margin": 1.6, "refined": 3, "chroma_finalists": 5,
        "split_bits": 0, "tu_split_bits": 0, "transform_bits": 20, "pairs": 12, "pair_bits": 8,
        "exact": True, "end_bits": 3, "recounts": True, "half_angles": True, "skips_always": True,
        "qp_tries": 2, "filter_search": True,
        "copies": 1, "copy_bits": 10, "copy_reach": 160, "template_bits": 0,
        "thin_template": ThinTemplate(reach=2, choices=4, blended=4), "match_bits": 0,
        "network_bits": 0, "deep_from": 0,
        "rectangles": Rectangles(intra_splits=3, inter_splits=2), "rectangle_bits": 8,
        # Between pictures.
        "references": 3, "filter_frames": 5, "filter_distance": 4, "template_merge": True,
        "price": 1, "listed": 5, "refines": True, "merges": 3, "rivals": 4,
        "margin": 1.2, "shape_margin": 1.05, "reference_margin": 1.25, "intra_margin": 1.8,
        "patience": 2, "fractions": 2, "bi_rounds": 2, "shapes": 8, "affine_bits": 20,
    },
}

# What differs on screen content, which repeats itself exactly, and from further off. People scroll back too.
ON_SCREENS: dict[str, Values] = {
    "fast": {
        "split_bits": 6, "skips_always": True, "references": 2,
        "thin_template": ThinTemplate(reach=6, choices=8, blended=1, likeness=1),
    },
    "medium": {
        "finalists": (3, 3, 3, 2, 1), "rough_margin": 1.2, "refined": 2, "split_bits": 6, "network_bits": 48,
        "copies": 2, "skips_always": True, "references": 4, "rectangle_bits": 15,
        "thin_template": ThinTemplate(reach=6, choices=16, blended=1, likeness=1),
    },
    "slow": {
        "copies": 4, "references": 4,
        "thin_template": ThinTemplate(reach=8, choices=16, blended=1, likeness=1),
    },
}

# What differs without LearnedEntropy. Medium has to keep up with x265, and in slow more trials still pay.
WITH_HEVC_ENTROPY: dict[str, Values] = {
    "fast": {},
    "medium": {
        "finalists": (3, 3, 2, 2, 1), "rough_margin": 1.2, "refined": 2, "split_bits": 40,
        "tu_split_bits": 20, "exact": False,
    },
    "slow": {
        "finalists": (10, 10, 8, 8, 4), "rough_margin": 2, "refined": 5, "split_bits": -1, "qp_tries": 4,
    },
}

# What differs in low delay, where no later picture can serve as a second reference.
IN_LOW_DELAY: dict[str, Values] = {"fast": {}, "medium": {"references": 2}, "slow": {}}

# What differs in P and B pictures, unless they show a screen.
WHEN_PREDICTED: dict[str, Values] = {
    "fast": {"end_bits": 6, "coded_share": 0.75, "filters_from": 4},
    "medium": {
        "end_bits": 5, "recounts": False, "exact": False, "coded_share": 0.2, "filters_from": 4,
        "tu_split_bits": 0, "network_bits": 48, "rectangle_bits": 15,
    },
    "slow": {"end_bits": 5, "pairs": 6, "coded_share": 0.1, "rectangle_bits": 15},
}

# What differs in a key frame, unless it shows a screen. It takes a large share of a clip's bits for its time.
IN_KEY_FRAMES: dict[str, Values] = {
    "fast": {
        "finalists": (1, 2, 3, 3, 1), "rough_margin": 1.25, "split_bits": 24, "transform_bits": 20,
        "pairs": 4, "pair_bits": 3, "end_bits": 4, "half_angles": True, "network_bits": 8,
        "parts_bits": 70, "size_gap": 2,
    },
    "medium": {
        "finalists": (3, 4, 6, 5, 2), "rough_margin": 1.45, "refined": 2, "split_bits": 18, "pairs": 6,
        "pair_bits": 5, "tu_split_bits": 0, "exact": True, "network_bits": 8,
        "parts_bits": 70, "size_gap": 2, "rectangle_bits": 15,
    },
    "slow": {},
}
# fmt: on

# A bit counts for more among fewer, so the prices of time follow the lookahead's density of bits.
USUAL_DENSITY, DENSITY_POWER = 10, 0.45
LEAST_SHARE = 0.1  # of the preset's prices
PRICE_QP, PRICE_HALVING = 27, 12  # without a density, they halve in so many QPs
MOST_OVER_QP = 1.3  # a dense clip pays at most so many times that
SCREEN_PRICE = 0.2  # of the preset's: a screen takes few bits, and its repeats are hard to foresee


def _values(names: Iterable[str], settings: Settings, screen: bool, plan: Plan) -> Values:
    preset = settings.preset
    values = PRESETS[preset] | (ON_SCREENS[preset] if screen else {})
    if settings.low_delay and not screen:
        values |= IN_LOW_DELAY[preset]
    if measures.find(settings.distortion).compare:  # it gains from splits and skips that save no bits
        values["skips_always"] = True
    elif not settings.learned_entropy:
        values |= WITH_HEVC_ENTROPY[preset]
    if plan.referenced and plan.type == I_SLICE and not screen:
        values |= IN_KEY_FRAMES[preset]
    elif plan.type != I_SLICE and not screen:
        values |= WHEN_PREDICTED[preset]
    return {name: values[name] for name in names if name in values}


def _price_share(plan: Plan, qp: float) -> float:
    """Returns the factor on a preset's prices in a predicted picture. `qp` is that of the settings."""
    by_qp = 2 ** ((PRICE_QP - qp - plan.rate_offset) / PRICE_HALVING)
    if plan.density is None or plan.screen:
        return by_qp * (SCREEN_PRICE if plan.screen else 1)
    share: float = (plan.density / USUAL_DENSITY) ** DENSITY_POWER * 2 ** (-plan.rate_offset / PRICE_HALVING)
    return min(max(share, LEAST_SHARE), MOST_OVER_QP * by_qp)


def preset_for(settings: Settings, *, screen: bool, plan: Plan = ALONE) -> Preset:
    return Preset(**_values(Preset._fields, settings, screen, plan))


def tries_rectangles(settings: Settings, plan: Plan) -> bool:
    return bool(_values(["rectangle_bits"], settings, plan.screen, plan)["rectangle_bits"] < NO_COST)


def effort_for(settings: Settings, plan: Plan, qp: float) -> Effort:
    values = _values(Effort.fields, settings, plan.screen, plan)
    values["finalists"] = (0, 0, *values["finalists"], 0)  # by log2 of the size, which starts at 4x4
    if plan.type != I_SLICE and not plan.screen:
        values["network_bits"] *= _price_share(plan, qp)
    return Effort(**values, rdoq=settings.rdoq, rdoq_skip=settings.rdoq_ts)


def inter_effort_for(settings: Settings, plan: Plan, qp: float) -> InterEffort:
    values = _values(InterEffort.fields, settings, plan.screen, plan)
    values["price"] *= _price_share(plan, qp)
    return InterEffort(**values, search_range=settings.search_range)
