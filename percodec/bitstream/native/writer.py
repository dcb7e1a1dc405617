"""Write a native stream. docs/format/container.md is the specification."""

from __future__ import annotations

import zlib

from percodec.bitstream import nal
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.native import units as native
from percodec.bitstream.native.annex import Annex, write_annex
from percodec.bitstream.native.checks import ReferenceCrcs, check_bytes, unit_crc
from percodec.bitstream.params import CodedPicture, Sequence

SMALL = 256  # bytes, below which a predicted picture has the shorter check


class NativeWriter:
    def __init__(self, sequence: Sequence, still: bool) -> None:
        self._sequence = sequence
        self._header = native.write_header(sequence)
        self._header_crc = zlib.crc32(self._header)
        self.still = still

    def picture(
        self,
        coded: CodedPicture,
        digest: PictureHash | None,
        index: int,
        annex: Annex,
        crcs: ReferenceCrcs | None,
    ) -> bytes:
        """Returns the picture's unit, after the stream header if it is the first, and after any annex."""
        body, annex_payload = native.write_picture(self._sequence, coded, digest, index), write_annex(annex)
        nal_type = nal.NATIVE_SMALL_PICTURE if coded.references and len(body) < SMALL else nal.NATIVE_PICTURE
        if self.still:
            nal_type = nal.NATIVE_LAST_PICTURE
        crc = unit_crc(self._header_crc, annex_payload, nal_type, body)
        if crcs and self._sequence.extensions.tied_checks:
            crc = crcs.tied(crc, coded)
            crcs.add(coded.position, crc)
        units = [] if index else [nal.pack(nal.NATIVE_HEADER, self._header)]
        if annex_payload:
            units.append(nal.pack(nal.NATIVE_ANNEX, annex_payload))
        return b"".join((*units, nal.pack(nal_type, body + check_bytes(crc, nal_type))))

    def finish(self, count: int) -> bytes:
        if self.still:
            return b""
        body = native.write_end(count)
        crc = unit_crc(self._header_crc, b"", nal.NATIVE_END, body)
        return nal.pack(nal.NATIVE_END, body + check_bytes(crc, nal.NATIVE_END))
