"""Hashes of decoded samples: the three of D.3.20, and the native stream's CRC-32."""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from percodec.jit import U8, U16, Ptr, kernel, table
from percodec.picture import Format, Plane
from percodec.threads import share

SEI_HASHES = {"md5": 16, "crc": 2, "checksum": 4}  # in hash_type order: bytes a plane

_BAND_AREA = 1 << 20  # bounds the copies made of a large plane
_CRC_START = 0x1D0F  # equals D.3.20's start of 0xFFFF with its 16 appended zero bits
_CRC_POLYNOMIAL = 0x1021
_CRC_RUN = 16  # bytes at a time


def _crc_table() -> Ptr[U16]:
    """Row n has the CRC of each byte with n zero bytes after it."""
    rows, crcs = [], np.arange(256) << 8
    for _ in range(_CRC_RUN):
        for _ in range(8):
            crcs = (crcs << 1 & 0xFFFF) ^ (crcs >> 15) * _CRC_POLYNOMIAL
        rows.append(crcs)
    return table(U16, rows)


_CRC_TABLE = _crc_table()


@dataclass(frozen=True)
class PictureHash:
    kind: str  # one of SEI_HASHES, or "crc32"
    digest: bytes


def hash_planes(kind: str, planes: Iterable[Plane], format: Format, threads: int = 1) -> PictureHash:
    """Hash a picture at its coded size. Planes past the format's, such as alpha, are left out."""
    planes = islice(planes, len(format.plane_shapes))
    wide = format.bit_depth > 8
    if kind == "crc32":
        crc = 0
        for plane in planes:
            for band in _bands(plane, wide):
                crc = zlib.crc32(band.data, crc)
        return PictureHash(kind, crc.to_bytes(4))
    function = {"md5": _md5, "crc": _crc, "checksum": _checksum}[kind]
    return PictureHash(kind, b"".join(share(function, [_bands(plane, wide) for plane in planes], threads)))


def _bands(plane: Plane, wide: bool) -> Iterator[Plane]:
    rows = _BAND_AREA // plane.shape[1]
    for top in range(0, len(plane), rows):
        yield plane[top : top + rows].astype("<u2" if wide else "u1", order="C")


def _md5(bands: Iterable[Plane]) -> bytes:
    md5 = hashlib.md5(usedforsecurity=False)
    for band in bands:
        md5.update(band.data)
    return md5.digest()


@kernel
def update_crc(crc: int, data: Ptr[U8], length: int) -> int:
    """As `binascii.crc_hqx`, which goes byte by byte."""
    whole, first_row = length - length % _CRC_RUN, _CRC_TABLE + 256 * (_CRC_RUN - 1)
    for start in range(0, whole, _CRC_RUN):
        run, rest = data + start, 0
        for place in range(2, _CRC_RUN):
            rest ^= first_row[run[place] - 256 * place]
        crc = rest ^ first_row[run[0] ^ crc >> 8] ^ first_row[(run[1] ^ crc & 0xFF) - 256]
    for at in range(whole, length):
        crc = (crc & 0xFF) << 8 ^ _CRC_TABLE[data[at] ^ crc >> 8]
    return crc


def _crc(bands: Iterable[Plane]) -> bytes:
    crc = _CRC_START
    for band in bands:
        octets: Any = band.view(np.uint8)
        crc = update_crc(crc, octets, band.nbytes)
    return crc.to_bytes(2)


def _checksum(bands: Iterable[Plane]) -> bytes:
    total = top = 0
    for band in bands:
        rows, columns = band.shape
        mask = _fold(top, rows)[:, None] ^ _fold(0, columns)
        octets = band.view(np.uint8).reshape(rows, columns, -1)
        total += sum(int((octets[..., i] ^ mask).sum(dtype=np.uint64)) for i in range(band.itemsize))
        top += rows
    return (total & 0xFFFFFFFF).to_bytes(4)


def _fold(start: int, count: int) -> Plane:
    positions = np.arange(start, start + count)
    return ((positions & 0xFF) ^ (positions >> 8)).astype(np.uint8)
