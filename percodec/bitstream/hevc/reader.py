"""Gather the NAL units of an H.265 stream into pictures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from percodec.bitstream import nal
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.hevc import sei
from percodec.bitstream.hevc.pps import Pps, read_pps, read_pps_ids
from percodec.bitstream.hevc.slices import Slice, open_slice, opens_picture, read_slice
from percodec.bitstream.hevc.sps import Sps, read_sps, read_sps_id, unsupported
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.params import Sequence
from percodec.bitstream.records import Damage, StreamPicture
from percodec.bitstream.validate import check_area, check_picture, check_sequence
from percodec.errors import StreamError

_MAX_PARAMETER_SET_BYTES = 1 << 16  # many are kept at once, and a full one takes a few thousand
_OPENS_ACCESS_UNIT = frozenset((*range(nal.VPS, nal.FILLER), nal.PREFIX_SEI))  # or ends one (7.4.2.4.4)


class _OrphanHashError(StreamError):
    """The only trace of a picture whose slice is gone."""


@dataclass(frozen=True)
class _Active:
    """The parameter sets that a slice refers to, parsed and validated."""

    payloads: tuple[bytes, bytes, sei.Description]
    sequence: Sequence
    sps: Sps
    pps: Pps


@dataclass
class _Pending:
    """A picture whose access unit has not ended: another slice, or its hash, may still come."""

    content: tuple[_Active, Slice] | StreamError
    digest: PictureHash | None = None


def _repeats(active: _Active, previous: _Active | None) -> bool:
    """Whether these are the parameter sets of a later key frame, and not those of a joined stream.

    Only writers of ours that repeat them allow slices their own QP offsets.
    """
    return active is previous and active.pps.slice_qp_offsets


class StandardReader:
    def __init__(self, numbering: Numbering, max_pixels: int) -> None:
        self._numbering = numbering
        self._max_pixels = max_pixels
        # Parameter sets are parsed when a slice uses them, so that an unused one does no harm.
        self._sps: dict[int, bytes] = {}
        self._pps: dict[int, tuple[int, bytes]] = {}
        self._description = sei.Description()  # holds until the next SPS
        self._announced = sei.Description()  # by the units since the last slice, before or after an SPS
        self._restarted = False  # a VPS or SPS has come since the last slice
        self._active: _Active | None = None
        self._pending: _Pending | None = None
        self._order = 0
        self._hashed = False  # the previous picture of this stream had a hash

    def feed(self, unit: nal.NalUnit) -> Iterator[StreamPicture | Damage]:
        if unit.layer and not unit.fault:  # only the base layer is decoded
            self._numbering.size += unit.size
            return
        is_first_slice = unit.type in nal.SLICE_TYPES and opens_picture(unit)
        if is_first_slice or unit.type in _OPENS_ACCESS_UNIT or unit.fault:
            yield from self._flush()
        self._numbering.size += unit.size
        try:
            if unit.fault:
                raise StreamError(unit.fault)
            if is_first_slice:
                self._pending = _Pending(self._read_slice(unit))
            else:
                self._read_other(unit)
        except StreamError as error:
            if is_first_slice:
                self._pending = _Pending(error)
            else:
                yield from self._flush()
                yield self._numbering.damage(error, lost=isinstance(error, _OrphanHashError))

    def close(self) -> Iterator[StreamPicture | Damage]:
        pending = self._pending
        if pending and self._hashed and not pending.digest and not isinstance(pending.content, StreamError):
            pending.content = StreamError(
                "the stream is cut: its last picture lacks the hash that others have"
            )
        yield from self._flush()
        if self._restarted and self._hashed:
            yield self._numbering.damage("the stream is cut: no picture follows its last headers", lost=False)
        self._restarted = self._hashed = False

    def _read_other(self, unit: nal.NalUnit) -> None:
        if unit.type in nal.SLICE_TYPES:
            if not self._pending:
                self._pending = _Pending(
                    StreamError("a picture's first slice is missing: the stream is damaged")
                )
            elif not isinstance(self._pending.content, StreamError):
                self._pending.content = unsupported("several slices in a picture")
        elif unit.type == nal.VPS:
            self._restarted = True
        elif unit.type in (nal.SPS, nal.PPS):
            self._keep_parameter_set(unit)
        elif unit.type == nal.PREFIX_SEI:
            self._announced = self._announced.with_unit(unit.payload)
        elif unit.type == nal.SUFFIX_SEI:
            self._read_hash(unit)

    def _keep_parameter_set(self, unit: nal.NalUnit) -> None:
        if len(unit.data) > _MAX_PARAMETER_SET_BYTES:
            raise StreamError(
                f"a parameter set is over {_MAX_PARAMETER_SET_BYTES} bytes: the stream is damaged"
            )
        payload = unit.payload
        if unit.type == nal.SPS:
            self._sps[read_sps_id(payload)] = payload
            self._description, self._restarted = sei.Description(), True
        else:
            pps_id, sps_id = read_pps_ids(payload)
            self._pps[pps_id] = sps_id, payload

    def _read_hash(self, unit: nal.NalUnit) -> None:
        try:
            digest = sei.read_hash(unit.payload)
        except StreamError as error:
            if not self._pending:
                raise
            if not isinstance(self._pending.content, StreamError):
                self._pending.content = error  # a picture that cannot be verified
            return
        if not digest:
            return
        if self._pending and not self._pending.digest:
            self._pending.digest = digest
        else:
            raise _OrphanHashError("a picture hash has no picture: the stream is damaged")

    def _read_slice(self, unit: nal.NalUnit) -> tuple[_Active, Slice]:
        self._description, self._announced = self._announced.after(self._description), sei.Description()
        previous, restarted, self._restarted = self._active, self._restarted, False
        bits, pps_id = open_slice(unit)
        active = self._activate(pps_id)
        if restarted and not _repeats(active, previous):
            self._hashed = False
        references = active.sps.references
        content = read_slice(bits, unit, active.sequence, active.pps, references)
        period = 1 << references.order_bits
        step, self._order = (content.order - self._order) % period, content.order
        if references.reorders and unit.type < nal.BLA_W_LP and step > period // 2:
            raise unsupported("pictures that are coded out of display order")
        return active, content

    def _activate(self, pps_id: int) -> _Active:
        if pps_id not in self._pps or self._pps[pps_id][0] not in self._sps:
            raise StreamError("a slice's parameter sets are missing: the stream is damaged, or is not HEVC")
        sps_id, pps_payload = self._pps[pps_id]
        payloads = (self._sps[sps_id], pps_payload, self._description)
        if not self._active or self._active.payloads != payloads:
            sps = read_sps(self._sps[sps_id])
            sequence, pps = read_pps(pps_payload, sps.sequence)
            source = self._description.source(sequence.source, field_info=sps.field_info)
            sequence = replace(sequence, source=source)
            check_sequence(sequence)
            check_area(sequence, self._max_pixels)
            self._active = _Active(payloads, sequence, sps, pps)
        return self._active

    def _flush(self) -> Iterator[StreamPicture | Damage]:
        pending, self._pending = self._pending, None
        if not pending:
            return
        self._hashed = pending.digest is not None
        try:
            if isinstance(pending.content, StreamError):
                raise pending.content
            active, content = pending.content
            check_picture(active.sequence, content.coded)
        except StreamError as error:
            yield self._numbering.damage(error, lost=True)
            return
        if content.shown:
            yield self._numbering.picture(active.sequence, content.coded, active.sps.info, pending.digest)
