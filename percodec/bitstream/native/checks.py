"""The check that ends each unit of a native stream. docs/format/container.md is the specification."""

from __future__ import annotations

import zlib

from percodec.bitstream import nal
from percodec.bitstream.params import CodedPicture, Position

_CRC_BYTES = 4


def check_size(nal_type: int) -> int:
    """An end unit's count is compared with the pictures read, so it needs less. So does a small picture."""
    return {nal.NATIVE_END: 1, nal.NATIVE_SMALL_PICTURE: 2}.get(nal_type, _CRC_BYTES)


def unit_crc(header_crc: int, annex: bytes, nal_type: int, body: bytes) -> int:
    """Returns the CRC-32 of the stream header, the annex, and the unit up to its check."""
    return zlib.crc32(body, zlib.crc32(annex + nal.header(nal_type), header_crc))


def check_bytes(crc: int, nal_type: int) -> bytes:
    """The last bit is set, since a unit may not end in a zero byte."""
    return (crc | 1).to_bytes(_CRC_BYTES)[-check_size(nal_type) :]


class ReferenceCrcs:
    """Holds the CRC of each reference picture's unit, by picture order. Pictures come in coding order."""

    def __init__(self) -> None:
        self._crcs: dict[int, int] = {}

    def missing(self, coded: CodedPicture) -> list[int]:
        """Returns the orders of those references of a picture that have not been added."""
        return [order for order in coded.references if order not in self._crcs]

    def tied(self, crc: int, coded: CodedPicture) -> int:
        """Continues a picture's CRC over those of its references."""
        crcs = (self._crcs[order].to_bytes(_CRC_BYTES) for order in sorted(coded.references))
        return zlib.crc32(b"".join(crcs), crc)

    def add(self, position: Position, crc: int) -> None:
        self._crcs = {order: self._crcs[order] for order in position.kept if order in self._crcs}
        self._crcs[position.order] = crc
