"""Opens the input as the settings describe it."""

from __future__ import annotations

import io
import os
import re
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING

from percodec.errors import MediaError, SettingsError, StreamError
from percodec.media import Source, Warn, open_source, semiplanar
from percodec.media.common import require_pyav
from percodec.media.magic import identify
from percodec.media.reader import Input, Purpose
from percodec.media.span import Span
from percodec.picture import CHROMAS, Chroma, Picture
from percodec.pipeline import hm_input, samples
from percodec.pipeline.coded_input import open_coded
from percodec.pipeline.decoding import decode_stream
from percodec.settings import Settings
from percodec.suffixes import is_movie

if TYPE_CHECKING:
    from percodec.media.movie.filters import Filters


def _chroma(label: str | None) -> Chroma | None:
    return None if label is None else CHROMAS[label]


def open_input(settings: Settings, warn: Warn, *, keep_going: bool = False, grain: bool = True) -> Source:
    """Opens the frames that the input settings ask for."""
    with ExitStack() as stack:
        source = stack.enter_context(_open_unconverted(settings, warn, keep_going, grain))
        if filters := filters_of(settings):
            source.convert(filters.format_for(source.format), filters.apply, 1)
        source.convert(
            hm_input.converted_format(source.format, settings),
            partial(hm_input.converted_pictures, settings=settings),
            settings.temporal_subsample_ratio,
        )
        stack.pop_all()
        return source


def filters_of(settings: Settings) -> Filters | None:
    if not (settings.deinterlace or settings.crop or settings.scale):
        return None
    require_pyav("cropping, scaling or deinterlacing")
    from percodec.media.movie.filters import Filters

    return Filters(settings.deinterlace, settings.crop, settings.scale)


def _purpose(settings: Settings) -> Purpose:
    if settings.container == "heif":
        return "picture"
    if is_movie(settings.bitstream_file):
        return "upright movie" if settings.crop or settings.scale else "movie"
    return "native" if settings.native and settings.bitstream_file else "stream"


def _open_unconverted(settings: Settings, warn: Warn, keep_going: bool, grain: bool) -> Source:
    if settings.input_file is None:
        raise SettingsError("there is no input; give InputFile")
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
        keep_going=keep_going,
        layout=settings.input_layout or ("planar" if is_planar_rgb else None),
        decode_heif=partial(_decode_heif, warn=warn),
        purpose=_purpose(settings),
        span=Span(settings.start, settings.duration),
        grain=grain,
        open_coded=open_coded,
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
