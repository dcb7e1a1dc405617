"""An animation may be larger than memory, so its file is walked block by block."""

from __future__ import annotations

import os
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

from percodec.errors import MediaError
from percodec.media import png
from percodec.media.common import temporary_space
from percodec.media.reader import Input

KINDS = ("PNG", "GIF", "WEBP")

_IN_MEMORY_BYTES = 1 << 24
_TAIL_BYTES = 1 << 16  # enough to show that another file follows
_GIF_HEADER_BYTES, _GIF_DESCRIPTOR_BYTES = 13, 9
_GIF_IMAGE, _GIF_EXTENSION, _GIF_APPLICATION, _GIF_END = b",", b"!", b"!\xff", b";"
_RIFF_HEADER_BYTES = 12


def seekable(file: Input, files: ExitStack) -> IO[bytes]:
    """A pipe is copied, since an animation is read twice."""
    head, rest = file.detach()
    if file.size is not None:
        return rest
    copy = files.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES))  # noqa: SIM115
    with temporary_space(f"a copy of {file.name}"):
        copy.write(head)
        shutil.copyfileobj(rest, copy)
    return copy


def abridged(name: str, kind: str, file: IO[bytes]) -> bytes:
    """The result has the first picture and the metadata, and still shows whether it is an animation."""
    try:
        return {"PNG": _abridged_png, "GIF": _abridged_gif, "WEBP": _abridged_webp}[kind](file)
    except OSError as error:
        raise MediaError(f"cannot read {name}: {error.strerror}; check the file") from error


def read_at(file: IO[bytes], start: int = 0, size: int = -1) -> bytes:
    file.seek(start)
    return file.read(size)


def png_chunks(file: IO[bytes]) -> Iterator[tuple[str, int, int]]:
    """Each chunk gives its kind, start and framed size, up to IEND or the first that is cut."""
    start, kind, end = len(png.SIGNATURE), "", file.seek(0, os.SEEK_END)
    while kind != "IEND":
        head = read_at(file, start, 8)
        kind, size = head[4:].decode("latin-1"), 12 + int.from_bytes(head[:4])
        if start + size > end:
            return
        yield kind, start, size
        start += size


def _abridged_png(file: IO[bytes]) -> bytes:
    """A cut animation is given an end, so that its whole frames can be kept."""
    kept, seen, has_more = [(0, len(png.SIGNATURE))], set[str](), False
    for kind, start, size in png_chunks(file):
        if kind in ("fcTL", "fdAT") and {"acTL", "IDAT"} <= seen:
            has_more = True
        else:
            kept.append((start, size + _TAIL_BYTES if kind == "IEND" else size))
        seen.add(kind)
    if not has_more:
        return read_at(file)
    data = b"".join(read_at(file, *span) for span in kept)
    return data if "IEND" in seen else data + png.chunk("IEND", b"")


def _skip_palette(file: IO[bytes], flags: bytes) -> None:
    if flags and flags[0] & 0x80:
        file.seek(6 << (flags[0] & 7), os.SEEK_CUR)


def _abridged_gif(file: IO[bytes]) -> bytes:
    """Two images show an animation. After them, only an application's blocks can hold metadata."""
    _skip_palette(file, read_at(file, 0, _GIF_HEADER_BYTES)[10:11])
    kept, images = [(0, file.tell())], 0
    while (label := file.read(1)) not in (b"", _GIF_END):
        start = file.tell() - 1
        if label == _GIF_IMAGE:
            _skip_palette(file, file.read(_GIF_DESCRIPTOR_BYTES)[8:])
        elif label != _GIF_EXTENSION:  # Pillow passes over stray bytes too
            continue
        label += file.read(1)
        while size := int.from_bytes(file.read(1)):
            file.seek(size, os.SEEK_CUR)
        if images < 2 or label == _GIF_APPLICATION:
            kept.append((start, file.tell() - start))
        images += label.startswith(_GIF_IMAGE)
    return b"".join(read_at(file, *span) for span in kept) + _GIF_END if images > 2 else read_at(file)


def riff_chunk(kind: bytes, content: bytes) -> bytes:
    return kind + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def webp_end(file: IO[bytes]) -> int:
    """This is where the header says that the file ends."""
    return 8 + int.from_bytes(read_at(file, 4, 4), "little")


def webp_chunks(file: IO[bytes]) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk gives its kind, start and framed size, up to the first that is cut."""
    start, end = _RIFF_HEADER_BYTES, min(webp_end(file), file.seek(0, os.SEEK_END))
    while True:
        head = read_at(file, start, 8)
        size = 8 + (int.from_bytes(head[4:], "little") + 1 & ~1)
        if start + size > end:
            return
        yield head[:4], start, size
        start += size


def _abridged_webp(file: IO[bytes]) -> bytes:
    """Two frames show an animation."""
    kept, frames = [], 0
    for kind, start, size in webp_chunks(file):
        frames += kind == b"ANMF"
        if kind != b"ANMF" or frames <= 2:
            kept.append((start, size))
    if frames < 2:
        return read_at(file)
    return riff_chunk(b"RIFF", b"WEBP" + b"".join(read_at(file, *span) for span in kept))
