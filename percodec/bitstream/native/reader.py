"""Check the units of a native stream, and their order. docs/format/container.md is the specification."""

from __future__ import annotations

import io
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from percodec.bitstream import nal
from percodec.bitstream.grain import GrainReader
from percodec.bitstream.native import side
from percodec.bitstream.native import units as native
from percodec.bitstream.native.annex import EXACT_ALPHA, LOSSY_ALPHA, Annex, read_annex
from percodec.bitstream.native.checks import ReferenceCrcs, check_bytes, check_size, unit_crc
from percodec.bitstream.native.ordering import RunOrdering
from percodec.bitstream.native.tool_flags import listed_tools
from percodec.bitstream.params import CodedPicture, Sequence
from percodec.bitstream.records import REPEATED, Damage, Item, StreamInfo, StreamPicture
from percodec.bitstream.validate import check_area, check_picture, check_sequence
from percodec.errors import StreamError
from percodec.media.common import describe
from percodec.picture import Chroma, Format

_RECENT = 256  # sound units whose repeats are known as such
_NO_PICTURE = "an annex has no picture: the stream is cut or damaged"


@dataclass
class _Run:
    """A header, and how far its pictures have come."""

    header: bytes
    ordering: RunOrdering
    ended: bool = False
    has_header_again: bool = False  # the next sound unit tells whether that opens another run
    sequence: Sequence | StreamError | None = None  # parsed once a unit's check has vouched for it
    crcs: ReferenceCrcs = field(default_factory=ReferenceCrcs)
    grain: GrainReader = field(default_factory=GrainReader)
    recent: deque[int] = field(default_factory=lambda: deque(maxlen=_RECENT))  # the hashes of their bytes

    def __post_init__(self) -> None:
        self.header_crc = zlib.crc32(self.header)

    def tied_picture(self, body: bytes) -> CodedPicture | None:
        """Parses a picture ahead of its check, if that covers the references which its header names."""
        if isinstance(self.sequence, Sequence) and self.sequence.extensions.tied_checks:
            with suppress(StreamError):
                return native.read_picture(body, self.sequence)[0]
        return None

    def end(self, count: int, *, is_cut: bool = False) -> Iterator[Damage]:
        self.ended, sequence = True, self.sequence if isinstance(self.sequence, Sequence) else None
        return self.ordering.end(count, sequence, is_cut=is_cut)


class NativeReader:
    """Yields pictures in coding order, with their places in display order, which count from `first`."""

    def __init__(self, max_pixels: int, first: int = 0, skipped: int = 0) -> None:
        """So many pictures of the first run are `skipped`: its header is followed by a later key frame."""
        self._max_pixels, self._skipped = max_pixels, skipped
        self._has_side_damage = False  # since the last sound unit
        self._run = _Run(b"", RunOrdering(first), ended=True)
        self._annex = b""  # of the next picture, whose check vouches for it
        self._size = 0  # bytes read since the last picture
        self._previous = b""  # the last unit, unless it was an annex
        self._may_restart = False  # that unit may have hidden a header

    def feed(self, unit: nal.NalUnit) -> Iterator[Item]:
        if side.is_side(unit) and (side.is_sound(unit) or not self._run.ended):
            self._has_side_damage |= not side.is_sound(unit)
            return
        annex = self._annex
        self._size += unit.size
        try:
            yield from self._read(unit)
        except StreamError as error:
            if self._run.header and (before := side.unit_before(unit)) and not side.unit_before(before):
                self._annex, self._size = annex, self._size - unit.size
                yield from self.feed(before)
                self._has_side_damage = True
                return
            if self._has_side_damage and not self._run.ended:
                yield from self._read_after_side_damage(unit, annex)
                return
            self._may_restart, self._annex = True, b"" if unit.type != nal.NATIVE_ANNEX else self._annex
            yield from self._lose(unit, error)
        else:
            if unit.padding and not self._has_side_damage:
                yield self._run.ordering.fault("stray zero bytes follow a unit: the stream is cut or damaged")
        if unit.type != nal.NATIVE_ANNEX:
            self._previous = unit.data
        if unit.type in nal.NATIVE_PICTURE_TYPES:
            self._size = 0

    def _read_after_side_damage(self, unit: nal.NalUnit, annex: bytes) -> Iterator[Item]:
        """Damage may cut a side unit into pieces of any type. A real loss still shows by the next index."""
        if annex and unit.type in nal.NATIVE_PICTURE_TYPES:
            with suppress(StreamError):
                self._annex = b""
                yield from self._read(unit)
                self._previous, self._size = unit.data, 0

    def close(self) -> Iterator[Damage]:
        run, annex, self._annex = self._run, self._annex, b""
        if not run.ended:
            yield from run.end(max(run.ordering.count, 1), is_cut=True)
            yield run.ordering.fault("the stream is cut: its end is missing")
        elif annex:
            yield run.ordering.fault(_NO_PICTURE)

    def _read(self, unit: nal.NalUnit) -> Iterator[Item]:
        if unit.fault:
            raise StreamError(unit.fault)
        if unit.type not in nal.NATIVE_TYPES or not unit.data.startswith(nal.header(unit.type)):
            raise StreamError("a NAL unit is out of place: the stream is damaged, or is not HEVC or percodec")
        if unit.type == nal.NATIVE_ANNEX:
            earlier, self._annex = self._annex, unit.payload
            if earlier or not self._annex:
                raise StreamError("an annex is out of place: the stream is damaged")
        elif self._is_repeat(unit):
            self._annex = b""
            yield self._run.ordering.fault(REPEATED)
        elif unit.type == nal.NATIVE_HEADER:
            yield from self._read_header(unit.payload)
        else:
            yield from self._read_checked(unit)

    def _is_repeat(self, unit: nal.NalUnit) -> bool:
        """A first picture may instead open a copy of the run, if the header between them is lost."""
        if unit.data == self._previous:
            return True
        may_open_run = (self._run.ended or self._may_restart) and native.is_first(unit)
        return not may_open_run and hash(unit.data) in self._run.recent

    def _read_header(self, payload: bytes) -> Iterator[Damage]:
        native.check_preamble(payload)
        if payload == self._run.header and self._run.sequence and not self._run.ended:
            self._may_restart = self._run.has_header_again = True
        else:
            yield from self._open_run(payload)

    def _open_run(self, header: bytes) -> Iterator[Damage]:
        yield from self.close()
        self._run = _Run(header, RunOrdering(self._run.ordering.frame, self._skipped))
        self._skipped = 0

    def _reopen_run(self) -> Iterator[Damage]:
        """Goes on under the last header, which serves if the lost one was the same."""
        annex, self._annex = self._annex, b""
        yield from self._open_run(self._run.header)
        self._annex = annex

    def _read_checked(self, unit: nal.NalUnit) -> Iterator[Item]:
        payload, size, is_end = unit.payload, check_size(unit.type), unit.type == nal.NATIVE_END
        run, body, annex, self._annex = self._run, payload[:-size], self._annex, b""
        if not run.header:
            raise StreamError("the stream's header is missing or damaged")
        if is_end and annex:  # it may have been the last picture, before its type was damaged
            annex = b""
            yield from [] if self._has_side_damage else [run.ordering.fault(_NO_PICTURE)]
        crc = unit_crc(run.header_crc, annex, unit.type, body)
        if not (is_end or run.ended) and (tied := run.tied_picture(body)):
            if run.crcs.missing(tied):
                yield from run.ordering.lose(None)
                return
            crc = run.crcs.tied(crc, tied)
        if payload[-size:] != check_bytes(crc, unit.type):
            what = "end of the stream" if is_end else "picture"
            what += "" if run.sequence and not run.ended else ", or the header before it,"
            raise StreamError(f"the {what} fails its checksum: the stream is cut, damaged or spliced")
        index = native.read_index(body)
        if run.ended or (index == 0 and run.ordering.count > 0 and run.sequence):
            yield from self._reopen_run()
            if not run.has_header_again:
                yield self._run.ordering.fault("a stream header is missing or damaged")
        elif index < run.ordering.index:
            yield run.ordering.fault(REPEATED)
            return
        elif run.has_header_again:
            run.has_header_again = False
            yield run.ordering.fault(REPEATED)
        yield from self._read_sound(unit, body, annex, crc)

    def _read_sound(self, unit: nal.NalUnit, body: bytes, annex: bytes, crc: int) -> Iterator[Item]:
        run, index, self._may_restart = self._run, native.read_index(body), False
        run.recent.append(hash(unit.data))
        if unit.type == nal.NATIVE_END:
            with suppress(StreamError):  # only for the size of the frames that are lost
                self._sequence(run)
            self._has_side_damage = False
            yield from run.end(index)
            return
        picture, self._has_side_damage = self._picture(self._sequence(run), body, annex), False
        run.crcs.add(picture.coded.position, crc)
        yield from run.ordering.place(picture, index)
        if unit.type == nal.NATIVE_LAST_PICTURE:
            yield from run.end(index + 1)

    def _lose(self, unit: nal.NalUnit, error: StreamError) -> Iterator[Damage]:
        """Counts an unreadable unit as a picture, unless only a damaged type makes it look like one."""
        payload = unit.payload
        is_end = payload[:-1] == native.write_end(self._run.ordering.count)
        is_header = payload.startswith(native.SIGNATURE)
        is_picture = unit.type in nal.NATIVE_PICTURE_TYPES and not (is_end or is_header)
        if self._run.ended and (is_header or is_picture):
            yield from self._reopen_run()
        if not is_picture:
            is_unchecked = unit.type == nal.NATIVE_END and not (self._run.ended or self._run.sequence)
            if is_unchecked and (count := _stated_count(payload)):
                yield from self._run.end(max(self._run.ordering.count, count))
            yield self._run.ordering.fault(error)
            return
        yield from self._run.ordering.lose(error)
        if unit.type == nal.NATIVE_LAST_PICTURE:
            yield from self._run.end(self._run.ordering.index + 1)

    def _picture(self, sequence: Sequence, body: bytes, annex: bytes) -> StreamPicture:
        coded, digest = native.read_picture(body, sequence)
        check_picture(sequence, coded)
        duration, marks_alpha, grain, dynamic_hdr = read_annex(annex) if annex else Annex()
        kind, rest = (coded.alpha[:1], coded.alpha[1:]) if marks_alpha else (EXACT_ALPHA, coded.alpha)
        if kind not in (EXACT_ALPHA, LOSSY_ALPHA):
            raise StreamError("the picture's alpha is of no known kind: the stream is damaged")
        mask = self._lossy_alpha(rest, sequence.source) if kind == LOSSY_ALPHA else None
        is_lossy = not sequence.extensions.lossless
        return StreamPicture(
            sequence=sequence,
            coded=replace(coded, alpha=b"" if mask else rest),
            index=0,
            size=self._size,
            info=StreamInfo(version=native.VERSION, tools=listed_tools(sequence.extensions)),
            hash=digest,
            duration=duration,
            lossy_alpha=mask,
            grain=self._run.grain.read(grain, sequence.format) if grain and is_lossy else None,
            dynamic_hdr=dynamic_hdr,
            follows_side_damage=self._has_side_damage,
            max_pixels=self._max_pixels,
        )

    def _lossy_alpha(self, data: bytes, source: Format) -> StreamPicture:
        """Reads alpha that is a stream of its own. Without an annex, it can hold no further one."""
        units = list(islice(nal.split(io.BytesIO(data), len(data)), 3))
        reader = NativeReader(self._max_pixels)
        is_still = [unit.type for unit in units] == [nal.NATIVE_HEADER, nal.NATIVE_LAST_PICTURE]
        found = list(islice((item for unit in units for item in reader.feed(unit)), 2)) if is_still else []
        if len(found) != 1 or not isinstance(found[0], StreamPicture) or found[0].coded.references:
            raise StreamError("the picture's alpha is not one sound picture: the stream is damaged")
        if describe(found[0].sequence.source) != describe(
            replace(source, chroma=Chroma.MONO, rgb=False, alpha=False)
        ):
            raise StreamError("the picture's alpha is of another format: the stream is damaged")
        return found[0]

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


def _stated_count(payload: bytes) -> int:
    """Reads an end unit that is likely sound, since no check at all has passed under its header."""
    with suppress(StreamError):
        count = native.read_index(payload)
        if payload[:-1] == native.write_end(count):
            return count
    return 0
