"""Numbers the pictures and faults of a standard stream in coding order."""

from __future__ import annotations

from dataclasses import dataclass

from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.params import CodedPicture, Sequence
from percodec.bitstream.records import Damage, StreamInfo, StreamPicture
from percodec.errors import StreamError


@dataclass
class Numbering:
    frame: int = 0  # the index of the next picture
    size: int = 0  # bytes read since the last picture

    def picture(
        self, sequence: Sequence, coded: CodedPicture, info: StreamInfo, digest: PictureHash | None
    ) -> StreamPicture:
        picture = StreamPicture(
            sequence=sequence, coded=coded, index=self.frame, size=self.size, info=info, hash=digest
        )
        self.frame += 1
        self.size = 0
        return picture

    def damage(self, cause: StreamError | str, *, lost: bool) -> Damage:
        damage = Damage.of(self.frame, cause, lost=lost)
        if lost:
            self.frame += 1
            self.size = 0
        return damage
