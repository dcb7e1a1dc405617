"""NAL units (7.3.1) and the byte stream that carries them (Annex B)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from percodec.bitstream.validate import MAX_HEADER_BYTES

# Table 7-1.
TRAIL_R, RADL_N, RADL_R, RASL_N, RASL_R = 1, 6, 7, 8, 9
BLA_W_LP, IDR_W_RADL, IDR_N_LP, CRA = 16, 19, 20, 21
VPS, SPS, PPS, END_OF_SEQUENCE, END_OF_STREAM, FILLER, PREFIX_SEI, SUFFIX_SEI = 32, 33, 34, 36, 37, 38, 39, 40
DOLBY_VISION = 62  # an unspecified type, which its RPUs take
SLICE_TYPES = frozenset((*range(10), *range(BLA_W_LP, CRA + 1)))

NATIVE_TYPES = range(48, 54)
NATIVE_HEADER, NATIVE_PICTURE, NATIVE_LAST_PICTURE, NATIVE_END = NATIVE_TYPES[:4]
NATIVE_ANNEX, NATIVE_SMALL_PICTURE = NATIVE_TYPES[4:]
NATIVE_PICTURE_TYPES = (NATIVE_PICTURE, NATIVE_LAST_PICTURE, NATIVE_SMALL_PICTURE)
NATIVE_SIDE_TYPES = range(54, 64)  # a decoder of pictures skips these; the last six are reserved
NATIVE_MOVIE, NATIVE_TRACK, NATIVE_PACKETS, NATIVE_INDEX = NATIVE_SIDE_TYPES[:4]

START_CODE = b"\0\0\1"
HEADER_BYTES = 2
NO_TYPE = -1

_CHUNK = 1 << 16
_SNIFF = 12  # bytes enough to name a foreign file
_NEEDS_ESCAPE = re.compile(b"\0\0(?=[\0-\3])")
_ESCAPE = b"\0\0\3"
_FORBIDDEN = re.compile(b"\0\0(?:[\0-\2]|\3[^\0-\3])")  # 7.4.2


@dataclass(frozen=True)
class NalUnit:
    """A NAL unit as it lies in the stream, or a stretch of bytes that should have been one."""

    data: bytes  # with its header and emulation prevention bytes
    size: int  # with its start code and padding
    padding: int = 0  # zero bytes behind it
    fault: str = ""

    @property
    def type(self) -> int:
        return self.data[0] >> 1 & 63 if self.data else NO_TYPE

    @property
    def layer(self) -> int:
        return int.from_bytes(self.data[:HEADER_BYTES]) >> 3 & 63

    @property
    def sub_layer(self) -> int:
        return (self.data[1] & 7) - 1

    @property
    def is_vps(self) -> bool:
        """Also looks at vps_reserved_0xffff_16bits, so that a damaged type does not pass."""
        return self.type == VPS and self.data[4:6] == b"\xff\xff"

    @property
    def payload(self) -> bytes:
        return unescape(self.data[HEADER_BYTES:])


def header(nal_type: int, sub_layer: int = 0) -> bytes:
    return bytes((nal_type << 1, 1 + sub_layer))


def pack(nal_type: int, payload: bytes, *, zero_byte: bool = False, sub_layer: int = 0) -> bytes:
    """A unit with its start code. B.2.2 wants `zero_byte` on parameter sets and to open a picture."""
    return bytes(zero_byte) + START_CODE + header(nal_type, sub_layer) + escape(payload)


def escape(payload: bytes) -> bytes:
    return _NEEDS_ESCAPE.sub(_ESCAPE, payload)


def unescape(data: bytes) -> bytes:
    return data.replace(_ESCAPE, b"\0\0")


def escaped_length(data: bytes, count: int) -> int:
    """How many bytes of `data` hold the first `count` bytes of its payload."""
    found = data.find(_ESCAPE, 0, count)
    while found >= 0:
        count += 1
        found = data.find(_ESCAPE, found + len(_ESCAPE), count)
    return count


def split(file: BinaryIO, max_picture_bytes: int, head: bytes = b"") -> Iterator[NalUnit]:
    """Cut `head` and the file into units. What is too long, or lies before any start code, is not kept."""
    read = getattr(file, "read1", file.read)  # read1 does not wait for a pipe to fill
    buffer = bytearray(head)
    searched = 0
    lead = 0  # the length of the start code in front of the buffer; 0 before the first
    skipping = False  # the present stretch has been reported already
    while True:
        found = buffer.find(START_CODE, searched)
        if found >= 0:
            zero_byte = found > 0 and buffer[found - 1] == 0
            if not skipping:
                yield from _finished(bytes(buffer[: found - zero_byte]), lead, max_picture_bytes)
            del buffer[: found + len(START_CODE)]
            searched, lead, skipping = 0, len(START_CODE) + zero_byte, False
            continue
        if not skipping and len(buffer) >= _SNIFF and (unit := _refused(buffer, lead, max_picture_bytes)):
            skipping = True
            yield unit
        if skipping:
            del buffer[: -len(START_CODE)]
        searched = max(0, len(buffer) - len(START_CODE) + 1)
        chunk = read(_CHUNK)
        if not chunk:
            break
        buffer += chunk
    if not skipping:
        yield from _finished(bytes(buffer), lead, max_picture_bytes)


def _finished(stretch: bytes, lead: int, max_picture_bytes: int) -> Iterator[NalUnit]:
    if refused := _refused(stretch, lead, max_picture_bytes):
        yield refused
    elif lead:
        data = stretch.rstrip(b"\0")
        fault = ""
        if len(data) < HEADER_BYTES:
            fault = "a NAL unit ends inside its header: the stream is cut or damaged"
        elif data[0] & 0x80 or not data[1] & 7:
            fault = "a NAL unit has an impossible header: the stream is damaged, or is not HEVC"
        elif _FORBIDDEN.search(data):
            fault = "a NAL unit holds a forbidden byte pattern: the stream is damaged"
        yield NalUnit(data, lead + len(stretch), len(stretch) - len(data), fault)


def _refused(stretch: bytes | bytearray, lead: int, max_picture_bytes: int) -> NalUnit | None:
    """The fault of a stretch, if it shows before the stretch has ended."""
    if not lead:
        if stretch.count(0) == len(stretch) <= _CHUNK:
            return None
        return NalUnit(b"", len(stretch), fault=_foreign(bytes(stretch[:_SNIFF])))
    unit = NalUnit(bytes(stretch[:HEADER_BYTES]), len(stretch))
    is_picture = unit.type in SLICE_TYPES or unit.type in NATIVE_PICTURE_TYPES
    limit = max_picture_bytes if is_picture else MAX_HEADER_BYTES
    if len(stretch) <= limit:
        return None
    remedy = "raise --max-pixels if the stream is sound" if is_picture else "the stream is damaged"
    return NalUnit(
        unit.data, unit.size, fault=f"a NAL unit is longer than the limit of {limit} bytes: {remedy}"
    )


def _foreign(start: bytes) -> str:
    if start[4:8] == b"ftyp" or start.startswith(b"\x1a\x45\xdf\xa3"):
        return (
            "this is an MP4 or Matroska file, not a bare stream: "
            "extract HEVC from it with ffmpeg -i FILE -c:v copy -f hevc out.hevc"
        )
    if start.startswith((b"YUV4MPEG2", b"\x89PNG", b"\xff\xd8\xff")):
        return "this is a picture or video file, not a coded stream: pcenc is the command that takes it"
    return "this is not a percodec or HEVC stream, or its start is damaged: it opens with no start code"
