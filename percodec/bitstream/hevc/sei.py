"""Supplemental messages (7.3.5): the picture hash, and our description of the source."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from uuid import UUID

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.formats import read_format, write_format
from percodec.bitstream.hashes import SEI_HASHES, PictureHash
from percodec.bitstream.hevc.sps import plain_source
from percodec.bitstream.hevc.vui import as_signalled
from percodec.bitstream.params import Sequence
from percodec.errors import StreamError
from percodec.picture import Chroma, Format

_USER_DATA, _PICTURE_HASH = 5, 132
_SOURCE_UUID = UUID("9d3b6c52-71e4-4f0a-b8c7-5e2a1f64d093").bytes
_STOP = b"\x80"
_NUMBER = re.compile(b"\xff*[^\xff]")


def _number(value: int) -> bytes:
    return b"\xff" * (value // 255) + bytes((value % 255,))


def _message(payload_type: int, body: bytes) -> bytes:
    return _number(payload_type) + _number(len(body)) + body + _STOP


def _messages(payload: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position < len(payload) - len(_STOP):
        payload_type, position = _read_number(payload, position)
        size, position = _read_number(payload, position)
        if position + size >= len(payload):
            raise _damaged()
        yield payload_type, payload[position : position + size]
        position += size
    if not position or payload[position:] != _STOP:
        raise _damaged()


def _read_number(payload: bytes, position: int) -> tuple[int, int]:
    if not (found := _NUMBER.match(payload, position)):
        raise _damaged()
    return sum(found[0]), found.end()


def _damaged() -> StreamError:
    return StreamError("an SEI message has the wrong length: the stream is cut or damaged")


def write_hash(digest: PictureHash) -> bytes:
    return _message(_PICTURE_HASH, bytes((list(SEI_HASHES).index(digest.kind),)) + digest.digest)


def read_hash(payload: bytes) -> PictureHash | None:
    """The hash in a suffix SEI unit, if it has one of a known kind."""
    digest = None
    for payload_type, body in _messages(payload):
        if payload_type == _PICTURE_HASH and body and body[0] < len(SEI_HASHES):
            digest = PictureHash(list(SEI_HASHES)[body[0]], body[1:])
    return digest


def write_source(sequence: Sequence) -> bytes | None:
    """A description of the source, or None if the SPS says enough."""
    format = as_signalled(sequence.format)
    base = plain_source(format)
    source = replace(sequence.source, alpha=False)
    is_still = source.rgb or (source.chroma is Chroma.MONO and source.frame_rate is None)
    if not is_still:
        source = replace(source, bit_depth=format.bit_depth)
    # An unstated range is the limited one, and siting means nothing to a VUI outside 4:2:0.
    equivalent = replace(
        source, full_range=as_signalled(source).full_range, siting=as_signalled(source).siting
    )
    if equivalent == base:
        return None
    bits = BitWriter()
    write_format(bits, source, base)
    return _message(_USER_DATA, _SOURCE_UUID + bits.finish())


def find_source(payload: bytes) -> bytes | None:
    """The description of the source in a prefix SEI unit, if it has one."""
    description = None
    for payload_type, body in _messages(payload):
        if payload_type == _USER_DATA and body.startswith(_SOURCE_UUID):
            description = body[len(_SOURCE_UUID) :]
    return description


def read_source(description: bytes, base: Format) -> Format:
    bits = BitReader(description, "description of the source")
    source = read_format(bits, base)
    bits.finish()
    return replace(source, alpha=False)
