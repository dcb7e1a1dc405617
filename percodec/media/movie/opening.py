"""Opening one local file with PyAV, which is given no way to reach any other."""

from __future__ import annotations

import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, NoReturn

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

from percodec.errors import MediaError
from percodec.picture import MAX_PIXELS

# None of these is a playlist.
_DEMUXERS = "mov,matroska,avi,ivf,ogg,flv,mxf,mpeg,mpegts,mpegvideo,asf,nut,obu,dv,h264,vvc"
_SEGMENT = b"\x18\x53\x80\x67"  # the Matroska element that holds all the rest
_TS_SYNC = 0x47
_TS_PACKETS = ((188, 188), (192, 188), (204, 204))  # a packet's size, and that from its sync on
PROBE_BYTES = 5_000_000  # as far as FFmpeg looks

# PyAV's threads would outlive the file until garbage is collected, and hang a process forked before then.
THREADS = 1
FIELD_ORDERS = {2: "t", 3: "b", 4: "t", 5: "b"}  # by FFmpeg's AVFieldOrder


def fraction(ratio: Any) -> Fraction | None:
    """Converts one of PyAV's ratios, whose type differs by release. Zero stands for unknown."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


def tick_of(track: Stream) -> Fraction:
    """Returns the unit of a track's timestamps, in seconds."""
    return fraction(track.time_base) or Fraction(1, 1000)


def is_mp4(container: InputContainer) -> bool:
    return container.format.name.startswith("mov")


def damaged(name: str, cause: object) -> str:
    words = (cause.strerror or "") if isinstance(cause, av.FFmpegError) else str(cause)
    return f"{name} is cut or damaged ({words[:1].lower()}{words[1:]})"


def _refuse_other_file(url: str, *_: Any) -> NoReturn:
    raise MediaError(f"the file refers to another, {url!a}, which is not opened; name that one itself")


class _File(io.FileIO):
    def seek(self, position: int, whence: int = os.SEEK_SET, /) -> int:
        """Demuxers probe with impossible positions, and expect an error code rather than an exception."""
        try:
            return super().seek(position, whence)
        except OSError:
            return -1


def _container(file: _File | io.BytesIO) -> InputContainer:
    """Tags need not be UTF-8. PyAV 19 takes any; PyAV 18 must be told to, by a keyword that 19 refuses."""
    limits = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"}
    try:
        return av.open(file, "r", container_options=limits, io_open=_refuse_other_file)
    except UnicodeDecodeError:
        file.seek(0)
        lenient: dict[str, Any] = {"metadata_errors": "replace"}
        again: InputContainer = av.open(
            file, "r", container_options=limits, io_open=_refuse_other_file, **lenient
        )
        return again


@contextmanager
def opened(path: str, name: str) -> Iterator[InputContainer]:
    """PyAV gets an open file, since it would take some names for URLs."""
    with _File(path) as file:
        file.name = "movie"  # or its suffix would sway the choice of a demuxer
        try:
            container = _container(file)
        except (av.FFmpegError, OSError) as error:
            raise MediaError(f"{damaged(name, error)}, and cannot be opened; copy it again") from error
        with container:
            yield container


def in_memory(data: bytes) -> InputContainer:
    return _container(io.BytesIO(data))


def is_container(head: bytes) -> bool:
    """Tells whether FFmpeg knows a file by its first PROBE_BYTES."""
    try:
        in_memory(head).close()
    except (av.FFmpegError, OSError, MediaError):
        return False
    return True


def video_track(container: InputContainer, name: str) -> av.VideoStream:
    """Returns the default one, or else the first. Cover art is no video."""
    tracks = [track for track in container.streams.video if not track.disposition & Disposition.attached_pic]
    if not tracks:
        raise MediaError(f"{name} has no video track, or is cut before it; check the file")
    track = max(tracks, key=lambda track: bool(track.disposition & Disposition.default))
    if track.codec_context is None:
        raise MediaError(f"{name} has video of a codec that PyAV cannot decode; convert it to Y4M first")
    track.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
    track.codec_context.thread_count = THREADS
    return track


def is_cut(container: InputContainer, path: str) -> bool:
    """Tells whether the file is shorter than it says. The demuxers take that for its end."""
    size, kind = os.path.getsize(path), container.format.name
    if is_mp4(container):
        lists = [track.index_entries for track in container.streams]
        return any(each[-1].pos + each[-1].size > size for each in lists if len(each))
    with open(path, "rb") as file:
        if kind == "mpegts":  # it may start anywhere, so its size tells nothing
            file.seek(max(size - 512, 0))
            tail = file.read().rjust(512, b"\0")
            return not any(tail[-rest] == tail[-rest - whole] == _TS_SYNC for whole, rest in _TS_PACKETS)
        return _stated_size(file.read(256)) > size


def _stated_size(head: bytes) -> int:
    """Reads an AVI or Matroska file's size, which is 0 if it was written to a pipe."""
    if head.startswith(b"RIFF"):
        (length,) = struct.unpack_from("<I", head, 4)
        return 0 if length == 0xFFFFFFFF else int(length) + 8
    before, found, after = head.partition(_SEGMENT)
    if not found or not after:
        return 0
    width = 9 - after[0].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(after[:width]) & unknown
    return 0 if length == unknown else len(before) + len(found) + width + length
