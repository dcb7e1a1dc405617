"""The payloads of a native stream's units. docs/format/container.md is the specification."""

from __future__ import annotations

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

from percodec.bitstream import nal
from percodec.bitstream.bits import BitReader, BitWriter
from percodec.bitstream.formats import read_format, write_format
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.hevc.pps import (
    deblocking_of,
    read_deblocking,
    read_qp_offsets,
    with_deblocking,
    write_deblocking,
)
from percodec.bitstream.native import tool_flags
from percodec.bitstream.native.inter import read_inter, read_position, write_inter, write_position
from percodec.bitstream.params import CodedPicture, Position, Sequence, SliceHeader
from percodec.bitstream.scaling import read_scaling_lists, write_scaling_lists
from percodec.bitstream.validate import substream_count
from percodec.errors import StreamError, UnsupportedError
from percodec.picture import MAX_SIDE, Format

SIGNATURE = b"PCV"
VERSION = 1

_PREAMBLE_BYTES = len(SIGNATURE) + 1
_SAMPLE_CRC_BYTES = 4
_SIDE_BITS = 15
_QP_BITS, _LOWEST_QP = 7, -48
_WIDTH_BITS = 5  # of the field that gives the width of substream sizes
_MAX_PICTURES = (1 << 48) - 1

# Fields of Sequence, in stream order: name -> (bits, lowest value).
_SIZES = {
    "ctu_log2": (2, 4),
    "min_cu_log2": (2, 3),
    "min_tu_log2": (2, 2),
    "max_tu_log2": (2, 2),
    "max_tu_depth": (3, 0),
}
_FLAGS = ("strong_smoothing", "sign_hiding", "transform_skip", "transquant_bypass", "sao", "wavefronts")


def write_header(sequence: Sequence) -> bytes:
    format = sequence.format
    bits = BitWriter()
    tool_flags.write_extensions(bits, sequence.extensions)
    bits.u(_SIDE_BITS, format.width - 1)
    bits.u(_SIDE_BITS, format.height - 1)
    write_format(bits, format, Format(width=format.width, height=format.height))
    write_format(bits, sequence.source, format)
    for margin in sequence.margins:
        bits.ue(margin)
    for name, (width, lowest) in _SIZES.items():
        bits.u(width, getattr(sequence, name) - lowest)
    for name in _FLAGS:
        bits.flag(getattr(sequence, name))
    bits.ue(0 if sequence.qp_group_log2 is None else 1 + sequence.ctu_log2 - sequence.qp_group_log2)
    bits.se(sequence.cb_qp_offset)
    bits.se(sequence.cr_qp_offset)
    bits.flag(sequence.scaling_lists)
    if sequence.scaling_lists:
        write_scaling_lists(bits, sequence.scaling_lists, inter=bool(sequence.extensions.inter))
    if sequence.extensions.inter:
        write_inter(bits, sequence.inter)
    return SIGNATURE + bytes((VERSION,)) + bits.finish()


def check_preamble(payload: bytes) -> None:
    """Judges the signature and the version before any check, which another version might define otherwise."""
    if len(payload) <= _PREAMBLE_BYTES or not payload.startswith(SIGNATURE):
        raise StreamError("the stream's header lacks percodec's signature: it is cut, damaged, or foreign")
    if (version := payload[len(SIGNATURE)]) != VERSION:
        raise UnsupportedError(
            f"the stream is of format version {version}, and this release reads version {VERSION}: "
            "upgrade percodec, unless the header is damaged"
        )


def read_header(payload: bytes) -> Sequence:
    """The result is not yet validated."""
    bits = BitReader(payload[_PREAMBLE_BYTES:], "stream header")
    extensions = tool_flags.read_extensions(bits)
    format = read_format(bits, Format(width=bits.u(_SIDE_BITS) + 1, height=bits.u(_SIDE_BITS) + 1))
    source = read_format(bits, format)
    values: dict[str, Any] = {"margins": tuple(bits.ue("a margin", MAX_SIDE) for _ in range(4))}
    values |= {name: lowest + bits.u(width) for name, (width, lowest) in _SIZES.items()}
    values |= {name: bits.flag() for name in _FLAGS}
    group = bits.ue("the quantisation group", 5)
    values["qp_group_log2"] = 1 + values["ctu_log2"] - group if group else None
    values["cb_qp_offset"], values["cr_qp_offset"] = read_qp_offsets(bits)
    values["scaling_lists"] = read_scaling_lists(bits, inter=bool(extensions.inter)) if bits.flag() else None
    if extensions.inter:
        values["inter"] = read_inter(bits)
    bits.finish()
    return Sequence(format=format, source=source, native=True, extensions=extensions, **values)


def write_picture(sequence: Sequence, coded: CodedPicture, digest: PictureHash | None, index: int) -> bytes:
    header = coded.header
    bits = BitWriter()
    bits.ue(index)
    if sequence.extensions.inter:
        write_position(bits, sequence, coded)
        bits.flag(digest)
    bits.u(_QP_BITS, header.qp - _LOWEST_QP)
    if bits.flag(header.cb_qp_offset or header.cr_qp_offset):
        bits.se(header.cb_qp_offset)
        bits.se(header.cr_qp_offset)
    bits.flag(header.sao_luma)
    bits.flag(header.sao_chroma)
    write_deblocking(bits, deblocking_of(header))
    tool_flags.write_picture_extensions(bits, sequence.extensions, header.extensions)
    bits.ue(len(coded.alpha))
    if sizes := [len(substream) - 1 for substream in coded.substreams[:-1]]:
        width = max(sizes).bit_length()
        bits.u(_WIDTH_BITS, width)
        for size in sizes:
            bits.u(width, size)
    return b"".join((bits.finish(), digest.digest if digest else b"", coded.alpha, *coded.substreams))


def is_first(unit: nal.NalUnit) -> bool:
    """Says whether a unit is a picture of index 0, whose code is a single 1 bit."""
    return unit.type in nal.NATIVE_PICTURE_TYPES and unit.data[nal.HEADER_BYTES :][:1] >= b"\x80"


def read_index(body: bytes) -> int:
    """A picture unit opens with its index, and an end unit with the index after the last."""
    return BitReader(body, "picture header").ue("the picture's index", _MAX_PICTURES)


def read_picture(body: bytes, sequence: Sequence) -> tuple[CodedPicture, PictureHash | None]:
    """The result is not yet validated."""
    bits = BitReader(body, "picture header")
    bits.ue("the picture's index", _MAX_PICTURES)
    position, fields = read_position(bits, sequence) if sequence.extensions.inter else (Position(), {})
    has_crc = not sequence.extensions.inter or bits.flag()
    qp = _LOWEST_QP + bits.u(_QP_BITS)
    blue, red = read_qp_offsets(bits) if bits.flag() else (0, 0)
    header = SliceHeader(
        qp=qp, cb_qp_offset=blue, cr_qp_offset=red, sao_luma=bits.flag(), sao_chroma=bits.flag(), **fields
    )
    header = with_deblocking(header, read_deblocking(bits))
    header = replace(header, extensions=tool_flags.read_picture_extensions(bits, sequence.extensions))
    sizes = [_SAMPLE_CRC_BYTES * has_crc, bits.ue("the size of the alpha data")]
    if count := substream_count(sequence) - 1:
        width = bits.u(_WIDTH_BITS)
        sizes += [bits.u(width) + 1 for _ in range(count)]
    starts = list(accumulate(sizes, initial=bits.align()))
    if starts[-1] >= len(body):
        raise StreamError("the picture is shorter than its header says: the stream is damaged")
    crc, alpha, *substreams = (body[start:end] for start, end in pairwise((*starts, len(body))))
    digest = PictureHash("crc32", crc) if has_crc else None
    return CodedPicture(header, tuple(substreams), alpha, position), digest


def write_end(count: int) -> bytes:
    bits = BitWriter()
    bits.ue(count)
    return bits.finish()
