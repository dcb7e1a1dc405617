"""Compiles kernels in batches, which use every core, and not one by one as they are first called."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from percodec import encoder
from percodec.bitstream.params import Sequence
from percodec.encoder.grain.losses import measure_blocks
from percodec.jit import prepare
from percodec.perception import measures
from percodec.perception.ssimulacra2 import SSIMULACRA2_KERNELS
from percodec.perception.structure import summed_loss
from percodec.perception.suprathreshold import squared_stds
from percodec.perception.texture import summed_stsim
from percodec.pipeline.exact import SEARCH_KERNELS
from percodec.pipeline.plugins import load_plugins
from percodec.pipeline.statistics import summed_squares
from percodec.settings import Settings
from percodec.settings.config_file import shipped_names
from percodec.tools import lossless
from percodec.tools.grain import GRAIN_KERNELS

_SCORES = (summed_loss, squared_stds, summed_squares)  # SSIM, StD and PSNR, for the log


def _measures(settings: Settings) -> Iterable[Callable[..., Any]]:
    for name in {settings.distortion, settings.rough_distortion} - {"satd"}:
        measure = measures.find(name)
        yield from (kernel for kernel in (measure.compare, measure.weigh) if kernel is not None)


def prepare_encoder(sequence: Sequence, settings: Settings, *, scores: bool) -> None:
    """All that one run needs: the core in one batch, and the rest in another."""
    rest: list[Callable[..., Any]] = list(_SCORES) if scores else []
    if sequence.extensions.lossless or (sequence.native and sequence.source.alpha):
        rest += lossless.KERNELS
        rest += SEARCH_KERNELS if sequence.extensions.inter else ()
    if not sequence.extensions.lossless:
        encoder.compile_all(inter=sequence.inter.buffers > 1)
        rest += _measures(settings)
        rest += (measure_blocks, *GRAIN_KERNELS) if settings.grain else ()
    rest += SSIMULACRA2_KERNELS if settings.target_ssimulacra2 else ()
    prepare(*rest)


def compile_everything(settings: Settings) -> None:
    """Compiles for any later run. That takes in the decoder, which gives a HEIC file's reconstruction."""
    from percodec import decoder  # an encode does not pay for the import

    load_plugins(settings.plugins)
    configs = (settings, *map(Settings.from_config, shipped_names()))
    rest = [kernel for config in configs for kernel in _measures(config)]
    encoder.compile_all()
    decoder.compile_all()
    prepare(
        *rest,
        *_SCORES,
        *lossless.KERNELS,
        *SEARCH_KERNELS,
        summed_stsim,
        measure_blocks,
        *SSIMULACRA2_KERNELS,
    )
