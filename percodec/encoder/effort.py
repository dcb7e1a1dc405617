"""What each preset turns on. `state.Effort` explains the fields, and docs/speed.md has the measurements."""

from typing import NamedTuple

from percodec.bitstream.extensions import ThinTemplate
from percodec.encoder.state import Effort
from percodec.perception import measures
from percodec.settings import Settings


class Preset(NamedTuple):
    finalists: tuple[int, ...]  # for blocks of 4, 8, 16, 32 and 64
    rough_margin: float
    refined: int
    chroma_finalists: int
    tu_splits: bool
    split_bits: float
    transform_bits: float
    half_angles: bool
    qp_tries: int
    filter_search: bool  # whether the setting of that name is heeded
    copies: int  # on screen content; a photograph gets one
    copy_bits: float
    copy_reach: int
    # These cost the decoder time too.
    network_bits: float
    template: ThinTemplate
    screen_template: ThinTemplate
    large_network: bool


# fmt: off
PRESETS = {
    "fast": Preset(
        finalists=(1, 1, 1, 1, 1), rough_margin=1.0, refined=1, chroma_finalists=2, tu_splits=False,
        split_bits=70, transform_bits=1e9, half_angles=False, qp_tries=0, filter_search=False,
        copies=1, copy_bits=30, copy_reach=16,
        template=ThinTemplate(reach=1, choices=2, smallest=4, blended=3),
        screen_template=ThinTemplate(reach=3, choices=8, blended=1, likeness=1),
        network_bits=0, large_network=False,
    ),
    "medium": Preset(
        finalists=(3, 3, 3, 2, 1), rough_margin=1.2, refined=2, chroma_finalists=2, tu_splits=True,
        split_bits=6, transform_bits=20, half_angles=True, qp_tries=0, filter_search=True,
        copies=2, copy_bits=15, copy_reach=64,
        template=ThinTemplate(reach=1, choices=4, blended=3),
        screen_template=ThinTemplate(reach=6, choices=16, blended=1, likeness=1),
        network_bits=0, large_network=False,
    ),
    "slow": Preset(
        finalists=(6, 6, 5, 5, 2), rough_margin=1.5, refined=3, chroma_finalists=4, tu_splits=True,
        split_bits=0, transform_bits=20, half_angles=True, qp_tries=2, filter_search=True,
        copies=4, copy_bits=10, copy_reach=160,
        template=ThinTemplate(reach=2, choices=4, blended=4),
        screen_template=ThinTemplate(reach=8, choices=16, blended=1, likeness=1),
        network_bits=0, large_network=True,
    ),
}
# With H.265's entropy model medium has to keep up with x265, and in slow more trials still pay.
_WITH_RDOQ = PRESETS | {
    "medium": PRESETS["medium"]._replace(finalists=(3, 3, 2, 2, 1), split_bits=60),
    "slow": PRESETS["slow"]._replace(
        finalists=(10, 10, 8, 8, 4), rough_margin=2, refined=5, chroma_finalists=5, split_bits=-1, qp_tries=4,
    ),
}
# fmt: on


def effort_for(settings: Settings, *, screen: bool) -> Effort:
    # A measure that compares blocks gains from splits that save no bits, which _WITH_RDOQ would skip.
    compares = measures.find(settings.distortion).compare is not None
    preset = (PRESETS if settings.learned_entropy or compares else _WITH_RDOQ)[settings.preset]
    values = {name: value for name, value in preset._asdict().items() if name in Effort.fields}
    values |= {"finalists": (0, 0, *preset.finalists), "copies": preset.copies if screen else 1}
    values["skips_always"] = screen or compares or settings.preset == "slow"
    return Effort(**values, rdoq=settings.rdoq, rdoq_skip=settings.rdoq_ts)
