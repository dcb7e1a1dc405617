"""A stream with no container around it: .pcv or .hevc."""

from __future__ import annotations

from percodec.bitstream.params import Sequence
from percodec.containers.base import Container
from percodec.media import Output, Warn
from percodec.media.output import Memory
from percodec.picture import ASSUMED_RATE, Packet
from percodec.settings import Settings


class BareStream(Container):
    def __init__(self, output: Output | Memory, settings: Settings, warn: Warn) -> None:
        self.settings, self._output, self._warn = settings, output, warn
        self._loses_durations = False

    def write(self, packet: Packet, sequence: Sequence) -> bytes:
        is_uneven = packet.duration != 1 / (sequence.source.frame_rate or ASSUMED_RATE)
        self._loses_durations |= is_uneven and not sequence.native
        self._output.write(data := self.pack(packet))
        return data

    def finish(self, ending: bytes, *, is_cut: bool) -> int:
        self._output.write(ending)
        self._output.commit()
        if self._loses_durations:
            self._warn(
                "a bare standard stream has one frame rate; .mp4, .mkv and .pcv keep each frame's duration"
            )
        return self._output.size

    def discard(self) -> None:
        self._output.discard()
