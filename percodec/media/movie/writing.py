"""A container that appears under its name only when it is complete."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import BinaryIO, cast

import av
from av.container import OutputContainer

from percodec.errors import MediaError
from percodec.media import magic
from percodec.media.output import Draft, Output

SIGNATURE = magic.OUR_MARK.decode()


class MovieFile(Draft):
    def __init__(self, output: Output, kind: str, *, keys: bool = False) -> None:
        """`kind` is the muxer. With `keys`, MP4 holds the tags as QuickTime's keys, which may have any name.

        MKV is spared its random identifiers, and with them the SIGNATURE, which a track must then carry.
        """
        self.name, self.kind, self._output, self._ended = output.name, kind, output, False
        self.size = 0  # known after the commit
        flags = "+faststart+use_metadata_tags" if keys else "+faststart"
        options = {} if self.kind == "matroska" else {"movflags": flags, "movie_timescale": "90000"}
        options["strict"] = "unofficial"  # or MP4 gets no Dolby Vision record
        # Packets come in order, so none need wait for another track.
        options["max_interleave_delta"] = "100000"
        if self.kind == "matroska":
            options["fflags"] = "+bitexact"
        self.container = self._open(options)
        if not keys:
            self.container.metadata["encoding_tool"] = SIGNATURE

    def _open(self, options: dict[str, str]) -> OutputContainer:
        """Opens it by name, since moving the index to the front reads the file back."""
        if self._output.draft is None:
            self._output.discard()
            raise MediaError(
                f"cannot write {self.name}: a container needs a regular file; use .hevc for a pipe"
            )
        self._path = self._output.draft
        return av.open(f"file:{self._path}", "w", format=self.kind, container_options=options)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            self.discard()
            raise MediaError(f"cannot write {self.name}: {error.strerror}") from error

    @contextmanager
    def reopened(self) -> Iterator[BinaryIO]:
        """Ends the container, and gives the file to be changed before the commit."""
        with self.reporting():
            self.container.close()
        with open(self._path, "r+b") as file:
            yield file

    def commit(self) -> None:
        if not self._ended:
            with self.reporting():
                self.container.close()
            self.size, self._ended = os.path.getsize(self._path), True
            self._output.commit()

    def discard(self) -> None:
        self._ended = True
        with suppress(av.FFmpegError):
            self.container.close()
        self._output.discard()


class MatroskaPipe(MovieFile):
    """Holds the header back until `release`, so that `finish_header` can still change it."""

    def __init__(self, output: Output, finish_header: Callable[[BinaryIO], None]) -> None:
        self._held, self._finish_header = io.BytesIO(), finish_header
        super().__init__(output, "matroska")

    def _open(self, options: dict[str, str]) -> OutputContainer:
        file = cast(BinaryIO, SimpleNamespace(write=self._take))
        return av.open(file, "w", format=self.kind, container_options=options | {"flush_packets": "1"})

    def _take(self, data: bytes) -> int:
        """PyAV would print an exception from here, so the pipe is written only in `release`."""
        return self._held.write(data)

    def release(self) -> None:
        """Sends on all that has been muxed."""
        if not self._output.size:
            self._finish_header(self._held)
        held, self._held = self._held, io.BytesIO()
        self._output.write(held.getbuffer())

    def commit(self) -> None:
        if not self._ended:
            with self.reporting():
                self.container.close()
            self._ended = True
            self.release()
            self._output.commit()
