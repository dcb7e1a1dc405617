"""Finds the picture in a HEIF file, with its alpha, colours, EXIF and XMP."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import BinaryIO

from percodec.bitstream import nal
from percodec.bitstream.heif.boxes import ALPHA_TYPES, MAX_ENTRIES, XMP_TYPE, Box, damaged, unsupported
from percodec.bitstream.heif.items import Item, Items
from percodec.bitstream.heif.view import TRANSFORMS, read_view
from percodec.bitstream.hevc.reader import StandardReader
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.params import Sequence
from percodec.bitstream.records import Damage, HeifItem, StreamPicture
from percodec.bitstream.validate import MAX_METADATA_BYTES, max_picture_bytes
from percodec.errors import StreamError, UnsupportedError
from percodec.media import exif, hdr, texts
from percodec.media.matrices import HDR_TRANSFERS
from percodec.media.png import profile_chunk
from percodec.picture import CENTRE, UNSPECIFIED, Chroma, Format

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
_UNDERSTOOD = ("hvcC", "ispe", "pixi", "colr", "auxC", "pasp", "mdcv", "clli", *TRANSFORMS)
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
    coded = _described(items, unit.sequence)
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


def _described(items: Items, sequence: Sequence) -> Format:
    """What the boxes say overrides the stream's own VUI and SEI messages."""
    coded, source = sequence.format, sequence.source
    mastering, light = (b"".join(box.rest() for box in items.primary.properties(k)) for k in ("mdcv", "clli"))
    metadata = hdr.chunks(mastering or hdr.mastering_display(source), light or hdr.light_levels(source))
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
    if "iCCP" in metadata and coded.transfer not in HDR_TRANSFERS:
        # The profile rules, and writers leave sRGB's code points beside it. But they mean those of HDR.
        coded = replace(coded, primaries=UNSPECIFIED, transfer=UNSPECIFIED)
    narrow = bytes((coded.primaries, coded.transfer, 0, 0))
    if ("cICP", narrow) in source.metadata:  # no box says that the source was RGB of narrow range
        metadata["cICP"] = narrow
    for box in items.primary.properties("pasp"):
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
