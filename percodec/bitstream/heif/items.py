"""The items that a HEIF file's 'meta' box lists. No size, count or offset in it is trusted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from percodec.bitstream.heif.boxes import Box, damaged, unsupported
from percodec.bitstream.validate import MAX_HEADER_BYTES

_IN_FILE, _IN_IDAT = 0, 1  # construction methods
_MAX_TABLE_BYTES = 1 << 18  # of the boxes that hold only lists


@dataclass
class Item:
    number: int
    kind: str
    hidden: bool
    strings: list[bytes]  # its name; then, for the kind mime, its content type and any encoding
    associations: list[tuple[Box, bool]] = field(default_factory=list)  # each with whether it is essential
    references: set[tuple[str, int]] = field(default_factory=set)  # kind, and the item referred to
    inputs: list[int] = field(default_factory=list)  # the items that it is derived from, in order

    def properties(self, *kinds: str) -> Iterator[Box]:
        """In the file's order, each ready to be read from its start: items share them."""
        return (Box(box.kind, box.content) for box, _ in self.associations if box.kind in kinds)

    def required(self, kind: str) -> Box:
        for box in self.properties(kind):
            return box
        raise damaged(f"a picture lacks its {kind!a} property")


class Items:
    def __init__(self, data: bytes) -> None:
        self._file = memoryview(data)
        top = {box.kind: box for box in Box("the file", self._file).children()}
        if "moov" in top:
            raise unsupported("a sequence of pictures")
        if "meta" not in top:
            raise unsupported("the compact 'mini' form") if "mini" in top else damaged("it has no 'meta' box")
        top["meta"].version(0)
        self._boxes = {box.kind: box for box in top["meta"].children()}
        self._items = {item.number: item for item in self._entries()}
        self._associate()
        self._refer()
        primary = self._box("pitm")
        self.primary = self._item(primary.number(4 if primary.version(1) else 2))

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items.values())

    def referring(self, kind: str) -> list[Item]:
        """The items that refer to the primary one in this way."""
        return [item for item in self if (kind, self.primary.number) in item.references]

    def inputs(self, item: Item) -> list[Item]:
        return [self._item(number) for number in item.inputs]

    def data(self, item: Item) -> bytes:
        if item.number not in self._locations:
            raise damaged("an item has no data")
        method, extents = self._locations[item.number]
        if method not in (_IN_FILE, _IN_IDAT):
            raise unsupported("data that lies in another file or item")
        source, parts = self._box("idat").content if method == _IN_IDAT else self._file, []
        for start, length in extents:
            end = start + length if length else len(source)
            if not start <= end <= len(source):
                raise damaged("an item's data lies past the end")
            parts.append(source[start:end])
        if sum(map(len, parts)) > len(source):
            raise damaged("an item is larger than the file")
        return b"".join(parts)

    @cached_property
    def _locations(self) -> dict[int, tuple[int | None, list[tuple[int, int]]]]:
        """By item: the construction method, or None in another file; and the starts and lengths."""
        found: dict[int, tuple[int | None, list[tuple[int, int]]]] = {}
        table = self._box("iloc")
        version, sizes = table.version(2), table.number(2)
        offset_size, length_size, base_size, index_size = (sizes >> shift & 15 for shift in (12, 8, 4, 0))
        index_size, number_size = index_size if version else 0, 4 if version == 2 else 2
        for _ in range(table.count(number_size)):
            number, method = table.number(number_size), table.number(2) & 15 if version else _IN_FILE
            other_file, base, count = table.number(2), table.number(base_size), table.count(2)
            extents = []
            for _ in range(count if offset_size + length_size else min(count, 2)):  # or they cost no bytes
                table.take(index_size)
                extents.append((base + table.number(offset_size), table.number(length_size)))
            found.setdefault(number, (None if other_file else method, extents))
        return found

    def _box(self, kind: str) -> Box:
        if kind not in self._boxes:
            raise damaged(f"it has no {kind!a} box")
        return _limited(self._boxes[kind], MAX_HEADER_BYTES if kind in ("iprp", "idat") else _MAX_TABLE_BYTES)

    def _item(self, number: int) -> Item:
        if number not in self._items:
            raise damaged(f"it names an item, {number}, that it does not have")
        return self._items[number]

    def _entries(self) -> Iterator[Item]:
        table = self._box("iinf")
        table.count(4 if table.version(1) else 2)
        for entry in table.children():
            version = entry.version(3)
            if entry.kind != "infe" or version < 2:
                raise damaged("the list of items has a foreign entry")
            number = entry.number(4 if version == 3 else 2)
            if entry.number(2):
                raise unsupported("an encrypted item")
            yield Item(number, entry.name(), bool(entry.content[3] & 1), entry.rest().split(b"\0", 3))

    def _associate(self) -> None:
        boxes = list(self._box("iprp").children())
        if [box.kind for box in boxes] not in (["ipco", "ipma"], ["ipco", "ipma", "ipma"]):
            raise damaged("its table of properties is out of order")
        properties = list(boxes[0].children())
        for table in (_limited(box, _MAX_TABLE_BYTES) for box in boxes[1:]):
            number_size = 4 if table.version(1) else 2
            index_size = 1 + (table.content[3] & 1)
            for _ in range(table.count(4)):
                item = self._item(table.number(number_size))
                for _ in range(table.number(1)):
                    essential, index = divmod(table.number(index_size), 1 << 8 * index_size - 1)
                    if index > len(properties):
                        raise damaged(f"it names a property, {index}, that it does not have")
                    if index:
                        item.associations.append((properties[index - 1], bool(essential)))
                if len(item.associations) > 255:
                    raise damaged("an item has too many properties")

    def _refer(self) -> None:
        if "iref" not in self._boxes:
            return
        table = self._box("iref")
        size = 4 if table.version(1) else 2
        for entry in table.children():
            item = self._item(entry.number(size))
            numbers = [self._item(entry.number(size)).number for _ in range(entry.count(2))]
            item.references.update((entry.kind, number) for number in numbers)
            item.inputs += numbers if entry.kind == "dimg" else []


def _limited(box: Box, limit: int) -> Box:
    """The box, ready to be read from its start."""
    if len(box.content) > limit:
        raise unsupported(f"a {box.kind!a} box of over {limit} bytes")
    return Box(box.kind, box.content)
