"""Read a stream of either kind, or a HEIF file, picture by picture, trusting nothing in it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO, Literal, overload

from percodec.bitstream import nal
from percodec.bitstream.heif.reader import SIGNATURE_BYTES, is_heif, read_heif
from percodec.bitstream.hevc.reader import StandardReader
from percodec.bitstream.native.reader import NativeReader
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.ordering import ordered
from percodec.bitstream.records import Damage, StreamInfo, StreamPicture
from percodec.bitstream.validate import DEFAULT_MAX_PIXELS, max_picture_bytes
from percodec.errors import StreamError, UnsupportedError

__all__ = ["DEFAULT_MAX_PIXELS", "Damage", "StreamInfo", "StreamPicture", "read_stream"]


@overload
def read_stream(
    file: BinaryIO, *, max_pixels: int = ..., keep_going: Literal[False] = ...
) -> Iterator[StreamPicture]: ...
@overload
def read_stream(
    file: BinaryIO, *, max_pixels: int = ..., keep_going: bool
) -> Iterator[StreamPicture | Damage]: ...
def read_stream(
    file: BinaryIO, *, max_pixels: int = DEFAULT_MAX_PIXELS, keep_going: bool = False
) -> Iterator[StreamPicture | Damage]:
    """Yield the pictures of a file or pipe in coding order, holding few in memory.

    The first fault raises StreamError, after the whole pictures before it. With `keep_going` each
    fault is yielded as a Damage instead, and reading goes on at the next unit.
    """
    for item in ordered(_items(file, max_pixels), max_pixels):
        if isinstance(item, Damage) and not keep_going:
            raise (UnsupportedError if item.unsupported else StreamError)(str(item))
        yield item


def _items(file: BinaryIO, max_pixels: int) -> Iterator[StreamPicture | Damage]:
    numbering, head = Numbering(), file.read(SIGNATURE_BYTES)
    if is_heif(head):
        try:
            yield read_heif(head, file, max_pixels)
        except StreamError as error:
            yield numbering.damage(error, lost=False)
        return
    native, standard = NativeReader(numbering, max_pixels), StandardReader(numbering, max_pixels)
    current: NativeReader | StandardReader = standard
    for unit in nal.split(file, max_picture_bytes(max_pixels), head):
        # An annex opens nothing, and in a standard stream its type is one to skip.
        is_native = unit.type in nal.NATIVE_TYPES and unit.type != nal.NATIVE_ANNEX
        wanted = native if is_native else standard if unit.is_vps else current
        if wanted is not current:
            yield from current.close()
            current = wanted
        yield from current.feed(unit)
    yield from current.close()
    if not numbering.frame and not numbering.faults:
        yield numbering.damage("the stream holds no picture: it is empty, cut, or not a stream", lost=False)
