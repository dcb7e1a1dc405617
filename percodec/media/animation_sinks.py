"""APNG and WebP are written losslessly. Their headers count the frames, which wait in a temporary file."""

from __future__ import annotations

import io
import struct
import tempfile
from abc import abstractmethod
from fractions import Fraction

from percodec.errors import MediaError
from percodec.media import animation, exif, png, texts
from percodec.media.animation_files import riff_chunk
from percodec.media.arrays import to_array
from percodec.media.colour import convert
from percodec.media.common import Warn, describe, temporary_space
from percodec.media.output import Output, open_output
from percodec.media.policy import has_code_points, titles
from percodec.media.sink import Sink
from percodec.picture import Chroma, Format, Picture

_BLOCK_BYTES = 1 << 20
_IN_MEMORY_BYTES = 1 << 24
_MAX_SHORT = 0xFFFF
_WEBP_SIDE, _WEBP_MILLISECONDS, _WEBP_BYTES = 16383, 0xFFFFFF, 0xFFFFFFF0
_NO_BLENDING = b"\2"


class _AnimationSink(Sink):
    _output: Output

    def __init__(self, name: str, format: Format) -> None:
        super().__init__(open_output(name))
        self._format, self._loops = format, animation.loop_count(format) or 0
        self._frames = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115

    def _write(self, picture: Picture) -> None:
        own, format = picture.format, self._format
        if (own.width, own.height) != (format.width, format.height) or own.alpha > format.alpha:
            raise MediaError(
                f"{self._output.name}: frame {self.count} is {describe(own)}, and an animation cannot change "
                f"from {describe(format)}; write frame_%04d.png"
            )
        with temporary_space("the frames"):
            self._frames.write(self._frame(convert(picture, format), animation.duration_of(picture)))

    @abstractmethod
    def _frame(self, picture: Picture, duration: Fraction) -> bytes: ...

    @abstractmethod
    def _ends(self, size: int) -> tuple[bytes, int, bytes]:
        """For frames of `size` bytes, this gives the file's start, the bytes to skip, and its end."""

    def commit(self) -> None:
        if self.count and not self._frames.closed:
            start, skipped, end = self._ends(self._frames.tell())
            self._frames.seek(skipped)
            self._output.write(start)
            while block := self._frames.read(_BLOCK_BYTES):
                self._output.write(block)
            self._output.write(end)
        super().commit()

    def discard(self) -> None:
        self._frames.close()
        super().discard()


class ApngSink(_AnimationSink):
    """Each frame is whole, and replaces the one before."""

    _header = b""
    _number = 0  # of the next fcTL or fdAT

    def _frame(self, picture: Picture, duration: Fraction) -> bytes:
        chunks = list(png.split_chunks("the frame", png.encode(picture), lambda _: None))
        delay = min(duration, Fraction(_MAX_SHORT))
        delay = delay.limit_denominator(int(_MAX_SHORT / max(delay, Fraction(1))))
        size = self._format.width, self._format.height
        control = png.FRAME_CONTROL.pack(self._next(), *size, 0, 0, *delay.as_integer_ratio(), 0, 0)
        samples = [chunk for kind, chunk in chunks if kind == "IDAT"]
        if not self.count:
            self._header = b"".join(chunk for kind, chunk in chunks if kind not in ("IDAT", "IEND"))
            return b"".join([png.chunk("fcTL", control), *samples])
        later = [png.chunk("fdAT", self._next().to_bytes(4) + chunk[8:-4]) for chunk in samples]
        return b"".join([png.chunk("fcTL", control), *later])

    def _next(self) -> int:
        self._number += 1
        return self._number - 1

    def _ends(self, size: int) -> tuple[bytes, int, bytes]:
        start, end = png.SIGNATURE + self._header, png.chunk("IEND", b"")
        if self.count == 1:
            return start, len(png.chunk("fcTL", bytes(png.FRAME_CONTROL.size))), end
        return start + png.chunk("acTL", animation.CONTROL.pack(self.count, self._loops)), 0, end


class WebpSink(_AnimationSink):
    """Pillow codes the pixels. Its own animations would merge equal frames, and hold all in memory."""

    def __init__(self, name: str, format: Format, warn: Warn) -> None:
        if max(format.width, format.height) > _WEBP_SIDE:
            raise MediaError(f"{name}: WebP holds up to {_WEBP_SIDE} pixels a side; write .png")
        self._profile = b"" if format.chroma is Chroma.MONO else png.icc_profile(format)
        kept = ["acTL", "eXIf", "sRGB", "cICP"]
        if self._profile:
            kept.append("iCCP")
        others = [e for e in format.metadata if e[0] not in kept and texts.keyword(e) != texts.XMP]
        lost = []
        if format.bit_depth > 8:
            lost.append("bits past 8")
        if has_code_points(format) and (format.primaries, format.transfer) != png.SRGB:
            lost.append("colour description")
        if others:
            lost.append(titles(others))
        if lost:
            warn(f"{name} leaves out the {', '.join(lost)}; write .png to keep all")
        super().__init__(name, format)
        self._time = Fraction()
        self._size = b"".join((side - 1).to_bytes(3, "little") for side in (format.width, format.height))

    def _frame(self, picture: Picture, duration: Fraction) -> bytes:
        from PIL import Image

        file = io.BytesIO()
        mode = "RGBA" if picture.format.alpha else "RGB"
        image = Image.fromarray(to_array(picture, bit_depth=8)).convert(mode)
        image.save(file, "WEBP", lossless=True, exact=True)
        start, self._time = self._time, self._time + 1000 * duration
        milliseconds = min(round(self._time) - round(start), _WEBP_MILLISECONDS).to_bytes(3, "little")
        pixels = file.getvalue()[file.getvalue().index(b"VP8L") :]
        return riff_chunk(b"ANMF", bytes(6) + self._size + milliseconds + _NO_BLENDING + pixels)

    def _ends(self, size: int) -> tuple[bytes, int, bytes]:
        format, is_animated = self._format, self.count > 1
        blocks = {b"EXIF": exif.exif_of(format), b"XMP ": texts.xmp_of(format.metadata)}
        features = (self._profile, format.alpha, *blocks.values(), is_animated)
        flags = sum(bool(feature) << 5 - place for place, feature in enumerate(features))
        start = b"WEBP" + riff_chunk(b"VP8X", struct.pack("<I", flags) + self._size)
        if self._profile:
            start += riff_chunk(b"ICCP", self._profile)
        if is_animated:
            start += riff_chunk(b"ANIM", struct.pack("<IH", 0, min(self._loops, _MAX_SHORT)))
        end = b"".join(riff_chunk(kind, content) for kind, content in blocks.items() if content)
        skipped = 0 if is_animated else len(riff_chunk(b"ANMF", bytes(16)))
        if (total := len(start) + size - skipped + len(end)) > _WEBP_BYTES:
            raise MediaError(f"{self._output.name} would pass WebP's 4 GiB; write .mkv")
        return b"RIFF" + struct.pack("<I", total) + start, skipped, end
