"""Finds the picture in a HEIF file, with its alpha, colour profile and EXIF."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import BinaryIO

from percodec.bitstream import nal
from percodec.bitstream.heif.boxes import ALPHA_TYPES, MAX_ENTRIES, Box, damaged, unsupported
from percodec.bitstream.heif.items import Item, Items
from percodec.bitstream.heif.view import TRANSFORMS, read_view
from percodec.bitstream.hevc.reader import StandardReader
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.records import Damage, HeifItem, StreamPicture
from percodec.bitstream.validate import MAX_METADATA_BYTES, max_picture_bytes
from percodec.errors import StreamError, UnsupportedError
from percodec.media import exif
from percodec.media.png import profile_chunk
from percodec.picture import CENTRE, Chroma, Format

SIGNATURE_BYTES = 12

_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1", b"mif3", b"avif", b"avis")
_PICTURES = {
    "hvc1": "HEVC",
    "grid": "a grid of tiles, as phones write",
    "iovl": "an overlay of pictures",
    "iden": "a derived picture",
    "av01": "an AV1 picture (AVIF)",
    "avc1": "an H.264 picture",
    "vvc1": "an H.266 picture",
    "jpeg": "a JPEG picture",
}
_UNDERSTOOD = ("hvcC", "ispe", "pixi", "colr", "auxC", *TRANSFORMS)
_CHUNK = 1 << 20


def is_heif(head: bytes) -> bool:
    return head[4:8] == b"ftyp" and head[8:12] in _BRANDS


def read_heif(head: bytes, file: BinaryIO, max_pixels: int) -> StreamPicture:
    """`head` has been read from the file already."""
    data = _whole(head, file, max_picture_bytes(max_pixels))
    items = Items(data)
    primary = items.primary
    unit = _picture(items, primary, max_pixels)
    others = [item for item in items if item.kind in _PICTURES and not item.hidden and item is not primary]
    if any(not {"thmb", "auxl"} & {kind for kind, _ in item.references} for item in others):
        raise unsupported("several pictures")
    coded = _described(items, unit.sequence.format)
    view = read_view(primary, coded)
    shown, alpha = view.format(coded), _alpha(items, max_pixels)
    if alpha and alpha.heif:
        if alpha.heif.format.plane_shapes[0] != shown.plane_shapes[0]:
            raise unsupported("alpha of another size than the picture")
        shown = replace(shown, alpha=True)
    sequence = replace(unit.sequence, format=coded)
    return replace(unit, sequence=sequence, size=len(data), heif=HeifItem(shown, view.apply, alpha))


def _whole(head: bytes, file: BinaryIO, limit: int) -> bytes:
    data = io.BytesIO()
    data.write(head)
    while chunk := file.read(_CHUNK):
        if data.tell() + data.write(chunk) > limit:
            raise StreamError(f"the HEIF file is over {limit} bytes: raise --max-pixels if it is sound")
    return data.getvalue()


def _picture(items: Items, item: Item, max_pixels: int) -> StreamPicture:
    if item.kind != "hvc1":
        raise unsupported(_PICTURES.get(item.kind, f"a picture of the kind {item.kind!a}"))
    for box, essential in item.associations:
        if essential and box.kind not in _UNDERSTOOD:
            raise unsupported(f"the essential property {box.kind!a}")
    reader = StandardReader(Numbering(), max_pixels)
    stream = io.BytesIO(_byte_stream(item.required("hvcC"), items.data(item)))
    found: list[StreamPicture] = []
    for unit in (*nal.split(stream, max_picture_bytes(max_pixels)), None):
        for result in reader.feed(unit) if unit else reader.close():
            if isinstance(result, Damage):
                raise (UnsupportedError if result.unsupported else StreamError)(result.cause)
            found.append(result)
    if len(found) != 1:
        raise damaged(f"an item holds {len(found)} coded pictures")
    return found[0]


def _byte_stream(configuration: Box, data: bytes) -> bytes:
    """The parameter sets and the item's units, as Annex B has them."""
    if (version := configuration.number(1)) != 1:
        raise unsupported(f"version {version} of the box 'hvcC'")
    length_size = (configuration.take(21)[-1] & 3) + 1
    units: list[memoryview] = []
    for _ in range(configuration.number(1)):
        configuration.take(1)  # the type, which each unit states too
        units += [configuration.take(configuration.number(2)) for _ in range(configuration.count(2))]
    coded = Box("the coded picture", memoryview(data))
    while coded.left and len(units) <= MAX_ENTRIES:
        units.append(coded.take(coded.number(length_size)))
    stream = b"".join(part for unit in units for part in (nal.START_CODE, unit))
    if stream.count(nal.START_CODE) > MAX_ENTRIES:
        raise unsupported(f"over {MAX_ENTRIES} NAL units in a picture")
    return stream


def _alpha(items: Items, max_pixels: int) -> StreamPicture | None:
    for item in items.referring("auxl"):
        if not bytes(item.required("auxC").content[4:64]).startswith(tuple(t + b"\0" for t in ALPHA_TYPES)):
            continue  # a depth or gain map
        if ("prem", item.number) in items.primary.references:
            raise unsupported("premultiplied alpha")
        unit = _picture(items, item, max_pixels)
        view = read_view(item, unit.sequence.format)
        return replace(unit, heif=HeifItem(view.format(unit.sequence.format), view.apply))
    return None


def _described(items: Items, coded: Format) -> Format:
    """What the boxes say overrides the stream's own VUI."""
    metadata = {}
    for box in items.primary.properties("colr"):
        kind = box.name()
        if kind == "nclx":
            primaries, transfer, matrix = (box.number(2) for _ in range(3))
            if max(primaries, transfer, matrix) > 255:
                raise damaged("a colour code point is out of range")
            coded = replace(coded, primaries=primaries, transfer=transfer, matrix=matrix)
            coded = replace(coded, full_range=bool(box.number(1) >> 7))
        elif kind in ("prof", "rICC") and "iCCP" not in metadata:
            metadata["iCCP"] = profile_chunk(box.rest())
    for item in [item for item in items.referring("cdsc") if item.kind == "Exif"][:1]:
        block = Box("the EXIF block", memoryview(items.data(item)))
        block.take(block.number(4))
        # In HEIF only the transforms turn a picture; the tag repeats them.
        metadata["eXIf"] = exif.take_orientation(block.rest().removeprefix(exif.PREFIX))[1]
    if sum(map(len, metadata.values())) > MAX_METADATA_BYTES:
        raise unsupported(f"over {MAX_METADATA_BYTES} bytes of colour profile and EXIF")
    siting = CENTRE if coded.siting is None and coded.chroma is Chroma.YUV420 else coded.siting
    return replace(coded, siting=siting, frame_rate=None, metadata=tuple(metadata.items()))
