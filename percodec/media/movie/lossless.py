"""Writes pictures into MKV without loss: as FFV1 into a file, and raw into a pipe."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import BinaryIO

from percodec.errors import MediaError
from percodec.media import hdr
from percodec.media.colour import convert
from percodec.media.common import Warn, describe
from percodec.media.matrices import IDENTITY
from percodec.media.movie import frames, matroska
from percodec.media.movie.opening import FIELD_ORDERS, THREADS
from percodec.media.movie.writing import MatroskaPipe, MovieFile
from percodec.media.output import Output
from percodec.media.policy import titles
from percodec.media.sink import Sink
from percodec.picture import ASSUMED_RATE, Format, Picture

_TICK = Fraction(1, 1000)  # Matroska's
_SLICED_SIDE = 16  # version 3 cuts a picture into slices, and has no room for them in a smaller one
_HELD_CHUNKS = ("sRGB", "cICP", "mDCV", "cLLI")


def _ticks(time: Fraction) -> int:
    """A half is rounded up, as by FFmpeg, so that NTSC's frames get the times that they had."""
    return math.floor(time / _TICK + Fraction(1, 2))


class MkvSink(Sink):
    def __init__(self, output: Output, format: Format, warn: Warn, start: Fraction = Fraction()) -> None:
        """`start` is when the first picture is shown."""
        self._format = stored = frames.nearest_format(format)
        if lost := titles(entry for entry in format.metadata if entry[0] not in _HELD_CHUNKS):
            warn(f"{output.name} leaves out the {lost}; state them to the next program, or write .png")
        self._file = (
            MovieFile(output, "matroska") if output.draft else MatroskaPipe(output, self._finish_header)
        )
        super().__init__(self._file)
        self._rate, self._time, self._is_ended = format.frame_rate or ASSUMED_RATE, start, False
        self._layout = layout = frames.layout_name(stored)
        if output.draft:
            self._layout = frames.PACKED_RGB.get(layout, layout)
            version = "3" if min(format.width, format.height) >= _SLICED_SIDE else "1"
            self._track = self._file.container.add_stream("ffv1", self._rate, {"level": version})
        else:
            self._track = self._file.container.add_stream("rawvideo", self._rate)
        codec = self._track.codec_context
        codec.width, codec.height, codec.pix_fmt = stored.width, stored.height, self._layout
        codec.time_base, codec.gop_size = _TICK, 1
        codec.color_primaries, codec.color_trc = stored.primaries, stored.transfer
        codec.colorspace = IDENTITY if stored.rgb else stored.matrix
        codec.color_range = {full: code for code, full in frames.RANGES.items()}.get(stored.full_range, 0)  # type: ignore[arg-type]
        codec.field_order = {tag: code for code, tag in FIELD_ORDERS.items()}.get(stored.interlace, 1)
        if stored.siting is not None:
            codec.options["chroma_sample_location"] = str(stored.siting + 1)

    def _delays(self) -> dict[int, Fraction | None]:
        """Returns those of any sound tracks, as `matroska.finish_tracks` takes them."""
        return {}

    def _before(self, time: Fraction) -> None:
        """Writes whatever goes before the picture of that time."""

    def _after(self, end: Fraction) -> None:
        """Writes whatever follows the last picture."""

    def _finish_header(self, file: BinaryIO) -> None:
        format = self._format
        lights = hdr.mastering_display(format), hdr.light_levels(format)
        matroska.finish_tracks(file, (format.width, format.height), format.aspect, self._delays(), *lights)

    def _write(self, picture: Picture) -> None:
        if (picture.format.width, picture.format.height) != (self._format.width, self._format.height):
            raise MediaError(
                f"{self._file.name}: frame {self.count} is {describe(picture.format)}, and a track cannot "
                "change size; write .yuv or frame_%04d.png"
            )
        if not self.count:
            matroska.make_room(self._track, len(self._delays()))
        frame = frames.frame_of(convert(picture, self._format))
        frame = frame.reformat(format=self._layout, threads=THREADS)
        frame.pts, frame.time_base = _ticks(self._time), _TICK
        with self._file.reporting():
            self._before(self._time)
            self._time = max(self._time + (picture.duration or 1 / self._rate), (frame.pts + 1) * _TICK)
            for packet in self._track.encode(frame):
                packet.duration = _ticks(self._time) - frame.pts
                self._file.container.mux(packet)
            if isinstance(self._file, MatroskaPipe):
                self._file.release()

    def commit(self) -> None:
        if self.count and not self._is_ended:
            with self._file.reporting():
                self._after(self._time)
            if not isinstance(self._file, MatroskaPipe):
                with self._file.reopened() as file:
                    self._finish_header(file)
        super().commit()

    def discard(self) -> None:
        self._is_ended = True
        super().discard()
