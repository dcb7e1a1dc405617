"""Codes the alpha of a native picture: exactly, or as a grey stream of its own."""

from collections.abc import Callable
from dataclasses import replace

from percodec.bitstream.native.annex import EXACT_ALPHA, LOSSY_ALPHA
from percodec.media.invisible import is_opaque
from percodec.picture import Picture, Plane
from percodec.pipeline import samples
from percodec.pipeline.exact import encode_exactly
from percodec.pipeline.frames import EncodedFrame
from percodec.pipeline.jobs import Setup
from percodec.settings import Settings
from percodec.threads import Progress

MaskCoder = Callable[[Picture, Settings, int, Progress], EncodedFrame]


def code_alpha(
    alpha: Plane, earlier: Plane | None, setup: Setup, code_mask: MaskCoder, threads: int, progress: Progress
) -> tuple[bytes, Plane]:
    """Returns its data, and what that decodes to. `earlier` is the first reference picture's alpha."""
    source, settings = setup.sequence.source, setup.settings
    if is_opaque(alpha, source.bit_depth):
        return b"", alpha
    exact = encode_exactly((alpha,), None if earlier is None else (earlier,), source.bit_depth, progress)
    if settings.alpha_qp is None:
        return exact, alpha
    format = replace(samples.grey(source, source.bit_depth, full_range=True), frame_rate=None)
    own = Settings(qp=settings.alpha_qp, tune="psnr", preset=settings.preset)
    frame = code_mask(Picture(format, (alpha,)), own, threads, progress)
    if len(exact) <= len(frame.data) or frame.reconstruction is None:  # as with hard edges
        return EXACT_ALPHA + exact, alpha
    return LOSSY_ALPHA + frame.data, frame.reconstruction.planes[0]
