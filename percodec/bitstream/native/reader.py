"""Check the units of a native stream, and their order. docs/container.md is the specification."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from percodec.bitstream import nal
from percodec.bitstream.native import units as native
from percodec.bitstream.native.tool_flags import tool_names
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.params import Sequence
from percodec.bitstream.records import Damage, StreamInfo, StreamPicture
from percodec.bitstream.validate import check_area, check_picture, check_sequence
from percodec.errors import StreamError

_MAX_GAP = 32  # lost pictures reported for one gap, so that a few bytes cannot ask for a long video


@dataclass
class _Run:
    """A header, and how far its pictures have come."""

    header: bytes
    seed: int
    sequence: Sequence | StreamError | None = None  # parsed once a picture's check has vouched for it
    expected: int = 0  # the next index
    unreadable: int = 0  # picture units since the last sound one, all reported already
    ended: bool = False


class NativeReader:
    def __init__(self, numbering: Numbering, max_pixels: int) -> None:
        self._numbering = numbering
        self._max_pixels = max_pixels
        self._run: _Run | None = None

    def feed(self, unit: nal.NalUnit) -> Iterator[StreamPicture | Damage]:
        self._numbering.size += unit.size
        is_picture = unit.type in nal.NATIVE_PICTURE_TYPES
        try:
            self._check_frame(unit)
            if unit.type == nal.NATIVE_HEADER:
                payload = unit.payload
                native.check_preamble(payload)
                yield from self.close()
                self._run = _Run(payload, zlib.crc32(payload))
            else:
                yield from self._read_checked(unit)
        except StreamError as error:
            if self._run and is_picture:
                self._run.unreadable += 1
            yield self._numbering.damage(error, lost=is_picture)
        else:
            if unit.padding:
                yield self._numbering.damage(
                    "stray zero bytes follow a unit: the stream is cut or damaged", lost=False
                )

    def close(self) -> Iterator[Damage]:
        run, self._run = self._run, None
        if run and not run.ended:
            yield self._numbering.damage("the stream is cut: its end is missing", lost=False)

    def _check_frame(self, unit: nal.NalUnit) -> None:
        if unit.fault:
            raise StreamError(unit.fault)
        if unit.type not in nal.NATIVE_TYPES or not unit.data.startswith(nal.header(unit.type)):
            raise StreamError("a NAL unit is out of place: the stream is damaged, or is not HEVC or percodec")

    def _read_checked(self, unit: nal.NalUnit) -> Iterator[StreamPicture | Damage]:
        run = self._run
        if not run:
            raise StreamError("the stream's header is missing or damaged")
        payload, size = unit.payload, native.check_size(unit.type)
        body = payload[:-size]
        if payload[-size:] != native.check_bytes(run.seed, unit.type, body):
            what = "end of the stream" if unit.type == nal.NATIVE_END else "picture"
            what += "" if run.sequence else ", or the header before it,"
            raise StreamError(
                f"the {what} fails its checksum: the stream is cut or damaged, or has stray bytes"
            )
        index = native.read_index(body)
        yield from self._report_gap(run, index)
        run.expected, run.unreadable, run.ended = index, 0, unit.type != nal.NATIVE_PICTURE
        if unit.type == nal.NATIVE_END:
            return
        sequence = self._sequence(run)
        coded, digest = native.read_picture(body, sequence)
        check_picture(sequence, coded)
        run.expected += 1
        info = StreamInfo(version=native.VERSION, tools=tool_names(sequence.extensions))
        yield self._numbering.picture(sequence, coded, info, digest)

    def _report_gap(self, run: _Run, index: int) -> Iterator[Damage]:
        if run.ended or index < run.expected:
            cause = "a unit is repeated or out of order, or a header is missing: the stream is damaged"
            yield self._numbering.damage(cause, lost=False)
            return
        for _ in range(min(index - run.expected - run.unreadable, _MAX_GAP)):
            yield self._numbering.damage("the picture is missing: the stream is damaged", lost=True)

    def _sequence(self, run: _Run) -> Sequence:
        if run.sequence is None:
            try:
                sequence = native.read_header(run.header)
                check_sequence(sequence)
                check_area(sequence, self._max_pixels)
                run.sequence = sequence
            except StreamError as error:
                run.sequence = error
        if isinstance(run.sequence, StreamError):
            raise run.sequence.with_traceback(None)
        return run.sequence
