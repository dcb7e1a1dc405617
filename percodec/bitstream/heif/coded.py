"""An item's coded picture, or the tiles of a grid (6.6.2.3)."""

from __future__ import annotations

import io
from dataclasses import replace
from functools import partial

from percodec.bitstream import nal
from percodec.bitstream.heif.boxes import MAX_ENTRIES, Box, damaged, unsupported
from percodec.bitstream.heif.items import Item, Items
from percodec.bitstream.heif.view import TRANSFORMS, View, read_view
from percodec.bitstream.hevc.reader import StandardReader
from percodec.bitstream.numbering import Numbering
from percodec.bitstream.records import Damage, Grid, HeifItem, StreamPicture
from percodec.bitstream.validate import check_area, max_picture_bytes
from percodec.errors import StreamError, UnsupportedError
from percodec.media.common import describe
from percodec.media.tiling import joined
from percodec.picture import MAX_SIDE

PICTURES = {
    "hvc1": "HEVC",
    "grid": "a grid within a grid",
    "iovl": "an overlay of pictures",
    "iden": "a derived picture",
    "av01": "an AV1 picture (AVIF)",
    "avc1": "an H.264 picture",
    "vvc1": "an H.266 picture",
    "jpeg": "a JPEG picture",
}
_UNDERSTOOD = ("hvcC", "ispe", "pixi", "colr", "auxC", "pasp", "mdcv", "clli", *TRANSFORMS)


def read_coded(items: Items, item: Item, max_pixels: int) -> tuple[StreamPicture, Grid | None]:
    """The picture; or the first tile, and the rest of its grid."""
    if item.kind != "grid":
        return _picture(items, item, max_pixels), None
    _check_properties(item)
    layout = Box("grid", memoryview(items.data(item)))
    if version := layout.number(1):
        raise unsupported(f"version {version} of a grid")
    size, rows, columns = 4 if layout.number(1) & 1 else 2, layout.number(1) + 1, layout.number(1) + 1
    width, height = layout.number(size), layout.number(size)
    members = items.inputs(item)
    if len(members) != rows * columns or not 0 < min(width, height) <= max(width, height) <= MAX_SIDE:
        raise damaged(f"a grid of {width}x{height} in {rows * columns} tiles has {len(members)}")
    first = _tile(items, members[0], max_pixels)
    tile = first.sequence.format
    whole = replace(tile, width=width, height=height)
    check_area(replace(first.sequence, format=whole), max_pixels)
    if (columns, rows) != (-(-width // tile.width), -(-height // tile.height)):
        raise damaged("its tiles do not fit its grid")
    if (columns > 1 and tile.width & tile.chroma.shift_x) or (rows > 1 and tile.height & tile.chroma.shift_y):
        raise damaged("its tiles are not whole chroma samples")
    rest: list[StreamPicture] = []
    size, area = 0, 0  # tiles may share their data, or hide most of their samples
    for member in members[1:]:
        rest.append(other := _tile(items, member, max_pixels))
        if describe(other.sequence.format) != describe(tile):
            raise damaged("its tiles differ in size or format")
        size, area = size + other.size, area + other.sequence.coded_width * other.sequence.coded_height
        if size > max_picture_bytes(max_pixels) or area > 4 * max_pixels:
            raise StreamError("the HEIF file's tiles are past the limit: raise --max-pixels if it is sound")
    return first, Grid(width, height, tuple(rest), partial(joined, width=width, height=height))


def _tile(items: Items, item: Item, max_pixels: int) -> StreamPicture:
    unit = _picture(items, item, max_pixels)
    format = unit.sequence.format
    view = read_view(item, format)
    if view != View(0, 0, format.width, format.height):
        raise unsupported("a tile with its own crop or rotation")
    return replace(unit, heif=HeifItem(format, view.apply))


def _check_properties(item: Item) -> None:
    for box, essential in item.associations:
        if essential and box.kind not in _UNDERSTOOD:
            raise unsupported(f"the essential property {box.kind!a}")


def _picture(items: Items, item: Item, max_pixels: int) -> StreamPicture:
    if item.kind != "hvc1":
        raise unsupported(PICTURES.get(item.kind, f"a picture of the kind {item.kind!a}"))
    _check_properties(item)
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
