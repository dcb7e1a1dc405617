"""From the settings and the source's format to the format that is coded."""

from __future__ import annotations

from dataclasses import replace

from percodec.encoder.control.colours import stated
from percodec.errors import SettingsError
from percodec.media import coded_format
from percodec.media.matrices import IDENTITY, is_convertible, is_full_range
from percodec.media.png import is_rgb
from percodec.picture import CHROMAS, Chroma, Format
from percodec.settings import Settings
from percodec.settings.profiles import limits_of
from percodec.settings.rules import depth_conflicts


def format_to_code(settings: Settings, source: Format) -> Format:
    depth, chroma = settings.internal_bit_depth, CHROMAS.get(settings.chroma_format or "")
    if not settings.native and not settings.lossless:
        # RGB and grey have no YCbCr format of their own, so they take the best that the profile has.
        deepest, formats = limits_of(settings.profile)
        if is_rgb(source) or source.chroma is Chroma.MONO:
            if chroma is None and source.chroma.label not in formats:
                chroma = CHROMAS[formats[-1] if is_rgb(source) else formats[0]]
            if depth is None and source.bit_depth > deepest:
                depth = deepest
    coded = coded_format(
        source, native=settings.native, lossless=settings.lossless, bit_depth=depth, chroma=chroma
    )
    coded = _with_colours(settings, source, coded)
    if not settings.native:
        _check_profile(settings.profile, coded)
    if not settings.lossless:
        for message in depth_conflicts(settings, coded.bit_depth):
            raise SettingsError(message)
    return coded


def _with_colours(settings: Settings, source: Format, coded: Format) -> Format:
    """Where the samples are converted for coding, the colour settings choose what to."""
    wanted = stated(settings)
    if coded.chroma is Chroma.YUV420 and source.chroma is not Chroma.YUV420:
        coded = replace(coded, siting=wanted.get("siting", coded.siting))
    if not is_rgb(source):
        return coded
    if settings.lossless:
        exact = {"matrix": IDENTITY, "full_range": is_full_range(source)}
        if any(wanted.get(name, own) != own for name, own in exact.items()):
            raise SettingsError(
                "RGB cannot change its matrix or range exactly; "
                "remove MatrixCoefficients and VideoFullRange, or --lossless"
            )
        return coded
    coded = replace(coded, **{name: wanted[name] for name in ("matrix", "full_range") if name in wanted})
    if not is_convertible(coded) or (coded.matrix == IDENTITY and coded.chroma is not Chroma.YUV444):
        raise SettingsError(
            f"RGB cannot be converted to {coded.chroma.label} with MatrixCoefficients "
            f"{settings.matrix_coefficients}; use bt709, bt2020nc or smpte170m"
        )
    return coded


def _check_profile(profile: str, coded: Format) -> None:
    deepest, formats = limits_of(profile)
    if coded.bit_depth > deepest:
        raise SettingsError(
            f"Profile {profile} allows {deepest} bits, and the input has {coded.bit_depth}; "
            f"use --Profile=hevc to keep them, or --InternalBitDepth={deepest}"
        )
    if coded.chroma.label not in formats:
        raise SettingsError(
            f"Profile {profile} does not allow the input's chroma format, {coded.chroma.label}; "
            f"use --Profile=hevc to keep it, or -cf {formats[-1]}"
        )
