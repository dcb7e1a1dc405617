"""A container that appears under its name only when it is complete."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

import av

from percodec.errors import MediaError
from percodec.media import magic
from percodec.media.output import Draft, open_output
from percodec.suffixes import MOVIES, suffix_of

SIGNATURE = magic.OUR_MARK.decode()


class MovieFile(Draft):
    def __init__(self, name: str, *, repeatable: bool = False, keys: bool = False) -> None:
        """`repeatable` spares MKV its random identifiers, and the SIGNATURE, which a track must then carry.

        With `keys`, MP4 holds the tags as QuickTime's keys, which may have any name.
        """
        self.name, self.kind = name, MOVIES[suffix_of(name)]
        self.size = 0  # known after the commit
        self._output = open_output(name)
        if self._output.draft is None:
            self._output.discard()
            raise MediaError(f"cannot write {name}: a container needs a regular file; use .hevc for a pipe")
        # By name, since moving the index to the front reads the file back.
        self._path, self._ended = self._output.draft, False
        flags = "+faststart+use_metadata_tags" if keys else "+faststart"
        options = {} if self.kind == "matroska" else {"movflags": flags, "movie_timescale": "90000"}
        options["strict"] = "unofficial"  # or MP4 gets no Dolby Vision record
        # Packets come in order, so none need wait for another track.
        options["max_interleave_delta"] = "100000"
        if repeatable and self.kind == "matroska":
            options["fflags"] = "+bitexact"
        self.container = av.open(f"file:{self._path}", "w", format=self.kind, container_options=options)
        if not keys:
            self.container.metadata["encoding_tool"] = SIGNATURE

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
