"""The lines that open pcenc's log."""

from __future__ import annotations

from percodec.encoder.control.structure import NO_LIMIT, key_interval, structure_for
from percodec.encoder.rate.scores import METRICS
from percodec.media import Source
from percodec.picture import ASSUMED_RATE
from percodec.pipeline.describe import Lines, format_text, sequence_lines
from percodec.pipeline.encoding import Encoder
from percodec.settings import Settings


def encoder_lines(encoder: Encoder, source: Source) -> Lines:
    settings = encoder.settings
    qp, zeta = encoder.quality
    level = f"QP {qp:g}" + ("" if zeta is None else f", zeta {zeta:.4g}")
    if settings.has_target:
        level = f"{settings.bitrate:g} kbit/s" if settings.bitrate else f"{settings.target_size:.0f} bytes"
    if target := settings.target_score:
        level = f"{METRICS[target[0]].title} {target[1]:g} in each scene"
    if settings.max_rate:
        level += (
            f", at most {settings.max_rate:g} kbit/s into {settings.buffer_size or settings.max_rate:g} kbit"
        )
    count = {None: "", 1: ", 1 frame"}.get(source.count, f", {source.count} frames")
    if source.format.frame_rate is None and source.count != 1:
        count += f", kbps as if at {ASSUMED_RATE} frames/s"
    kind = "native" if settings.native else f"standard HEVC, Profile {settings.profile}"
    return [
        ("Input", f"{source.name} ({format_text(source.format)}{count})"),
        ("Stream", f"{settings.bitstream_file} ({kind})"),
        ("Quality", "lossless" if settings.lossless else f"{level}, distortion {settings.distortion}"),
        *([("Grain", f"{settings.grain}% of what coding takes")] if settings.adds_grain else []),
        *sequence_lines(encoder.sequence),
        *([("Frames", _structure(encoder))] if source.count != 1 else []),
        ("Viewing", _viewing(settings)),
        ("Effort", f"preset {settings.preset}, threads {encoder.threads}"),
    ]


def _structure(encoder: Encoder) -> str:
    settings, sequence = encoder.settings, encoder.sequence
    if sequence.inter.buffers == 1:
        if settings.keyint == 1 and not settings.native:
            return "each coded alone; -c hevc_perceptual or -c hevc_random_access predicts between them"
        return "each coded alone"
    interval, size = key_interval(settings, sequence.format), structure_for(settings, sequence).size
    keys = (
        "no limit between key frames"
        if interval == NO_LIMIT
        else f"an intra picture at least every {interval if settings.keyint else '10 s'}"
    )
    return (
        f"predicted, in GOPs of up to {size}{'' if sequence.inter.reorder else ' in display order'}, {keys}"
    )


def _viewing(settings: Settings) -> str:
    """StD depends on this, and the shipped configs differ in it."""
    distance = (
        "4 picture heights" if settings.viewing_distance is None else f"{settings.viewing_distance:g} mm"
    )
    pitch = settings.screen_height / settings.display_height
    return f"from {distance}, pixels of {pitch:.3g} mm, {settings.l_min:g} to {settings.l_max:g} cd/m2"
