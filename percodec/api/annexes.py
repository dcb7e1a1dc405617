"""The encoder with what goes beside the colours: each frame's duration, and cheap alpha."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction

from percodec.api import samples
from percodec.api.encoding import EncodedFrame, Encoder, Wanted
from percodec.bitstream.native.annex import EXACT_ALPHA, LOSSY_ALPHA, Annex, annexed
from percodec.bitstream.native.units import write_header
from percodec.bitstream.validate import MAX_RATIO_TERM
from percodec.errors import MediaError
from percodec.media.invisible import is_opaque, smoothed
from percodec.picture import Picture, Plane
from percodec.settings import Settings
from percodec.threads import Progress


class AnnexingEncoder(Encoder):
    def __init__(self, pictures: Iterable[Picture], settings: Settings, threads: int | None = None) -> None:
        self._durations: dict[int, Fraction] = {}  # by index, of the frames that are read and not yet written
        self._is_retimed = False
        super().__init__(self._prepared(pictures, settings), settings, threads)

    def _prepared(self, pictures: Iterable[Picture], settings: Settings) -> Iterator[Picture]:
        """A standard stream drops alpha, so all its pixels show."""
        for index, picture in enumerate(pictures):
            if picture.duration is not None:
                self._durations[index] = _storable(picture.duration)
            yield smoothed(picture) if settings.native and not settings.lossless else picture

    def frames(
        self, wanted: Wanted | None = None, progress: Progress | None = None
    ) -> Generator[EncodedFrame, None, None]:
        native = self.sequence.native
        header = write_header(self.sequence) if native else b""
        with closing(super().frames(wanted, progress)) as frames:
            for frame in frames:
                duration = self._durations.pop(frame.index, None)
                if not native:
                    self._is_retimed |= duration is not None
                    yield frame
                    continue
                is_marked = self.settings.alpha_qp is not None and bool(frame.bits.get("alpha"))
                data = annexed(frame.data, Annex(duration, is_marked), header)
                bits = frame.bits | {"other": frame.bits["other"] + 8 * (len(data) - len(frame.data))}
                shown = frame.reconstruction and replace(frame.reconstruction, duration=duration)
                yield replace(frame, data=data, bits=bits, reconstruction=shown)

    def final_warnings(self) -> list[str]:
        message = "a bare standard stream has one frame rate; .mp4, .mkv and .pcv keep each frame's duration"
        return super().final_warnings() + [message] * self._is_retimed

    def _code_alpha(
        self, alpha: Plane, earlier: Plane | None, threads: int, progress: Progress
    ) -> tuple[bytes, Plane]:
        """A mask with hard edges is often smaller when it is exact, and then stays so."""
        source, qp = self.sequence.source, self.settings.alpha_qp
        if is_opaque(alpha, source.bit_depth):
            return b"", alpha
        exact, _ = super()._code_alpha(alpha, earlier, threads, progress)
        if qp is None:
            return exact, alpha
        format = replace(samples.grey(source, source.bit_depth, full_range=True), frame_rate=None)
        settings = Settings(qp=qp, tune="psnr", preset=self.settings.preset)
        (frame,) = Encoder([Picture(format, (alpha,))], settings, threads).frames(
            Wanted(reconstruction=True), progress
        )
        if len(exact) <= len(frame.data) or frame.reconstruction is None:
            return EXACT_ALPHA + exact, alpha
        return LOSSY_ALPHA + frame.data, frame.reconstruction.planes[0]


def _storable(duration: Fraction) -> Fraction:
    ratio = Fraction(duration).limit_denominator(1 << 30)
    if not 0 < ratio.numerator <= MAX_RATIO_TERM:
        raise MediaError(f"a frame cannot last {duration} seconds; give a positive duration, or None")
    return ratio
