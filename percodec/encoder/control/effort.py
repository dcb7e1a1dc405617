"""What each preset turns on. `state.Effort` explains the fields, and docs/speed.md has the measurements."""

from typing import Any, NamedTuple

from percodec.bitstream.extensions import ThinTemplate
from percodec.encoder.inter.state import InterEffort
from percodec.encoder.state import NO_COST, Effort
from percodec.perception import measures
from percodec.settings import Settings


class Preset(NamedTuple):
    finalists: tuple[int, ...]  # for blocks of 4, 8, 16, 32 and 64
    rough_margin: float
    refined: int
    chroma_finalists: int
    split_bits: float
    tu_split_bits: float
    transform_bits: float
    end_bits: float
    recounts: bool
    pairs: int
    pair_bits: float
    exact: bool
    half_angles: bool
    skips_always: bool
    qp_tries: int
    filter_search: bool  # whether the setting of that name is heeded
    copies: int
    copy_bits: float
    copy_reach: int
    template_bits: float
    filters_from: int  # the least span, as in `DeepRestoration`, of a B picture with SAO and FilterSearch
    coded_share: float  # the network is not tried in a CTU that has levels in less of its area
    # These cost the decoder time too.
    thin_template: ThinTemplate
    match_bits: float
    network_bits: float
    deep_from: int  # as in `DeepRestoration`


# fmt: off
PRESETS = {
    "fast": Preset(
        finalists=(1, 1, 1, 1, 1), rough_margin=1.0, refined=1, chroma_finalists=2,
        split_bits=70, tu_split_bits=NO_COST, transform_bits=NO_COST, pairs=1, pair_bits=0, exact=False,
        end_bits=5, recounts=False,
        half_angles=False, skips_always=False, qp_tries=0, filter_search=False,
        copies=1, copy_bits=30, copy_reach=16, template_bits=100, filters_from=0, coded_share=0,
        thin_template=ThinTemplate(reach=1, choices=2, smallest=4, blended=3), match_bits=4,
        network_bits=64, deep_from=7,
    ),
    "medium": Preset(
        finalists=(2, 3, 4, 3, 1), rough_margin=1.25, refined=1, chroma_finalists=2,
        split_bits=24, tu_split_bits=0, transform_bits=20, pairs=4, pair_bits=3, exact=True,
        end_bits=2, recounts=True,
        half_angles=True, skips_always=False, qp_tries=0, filter_search=True,
        copies=1, copy_bits=15, copy_reach=64, template_bits=60, filters_from=0, coded_share=0,
        thin_template=ThinTemplate(reach=1, choices=4, blended=3), match_bits=1.5,
        network_bits=128, deep_from=2,
    ),
    "slow": Preset(
        finalists=(6, 8, 8, 6, 2), rough_margin=1.6, refined=3, chroma_finalists=5,
        split_bits=0, tu_split_bits=0, transform_bits=20, pairs=12, pair_bits=8, exact=True,
        end_bits=2, recounts=True,
        half_angles=True, skips_always=True, qp_tries=2, filter_search=True,
        copies=1, copy_bits=10, copy_reach=160, template_bits=0, filters_from=0, coded_share=0,
        thin_template=ThinTemplate(reach=2, choices=4, blended=4), match_bits=0,
        network_bits=0, deep_from=0,
    ),
}

# What differs on screen content, which repeats itself exactly, and from further off.
ON_SCREENS: dict[str, dict[str, Any]] = {
    "fast": {"split_bits": 6, "thin_template": ThinTemplate(reach=6, choices=8, blended=1, likeness=1)},
    "medium": {
        "finalists": (3, 3, 3, 2, 1), "rough_margin": 1.2, "refined": 2, "split_bits": 6, "network_bits": 48,
        "copies": 2, "thin_template": ThinTemplate(reach=6, choices=16, blended=1, likeness=1),
    },
    "slow": {"copies": 4, "thin_template": ThinTemplate(reach=8, choices=16, blended=1, likeness=1)},
}

# What differs without LearnedEntropy: medium has to keep up with x265, and in slow more trials still pay.
WITH_HEVC_ENTROPY: dict[str, dict[str, Any]] = {
    "fast": {},
    "medium": {
        "finalists": (3, 3, 2, 2, 1), "rough_margin": 1.2, "refined": 2, "split_bits": 40,
        "tu_split_bits": 20, "exact": False,
    },
    "slow": {
        "finalists": (10, 10, 8, 8, 4), "rough_margin": 2, "refined": 5, "chroma_finalists": 5,
        "split_bits": -1, "qp_tries": 4,
    },
}

# What differs in P and B pictures, unless they show a screen.
WHEN_PREDICTED: dict[str, dict[str, Any]] = {
    "fast": {"end_bits": 6, "coded_share": 0.75, "filters_from": 2},
    "medium": {"end_bits": 5, "recounts": False, "exact": False, "coded_share": 0.2, "filters_from": 2},
    "slow": {"end_bits": 5, "pairs": 6, "coded_share": 0.1},
}

# `inter.state.InterEffort` explains the fields.
INTER_PRESETS: dict[str, dict[str, Any]] = {
    "fast": {
        "price": 140, "listed": 4, "refines": False, "merges": 1, "rivals": 0,
        "margin": 1.0, "shape_margin": 1.0, "reference_margin": 1.0, "intra_margin": 1.0,
        "patience": 0, "fractions": 0, "bi_rounds": 0, "shapes": 1,
    },
    "medium": {
        "price": 25, "listed": 5, "refines": True, "merges": 2, "rivals": 1,
        "margin": 1.1, "shape_margin": 1.0, "reference_margin": 1.1, "intra_margin": 1.2,
        "patience": 0, "fractions": 0, "bi_rounds": 1, "shapes": 3,
    },
    "slow": {
        "price": 1, "listed": 5, "refines": True, "merges": 3, "rivals": 4,
        "margin": 1.2, "shape_margin": 1.05, "reference_margin": 1.25, "intra_margin": 1.5,
        "patience": 2, "fractions": 2, "bi_rounds": 2, "shapes": 8,
    },
}
HEVC_FAST_PRICE = 300  # without LearnedEntropy, fast has to keep up with SVT-AV1's preset 6
PRICE_QP, PRICE_HALVING = 27, 12  # the price halves in so many QPs, since a bit counts for more among fewer
SCREEN_PRICE = 0.25  # of the preset's: a screen takes few bits, and its repeats are hard to foresee
FILTER_RADII = {"fast": 2, "medium": 3, "slow": 5}  # of the temporal filter, in frames
REFERENCES = {"fast": 1, "medium": 2, "slow": 3}  # in each list
SCREEN_REFERENCES = {"fast": 2, "medium": 4, "slow": 4}  # people scroll back
# fmt: on


def preset_for(settings: Settings, *, screen: bool, predicted: bool = False) -> Preset:
    preset = _intra_preset(settings, screen)
    return preset._replace(**WHEN_PREDICTED[settings.preset]) if predicted and not screen else preset


def _intra_preset(settings: Settings, screen: bool) -> Preset:
    preset = PRESETS[settings.preset]
    if screen:
        preset = preset._replace(**ON_SCREENS[settings.preset], skips_always=True)
    if measures.find(settings.distortion).compare:  # it gains from splits and skips that save no bits
        return preset._replace(skips_always=True)
    return preset if settings.learned_entropy else preset._replace(**WITH_HEVC_ENTROPY[settings.preset])


def effort_for(settings: Settings, *, screen: bool, predicted: bool) -> Effort:
    preset = preset_for(settings, screen=screen, predicted=predicted)
    values = {name: value for name, value in preset._asdict().items() if name in Effort.fields}
    values["finalists"] = (0, 0, *preset.finalists)  # by log2 of the size
    return Effort(**values, rdoq=settings.rdoq, rdoq_skip=settings.rdoq_ts)


def inter_effort_for(settings: Settings, clip_qp: float, *, screen: bool) -> InterEffort:
    effort = InterEffort(**INTER_PRESETS[settings.preset], search_range=settings.search_range)
    if settings.preset == "fast" and not settings.learned_entropy:
        effort.price = HEVC_FAST_PRICE
    effort.price *= 2 ** ((PRICE_QP - clip_qp) / PRICE_HALVING) * (SCREEN_PRICE if screen else 1)
    return effort


def references_for(settings: Settings, *, screen: bool) -> int:
    return (SCREEN_REFERENCES if screen else REFERENCES)[settings.preset]
