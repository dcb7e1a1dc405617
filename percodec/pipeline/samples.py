"""From the planes that the core holds to the picture that a user gets. The encoder and decoder share it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from percodec.bitstream.grain import Grain
from percodec.bitstream.hevc.vui import as_signalled
from percodec.bitstream.params import Sequence
from percodec.bitstream.records import StreamPicture
from percodec.media import convert
from percodec.media.matrices import is_full_range
from percodec.media.png import takes_profile_of
from percodec.picture import Chroma, Format, Picture, Plane
from percodec.tools import dither
from percodec.tools.grain import with_grain


def output_format(sequence: Sequence, bit_depth: int | None = None) -> Format:
    """A native stream gives back the source's format. A standard one gives any decoder's samples."""
    format = source = sequence.source
    if not sequence.native:
        coded = as_signalled(sequence.format)
        suits = takes_profile_of(coded, source)
        metadata = tuple(entry for entry in source.metadata if suits or entry[0] != "iCCP")
        rate = coded.frame_rate and source.frame_rate  # the VUI may have the HRD's ticks in its place
        format = replace(coded, aspect=coded.aspect or source.aspect, frame_rate=rate)
        format = replace(format, interlace=source.interlace, metadata=metadata)
    return replace(format, bit_depth=bit_depth) if bit_depth else format


def shown_format(unit: StreamPicture, bit_depth: int | None = None) -> Format:
    """Works as `output_format` does, but a HEIF file has the last word."""
    format = unit.heif.format if unit.heif else output_format(unit.sequence)
    return replace(format, bit_depth=bit_depth or format.bit_depth)


def heif_losses(name: str, unit: StreamPicture) -> list[str]:
    """A warning for each picture that a HEIF file has beside the one that is read."""
    return [f"{name}: the {title} is left out" for title in unit.heif.dropped] if unit.heif else []


def cropped(sequence: Sequence, planes: Iterable[Plane], grain: Grain | None = None) -> Picture:
    """Returns views of planes of the coded size without their margins, after any grain is added."""
    format = sequence.format
    planes = with_grain(tuple(planes), grain, format) if grain else planes
    left, _, top, _ = sequence.margins
    corners = [(top, left)] + [(top >> format.chroma.shift_y, left >> format.chroma.shift_x)] * 2
    views = tuple(
        plane[y : y + rows, x : x + columns]
        for plane, (y, x), (rows, columns) in zip(planes, corners, format.plane_shapes, strict=False)
    )
    return Picture(replace(format, alpha=False), views)


def dithered(sequence: Sequence, picture: Picture, bit_depth: int) -> Picture:
    """Prepares a cropped picture for an output of `bit_depth`, if the stream asks for that."""
    depth = picture.format.bit_depth
    if not sequence.extensions.dither or sequence.extensions.lossless or bit_depth >= depth:
        return picture
    # Bars, paper and greys would only get a pattern.
    ends = (0, (1 << depth) - 1) if is_full_range(picture.format) else (16 << depth - 8, 235 << depth - 8)
    middle, (luma, *chroma) = 1 << depth - 1, picture.planes
    if not sequence.source.rgb:  # RGB is mixed from chroma with all its bits
        chroma = [dither.dithered(plane, depth, bit_depth, (middle, middle)) for plane in chroma]
    return replace(picture, planes=(dither.dithered(luma, depth, bit_depth, ends), *chroma))


def output_picture(
    format: Format,
    picture: Picture,
    duration: Fraction | None,
    alpha: Plane | None,
    alpha_depth: int,
    threads: int,
) -> Picture:
    """Turns a cropped picture and its alpha into `format`. Where that has alpha, None is opaque.

    The encoder's reconstruction and the decoder's frames both end here.
    """
    shown = convert(picture, replace(format, alpha=format.alpha and alpha is None), threads)
    if alpha is not None:
        plain = grey(format, alpha_depth, full_range=True)
        alpha = convert(Picture(plain, (alpha,)), replace(plain, bit_depth=format.bit_depth)).planes[0]
    return Picture(format, shown.planes, shown.alpha if alpha is None else alpha, duration)


def grey(like: Format, bit_depth: int, *, full_range: bool | None) -> Format:
    """Returns the format of one plane of the size and frame rate of `like`."""
    return Format(
        width=like.width,
        height=like.height,
        chroma=Chroma.MONO,
        bit_depth=bit_depth,
        full_range=full_range,
        frame_rate=like.frame_rate,
    )
