"""The boxes of ISO/IEC 14496-12: each is a size, a four-letter kind and content."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from percodec.errors import StreamError, UnsupportedError

MAX_ENTRIES = 4096  # in any list; the largest phone pictures have a few hundred
HEADER_BYTES = 8
ALPHA_TYPES = (b"urn:mpeg:hevc:2015:auxid:1", b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha")
OPAQUE = "pcop"  # our own empty property: the source had an alpha plane, and all of it was opaque
XMP_TYPE = b"application/rdf+xml"


def box(kind: str, *content: bytes) -> bytes:
    return struct.pack(">I4s", HEADER_BYTES + sum(map(len, content)), kind.encode()) + b"".join(content)


def full_box(kind: str, *content: bytes, version: int = 0, flags: int = 0) -> bytes:
    return box(kind, (version << 24 | flags).to_bytes(4), *content)


def damaged(what: str) -> StreamError:
    return StreamError(f"the HEIF file is cut or damaged: {what}")


def unsupported(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"the HEIF file has {what}, which percodec does not read: use a full HEIF reader such as libheif"
    )


class Box:
    """Reads a box's content from front to back, and never past its end."""

    def __init__(self, kind: str, content: memoryview) -> None:
        self.kind, self.content, self._position = kind, content, 0

    @property
    def left(self) -> int:
        return len(self.content) - self._position

    def take(self, count: int) -> memoryview:
        if not 0 <= count <= self.left:
            raise damaged(f"{self.kind!a} ends too soon")
        self._position += count
        return self.content[self._position - count : self._position]

    def rest(self) -> bytes:
        return bytes(self.take(self.left))

    def number(self, size: int, *, signed: bool = False) -> int:
        return int.from_bytes(self.take(size), signed=signed)

    def count(self, size: int) -> int:
        count = self.number(size)
        if count > MAX_ENTRIES:
            raise unsupported(f"over {MAX_ENTRIES} entries in {self.kind!a}")
        return count

    def name(self) -> str:
        return str(self.take(4), "latin-1")

    def version(self, newest: int) -> int:
        """Opens a full box, and skips its flags."""
        version = self.number(4) >> 24
        if version > newest:
            raise unsupported(f"version {version} of the box {self.kind!a}")
        return version

    def children(self) -> Iterator[Box]:
        for _ in range(MAX_ENTRIES):
            if not self.left:
                return
            size, kind = self.number(4), self.name()
            length = self.number(8) - 2 * HEADER_BYTES if size == 1 else size - HEADER_BYTES
            if size and not 0 <= length <= self.left:
                raise damaged(f"the box {kind!a} does not fit in {self.kind!a}")
            yield Box(kind, self.take(length if size else self.left))
        raise unsupported(f"over {MAX_ENTRIES} boxes in {self.kind!a}")
