"""Writes decoded pictures into MKV, beside the other tracks of the file that they came from."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from fractions import Fraction

from percodec.containers.movie.carried import CarriedTracks
from percodec.media import Output, Warn
from percodec.media.movie.lossless import MkvSink
from percodec.media.movie.origin import Origin
from percodec.picture import ASSUMED_RATE, Format

_LEAD = Fraction(1, 10)  # seconds by which sound goes ahead, so that a pipe's header can state its delay


class DecodedMovie(MkvSink):
    def __init__(
        self, output: Output, format: Format, origin: Origin | None, warn: Warn, is_whole: Callable[[], bool]
    ) -> None:
        """`is_whole` says at the end whether all the pictures came, so that other tracks may outlast them."""
        self._is_whole = is_whole
        with ExitStack() as stack:
            stack.callback(output.discard)
            self._carried = carried = origin and CarriedTracks(origin, "matroska", output.name, warn, stack)
            super().__init__(
                output, format, warn, start=origin.start - carried.zero if origin and carried else Fraction()
            )
            if carried:
                with self._file.reporting():
                    self._file.container.metadata.update(carried.source.tags)
                    carried.add_to(self._file.container, self._track, format.frame_rate or ASSUMED_RATE)
            self._stack = stack.pop_all()

    def _delays(self) -> dict[int, Fraction | None]:
        return self._carried.delays if self._carried else {}

    def _before(self, time: Fraction) -> None:
        if self._carried:
            self._carried.copy_until(min(time + _LEAD, self._carried.end or time + _LEAD))

    def _after(self, end: Fraction) -> None:
        if self._carried:
            self._carried.finish(None if self._is_whole() and not self._carried.end else end)

    def discard(self) -> None:
        super().discard()
        self._stack.close()
