"""Write a native stream. docs/format/container.md is the specification."""

from __future__ import annotations

import zlib

from percodec.bitstream import nal
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.native import units as native
from percodec.bitstream.params import CodedPicture, Sequence

SMALL = 256  # bytes, below which a predicted picture has the shorter check


class NativeWriter:
    def __init__(self, sequence: Sequence, still: bool) -> None:
        self._sequence = sequence
        self._header = native.write_header(sequence)
        self._seed = zlib.crc32(self._header)
        self.still = still

    def picture(self, coded: CodedPicture, digest: PictureHash | None, index: int) -> bytes:
        body = native.write_picture(self._sequence, coded, digest, index)
        nal_type = nal.NATIVE_SMALL_PICTURE if coded.references and len(body) < SMALL else nal.NATIVE_PICTURE
        unit = sealed(self._seed, nal.NATIVE_LAST_PICTURE if self.still else nal_type, body)
        return unit if index else nal.pack(nal.NATIVE_HEADER, self._header) + unit

    def finish(self, count: int) -> bytes:
        return b"" if self.still else sealed(self._seed, nal.NATIVE_END, native.write_end(count))


def sealed(seed: int, nal_type: int, body: bytes) -> bytes:
    return nal.pack(nal_type, body + native.check_bytes(seed, nal_type, body))
