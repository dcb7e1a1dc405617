"""Compiles every kernel ahead of time, including those that only some settings use."""

from __future__ import annotations

import numpy as np

from percodec import encoder
from percodec.api import maps
from percodec.api.encoding import Encoder, Wanted
from percodec.media import from_array
from percodec.settings import Settings
from percodec.settings.config_file import shipped_names
from percodec.tools import lossless


def compile_encoder(settings: Settings) -> None:
    """Measures and reports compile when first used, so use each on a small picture."""
    encoder.compile_all()
    lossless.compile_all()
    picture = from_array(np.random.default_rng(0).integers(256, size=(32, 32, 3), dtype=np.uint8))
    own = settings.replace(qp=32, lossless=False)
    for each in (*map(Settings.from_config, shipped_names()), own):
        list(Encoder([picture], each, threads=1).frames(Wanted(quality=True, maps=maps.NAMES)))
