"""What every format's reader is given, and what it gives back."""

from __future__ import annotations

import io
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from typing import BinaryIO, Literal, NamedTuple, cast

from percodec.errors import MediaError
from percodec.media.common import Warn
from percodec.media.movie.origin import Origin
from percodec.media.span import WHOLE, Span
from percodec.picture import Chroma, Format, Picture

HEAD_BYTES = 1024
_BLOCK_BYTES = 1 << 20

# What the pictures are read for. A native stream and a movie take the other tracks, and a movie the rotation
# too, unless it is to be upright. A picture is one frame.
Purpose = Literal["stream", "native", "movie", "upright movie", "picture"]


class Request(NamedTuple):
    """Holds what the user said. None stands for nothing."""

    width: int | None
    height: int | None
    frame_rate: Fraction | None
    bit_depth: int | None
    chroma: Chroma | None
    skip: int
    frames: int | None
    warn: Warn
    purpose: Purpose = "stream"
    layout: str | None = None  # of raw video
    decode_heif: Callable[[str, bytes], Picture] | None = (
        None  # from a name and content; a higher layer has it
    )
    keep_going: bool = False  # past damage in a container
    span: Span = WHOLE  # among whose frames `skip` and `frames` choose
    grain: bool = True  # whether a coded file's synthetic grain is added
    open_coded: Callable[[Input, Request, ExitStack], Clip] | None = None  # a higher layer has that too

    @property
    def takes_tracks(self) -> bool:
        return self.purpose not in ("stream", "picture")

    @property
    def is_turned(self) -> bool:
        return self.purpose != "movie"

    @property
    def stop(self) -> int | None:
        return None if self.frames is None else self.skip + self.frames


class Clip(NamedTuple):
    format: Format
    total: int | None  # whole frames from the start, counted at least as far as the request's stop
    pictures: Iterator[Picture]  # the requested ones
    expected: int | None = None  # about the number of requested pictures, where the total is not known
    origin: Origin | None = None


class Input:
    """A file or pipe whose first bytes can be seen before it is read. Raises MediaError, not OSError."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        self.size: int | None = None  # None for a pipe, which cannot seek
        self._owned = path != "-"
        with self._reporting():
            if not self._owned and (sys.stdin is None or sys.stdin.isatty()):
                raise MediaError("nothing is piped to standard input; pipe Y4M in, or name a file")
            file = open(path, "rb") if self._owned else sys.stdin.buffer  # noqa: SIM115
            self._file = cast(io.BufferedIOBase, file)
            if self._owned and stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
                self.size = status.st_size
            self.head = file.read(HEAD_BYTES)
        self._unread = io.BytesIO(self.head)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MediaError(f"cannot read {self.name}: {error.strerror or error}; check the path") from error

    def peek(self, count: int) -> bytes:
        """Returns the first `count` bytes, before anything has been read."""
        seen = self._unread.getvalue()
        with self._reporting():
            self._unread = io.BytesIO(seen + self._file.read(max(count - len(seen), 0)))
        return self._unread.getvalue()

    def read_into(self, buffer: memoryview) -> int:
        """Fill the buffer, unless the input ends first."""
        done = self._unread.readinto(buffer)
        with self._reporting():
            while done < len(buffer) and (count := self._file.readinto(buffer[done:])):
                done += count
        return done

    def read_line(self, limit: int) -> bytes:
        line = self._unread.readline(limit)
        with self._reporting():
            return line if line.endswith(b"\n") else line + self._file.readline(limit - len(line))

    def read_all(self) -> bytes:
        with self._reporting():
            return self._unread.read() + self._file.read()

    def detach(self) -> tuple[bytes, BinaryIO]:
        """Returns what has been seen and not read, and the file with the rest."""
        return self._unread.read(), cast(BinaryIO, self._file)

    def seek(self, position: int) -> None:
        self._unread = io.BytesIO()
        self._file.seek(position)

    def skip(self, count: int) -> int:
        """Pass over `count` bytes, and say how many there were."""
        if self.size is not None:
            position = self._file.tell() - len(self._unread.read())
            count = max(min(count, self.size - position), 0)
            self.seek(position + count)
            return count
        block = memoryview(bytearray(min(count, _BLOCK_BYTES)))
        done = 0
        while done < count and (read := self.read_into(block[: count - done])):
            done += read
        return done

    def close(self) -> None:
        if self._owned:
            self._file.close()
