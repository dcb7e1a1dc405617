"""Finds the picture in a HEIF file, with its alpha, colours, EXIF and XMP."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import BinaryIO

from percodec.bitstream.heif.boxes import ALPHA_TYPES, OPAQUE, XMP_TYPE, Box, damaged, unsupported
from percodec.bitstream.heif.coded import PICTURES, read_coded
from percodec.bitstream.heif.items import Item, Items
from percodec.bitstream.heif.view import read_view
from percodec.bitstream.params import Sequence
from percodec.bitstream.records import Grid, HeifItem, StreamPicture
from percodec.bitstream.validate import MAX_METADATA_BYTES, max_picture_bytes
from percodec.errors import StreamError
from percodec.media import exif, hdr, texts
from percodec.media.matrices import HDR_TRANSFERS
from percodec.media.png import profile_chunk
from percodec.picture import CENTRE, UNSPECIFIED, Chroma, Format

SIGNATURE_BYTES = 12

_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1", b"mif3", b"avif", b"avis")
_AUXILIARIES = {b"gainmap": "HDR gain map", b"depth": "depth map", b"auxid:2": "depth map"}
_CHUNK = 1 << 20


def is_heif(head: bytes) -> bool:
    return head[4:8] == b"ftyp" and head[8:12] in _BRANDS


def read_heif(head: bytes, file: BinaryIO, max_pixels: int) -> StreamPicture:
    """`head` has been read from the file already."""
    data = _whole(head, file, max_picture_bytes(max_pixels))
    items = Items(data)
    primary = items.primary
    unit, grid = read_coded(items, primary, max_pixels)
    parts = {number for item in items for number in item.inputs}
    others = [item for item in items if item.kind in PICTURES and not item.hidden and item is not primary]
    if any(
        not {"thmb", "auxl"} & {kind for kind, _ in item.references} and item.number not in parts
        for item in others
    ):
        raise unsupported("several pictures")
    coded = _described(items, unit.sequence)
    heif, alpha = _shown(primary, coded, grid), _alpha(items, max_pixels)
    if alpha and alpha.heif and alpha.heif.format.plane_shapes[0] != heif.format.plane_shapes[0]:
        raise unsupported("alpha of another size than the picture")
    shown = replace(heif.format, alpha=bool(alpha or list(primary.properties(OPAQUE))))
    heif = replace(heif, format=shown, alpha=alpha, dropped=_dropped(items))
    return replace(unit, sequence=replace(unit.sequence, format=coded), size=len(data), heif=heif)


def _shown(item: Item, coded: Format, grid: Grid | None) -> HeifItem:
    whole = replace(coded, width=grid.width, height=grid.height) if grid else coded
    view = read_view(item, whole)
    return HeifItem(view.format(whole), view.apply, grid=grid)


def _whole(head: bytes, file: BinaryIO, limit: int) -> bytes:
    data = io.BytesIO()
    data.write(head)
    while chunk := file.read(_CHUNK):
        if data.tell() + data.write(chunk) > limit:
            raise StreamError(f"the HEIF file is over {limit} bytes: raise --max-pixels if it is sound")
    return data.getvalue()


def _purpose(auxiliary: Item) -> bytes:
    return bytes(auxiliary.required("auxC").content[4:260]).partition(b"\0")[0]


def _alpha(items: Items, max_pixels: int) -> StreamPicture | None:
    for item in items.referring("auxl"):
        if _purpose(item) not in ALPHA_TYPES:
            continue
        if ("prem", item.number) in items.primary.references:
            raise unsupported("premultiplied alpha")
        unit, grid = read_coded(items, item, max_pixels)
        return replace(unit, heif=_shown(item, unit.sequence.format, grid))
    return None


def _dropped(items: Items) -> tuple[str, ...]:
    """The pictures that go with the primary one and are not read. Thumbnails are no loss."""
    found = ["HDR gain map" for item in items if item.kind == "tmap"]
    for purpose in map(_purpose, items.referring("auxl")):
        titles = (title for word, title in _AUXILIARIES.items() if word in purpose)
        found += [next(titles, "auxiliary picture")] * (purpose not in ALPHA_TYPES)
    return tuple(dict.fromkeys(found))


def _properties(items: Items, kind: str) -> list[Box]:
    """The primary item's, or else those of its first tile."""
    owners = (items.primary, *items.inputs(items.primary)[:1])
    return next(filter(None, (list(owner.properties(kind)) for owner in owners)), [])


def _described(items: Items, sequence: Sequence) -> Format:
    """What the boxes say overrides the stream's own VUI and SEI messages."""
    coded, source = sequence.format, sequence.source
    mastering, light = (b"".join(box.rest() for box in _properties(items, k)) for k in ("mdcv", "clli"))
    metadata = hdr.chunks(mastering or hdr.mastering_display(source), light or hdr.light_levels(source))
    for box in _properties(items, "colr"):
        kind = box.name()
        if kind == "nclx":
            primaries, transfer, matrix = (box.number(2) for _ in range(3))
            if max(primaries, transfer, matrix) > 255:
                raise damaged("a colour code point is out of range")
            coded = replace(coded, primaries=primaries, transfer=transfer, matrix=matrix)
            coded = replace(coded, full_range=bool(box.number(1) >> 7))
        elif kind in ("prof", "rICC") and "iCCP" not in metadata:
            metadata["iCCP"] = profile_chunk(box.rest())
    if "iCCP" in metadata and coded.transfer not in HDR_TRANSFERS:
        # The profile rules, and writers leave sRGB's code points beside it. But they mean those of HDR.
        coded = replace(coded, primaries=UNSPECIFIED, transfer=UNSPECIFIED)
    narrow = bytes((coded.primaries, coded.transfer, 0, 0))
    if ("cICP", narrow) in source.metadata:  # no box says that the source was RGB of narrow range
        metadata["cICP"] = narrow
    for box in _properties(items, "pasp"):
        across, down = box.number(4), box.number(4)
        coded = replace(coded, aspect=Fraction(across, down)) if across and down else coded
    entries = (*metadata.items(), *_blocks(items))
    if sum(len(content) for _, content in entries) > MAX_METADATA_BYTES:
        raise unsupported(f"over {MAX_METADATA_BYTES} bytes of colour profile, EXIF and XMP")
    siting = CENTRE if coded.siting is None and coded.chroma is Chroma.YUV420 else coded.siting
    return replace(coded, siting=siting, frame_rate=None, metadata=entries)


def _blocks(items: Items) -> Iterator[texts.Entry]:
    """EXIF and XMP. In HEIF only the transforms turn a picture; their orientation repeats those."""
    described = items.referring("cdsc")
    for item in [item for item in described if item.kind == "Exif"][:1]:
        block = Box("the EXIF block", memoryview(items.data(item)))
        block.take(block.number(4))
        yield "eXIf", exif.take_orientation(block.rest().removeprefix(exif.PREFIX))[1]
    for item in [item for item in described if item.kind == "mime" and XMP_TYPE in item.strings[1:2]][:1]:
        packet = items.data(item)
        if packet := texts.inflated(packet) if any(item.strings[2:3]) else packet:
            yield texts.xmp_entry(exif.take_xmp_orientation(packet.rstrip(b"\0"))[1])
