"""pcenc's output as a bare stream or in a container."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

from percodec.bitstream import nal
from percodec.media import Source, Warn, open_output
from percodec.media.common import require_pyav
from percodec.media.matrices import BT2020
from percodec.media.png import is_rgb
from percodec.media.suffixes import is_movie
from percodec.media.tiling import padded
from percodec.picture import CHROMAS, Format, Picture
from percodec.pipeline.encoding import EncodedFrame, Encoder
from percodec.settings import Settings

_KEY_FRAMES = [nal.START_CODE + nal.header(kind) for kind in range(nal.BLA_W_LP, nal.CRA + 1)]


def open_target(settings: Settings, source: Source, warn: Warn, stack: ExitStack) -> Target:
    name = str(settings.bitstream_file)
    return MovieTarget(settings, source, warn, stack) if is_movie(name) else StreamTarget(settings, stack)


class StreamTarget:
    """The encoder's bytes as they are."""

    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self.settings = settings
        self._output = stack.enter_context(open_output(str(settings.bitstream_file)))

    def fitted(self, pictures: Iterable[Picture]) -> Iterable[Picture]:
        return pictures

    def noted(self, pictures: Iterable[Picture]) -> Iterable[Picture]:
        return pictures

    def write(self, frame: EncodedFrame, encoder: Encoder) -> None:
        self._output.write(frame.data)

    def finish(self, encoder: Encoder, *, is_cut: bool) -> int:
        """Commits the file, and gives its size."""
        self._output.write(encoder.finish())
        self._output.commit()
        return self._output.size


class MovieTarget:
    """MP4, MOV or MKV."""

    def __init__(self, settings: Settings, source: Source, warn: Warn, stack: ExitStack) -> None:
        name, format = str(settings.bitstream_file), source.format
        require_pyav(f"writing {name}")
        from percodec.media.movie.muxer import Muxer

        self.settings = settings = _playable(settings, format)
        self._muxer = Muxer(name, format, source.origin, warn, stack)
        chroma = CHROMAS[settings.chroma_format] if settings.chroma_format else format.chroma
        self._size = (
            format.width + (format.width & chroma.shift_x),
            format.height + (format.height & chroma.shift_y),
        )
        if self._size != (format.width, format.height):
            warn(
                f"HEVC in {chroma.label} cannot be {format.width}x{format.height}, so the last row or column "
                "is repeated; -cf 444 keeps the size"
            )
        if self._muxer.has_sound and settings.target_size:
            warn("--target-size counts the video alone, and the sound comes on top")

    def fitted(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        """As the encoder is to get them. The container holds the durations."""
        return (replace(padded(picture, *self._size), duration=None) for picture in pictures)

    def noted(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        """For the pass that is written."""
        for picture in pictures:
            self._muxer.expect(picture.duration)
            yield picture

    def write(self, frame: EncodedFrame, encoder: Encoder) -> None:
        key = any(start in frame.data for start in _KEY_FRAMES)
        self._muxer.write(frame.data, frame.index, key=key, reorder=encoder.sequence.inter.reorder)

    def finish(self, encoder: Encoder, *, is_cut: bool) -> int:
        return self._muxer.finish(is_cut=is_cut)


Target = StreamTarget | MovieTarget


def _playable(settings: Settings, source: Format) -> Settings:
    """Unless the settings say otherwise, 4:2:0 Main or Main 10 in the colours that players assume."""
    if settings.lossless:
        return settings
    if settings.profile in ("hevc", "main", "main10"):
        depth = 10 if source.bit_depth > 8 and settings.profile != "main" else 8
        settings = settings.replace(
            chroma_format=settings.chroma_format or "420",
            internal_bit_depth=settings.internal_bit_depth or depth,
        )
    if is_rgb(source):
        matrix = "bt2020nc" if source.primaries == BT2020 else "bt709"
        settings = settings.replace(
            matrix_coefficients=settings.matrix_coefficients or matrix,
            video_full_range=settings.video_full_range or "limited",
        )
    return settings
