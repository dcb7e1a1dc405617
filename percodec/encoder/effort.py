"""What each preset turns on. `state.Effort` explains the fields, and docs/speed.md has the measurements."""

from typing import Any, NamedTuple

from percodec.bitstream.extensions import ThinTemplate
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
    half_angles: bool
    skips_always: bool  # on photographs; screen content always has it
    qp_tries: int
    filter_search: bool  # whether the setting of that name is heeded
    copies: int  # on screen content; a photograph gets one
    copy_bits: float
    copy_reach: int
    # These cost the decoder time too.
    template_bits: float
    template: ThinTemplate
    screen_template: ThinTemplate
    network_bits: float
    large_network: bool


# fmt: off
PRESETS = {
    "fast": Preset(
        finalists=(1, 1, 1, 1, 1), rough_margin=1.0, refined=1, chroma_finalists=2,
        split_bits=70, tu_split_bits=NO_COST, transform_bits=NO_COST,
        half_angles=False, skips_always=False, qp_tries=0, filter_search=False,
        copies=1, copy_bits=30, copy_reach=16, template_bits=100,
        template=ThinTemplate(reach=1, choices=2, smallest=4, blended=3),
        screen_template=ThinTemplate(reach=3, choices=8, blended=1, likeness=1),
        network_bits=64, large_network=False,
    ),
    "medium": Preset(
        finalists=(3, 3, 3, 2, 1), rough_margin=1.2, refined=2, chroma_finalists=2,
        split_bits=6, tu_split_bits=0, transform_bits=20,
        half_angles=True, skips_always=False, qp_tries=0, filter_search=True,
        copies=2, copy_bits=15, copy_reach=64, template_bits=60,
        template=ThinTemplate(reach=1, choices=4, blended=3),
        screen_template=ThinTemplate(reach=6, choices=16, blended=1, likeness=1),
        network_bits=48, large_network=False,
    ),
    "slow": Preset(
        finalists=(6, 6, 5, 5, 2), rough_margin=1.5, refined=3, chroma_finalists=4,
        split_bits=0, tu_split_bits=0, transform_bits=20,
        half_angles=True, skips_always=True, qp_tries=2, filter_search=True,
        copies=4, copy_bits=10, copy_reach=160, template_bits=0,
        template=ThinTemplate(reach=2, choices=4, blended=4),
        screen_template=ThinTemplate(reach=8, choices=16, blended=1, likeness=1),
        network_bits=0, large_network=True,
    ),
}

# What differs without LearnedEntropy: medium has to keep up with x265, and in slow more trials still pay.
WITH_HEVC_ENTROPY: dict[str, dict[str, Any]] = {
    "fast": {},
    "medium": {"finalists": (3, 3, 2, 2, 1), "split_bits": 60, "tu_split_bits": 20},
    "slow": {
        "finalists": (10, 10, 8, 8, 4), "rough_margin": 2, "refined": 5, "chroma_finalists": 5,
        "split_bits": -1, "qp_tries": 4,
    },
}
# fmt: on


def effort_for(settings: Settings, *, screen: bool) -> Effort:
    preset = PRESETS[settings.preset]
    if measures.find(settings.distortion).compare:  # it gains from splits and skips that save no bits
        preset = preset._replace(skips_always=True)
    elif not settings.learned_entropy:
        preset = preset._replace(**WITH_HEVC_ENTROPY[settings.preset])
    preset = preset._replace(skips_always=True) if screen else preset._replace(copies=1)
    values = {name: value for name, value in preset._asdict().items() if name in Effort.fields}
    values["finalists"] = (0, 0, *preset.finalists)  # by log2 of the size
    return Effort(**values, rdoq=settings.rdoq, rdoq_skip=settings.rdoq_ts)
