"""What each preset turns on."""

from typing import Any

from percodec.encoder.state import Effort
from percodec.settings import Settings

# `finalists` is for blocks of 4, 8, 16, 32 and 64.
PRESETS: dict[str, dict[str, Any]] = {
    "fast": {
        "finalists": (2, 2, 2, 1, 1),
        "rough_margin": 1.1,
        "refined": 1,
        "chroma_finalists": 2,
        "learns_within": False,
        "qp_tries": 0,
        "tu_splits": False,
        "split_bits": 20,
        "transforms": 2,
        "transform_bits": 20,
        "half_angles": False,
        "copies": 1,
        "copy_bits": 20,
        "copy_reach": 32,
        "exact_trials": False,
    },
    "medium": {
        "finalists": (4, 4, 3, 3, 1),
        "rough_margin": 1.25,
        "refined": 2,
        "chroma_finalists": 3,
        "learns_within": False,
        "qp_tries": 0,
        "tu_splits": True,
        "split_bits": 0,
        "transforms": 6,
        "transform_bits": 10,
        "half_angles": True,
        "copies": 2,
        "copy_bits": 10,
        "copy_reach": 64,
        "exact_trials": False,
    },
    "slow": {
        "finalists": (8, 8, 6, 6, 3),
        "rough_margin": 1.6,
        "refined": 4,
        "chroma_finalists": 5,
        "learns_within": False,
        "qp_tries": 0,
        "tu_splits": True,
        "split_bits": -1,
        "transforms": 6,
        "transform_bits": 1,
        "half_angles": True,
        "copies": 4,
        "copy_bits": 5,
        "copy_reach": 256,
        "exact_trials": True,
    },
}


def effort_for(settings: Settings) -> Effort:
    preset = PRESETS[settings.preset]
    return Effort(
        **preset | {"finalists": (0, 0, *preset["finalists"])}, rdoq=settings.rdoq, rdoq_skip=settings.rdoq_ts
    )
