"""Write a native stream. docs/container.md is the specification."""

from __future__ import annotations

import zlib

from percodec.bitstream import nal, native
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.params import CodedPicture, Sequence


class NativeWriter:
    def __init__(self, sequence: Sequence, still: bool) -> None:
        self._header = native.write_header(sequence)
        self._seed = zlib.crc32(self._header)
        self.still = still

    def picture(self, coded: CodedPicture, digest: PictureHash | None, index: int) -> bytes:
        assert digest, "a native picture always has its samples' checksum"
        nal_type = nal.NATIVE_LAST_PICTURE if self.still else nal.NATIVE_PICTURE
        unit = _sealed(self._seed, nal_type, native.write_picture(coded, digest, index))
        return unit if index else nal.pack(nal.NATIVE_HEADER, self._header) + unit

    def finish(self, count: int) -> bytes:
        return b"" if self.still else _sealed(self._seed, nal.NATIVE_END, native.write_end(count))


def _sealed(seed: int, nal_type: int, body: bytes) -> bytes:
    return nal.pack(nal_type, body + native.check_bytes(seed, nal_type, body))


def repair_checksums(stream: bytes) -> bytes:
    """Give each native unit of a mutated stream a right check, so that a fuzzer reaches the parsers."""
    first, *units = stream.split(nal.START_CODE)
    parts = [first]
    seed = 0
    for data in units:
        unit = nal.Unit(data, len(data))
        if unit.type == nal.NATIVE_HEADER:
            seed = zlib.crc32(unit.payload)
        if unit.type in (*nal.NATIVE_PICTURE_TYPES, nal.NATIVE_END):
            parts.append(_sealed(seed, unit.type, unit.payload[: -native.check_size(unit.type)]))
        else:
            parts.append(nal.START_CODE + data)
    return b"".join(parts)
