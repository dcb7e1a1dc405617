"""Check the units of a native stream, and their order. docs/format/container.md is the specification."""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from percodec.bitstream import nal
from percodec.bitstream.native import units as native
from percodec.bitstream.native.annex import EXACT_ALPHA, LOSSY_ALPHA, Annex, read_annex
from percodec.bitstream.native.checks import ReferenceCrcs, check_bytes, check_size, unit_crc
from percodec.bitstream.native.tool_flags import listed_tools
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.params import CodedPicture, Sequence
from percodec.bitstream.records import Damage, StreamInfo, StreamPicture
from percodec.bitstream.validate import check_area, check_picture, check_sequence
from percodec.errors import StreamError
from percodec.media.common import describe
from percodec.picture import Chroma, Format

_MAX_GAP = 32  # lost pictures reported for one gap, so that a few bytes cannot ask for a long video


@dataclass
class _Run:
    """A header, and how far its pictures have come."""

    header: bytes
    header_crc: int
    crcs: ReferenceCrcs = field(default_factory=ReferenceCrcs)
    sequence: Sequence | StreamError | None = None  # parsed once a picture's check has vouched for it
    expected: int = 0  # the next index
    unreadable: int = 0  # picture units since the last sound one, all reported already
    ended: bool = False
    annex: bytes = b""  # of the next picture, whose check vouches for it


def _tied_picture(run: _Run, nal_type: int, body: bytes) -> CodedPicture | None:
    """Parses a picture ahead of its check, if that covers the references which its header names."""
    if (
        isinstance(run.sequence, Sequence)
        and run.sequence.extensions.tied_checks
        and nal_type != nal.NATIVE_END
    ):
        with suppress(StreamError):
            return native.read_picture(body, run.sequence)[0]
    return None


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
            elif unit.type == nal.NATIVE_ANNEX:
                self._keep_annex(unit.payload)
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

    def _keep_annex(self, payload: bytes) -> None:
        run = self._run
        if not run or run.ended or not payload:
            raise StreamError("an annex is out of place: the stream is damaged")
        earlier, run.annex = run.annex, payload
        if earlier:
            raise StreamError("an annex has no picture: the stream is damaged")

    def _read_checked(self, unit: nal.NalUnit) -> Iterator[StreamPicture | Damage]:
        run = self._run
        if not run:
            raise StreamError("the stream's header is missing or damaged")
        payload, size = unit.payload, check_size(unit.type)
        body, annex, run.annex = payload[:-size], run.annex, b""
        crc = unit_crc(run.header_crc, annex, unit.type, body)
        if tied := _tied_picture(run, unit.type, body):
            if missing := run.crcs.missing(tied):
                run.unreadable += 1
                cause = f"it is predicted from the picture of POC {missing[0]}, which is missing or damaged"
                yield self._numbering.damage(cause, lost=True)
                return
            crc = run.crcs.tied(crc, tied)
        if payload[-size:] != check_bytes(crc, unit.type):
            what = "end of the stream" if unit.type == nal.NATIVE_END else "picture"
            what += "" if run.sequence else ", or the header before it,"
            raise StreamError(
                f"the {what} fails its checksum: the stream is cut or damaged, or has stray bytes"
            )
        index = native.read_index(body)
        yield from self._report_gap(run, index)
        run.expected, run.unreadable = index, 0
        run.ended = unit.type in (nal.NATIVE_LAST_PICTURE, nal.NATIVE_END)
        if unit.type == nal.NATIVE_END:
            return
        sequence = self._sequence(run)
        coded, digest = native.read_picture(body, sequence)
        check_picture(sequence, coded)
        run.crcs.add(coded.position, crc)
        duration, marks_alpha = read_annex(annex) if annex else Annex()
        kind, rest = (coded.alpha[:1], coded.alpha[1:]) if marks_alpha else (EXACT_ALPHA, coded.alpha)
        if kind not in (EXACT_ALPHA, LOSSY_ALPHA):
            raise StreamError("the picture's alpha is of no known kind: the stream is damaged")
        mask = self._lossy_alpha(rest, sequence.source) if kind == LOSSY_ALPHA else None
        run.expected += 1
        info = StreamInfo(version=native.VERSION, tools=listed_tools(sequence.extensions))
        picture = self._numbering.picture(sequence, replace(coded, alpha=b"" if mask else rest), info, digest)
        yield replace(picture, duration=duration, lossy_alpha=mask)

    def _lossy_alpha(self, data: bytes, source: Format) -> StreamPicture:
        """It is a stream of its own. Without an annex, it can hold no further one."""
        units = list(islice(nal.split(io.BytesIO(data), len(data)), 3))
        reader = NativeReader(Numbering(), self._max_pixels)
        is_still = [unit.type for unit in units] == [nal.NATIVE_HEADER, nal.NATIVE_LAST_PICTURE]
        found = [item for unit in units for item in reader.feed(unit)] if is_still else []
        if len(found) != 1 or not isinstance(found[0], StreamPicture) or found[0].coded.references:
            raise StreamError("the picture's alpha is not one sound picture: the stream is damaged")
        if describe(found[0].sequence.source) != describe(
            replace(source, chroma=Chroma.MONO, rgb=False, alpha=False)
        ):
            raise StreamError("the picture's alpha is of another format: the stream is damaged")
        return found[0]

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
