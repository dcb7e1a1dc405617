"""Write a stream of either kind, picture by picture."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from percodec.bitstream.hashes import SEI_HASHES, PictureHash, hash_planes
from percodec.bitstream.hevc.hrd import Buffer, Timing
from percodec.bitstream.hevc.levels import Level
from percodec.bitstream.hevc.writer import StandardWriter
from percodec.bitstream.native.annex import Annex
from percodec.bitstream.native.checks import ReferenceCrcs
from percodec.bitstream.native.writer import SMALL, NativeWriter
from percodec.bitstream.params import CodedPicture, Sequence, SliceHeader
from percodec.bitstream.validate import check_picture, check_sequence
from percodec.errors import SettingsError, StreamError
from percodec.picture import Chroma, Plane

_UNTIMED, _NO_ANNEX = Timing(), Annex()


class StreamWriter:
    """Turns coded pictures into the bytes of one stream.

    `picture_hash`, `profile`, `level`, `tier` and `repeat_headers` apply to standard streams; None picks
    the lowest that fits. So do `buffer`, and `usual`, the slice header that the PPS is made for; None is
    the first picture's. With `sets_once`, key frames repeat only the messages and not the parameter sets.
    `still` promises a single picture: a standard stream then takes a still-picture profile where
    there is one, and a native stream needs no end unit.
    """

    def __init__(
        self,
        sequence: Sequence,
        *,
        picture_hash: str = "crc",
        profile: str | None = None,
        level: str | float | None = None,
        tier: str | None = None,
        repeat_headers: bool = True,
        sets_once: bool = False,
        still: bool = False,
        buffer: Buffer | None = None,
        usual: SliceHeader | None = None,
    ) -> None:
        picture_hash = "none" if picture_hash == "off" else picture_hash
        if picture_hash not in (*SEI_HASHES, "key", "none"):
            raise SettingsError(f"unknown picture hash {picture_hash!r}: use md5, crc, checksum, key or none")
        try:
            check_sequence(sequence)
        except StreamError as error:
            raise SettingsError(f"cannot write this stream: {error}") from None
        self._sequence = sequence
        self._hash = "crc32" if sequence.native else picture_hash
        self._count, self._usual, self._crcs = 0, usual, ReferenceCrcs()
        self._syntax = (
            NativeWriter(sequence, still)
            if sequence.native
            else StandardWriter(
                sequence,
                profile=profile,
                level=level,
                tier=tier,
                still=still,
                repeat_headers=repeat_headers,
                sets_once=sets_once,
                buffer=buffer,
            )
        )

    def picture(self, coded: CodedPicture, planes: Iterable[Plane]) -> bytes:
        """Returns the next picture, after the headers if it is the first. `planes` is at the coded size."""
        self._usual = self._usual or coded.header
        data = self.bytes_of(coded, self.hash_of(coded, planes), self._count, crcs=self._crcs)
        self.count(len(data))
        return data

    def hash_of(self, coded: CodedPicture, planes: Iterable[Plane]) -> PictureHash | None:
        """Returns the hash that a picture carries, if any. `planes` is at the coded size."""
        kind = self._hash if self._hash != "key" else "crc" if coded.position.key else "none"
        is_slight = coded.position.layer or (coded.references and sum(map(len, coded.substreams)) < SMALL)
        if self._sequence.native and is_slight:  # its unit has a checksum, and it may be a few bytes
            kind = "none"
        return None if kind == "none" else hash_planes(kind, planes, self._sequence.format)

    def bytes_of(
        self,
        coded: CodedPicture,
        digest: PictureHash | None,
        index: int,
        timing: Timing = _UNTIMED,
        *,
        annex: Annex = _NO_ANNEX,
        crcs: ReferenceCrcs | None = None,
    ) -> bytes:
        """Returns the bytes of the picture at any place in coding order. `count` those that are written.

        This changes nothing in the writer. A standard stream takes only the messages of `annex`. In a native
        one, the pictures from a closed key frame on must share one `crcs`, and come in coding order. Without
        it, the bytes are good only for their number.
        """
        if index and self._syntax.still:
            raise SettingsError("a still-picture stream holds one picture: code one, or change the profile")
        if self._sequence.format.chroma is Chroma.MONO:
            coded = replace(coded, header=replace(coded.header, sao_chroma=False))
        check_picture(self._sequence, coded)
        if isinstance(self._syntax, NativeWriter):
            return self._syntax.picture(coded, digest, index, annex, crcs)
        return self._syntax.picture(coded, digest, index, self._usual or coded.header, timing, annex)

    def count(self, size: int, duration: float | None = None) -> None:
        self._count += 1
        if isinstance(self._syntax, StandardWriter):
            self._syntax.count(size, duration)

    def expect(self, sizes: Iterable[tuple[int, float]]) -> None:
        """Takes the pictures' rough sizes and durations before the first is written, to choose a level."""
        if isinstance(self._syntax, StandardWriter):
            self._syntax.expect(sizes)

    def finish(self) -> bytes:
        """Returns what must follow the last picture."""
        return self._syntax.finish(self._count) if self._count else b""

    def warnings(self) -> list[str]:
        """Says where the pictures so far break the stream's tier and level."""
        return self._syntax.warnings() if isinstance(self._syntax, StandardWriter) else []

    def fitting_level(self) -> Level | None:
        """Returns the allowed level and tier that the pictures so far need, or None if they have it."""
        return self._syntax.fitting_level() if isinstance(self._syntax, StandardWriter) else None
