"""Read a stream of either kind, or a HEIF file, picture by picture, trusting nothing in it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import BinaryIO, Literal, overload

from percodec.bitstream import nal
from percodec.bitstream.gaps import OrderGaps
from percodec.bitstream.heif.reader import SIGNATURE_BYTES, is_heif, read_heif
from percodec.bitstream.hevc.reader import StandardReader
from percodec.bitstream.native.index import indexed_runs, last_key
from percodec.bitstream.native.reader import NativeReader
from percodec.bitstream.native.units import SIGNATURE
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.ordering import ordered
from percodec.bitstream.records import Damage, Item, StreamInfo, StreamPicture
from percodec.bitstream.validate import DEFAULT_MAX_PIXELS, max_picture_bytes
from percodec.errors import StreamError

__all__ = ["DEFAULT_MAX_PIXELS", "Damage", "StreamInfo", "StreamPicture", "read_stream"]

# A few bytes must not ask for a long video. No picture's unit is as short as this.
_FREE_LOSSES, _BYTES_A_LOSS = 1024, 4


@overload
def read_stream(
    file: BinaryIO,
    *,
    max_pixels: int = ...,
    keep_going: Literal[False] = ...,
    allows_gaps: bool = ...,
    first: int = ...,
) -> Iterator[StreamPicture]: ...
@overload
def read_stream(
    file: BinaryIO, *, max_pixels: int = ..., keep_going: bool, allows_gaps: bool = ..., first: int = ...
) -> Iterator[StreamPicture | Damage]: ...
def read_stream(
    file: BinaryIO,
    *,
    max_pixels: int = DEFAULT_MAX_PIXELS,
    keep_going: bool = False,
    allows_gaps: bool = False,
    first: int = 0,
) -> Iterator[StreamPicture | Damage]:
    """Yield the pictures of a file or pipe in coding order, holding few in memory.

    The first fault raises StreamError, after the whole pictures before it. With `keep_going` each
    fault is yielded as a Damage instead, and reading goes on at the next unit. With `allows_gaps`, as
    where a container has the frames' times, no gap in a standard stream's picture orders counts as a cut.
    If the file has an index, reading starts at a key frame at or before the frame `first`.
    """
    is_empty = True
    for item in _items(file, max_pixels, allows_gaps, first):
        if isinstance(item, Damage) and not keep_going:
            raise item.error
        is_empty = False
        yield item
    if is_empty:
        damage = Damage(0, "the stream holds no picture: it is empty, cut, or not a stream", lost=False)
        if not keep_going:
            raise damage.error
        yield damage


def _items(file: BinaryIO, max_pixels: int, allows_gaps: bool, first: int) -> Iterator[Item]:
    head, frames, skipped = (first and _seek(file, first)) or (file.read(SIGNATURE_BYTES), 0, 0)
    if is_heif(head):
        try:
            yield replace(read_heif(head, file, max_pixels), max_pixels=max_pixels)
        except StreamError as error:
            yield Damage.of(0, error, lost=False)
        return
    kinds, lost = _Kinds(), 0
    for is_native, units in groupby(nal.split(file, max_picture_bytes(max_pixels), head), kinds.is_native):
        if is_native:
            items, skipped = _read(NativeReader(max_pixels, frames, skipped), units), 0
        else:
            items = _read(StandardReader(Numbering(), max_pixels), units)
            items = ordered(items, max_pixels, frames, OrderGaps(allowed=allows_gaps))
        for item in items:
            if isinstance(item, StreamPicture):
                frames = max(frames, item.index + 1)
            elif item.lost:
                frames, lost = max(frames, item.frame + 1), lost + 1
                if lost > _FREE_LOSSES + kinds.size // _BYTES_A_LOSS:
                    raise StreamError(f"frame {item.frame}: so short a stream cannot lack so many frames")
            yield item


def _seek(file: BinaryIO, frame: int) -> tuple[bytes, int, int] | None:
    """Goes to a key frame. Returns its run's header and first frame, and its index in that run."""
    if not (runs := indexed_runs(file)):
        return None
    run, key = last_key(runs, lambda key: key.frame <= frame)
    file.seek(run.start.offset)
    header = next(nal.split(file, 0)).data if key != run.start else b""
    file.seek(key.offset)
    return header and nal.START_CODE + header, run.start.frame, key.frame - run.start.frame


def _read(reader: NativeReader | StandardReader, units: Iterable[nal.NalUnit]) -> Iterator[Item]:
    for unit in units:
        yield from reader.feed(unit)
    yield from reader.close()


@dataclass
class _Kinds:
    """Tells which kind of stream each unit is part of. Once that is sure, only a header changes it."""

    size: int = 0  # of the units so far
    native: bool = False
    is_sure: bool = False

    def is_native(self, unit: nal.NalUnit) -> bool:
        self.size += unit.size
        is_signed = unit.data.startswith(SIGNATURE, nal.HEADER_BYTES)
        if is_signed and (unit.type == nal.NATIVE_HEADER or not self.is_sure):
            self.native = self.is_sure = True
        elif unit.is_vps or (unit.type == nal.SPS and not self.is_sure and not unit.layer):
            self.native, self.is_sure = False, True
        elif unit.type in nal.NATIVE_TYPES and not self.is_sure:
            self.native = True
        return self.native
