"""The encoder with what goes beside the colours: each frame's duration, and cheap alpha."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from percodec.bitstream.native.annex import EXACT_ALPHA, LOSSY_ALPHA, Annex
from percodec.bitstream.validate import MAX_RATIO_TERM
from percodec.encoder.rate.survey import Schedule
from percodec.errors import MediaError
from percodec.media.invisible import is_opaque, smoothed
from percodec.picture import Picture, Plane
from percodec.pipeline import samples
from percodec.pipeline.coder import Coded, Coder, Wanted
from percodec.pipeline.encoding import Encoder
from percodec.pipeline.jobs import Job
from percodec.settings import Settings
from percodec.threads import Progress


class _AnnexingCoder(Coder):
    def _annex(self, job: Job, coded: Coded) -> Annex:
        return Annex(job.duration, self.setup.settings.alpha_qp is not None and bool(coded.picture.alpha))

    def _code_alpha(
        self, alpha: Plane, earlier: Plane | None, threads: int, progress: Progress
    ) -> tuple[bytes, Plane]:
        """A mask with hard edges is often smaller when it is exact, and then stays so."""
        source, qp = self.setup.sequence.source, self.setup.settings.alpha_qp
        if is_opaque(alpha, source.bit_depth):
            return b"", alpha
        exact, _ = super()._code_alpha(alpha, earlier, threads, progress)
        if qp is None:
            return exact, alpha
        format = replace(samples.grey(source, source.bit_depth, full_range=True), frame_rate=None)
        settings = Settings(qp=qp, tune="psnr", preset=self.setup.settings.preset)
        (frame,) = Encoder([Picture(format, (alpha,))], settings, threads).frames(
            Wanted(reconstruction=True), progress
        )
        if len(exact) <= len(frame.data) or frame.reconstruction is None:
            return EXACT_ALPHA + exact, alpha
        return LOSSY_ALPHA + frame.data, frame.reconstruction.planes[0]


class AnnexingEncoder(Encoder):
    _coder_type = _AnnexingCoder

    def __init__(
        self,
        pictures: Iterable[Picture],
        settings: Settings,
        threads: int | None = None,
        schedule: Schedule | None = None,
    ) -> None:
        self._is_retimed = False
        super().__init__(self._prepared(pictures, settings), settings, threads, schedule)

    def _prepared(self, pictures: Iterable[Picture], settings: Settings) -> Iterator[Picture]:
        """A standard stream drops alpha, so all its pixels show."""
        for picture in pictures:
            if picture.duration is not None:
                picture = replace(picture, duration=_storable(picture.duration))
                self._is_retimed = not settings.native
            is_kept = settings.lossless or settings.keep_invisible or not settings.native
            yield picture if is_kept else smoothed(picture)

    def final_warnings(self) -> list[str]:
        message = "a bare standard stream has one frame rate; .mp4, .mkv and .pcv keep each frame's duration"
        return super().final_warnings() + [message] * self._is_retimed


def _storable(duration: Fraction) -> Fraction:
    ratio = Fraction(duration).limit_denominator(1 << 30)
    if not 0 < ratio.numerator <= MAX_RATIO_TERM:
        raise MediaError(f"a frame cannot last {duration} seconds; give a positive duration, or None")
    return ratio
