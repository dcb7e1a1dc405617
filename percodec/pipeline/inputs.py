"""Opens the input as the settings describe it."""

from __future__ import annotations

import io
import os
import re
from contextlib import ExitStack, closing
from functools import partial

from percodec.errors import MediaError, SettingsError, StreamError
from percodec.media import Source, Warn, open_source, semiplanar
from percodec.media.magic import identify
from percodec.media.reader import Input, Purpose
from percodec.picture import CHROMAS, Chroma, Picture
from percodec.pipeline import hm_input, samples
from percodec.pipeline.decoding import decode_stream
from percodec.settings import Settings
from percodec.suffixes import is_movie


def _chroma(label: str | None) -> Chroma | None:
    return None if label is None else CHROMAS[label]


def open_input(settings: Settings, warn: Warn, *, keep_going: bool = False) -> Source:
    """Opens the frames that the input settings ask for."""
    with ExitStack() as stack:
        source = stack.enter_context(_open_unconverted(settings, warn, keep_going))
        source.convert(
            hm_input.converted_format(source.format, settings),
            partial(hm_input.converted_pictures, settings=settings),
            settings.temporal_subsample_ratio,
        )
        stack.pop_all()
        return source


def _open_unconverted(settings: Settings, warn: Warn, keep_going: bool) -> Source:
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
        keep_going=keep_going,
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
