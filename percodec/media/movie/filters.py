"""Deinterlaces, crops and scales pictures, by FFmpeg's filters."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import av

from percodec.errors import MediaError, SettingsError
from percodec.media.colour import convert
from percodec.media.common import check_size, describe
from percodec.media.movie import frames
from percodec.media.movie.opening import THREADS
from percodec.picture import Chroma, Format, Picture

_SITINGS = ("left", "center", "topleft", "top", "bottomleft", "bottom")  # FFmpeg's names
_LEAST_FIELDS = 4  # rows and columns, for the deinterlacer


class Filters(NamedTuple):
    deinterlace: bool
    crop: tuple[int, ...] | None  # width, height, left and top
    scale: tuple[int, ...] | None  # width and height, of which one may be -1

    def format_for(self, source: Format) -> Format:
        """Raises SettingsError if the filters do not suit the source."""
        format = replace(source, interlace="p") if self.deinterlace else source
        if self.deinterlace and min(source.width, source.height) < _LEAST_FIELDS:
            raise SettingsError(f"{describe(source)} is too small to have fields; drop --deinterlace")
        if self.crop:
            width, height, left, top = self.crop
            if left + width > source.width or top + height > source.height:
                raise SettingsError(
                    f"--crop {':'.join(map(str, self.crop))} reaches outside the "
                    f"{source.width}x{source.height} picture; it is W:H:X:Y"
                )
            if left & source.chroma.shift_x or top & source.chroma.shift_y:
                raise SettingsError(
                    f"--crop must start at even X and Y, for the chroma of {describe(source)}"
                )
            format = replace(format, width=width, height=height)
        return _scaled(format, *self.scale) if self.scale else format

    def apply(self, pictures: Iterator[Picture]) -> Iterator[Picture]:
        """The deinterlacer keeps a picture back, which still comes out before a failure of the input."""
        graph: _Graph | None = None
        try:
            for picture in pictures:
                graph = graph or _Graph(self, picture.format)
                yield from graph.filtered(picture)
        except MediaError:
            yield from graph.filtered(None) if graph else ()
            raise
        yield from graph.filtered(None) if graph else ()


def _scaled(format: Format, width: int, height: int) -> Format:
    """A side that follows is even, as players want it. Two given sides keep the shape by the aspect."""
    shape, aspect = Fraction(format.width, format.height), format.aspect
    if width < 0:
        width = 2 * max(round(height * shape / 2), 1)
    elif height < 0:
        height = 2 * max(round(width / shape / 2), 1)
    elif shape != Fraction(width, height):
        aspect = ((aspect or 1) * shape / Fraction(width, height)).limit_denominator(1 << 12)
    check_size("--scale", width, height)
    return replace(format, width=width, height=height, aspect=aspect)


class _Graph:
    def __init__(self, filters: Filters, source: Format) -> None:
        self._source, self._format = source, filters.format_for(source)
        self._held = frames.nearest_format(source)
        by_fields = filters.scale is not None and self._format.interlace in "tb"
        heights = filters.crop[1] if filters.crop else source.height, self._format.height
        if by_fields and self._held.chroma is Chroma.YUV420 and any(height % 4 for height in heights):
            # The fields cannot share the rows of chroma evenly, which newer FFmpeg refuses to scale.
            self._held = replace(self._held, chroma=Chroma.YUV422)
        self._waiting, self._count = deque[Picture](), 0
        self._graph = graph = av.filter.Graph()
        graph.threads, layout = THREADS, frames.layout_name(self._held)
        steps = []
        if filters.deinterlace:
            steps.append(("bwdif", f"mode=send_frame:parity={'bff' if source.interlace == 'b' else 'tff'}"))
        if filters.crop:
            steps.append(("crop", ":".join(map(str, filters.crop)) + ":exact=1"))
        if filters.scale:
            options = f"{self._format.width}:{self._format.height}:flags=bicubic+accurate_rnd+bitexact"
            options += f":interl={int(by_fields)}"
            if self._held.chroma is Chroma.YUV420:
                options += ":in_chroma_loc={0}:out_chroma_loc={0}".format(_SITINGS[source.siting or 0])
            steps.append(("scale", options))
        buffer = graph.add_buffer(
            width=source.width, height=source.height, format=av.VideoFormat(layout), time_base=Fraction(1)
        )
        nodes = (graph.add(*step) for step in (*steps, ("format", layout), ("buffersink", None)))
        graph.link_nodes(buffer, *nodes).configure()

    def filtered(self, picture: Picture | None) -> Iterator[Picture]:
        """Yields the pictures that are ready. None ends them."""
        frame = None
        if picture is not None:
            if describe(picture.format) != describe(self._source):
                raise MediaError(
                    f"a frame is {describe(picture.format)}, but the first is {describe(self._source)}"
                )
            frame = frames.frame_of(convert(picture, self._held))
            frame.pts, frame.time_base, self._count = self._count, Fraction(1), self._count + 1
            self._waiting.append(replace(picture, planes=(), alpha=None))
        self._graph.vpush(frame)
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                result, format = frames.picture_of(self._graph.vpull()), self._format
                held = replace(result, format=replace(self._held, width=format.width, height=format.height))
                shown = convert(held, format)
                yield replace(self._waiting.popleft(), format=format, planes=shown.planes, alpha=shown.alpha)
