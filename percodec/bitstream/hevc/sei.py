"""Supplemental messages (7.3.5): the picture hash, the buffer's times, and what the source was."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from uuid import UUID

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.formats import read_format, write_format
from percodec.bitstream.hashes import SEI_HASHES, PictureHash
from percodec.bitstream.hevc.hrd import Buffer, Timing
from percodec.bitstream.hevc.sps import plain_source
from percodec.bitstream.hevc.vui import as_signalled, has_fields
from percodec.bitstream.params import Sequence
from percodec.errors import StreamError
from percodec.media import hdr
from percodec.picture import HDR10_PLUS_CODES, Chroma, Format

_PERIOD, _TIMING, _USER_DATA, _PICTURE_HASH, _MASTERING_DISPLAY, _LIGHT_LEVELS = 0, 1, 5, 132, 137, 144
_REGISTERED = 4  # user data by ITU-T T.35, of which these codes open AFGS1
_GRAIN_CODES = bytes.fromhex("b5 5890 01")
_PIC_STRUCTS = {"t": 3, "b": 4}  # Table D.2: a frame, and which of its fields is shown first
_INTERLACED, _PROGRESSIVE = 0, 1  # source_scan_type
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


def key_frame_messages(sequence: Sequence) -> list[bytes]:
    """The payloads of the prefix SEI units that follow the parameter sets."""
    source = sequence.source
    told = Description(None, hdr.mastering_display(source), hdr.light_levels(source))
    bodies = {
        _MASTERING_DISPLAY: told.mastering,
        _LIGHT_LEVELS: told.light,
        _USER_DATA: _source_body(sequence, told),
    }
    return [_message(payload_type, body) for payload_type, body in bodies.items() if body]


def picture_messages(grain: bytes, hdr10_plus: bytes) -> list[bytes]:
    """Returns the payloads of the prefix SEI units that hold for one picture."""
    return [_message(_REGISTERED, body) for body in (grain and _GRAIN_CODES + grain, hdr10_plus) if body]


def timing_messages(sequence: Sequence, buffer: Buffer | None, timing: Timing, *, key: bool) -> list[bytes]:
    """The payloads of the prefix SEI units that must come before all others of a picture."""
    period, bits = BitWriter(), BitWriter()
    if has_fields(sequence.format):
        bits.u(4, _PIC_STRUCTS[sequence.format.interlace])
        bits.u(2, _INTERLACED)
        bits.flag(False)  # duplicate_flag
    if buffer:
        buffer.write_delays(bits, timing)
        if key:
            buffer.write_period(period, timing)
    return [
        _message(kind, _aligned(body)) for kind, body in ((_PERIOD, period), (_TIMING, bits)) if len(body)
    ]


def _aligned(bits: BitWriter) -> bytes:
    """A body that ends with a whole byte has no stop bit (D.2.1)."""
    size = -(-len(bits) // 8)
    return bits.finish()[:size]


def _source_body(sequence: Sequence, told: Description) -> bytes:
    """Our own message; empty if the SPS and the standard's messages say enough."""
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
    if equivalent == replace(told.source(base, field_info=False), interlace=sequence.format.interlace):
        return b""
    bits = BitWriter()
    write_format(bits, source, base)
    return _SOURCE_UUID + bits.finish()


@dataclass(frozen=True)
class Description:
    """The bodies of the messages that say what the source was."""

    own: bytes | None = None
    mastering: bytes = b""
    light: bytes = b""
    timing: bytes = b""  # its first byte
    grain: bytes = b""  # these two hold for one picture only
    hdr10_plus: bytes = b""

    def with_unit(self, payload: bytes) -> Description:
        """With what a prefix SEI unit adds."""
        found = self
        for payload_type, body in _messages(payload):
            if payload_type == _USER_DATA and body.startswith(_SOURCE_UUID):
                found = replace(found, own=body[len(_SOURCE_UUID) :])
            elif payload_type == _MASTERING_DISPLAY:
                found = replace(found, mastering=body)
            elif payload_type == _LIGHT_LEVELS:
                found = replace(found, light=body)
            elif payload_type == _TIMING:
                found = replace(found, timing=body[:1])
            elif payload_type == _REGISTERED and body.startswith(_GRAIN_CODES):
                found = replace(found, grain=body[len(_GRAIN_CODES) :])
            elif payload_type == _REGISTERED and body.startswith(HDR10_PLUS_CODES):
                found = replace(found, hdr10_plus=body)
        return found

    def after(self, earlier: Description) -> Description:
        """What holds from here on. A format has one order of fields, so the first picture's stays."""
        return Description(
            self.own or earlier.own,
            self.mastering or earlier.mastering,
            self.light or earlier.light,
            earlier.timing or self.timing,
        )

    def source(self, base: Format, *, field_info: bool) -> Format:
        """`base` is what the SPS says. Our own message, if there is one, says all the rest."""
        if self.own:
            bits = BitReader(self.own, "description of the source")
            source = read_format(bits, base)
            bits.finish()
            return replace(source, alpha=False)
        if field_info and self.timing and base.interlace != "p":
            bits = BitReader(self.timing, "timing message")
            orders = {code: order for order, code in _PIC_STRUCTS.items()}
            if (order := orders.get(bits.u(4))) and bits.u(2) != _PROGRESSIVE:
                base = replace(base, interlace=order)
        return replace(base, metadata=tuple(hdr.chunks(self.mastering, self.light).items()))
