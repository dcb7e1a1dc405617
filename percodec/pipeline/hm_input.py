"""What HM's input keys do to pictures before they are coded: fewer frames, more bits and reordered planes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TypeVar

from percodec import suffixes
from percodec.errors import MediaError, SettingsError
from percodec.media import is_stdout
from percodec.media.common import describe, sample_type
from percodec.media.matrices import IDENTITY
from percodec.picture import ASSUMED_RATE, Chroma, Format, Picture
from percodec.pipeline.statistics import Quality
from percodec.settings import Settings

_T = TypeVar("_T")

# For each InputColourSpaceConvert: the input's plane that each coded one is, and the way back.
_TO_CODED = {"RGBtoGBR": (1, 2, 0), "YCbCrtoYCrCb": (0, 2, 1), "YCbCrtoYYY": (0, 0, 0)}
_TO_INPUT = {"RGBtoGBR": (2, 0, 1), "YCbCrtoYCrCb": (0, 2, 1)}


def _reordered(planes: tuple[_T, ...], order: tuple[int, ...] | None) -> tuple[_T, ...]:
    return tuple(planes[place] for place in order) if order and len(planes) == len(order) else planes


def converted_format(format: Format, settings: Settings) -> Format:
    """Raises SettingsError if the keys do not suit the input."""
    conversion, depth = settings.input_colour_space_convert, settings.msb_extended_bit_depth
    if depth is not None and depth < format.bit_depth:
        raise SettingsError(
            f"MSBExtendedBitDepth is {depth}, but the input has {format.bit_depth} bits; raise or remove it"
        )
    if conversion in ("RGBtoGBR", "YCbCrtoYYY") and format.chroma is not Chroma.YUV444:
        raise SettingsError(
            f"InputColourSpaceConvert {conversion} needs 4:4:4, and the input is {describe(format)}; "
            "remove it, or give raw video --InputChromaFormat=444"
        )
    if conversion.startswith("YCbCr") and format.rgb:
        raise SettingsError(f"InputColourSpaceConvert is {conversion}, but the input is RGB; remove it")
    if conversion == "RGBtoGBR":
        format = replace(format, rgb=False, matrix=IDENTITY)
    rate = format.frame_rate and format.frame_rate / settings.temporal_subsample_ratio
    return replace(format, bit_depth=depth or format.bit_depth, frame_rate=rate)


def converted_pictures(pictures: Iterable[Picture], settings: Settings) -> Iterator[Picture]:
    for picture in _subsampled(iter(pictures), settings.temporal_subsample_ratio):
        format = converted_format(picture.format, settings)
        planes, alpha = picture.planes, picture.alpha
        if format.bit_depth != picture.format.bit_depth:
            kind = sample_type(format.bit_depth)
            planes = tuple(plane.astype(kind) for plane in planes)
            if alpha is not None:  # opaque stays opaque
                scale = ((1 << format.bit_depth) - 1) / ((1 << picture.format.bit_depth) - 1)
                alpha = (alpha * scale + 0.5).astype(kind)
        planes = _reordered(planes, _TO_CODED.get(settings.input_colour_space_convert))
        yield replace(picture, format=format, planes=planes, alpha=alpha)


def _subsampled(pictures: Iterator[Picture], ratio: int) -> Iterator[Picture]:
    """Yields the first of every `ratio` pictures, which lasts as long as they all did."""
    for first in pictures:
        try:
            durations = [first.duration, *(other.duration for other in islice(pictures, ratio - 1))]
        except MediaError:
            yield first
            raise
        usual = 1 / (first.format.frame_rate or ASSUMED_RATE)
        total = sum((duration or usual for duration in durations), Fraction())
        yield replace(first, duration=total) if any(durations) else first


def as_reconstruction(picture: Picture, settings: Settings) -> Picture:
    """Puts the planes in the order that ReconFile gets. Only a raw file cannot say that they are G, B, R."""
    conversion, name = settings.input_colour_space_convert, str(settings.recon_file)
    is_raw = suffixes.suffix_of(name) not in suffixes.FORMATS and not is_stdout(name)
    is_gbr = picture.format.matrix == IDENTITY
    if settings.output_internal_colour_space or (conversion == "RGBtoGBR" and not (is_raw and is_gbr)):
        return picture
    return replace(picture, planes=_reordered(picture.planes, _TO_INPUT.get(conversion)))


def as_reported(quality: Quality | None, settings: Settings) -> Quality | None:
    """Puts the PSNRs in the order that SNRInternalColourSpace asks for."""
    if quality is None or settings.snr_internal_colour_space:
        return quality
    return replace(quality, psnr=_reordered(quality.psnr, _TO_INPUT.get(settings.input_colour_space_convert)))
