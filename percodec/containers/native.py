"""Writes a native stream, with its source's other tracks between the pictures and an index at the end."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING

from percodec.bitstream.native.index import MAX_ENTRIES, Place, write_index
from percodec.bitstream.params import Sequence
from percodec.containers.bare import BareStream
from percodec.media import Output, Warn
from percodec.media.output import Memory
from percodec.picture import Packet
from percodec.settings import Settings

if TYPE_CHECKING:
    from percodec.containers.movie.packing import PackedTracks

_KEY_SPACING = 2  # seconds, at least, between the index's key frames
_INDEXED_FROM = 30  # seconds; a shorter stream of pictures alone is read through about as fast


class NativeFile(BareStream):
    def __init__(
        self, output: Output | Memory, settings: Settings, warn: Warn, tracks: PackedTracks | None = None
    ) -> None:
        super().__init__(output, settings, warn)
        self._tracks, self._keys = tracks, list[Place]()
        self.has_sound = bool(tracks and tracks.has_sound)
        self._frames, self._seconds = 0, Fraction()  # of the packets so far

    def write(self, packet: Packet, sequence: Sequence) -> bytes:
        is_due = packet.time >= (self._keys[-1].time if self._keys else 0) + _KEY_SPACING
        if packet.starts_run and is_due and len(self._keys) < MAX_ENTRIES:
            self._keys.append(Place(packet.index, packet.time, self._output.size))
        data = super().write(packet, sequence)
        self._frames, self._seconds = self._frames + 1, self._seconds + packet.duration
        for unit in self._tracks.units_until(self._seconds) if self._tracks else ():
            self._write_other(unit)
        return data

    def _write_other(self, unit: bytes) -> None:
        self._output.write(unit)
        self.other_size += len(unit)

    def finish(self, ending: bytes, *, is_cut: bool) -> int:
        for unit in self._tracks.last_units(self._seconds if is_cut else None) if self._tracks else ():
            self._write_other(unit)
        if self.other_size or (self._keys and self._seconds >= _INDEXED_FROM):
            self._write_other(
                write_index([*self._keys, Place(self._frames, self._seconds, self._output.size)])
            )
        return super().finish(ending, is_cut=is_cut)

    def discard(self) -> None:
        if self._tracks:
            self._tracks.close()
        super().discard()
