"""Gather the NAL units of an H.265 stream into pictures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from percodec.bitstream import nal
from percodec.bitstream.grain import Grain, GrainReader
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.hevc import sei
from percodec.bitstream.hevc.activation import SetStore
from percodec.bitstream.hevc.order import OrderCounter
from percodec.bitstream.hevc.slices import (
    ParameterSets,
    Slice,
    StraySliceError,
    open_slice,
    opens_picture,
    read_slice,
)
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.params import CodedPicture, Sequence
from percodec.bitstream.records import REPEATED, Damage, StreamPicture
from percodec.bitstream.validate import check_picture, max_picture_bytes
from percodec.errors import StreamError
from percodec.picture import DynamicHdr

_MAX_SEGMENTS = 1 << 14  # in a picture; the highest level allows 600
_MAY_PART_SLICES = frozenset((nal.PPS, nal.PREFIX_SEI))  # so only the unit behind them tells
_OPENS_ACCESS_UNIT = frozenset((*range(nal.VPS, nal.FILLER), nal.PREFIX_SEI))  # or ends one (7.4.2.4.4)


class _OrphanHashError(StreamError):
    """The only trace of a picture whose slice is gone."""


@dataclass
class _Pending:
    """A picture whose access unit has not ended: another slice, or its hash, may still come."""

    nal_type: int
    messages: sei.Description = field(default_factory=sei.Description)  # those in front of it
    rpu: bytes = b""
    sets: ParameterSets | None = None  # None for a picture that is skipped or has no readable slice
    slices: list[Slice] = field(default_factory=list)
    size: int = 0
    fault: StreamError | None = None
    digest: PictureHash | None = None
    is_closed: bool = False  # its hash has come, sound or not
    twin: int = 0  # the size of a copy of its first slice, which may be a key frame of the same samples


def _repeats(active: ParameterSets, previous: ParameterSets | None) -> bool:
    """Says whether these are the parameter sets of a later key frame, and not those of a joined stream.

    Only writers of ours that repeat them allow slices their own QP offsets.
    """
    if not previous or active.sps is not previous.sps or active.pps != previous.pps:
        return False
    unweighted = replace(previous.sequence, inter=active.sequence.inter)  # weights have a PPS of their own
    return active.pps.slice_qp_offsets and unweighted == active.sequence


def _has_hash(unit: nal.NalUnit) -> bool:
    with suppress(StreamError):
        return unit.type == nal.SUFFIX_SEI and sei.read_hash(unit.payload) is not None
    return False


class StandardReader:
    def __init__(self, numbering: Numbering, max_pixels: int) -> None:
        self._numbering = numbering
        self._max_pixels = max_pixels
        self._sets = SetStore(max_pixels)
        self._description = sei.Description()  # holds until the next SPS
        self._announced = sei.Description()  # by the units since the last slice, before or after an SPS
        self._restarted = False  # a VPS or SPS has come since the last slice
        self._active: ParameterSets | None = None
        self._pending: _Pending | None = None
        self._undecided = 0  # bytes since the pending picture's last unit, which may belong to the next
        self._counter, self._grain = OrderCounter(), GrainReader()
        self._previous = b""  # the last unit
        self._hashed: set[bool] = set()  # has True if the last key frame had a hash, and False for the others

    def feed(self, unit: nal.NalUnit) -> Iterator[StreamPicture | Damage]:
        if unit.layer and not unit.fault:  # only the base layer is decoded
            self._numbering.size += unit.size
            return
        previous, self._previous = self._previous, unit.data
        if unit.data == previous and (pending := self._pending) and pending.slices and not unit.fault:
            is_key = (
                unit.type in nal.SLICE_TYPES and opens_picture(unit) and self._counter.restarts(unit.type)
            )
            if is_key and not pending.twin:
                pending.twin = unit.size
                return
            if not is_key and (unit.type in nal.SLICE_TYPES or _has_hash(unit)):
                yield self._numbering.damage(REPEATED, lost=False)
                return
        yield from self._read_unit(unit)

    def _read_unit(self, unit: nal.NalUnit) -> Iterator[StreamPicture | Damage]:
        is_slice = unit.type in nal.SLICE_TYPES
        if unit.type in _MAY_PART_SLICES and self._pending and not unit.fault:
            self._undecided += unit.size
        else:
            ends = opens_picture(unit) if is_slice else self._undecided or unit.type in _OPENS_ACCESS_UNIT
            if ends or unit.fault:
                yield from self._flush()
            self._numbering.size += self._undecided + unit.size
            self._undecided = 0
        try:
            if unit.fault:
                raise StreamError(unit.fault)
            if unit.type in nal.NATIVE_TYPES and unit.type != nal.NATIVE_ANNEX:
                raise StreamError("a NAL unit of a native stream is out of place: the stream is damaged")
            if is_slice:
                self._take_slice(unit)
            else:
                self._read_other(unit)
        except StreamError as error:
            pending, is_stray = self._pending, isinstance(error, StraySliceError)
            if is_stray and pending and not pending.is_closed and False in self._hashed:
                pending.fault, pending.slices = error, []  # no hash has ended it, so either order is wrong
                return
            yield from self._flush()
            if is_stray or (is_slice and opens_picture(unit)):
                self._pending = _Pending(unit.type, fault=error)
            else:
                yield self._damage(error, lost=isinstance(error, _OrphanHashError))

    def close(self) -> Iterator[StreamPicture | Damage]:
        pending = self._pending
        if (
            pending
            and pending.slices
            and pending.slices[0].position.key in self._hashed
            and not pending.digest
        ):
            cut = StreamError("the stream is cut: its last picture lacks the hash that others have")
            pending.fault = pending.fault or cut
        yield from self._flush()
        if self._restarted and self._hashed:
            yield self._numbering.damage("the stream is cut: no picture follows its last headers", lost=False)
        self._restarted, self._hashed = False, set()
        self._counter.end_sequence()

    def _damage(self, error: StreamError, *, lost: bool) -> Damage:
        if lost:  # it may have begun a sequence, and then later leading pictures are lost and not skipped
            self._counter.start_sequence()
        return self._numbering.damage(error, lost=lost)

    def _read_other(self, unit: nal.NalUnit) -> None:
        if unit.type in (nal.END_OF_SEQUENCE, nal.END_OF_STREAM):
            self._counter.end_sequence()
        elif unit.type == nal.VPS:
            self._restarted = True
        elif unit.type in (nal.SPS, nal.PPS):
            self._sets.keep(unit)
            if unit.type == nal.SPS:
                self._description, self._restarted = sei.Description(), True
        elif unit.type == nal.PREFIX_SEI:
            self._announced = self._announced.with_unit(unit.payload)
        elif unit.type == nal.SUFFIX_SEI:
            self._read_hash(unit)
        elif unit.type == nal.DOLBY_VISION and self._pending:
            self._pending.rpu = unit.payload

    def _read_hash(self, unit: nal.NalUnit) -> None:
        try:
            digest = sei.read_hash(unit.payload)
        except StreamError as error:
            if not self._pending:
                raise
            self._pending.fault = self._pending.fault or error  # a picture that cannot be verified
            self._pending.is_closed = True
            return
        if not digest:
            return
        if self._pending and not self._pending.is_closed:
            self._pending.digest, self._pending.is_closed = digest, True
        else:
            raise _OrphanHashError("a picture hash has no picture: the stream is damaged")

    def _take_slice(self, unit: nal.NalUnit) -> None:
        """A fault in any slice becomes the picture's."""
        if opens_picture(unit):
            self._pending = _Pending(unit.type, self._announced)
            self._description, self._announced = self._announced.after(self._description), sei.Description()
        pending = self._pending
        if not pending or (unit.type != pending.nal_type and not pending.fault):
            raise StraySliceError
        if pending.fault or self._counter.is_skipped(pending.nal_type):
            return
        try:
            self._read_slice(unit, pending)
        except StraySliceError:
            raise
        except StreamError as error:
            pending.fault = error

    def _read_slice(self, unit: nal.NalUnit, pending: _Pending) -> None:
        previous, restarted, self._restarted = self._active, self._restarted, False
        bits, pps_id = open_slice(unit)
        self._active = sets = self._sets.activate(pps_id, self._description)
        if restarted and not _repeats(sets, previous):
            self._hashed = set()
        if pending.sets and sets is not pending.sets:
            raise StreamError("a picture's slices differ in their parameter sets: the stream is damaged")
        pending.sets, pending.size = sets, pending.size + len(unit.data)
        columns, rows = sets.sequence.ctu_grid
        is_full = len(pending.slices) == min(columns * rows, _MAX_SEGMENTS)
        if is_full or pending.size > max_picture_bytes(self._max_pixels):
            raise StreamError("a picture has more slices than it has room for: the stream is damaged")
        last = pending.slices[-1] if pending.slices else None
        pending.slices.append(read_slice(bits, unit, sets, self._counter, last))

    def _flush(self) -> Iterator[StreamPicture | Damage]:
        yield from self._picture()
        self._numbering.size += self._undecided
        self._undecided = 0

    def _grain_of(self, message: bytes, sequence: Sequence) -> Grain | None:
        whole = replace(sequence.format, width=sequence.coded_width, height=sequence.coded_height)
        return self._grain.read(message, whole) if message else None

    def _picture(self) -> Iterator[StreamPicture | Damage]:
        pending, self._pending = self._pending, None
        if not pending:
            return
        position = pending.slices[0].position if pending.slices else None
        if position:
            self._counter.advance(pending.nal_type, position)
            self._hashed = self._hashed | {position.key} if pending.digest else self._hashed - {position.key}
        if pending.twin and (pending.digest or len(pending.slices) > 1):  # then the first was not whole
            pending.twin = 0
            yield self._numbering.damage(REPEATED, lost=False)
        try:
            if pending.fault:
                raise pending.fault
            if position and pending.sets:
                first, *further = (each.segment for each in pending.slices)
                coded = CodedPicture(
                    first.header, first.substreams, position=position, further=tuple(further)
                )
                check_picture(pending.sets.sequence, coded)
                picture = self._numbering.picture(
                    pending.sets.sequence, coded, pending.sets.sps.info, pending.digest
                )
                picture = replace(
                    picture,
                    shown=pending.slices[0].shown,
                    grain=self._grain_of(pending.messages.grain, picture.sequence),
                    dynamic_hdr=DynamicHdr(pending.messages.hdr10_plus, pending.rpu),
                )
                yield picture
                if pending.twin:
                    yield replace(picture, size=pending.twin)
        except StreamError as error:
            shown = not pending.slices or pending.slices[0].shown
            yield replace(self._damage(error, lost=shown), position=position)
