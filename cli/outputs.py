"""Checks on the outputs before any work: that a name suits its content, and that a slip destroys no file.

`pcenc *.gif` on two files names the second as the stream. So an output replaces only a file of the kind that
it would write itself, which is what running a command again does.
"""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from percodec import suffixes
from percodec.errors import SettingsError
from percodec.media import check_distinct, is_stdout, magic
from percodec.media.numbered import parse_pattern
from percodec.media.reader import HEAD_BYTES
from percodec.settings import Settings
from percodec.settings.by_name import check_stream_name
from percodec.suffixes import suffix_of

from .console import Console
from .jobs import DecodeJob, EncodeJob

# Scripts give streams these names, and they promise no format. Numbers, as in .q22, are parameters.
_PLAIN_SUFFIX = re.compile(r"|\.(str|bs|out|tmp|temp|part|dat|enc|[a-z]*\d\d+|.{6,}|\d.*)")

# What pcenc takes from a folder.
INPUT_SUFFIXES = (
    suffixes.READ_PICTURES | suffixes.CONTAINERS | {".yuv", ".nv12", ".p010", *suffixes.HEIF}
) - {".avif", ".avifs", ".heics", ".heifs"}


class _Role(NamedTuple):
    """An output, and the files that it may replace."""

    title: str
    kinds: tuple[str, ...]
    suffixes: tuple[str, ...]  # under these, content that is not recognised counts as a damaged output


_JSON = _Role("the JSON report", (magic.TEXT,), (".json",))
_CONFIG = _Role("the config", (magic.TEXT,), (".cfg",))
_PNG = _Role("a PNG picture", (magic.title("PNG"),), (".png",))
_WEBP = _Role("a WebP picture", (magic.title("WEBP"),), (".webp",))
_Y4M = _Role("Y4M video", (magic.title("Y4M"),), (".y4m",))
_OUR_MOVIE = "video that percodec wrote"
_MOVIE = _Role("the new video", (_OUR_MOVIE,), ())
_RAW = _Role("raw video", (magic.UNKNOWN,), (".yuv", ".nv12", ".p010"))


def check_encoding(job: EncodeJob, console: Console, *, force: bool, is_derived: bool = False) -> None:
    """`is_derived` says that the stream's name was made from the input's, and so is no slip."""
    settings = job.settings
    stream, pictures = settings.bitstream_file, [settings.recon_file, *job.maps.values()]
    lists = settings.scaling_list_file if settings.scaling_list == "file" else None
    is_coding = settings.input_file is not None and stream is not None
    if is_coding:
        check_stream_name(str(stream), settings)
    inputs = [settings.input_file, lists, *settings.plugins, *job.configs]
    check_distinct(inputs, [stream, *pictures, job.json_file, job.config_file])
    if not force:
        _check_older(job.config_file, _CONFIG)
    if is_coding and not force:
        _check_older(stream, _stream_role(settings))
        if not is_derived:
            _check_sibling(settings.input_file, stream)
        _check_older(job.json_file, _JSON)
        for name in pictures:
            _check_pictures(name)
    if is_coding:
        _warn_of_stream_name(str(stream), settings, console)


def check_decoding(job: DecodeJob, *, force: bool, is_derived: bool = False) -> None:
    check_distinct([job.stream], [job.output, job.json_file])
    if not force:
        _check_pictures(job.output, job.format)
        if not is_derived:
            _check_sibling(job.stream, job.output)
        _check_older(job.json_file, _JSON)


def _warn_of_stream_name(stream: str, settings: Settings, console: Console) -> None:
    suffix = suffix_of(stream)
    if not settings.native:
        return
    if suffix in suffixes.HEVC:
        console.warn(f"{stream} will be a native stream, which HEVC decoders cannot play; name it .pcv")
    elif suffix not in suffixes.STREAMS and not _PLAIN_SUFFIX.fullmatch(suffix):
        console.warn(f"{stream} will be a native stream, which only percodec reads; name it .pcv")


def _stream_role(settings: Settings) -> _Role:
    suffix = suffix_of(str(settings.bitstream_file))
    if suffix in suffixes.MOVIES:
        return _MOVIE
    takes_heif = settings.container == "heif" or suffix in suffixes.STREAMS
    kinds = (magic.BITSTREAM, magic.HEIF) if takes_heif else (magic.BITSTREAM,)
    return _Role("the stream", kinds, suffixes.STREAMS)


def _check_sibling(source: str | None, name: str | None) -> None:
    """Coded files are inputs and outputs alike, so two of a kind may well be `pcenc *.heic`."""
    if not (source and name and os.path.isfile(source) and os.path.isfile(name)):
        return
    with open(source, "rb") as first, open(name, "rb") as second:
        own, held = (magic.content(file.read(HEAD_BYTES)) for file in (first, second))
    is_coded = suffixes.is_movie(name) or held == magic.BITSTREAM
    is_alike = held == magic.HEIF or (is_coded and suffix_of(source) == suffix_of(name))
    if own == held and is_alike:
        raise SettingsError(
            f"{name} is {held} like {source}, and may be meant as an input; "
            "use --out-dir for several inputs, or add --force to replace it"
        )


def _check_pictures(name: str | None, format: str | None = None) -> None:
    if not name:
        return
    role = {".png": _PNG, ".y4m": _Y4M, ".mkv": _MOVIE, ".apng": _PNG, ".webp": _WEBP}.get(
        f".{format}" if format else suffix_of(name), _RAW
    )
    _check_older(name, role)
    if role is _PNG and (pattern := parse_pattern(name)):
        for number in pattern.existing():
            _check_older(pattern.path(number), role)


def _is_damaged_output(name: str, head: bytes, role: _Role) -> bool:
    suffix = suffix_of(name)
    if suffix in (".bin", ".bit") and len(head) == HEAD_BYTES:  # raw video goes by these names too
        return False
    return suffix in role.suffixes and magic.content(head) in (magic.UNKNOWN, magic.TEXT)


def _check_older(name: str | None, role: _Role) -> None:
    if not name or is_stdout(name) or not os.path.isfile(name):  # reading a FIFO would take its data
        return
    try:
        with open(name, "rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError as error:
        held = f"a file that cannot be read ({error.strerror})"
    else:
        held = _OUR_MOVIE if magic.is_movie(head) and magic.OUR_MARK in head else magic.content(head)
        if not head or held in role.kinds or _is_damaged_output(name, head, role):
            return
    raise SettingsError(
        f"{name} is {held}, and {role.title} would replace it; give the output another name, or add --force"
    )
