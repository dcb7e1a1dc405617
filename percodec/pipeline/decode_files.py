"""Writes decoded frames to the file, pipe or player that was asked for."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace

from percodec.media import Sink, open_sink
from percodec.media.common import require_pyav
from percodec.media.output import Output, open_output
from percodec.picture import Picture
from percodec.pipeline.decode import CodedFile, Decoding
from percodec.pipeline.decoding import DecodedFrame
from percodec.pipeline.monitor import Monitor
from percodec.suffixes import suffix_of


class FileDecoding:
    """The output goes on `stack`. Damage does not discard it: call `commit` in any case."""

    def __init__(
        self,
        source: str,
        output: str | Output | None,
        monitor: Monitor,
        stack: ExitStack,
        asked: Decoding,
        format: str | None = None,
    ) -> None:
        """`format` stands in for the output's suffix. An output that is already open takes MKV."""
        self._output, self._monitor, self._stack = output, monitor, stack
        self._suffix = f".{format}" if format else suffix_of(output) if isinstance(output, str) else ".mkv"
        if (takes_tracks := self._suffix == ".mkv" if output else None) and output:
            require_pyav(f"writing {output if isinstance(output, str) else 'to a player'}")
        self._file = CodedFile(source, monitor, stack, replace(asked, takes_tracks=takes_tracks))
        self._sink: Sink | None = None
        self._is_whole = False

    @property
    def has_written(self) -> bool:
        return self._sink is not None

    def frames(self) -> Generator[DecodedFrame, None, None]:
        """Yields each frame once it is written, and any faults."""
        with closing(self._file.frames()) as frames:
            for frame in frames:
                if frame.picture is not None and self._output is not None:
                    self._sink = self._sink or self._stack.enter_context(
                        self._open(self._output, frame.picture)
                    )
                    self._sink.write(frame.picture)
                yield frame
        self._is_whole = True

    def _open(self, output: str | Output, first: Picture) -> Sink:
        name, warn = output if isinstance(output, str) else output.name, self._monitor.warn
        if any(first.dynamic_hdr):
            warn(f"{name} leaves out each frame's HDR10+ or Dolby Vision metadata")
        if self._suffix != ".mkv":
            return open_sink(name, first.format, warn=warn, suffix=self._suffix)
        from percodec.containers.movie.decoded import DecodedMovie

        opened = open_output(output) if isinstance(output, str) else output
        return DecodedMovie(opened, first.format, self._file.origin, warn, is_whole=lambda: self._is_whole)

    def commit(self) -> None:
        if self._sink is not None:
            self._sink.commit()
