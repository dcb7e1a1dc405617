"""What the settings say about the input's format, and about the format to code."""

from __future__ import annotations

import io
import os
import re
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from percodec.errors import MediaError, SettingsError, StreamError
from percodec.media import Source, Warn, coded_format, open_source, semiplanar
from percodec.media.magic import identify
from percodec.media.matrices import IDENTITY, is_convertible, is_full_range
from percodec.media.png import is_rgb
from percodec.media.reader import Input, Purpose
from percodec.media.suffixes import is_movie
from percodec.picture import CHROMAS, Chroma, Format, Picture
from percodec.pipeline import hm_input, samples
from percodec.pipeline.colours import stated
from percodec.pipeline.decoding import decode_stream
from percodec.settings import Settings
from percodec.settings.profiles import limits_of
from percodec.settings.rules import depth_conflicts


def _chroma(label: str | None) -> Chroma | None:
    return None if label is None else CHROMAS[label]


def open_input(settings: Settings, warn: Warn) -> Source:
    """The frames that the input settings ask for."""
    with ExitStack() as stack:
        source = stack.enter_context(_open_unconverted(settings, warn))
        source.convert(
            hm_input.converted_format(source.format, settings),
            partial(hm_input.converted_pictures, settings=settings),
            settings.temporal_subsample_ratio,
        )
        stack.pop_all()
        return source


def _open_unconverted(settings: Settings, warn: Warn) -> Source:
    if settings.input_file is None:
        raise SettingsError("there is no input; give InputFile")
    purpose: Purpose = "movie" if is_movie(settings.bitstream_file) else "stream"
    is_planar_rgb = settings.input_colour_space_convert == "RGBtoGBR"
    opened = partial(
        open_source,
        settings.input_file,
        width=settings.source_width,
        height=settings.source_height,
        frame_rate=settings.frame_rate,
        bit_depth=settings.input_bit_depth,
        skip=settings.frame_skip,
        frames=settings.frames,
        warn=warn,
        layout=settings.input_layout or ("planar" if is_planar_rgb else None),
        decode_heif=partial(_decode_heif, warn=warn),
        purpose="picture" if settings.container == "heif" else purpose,
    )
    given, coded = _chroma(settings.input_chroma_format), _chroma(settings.chroma_format)
    given = Chroma.YUV420 if settings.input_layout in semiplanar.DEPTHS and given is None else given
    if given is not None or coded in (None, Chroma.YUV420) or not _is_unlabelled_raw(settings.input_file):
        return opened(chroma=given)
    # In HM, -cf is only the coded format. People also mean it for raw input, unless they are dropping chroma.
    likely, other = (Chroma.YUV420, coded) if coded is Chroma.MONO else (coded, Chroma.YUV420)
    try:
        source = opened(chroma=likely)
    except MediaError:
        source = opened(chroma=other)
    label = source.format.chroma.label
    warn(f"{source.name} is read as {label}; -cf is the coded format, and --InputChromaFormat the input's")
    return source


def _decode_heif(name: str, data: bytes, warn: Warn) -> Picture:
    try:
        (frame,) = decode_stream(io.BytesIO(data))
    except StreamError as error:
        raise MediaError(f"{name}: {str(error).removeprefix('frame 0: ')}") from error
    assert frame.unit and frame.picture
    for message in samples.heif_losses(name, frame.unit):
        warn(message)
    return frame.picture


def _is_unlabelled_raw(path: str) -> bool:
    labels = r"(?<![0-9x])4(00|20|22|44)(?![0-9x])|gray|mono|nv12|p010"
    if path == "-" or not os.path.isfile(path) or re.search(labels, os.path.basename(path).lower()):
        return False
    with closing(Input(path)) as file:
        return identify(path, file.head) is None


def format_to_code(settings: Settings, source: Format) -> Format:
    depth, chroma = settings.internal_bit_depth, _chroma(settings.chroma_format)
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
