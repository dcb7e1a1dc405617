"""Opening one local file with PyAV, which is given no way to reach any other."""

from __future__ import annotations

import io
import os
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, NoReturn

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

from percodec.errors import MediaError
from percodec.media.movie import frames
from percodec.picture import MAX_PIXELS

# None of these is a playlist.
_DEMUXERS = "mov,matroska,avi,ivf,ogg,flv,mxf,mpeg,mpegts,mpegvideo,asf,nut,obu"
_SEGMENT = b"\x18\x53\x80\x67"  # the Matroska element that holds all the rest
_TS_PACKET_BYTES = (188, 192, 204)


def damaged(name: str, cause: object) -> MediaError:
    words = (cause.strerror or "") if isinstance(cause, av.FFmpegError) else str(cause)
    return MediaError(f"{name} is cut or damaged ({words[:1].lower()}{words[1:]})")


def _refuse_other_file(url: str, *_: Any) -> NoReturn:
    raise MediaError(f"the file refers to another, {url!a}, which is not opened; name that one itself")


class _File(io.FileIO):
    def seek(self, position: int, whence: int = os.SEEK_SET, /) -> int:
        """Demuxers probe with impossible positions, and expect an error code rather than an exception."""
        try:
            return super().seek(position, whence)
        except OSError:
            return -1


def _container(file: _File) -> InputContainer:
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


def spooled(head: bytes, rest: BinaryIO, stack: ExitStack) -> str:
    """The path of a copy of a pipe. An index may lie at the end, and the sound is read on its own."""
    path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "piped")
    with open(path, "wb") as copy:
        copy.write(head)
        shutil.copyfileobj(rest, copy)
    return path


def video_track(container: InputContainer, name: str) -> av.VideoStream:
    """The default one, or else the first. Cover art is no video."""
    tracks = [track for track in container.streams.video if not track.disposition & Disposition.attached_pic]
    if not tracks:
        raise MediaError(f"{name} has no video track, or is cut before it; check the file")
    track = max(tracks, key=lambda track: bool(track.disposition & Disposition.default))
    if track.codec_context is None:
        raise MediaError(f"{name} has video of a codec that PyAV cannot decode; convert it to Y4M first")
    track.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
    track.codec_context.thread_count = frames.THREADS
    return track


def title(track: Stream) -> str:
    """For a message."""
    codec = f" ({track.codec_context.codec.canonical_name})" if track.codec_context else ""
    return f"{track.type} track {track.index}{codec}"


def others(container: InputContainer, video: Stream) -> list[Stream]:
    return [track for track in container.streams if track.index != video.index]


def is_cut(container: InputContainer, path: str) -> bool:
    """Whether the file is shorter than it says. The demuxers take that for its end."""
    size, kind = os.path.getsize(path), container.format.name
    if kind == "mpegts":
        return all(size % each for each in _TS_PACKET_BYTES)
    if kind.startswith("mov"):
        lists = [track.index_entries for track in container.streams]
        return any(each[-1].pos + each[-1].size > size for each in lists if len(each))
    with open(path, "rb") as file:
        return _stated_size(file.read(256)) > size


def _stated_size(head: bytes) -> int:
    """Of an AVI or Matroska file; 0 if it was written to a pipe, and does not say."""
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


def whole_packets(
    container: InputContainer, track: av.VideoStream, is_cut: bool
) -> Iterator[av.Packet[av.VideoStream]]:
    """A transport stream does not know where a packet ends, so the last one of a cut file is in doubt."""
    packets = (packet for packet in container.demux(track) if packet.size)
    if not (is_cut and container.format.name == "mpegts"):
        yield from packets
        return
    held = next(packets, None)
    for packet in packets:
        assert held is not None
        yield held
        held = packet
