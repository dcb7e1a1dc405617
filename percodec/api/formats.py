"""What the settings say about the input's format, and about the format to code."""

from __future__ import annotations

import os
import re
from contextlib import closing
from functools import partial

from percodec.errors import MediaError, SettingsError
from percodec.media import Source, Warn, coded_format, open_source
from percodec.media.magic import identify
from percodec.media.reader import Input
from percodec.picture import CHROMAS, Chroma, Format
from percodec.settings import Settings
from percodec.settings.rules import depth_conflicts
from percodec.settings.table import PROFILES


def _chroma(label: str | None) -> Chroma | None:
    return None if label is None else CHROMAS[label]


def open_input(settings: Settings, warn: Warn) -> Source:
    """The frames that the input settings ask for."""
    if settings.input_file is None:
        raise SettingsError("there is no input; give InputFile")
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
    )
    stated, coded = _chroma(settings.input_chroma_format), _chroma(settings.chroma_format)
    if stated is not None or coded in (None, Chroma.YUV420) or not _is_unlabelled_raw(settings.input_file):
        return opened(chroma=stated)
    # In HM, -cf is only the coded format. People also mean it for raw input, unless they are dropping chroma.
    likely, other = (Chroma.YUV420, coded) if coded is Chroma.MONO else (coded, Chroma.YUV420)
    try:
        source = opened(chroma=likely)
    except MediaError:
        source = opened(chroma=other)
    label = source.format.chroma.label
    warn(f"{source.name} is read as {label}; -cf is the coded format, and --InputChromaFormat the input's")
    return source


def _is_unlabelled_raw(path: str) -> bool:
    labels = r"(?<![0-9x])4(00|20|22|44)(?![0-9x])|gray|mono"
    if path == "-" or not os.path.isfile(path) or re.search(labels, os.path.basename(path).lower()):
        return False
    with closing(Input(path)) as file:
        return identify(path, file.head) is None


def format_to_code(settings: Settings, source: Format) -> Format:
    depth, chroma = settings.internal_bit_depth, _chroma(settings.chroma_format)
    if not settings.native and not settings.lossless:
        # RGB and grey have no YCbCr format of their own, so they take the best that the profile has.
        deepest, formats = PROFILES[settings.profile]
        if source.rgb or source.chroma is Chroma.MONO:
            if chroma is None and source.chroma.label not in formats:
                chroma = CHROMAS[formats[-1] if source.rgb else formats[0]]
            if depth is None and source.bit_depth > deepest:
                depth = deepest
    coded = coded_format(
        source, native=settings.native, lossless=settings.lossless, bit_depth=depth, chroma=chroma
    )
    if not settings.native:
        _check_profile(settings.profile, coded)
    if not settings.lossless:
        for message in depth_conflicts(settings, coded.bit_depth):
            raise SettingsError(message)
    return coded


def _check_profile(profile: str, coded: Format) -> None:
    deepest, formats = PROFILES[profile]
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
