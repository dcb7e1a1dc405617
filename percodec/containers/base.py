"""What the encoder's driver asks of every container."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable

from percodec.bitstream.params import Sequence
from percodec.media.output import Draft
from percodec.picture import Packet, Picture
from percodec.settings import Settings


class Container(Draft):
    """Takes packets in coding order. The file gets its name in `finish`, or is discarded."""

    settings: Settings  # with whatever the container's players need and the user left open
    is_movie = False  # a movie holds each frame's time, and the parameter sets once for all
    has_sound = False
    other_size = 0  # the bytes of the other tracks, once it is finished

    def fit(self, pictures: Iterable[Picture]) -> Iterable[Picture]:
        """Gives the pictures in a form that the container can hold. Each pass calls this."""
        return pictures

    def pack(self, packet: Packet) -> bytes:
        """Returns the bytes that count towards a target size, and writes nothing."""
        return packet.data

    @abstractmethod
    def write(self, packet: Packet, sequence: Sequence) -> bytes:
        """Writes a packet of this sequence, and returns what `pack` would."""

    @abstractmethod
    def finish(self, ending: bytes, *, is_cut: bool) -> int:
        """Ends the stream with `ending`, commits the file, and returns its size."""

    def commit(self) -> None:
        self.discard()  # only `finish` can make the file whole
