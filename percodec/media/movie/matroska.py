"""Adds to a Matroska file what PyAV 18 cannot write: display size and light, sound's delay, our mark."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import starmap
from typing import BinaryIO

import av
from av.stream import Stream

from percodec.media import hdr
from percodec.media.magic import OUR_MARK

# Element IDs, of RFC 8794 and RFC 9559.
_SEGMENT, _TRACKS, _TRACK_ENTRY, _NAME, _CODEC_NAME = 0x18538067, 0x1654AE6B, 0xAE, 0x536E, 0x258688
_VIDEO, _DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0xE0, 0x54B0, 0x54BA, 0x54B2
_CODEC_DELAY, _CRC, _VOID = 0x56AA, 0xBF, 0xEC
_COLOUR, _MAX_CLL, _MAX_FALL, _MASTERING, _RED_X = 0x55B0, 0x55BC, 0x55BD, 0x55D0, 0x55D1
_PIXELS, _ASPECT_RATIO = 0, 3  # display units
_LONG_SIZE = 8  # bytes
_NANOSECOND = Fraction(1, 10**9)


def _room(sounds: int) -> str:
    return " " * (192 + 16 * sounds)


def make_room(video: Stream, sounds: int) -> None:
    """Ends the video's title with spaces, which later make way for the new elements."""
    video.metadata["title"] = video.metadata.get("title", "") + _room(sounds)


def own_delay(source: Stream) -> Fraction:
    """Finds the seconds that FFmpeg will hide at a copied track's start, which PyAV 18 does not tell."""
    file = io.BytesIO()
    with av.open(file, "w", format="matroska") as trial:
        trial.add_stream_from_template(source)
        trial.start_encoding()
    file.seek(0)
    (entry,) = _entries(file)
    return int.from_bytes(dict(_elements(entry)).get(_CODEC_DELAY, b"")) * _NANOSECOND


def finish_tracks(
    file: BinaryIO,
    size: tuple[int, int],
    aspect: Fraction | None,
    delays: Mapping[int, Fraction | None],
    mastering: bytes = b"",
    light: bytes = b"",
) -> None:
    """Rewrites the tracks in place. The video is first, and `delays` are those of sound, by index.

    `mastering` and `light` are as H.265 lays them out.
    """
    video, *others = _entries(file)
    video = _with_lights(video, mastering, light) if mastering or light else video
    end, entries = file.tell(), [_video_entry(video, size, aspect, _room(len(delays)))]
    entries += [_delayed(entry, delays.get(index)) for index, entry in enumerate(others, 1)]
    tracks = b"".join(_element(_TRACK_ENTRY, entry) for entry in entries)
    spare = _seek_tracks(file) - len(_element(_CRC, bytes(4))) - len(tracks) - 1 - _LONG_SIZE
    tracks += _element(_VOID, bytes(spare), _LONG_SIZE)
    file.write(_element(_CRC, zlib.crc32(tracks).to_bytes(4, "little")) + tracks)
    assert file.tell() == end


def _seek_tracks(file: BinaryIO) -> int:
    """Goes to the content of the element Tracks, and returns its size."""
    file.seek(0)
    while (header := _header(file))[0] != _TRACKS:
        file.seek(0 if header[0] == _SEGMENT else header[1], io.SEEK_CUR)
    return header[1]


def _entries(file: BinaryIO) -> list[bytes]:
    return [content for kind, content in _elements(file.read(_seek_tracks(file))) if kind == _TRACK_ENTRY]


def _video_entry(entry: bytes, size: tuple[int, int], aspect: Fraction | None, padding: str) -> bytes:
    own = dict(_elements(entry))
    changes = {_NAME: own[_NAME].removesuffix(padding.encode())}
    if aspect:
        changes[_VIDEO] = _with_display_size(own[_VIDEO], size[0] * aspect, size[1])
    return _element(_CODEC_NAME, OUR_MARK) + _changed(entry, changes)


def _with_lights(entry: bytes, mastering: bytes, light: bytes) -> bytes:
    changes = (
        dict(zip((_MAX_CLL, _MAX_FALL), map(_unsigned, hdr.LIGHT.unpack(light)), strict=True))
        if light
        else {}
    )
    if mastering:
        *xy, most, least = hdr.MASTERING.unpack(mastering)
        values = *(each / 50_000 for each in (*xy[4:6], *xy[:4], *xy[6:])), most / 10_000, least / 10_000
        floats = (struct.pack(">d", value) for value in values)
        changes[_MASTERING] = b"".join(starmap(_element, enumerate(floats, _RED_X)))
    video = dict(_elements(entry))[_VIDEO]
    colour = _changed(dict(_elements(video)).get(_COLOUR, b""), changes)
    return _changed(entry, {_VIDEO: _changed(video, {_COLOUR: colour})})


def _delayed(entry: bytes, delay: Fraction | None) -> bytes:
    if delay is None:
        return entry
    return _changed(entry, {_CODEC_DELAY: _unsigned(round(delay / _NANOSECOND)) if delay else b""})


def _changed(parent: bytes, changes: Mapping[int, bytes]) -> bytes:
    """Replaces or adds children. Empty content removes one."""
    kept = [(kind, content) for kind, content in _elements(parent) if kind not in changes]
    return b"".join(_element(kind, content) for kind, content in (*kept, *changes.items()) if content)


def _with_display_size(video: bytes, width: Fraction, height: int) -> bytes:
    """A width that is not whole is given as a ratio."""
    ratio = (width / height).limit_denominator(1 << 16)
    values = (
        (int(width), height, _PIXELS)
        if width.denominator == 1
        else (*ratio.as_integer_ratio(), _ASPECT_RATIO)
    )
    kinds = (_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT)
    return _changed(video, dict(zip(kinds, map(_unsigned, values), strict=True)))


def _unsigned(value: int) -> bytes:
    return value.to_bytes(max(-(-value.bit_length() // 8), 1))


def _number(file: BinaryIO) -> bytes:
    """Reads an integer of variable size, whose leading zeros count its further bytes."""
    first = file.read(1)
    return first + file.read(8 - first[0].bit_length())


def _header(file: BinaryIO) -> tuple[int, int]:
    """Reads an element's ID and size."""
    kind, size = _number(file), _number(file)
    return int.from_bytes(kind), int.from_bytes(size) - (1 << 7 * len(size))


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    file = io.BytesIO(data)
    while file.tell() < len(data):
        kind, size = _header(file)
        yield kind, file.read(size)


def _element(kind: int, content: bytes, size_bytes: int = 0) -> bytes:
    size_bytes = size_bytes or -(-(len(content) + 1).bit_length() // 7)  # all ones would mean unknown
    return _unsigned(kind) + (1 << 7 * size_bytes | len(content)).to_bytes(size_bytes) + content
