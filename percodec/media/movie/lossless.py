"""Pictures into MKV, as FFV1, which keeps every sample."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import av

from percodec.errors import MediaError
from percodec.media.colour import convert
from percodec.media.common import Warn, describe
from percodec.media.matrices import IDENTITY, is_full_range
from percodec.media.movie import frames
from percodec.media.movie.opening import FIELD_ORDERS, THREADS
from percodec.media.movie.writing import MovieFile
from percodec.media.policy import titles
from percodec.media.sink import Sink
from percodec.picture import ASSUMED_RATE, Chroma, Format, Picture

_TICK = Fraction(1, 1000)  # Matroska's
_PACKED_RGB = {"gbrp": "bgr0", "gbrap": "bgra"}  # FFV1 takes 8-bit RGB in these layouts
_SLICED_SIDE = 16  # version 3 cuts a picture into slices, and has no room for them in a smaller one


def _stored_format(format: Format) -> Format:
    """The nearest that FFV1 has and that holds every sample."""
    if format.matrix == IDENTITY and format.chroma is Chroma.YUV444 and is_full_range(format):
        format = replace(format, rgb=True)
    if format.alpha and format.chroma is Chroma.MONO:
        format = replace(format, chroma=Chroma.YUV444, full_range=is_full_range(format))
    layouts = {layout.name for layout in av.Codec("ffv1", "w").video_formats or ()} | _PACKED_RGB.keys()
    choices = (replace(format, bit_depth=depth) for depth in range(max(format.bit_depth, 8), 17))
    return next(each for each in choices if frames.layout_name(each) in layouts)


class MkvSink(Sink):
    def __init__(self, name: str, format: Format, warn: Warn) -> None:
        self._format = stored = _stored_format(format)
        # PyAV has no way to give a Matroska track these.
        described = titles(entry for entry in format.metadata if entry[0] not in ("sRGB", "cICP"))
        aspect = "" if format.aspect in (None, 1) else "pixel aspect"
        if lost := ", ".join(filter(None, (described, aspect))):
            warn(f"{name} leaves out the {lost}; state them to the next program, or write .png")
        self._file = MovieFile(name)
        super().__init__(self._file)
        self._rate, self._time = format.frame_rate or ASSUMED_RATE, Fraction()
        layout = frames.layout_name(stored)
        self._layout = _PACKED_RGB.get(layout, layout)
        version = "3" if min(format.width, format.height) >= _SLICED_SIDE else "1"
        self._track = self._file.container.add_stream("ffv1", self._rate, {"level": version})
        codec = self._track.codec_context
        codec.width, codec.height, codec.pix_fmt = stored.width, stored.height, self._layout
        codec.time_base, codec.gop_size = _TICK, 1
        codec.color_primaries, codec.color_trc = stored.primaries, stored.transfer
        codec.colorspace = IDENTITY if stored.rgb else stored.matrix
        codec.color_range = {full: code for code, full in frames.RANGES.items()}.get(stored.full_range, 0)  # type: ignore[arg-type]
        codec.field_order = {tag: code for code, tag in FIELD_ORDERS.items()}.get(stored.interlace, 1)
        if stored.siting is not None:
            codec.options["chroma_sample_location"] = str(stored.siting + 1)

    def _write(self, picture: Picture) -> None:
        if (picture.format.width, picture.format.height) != (self._format.width, self._format.height):
            raise MediaError(
                f"{self._file.name}: frame {self.count} is {describe(picture.format)}, and a track cannot "
                "change size; write .yuv or frame_%04d.png"
            )
        frame = frames.frame_of(convert(picture, self._format))
        frame = frame.reformat(format=self._layout, threads=THREADS)
        frame.pts, frame.time_base = round(self._time / _TICK), _TICK
        self._time = max(self._time + (picture.duration or 1 / self._rate), (frame.pts + 1) * _TICK)
        with self._file.reporting():
            for packet in self._track.encode(frame):
                packet.duration = round(self._time / _TICK) - frame.pts
                self._file.container.mux(packet)
