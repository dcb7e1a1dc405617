"""What reading a stream yields."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from percodec.bitstream.grain import Grain
from percodec.bitstream.hashes import PictureHash, hash_planes
from percodec.bitstream.params import CodedPicture, Position, Sequence
from percodec.errors import StreamError, UnsupportedError
from percodec.picture import MAX_PIXELS, DynamicHdr, Format, Picture, Plane

REPEATED = "a unit is repeated or out of order: the stream is damaged"


@dataclass(frozen=True, kw_only=True)
class StreamInfo:
    """Holds what a stream says of itself, beyond its Sequence."""

    profile: str | None = None  # standard streams, such as "Main 10"
    level: str | None = None  # standard streams, such as "4.1"
    version: int | None = None  # native streams
    tools: tuple[str, ...] = ()  # the names of the extensions that are on


@dataclass(frozen=True)
class Grid:
    """A HEIF picture in tiles, of which the coded picture is the first."""

    width: int
    height: int
    rest: tuple[StreamPicture, ...]
    join: Callable[[list[Picture]], Picture]  # of all the decoded tiles


@dataclass(frozen=True)
class HeifItem:
    """Holds what a HEIF file adds to a coded picture."""

    format: Format  # as it is shown
    view: Callable[[Picture], Picture]  # crops and turns the decoded picture
    alpha: StreamPicture | None = None
    grid: Grid | None = None
    dropped: tuple[str, ...] = ()  # what else the file has, such as a gain map


@dataclass(frozen=True, kw_only=True)
class StreamPicture:
    """One picture whose headers are valid, ready to decode."""

    sequence: Sequence
    coded: CodedPicture
    index: int  # in display order, from 0, through joined streams, counting lost pictures
    size: int  # bytes of stream, with the headers in front of it
    info: StreamInfo
    hash: PictureHash | None
    heif: HeifItem | None = None
    duration: Fraction | None = None  # in seconds, where the frame rate does not give it
    lossy_alpha: StreamPicture | None = None  # of a native picture
    grain: Grain | None = None
    dynamic_hdr: DynamicHdr = DynamicHdr()  # noqa: RUF009
    follows_side_damage: bool = False  # a side unit before it is damaged, which does the picture no harm
    shown: bool = True  # if not, it is only a reference, and its index is negative
    references: Mapping[int, int] = field(default_factory=dict)  # the index of each, by its order
    kept: frozenset[int] = frozenset()  # the indices of the earlier pictures that may still be referred to
    max_pixels: int = MAX_PIXELS  # the limit that it was read under, which also bounds its decoding

    def verify(self, planes: Iterable[Plane], threads: int = 1) -> None:
        """Raise StreamError unless the decoded planes, at the coded size, match the stream's hash."""
        if self.hash is None:
            return
        luma, *chroma = planes
        kind, format = self.hash.kind, self.sequence.format
        if hash_planes(kind, (luma, *chroma), format, threads) == self.hash:
            return
        if kind == "crc":  # x265 restarts the chroma CRCs at each CTU row, in streams that are sound
            last_row = (self.sequence.coded_height - 1) >> self.sequence.ctu_log2
            top = last_row << self.sequence.ctu_log2 >> format.chroma.shift_y
            if hash_planes(kind, (luma, *(plane[top:] for plane in chroma)), format) == self.hash:
                return
        raise StreamError(
            f"frame {self.index}: the decoded samples do not match the stream's {kind} hash, "
            "so the stream is damaged"
        )


@dataclass(frozen=True)
class Damage:
    """A part of a stream that cannot be read."""

    frame: int
    cause: str
    lost: bool = True  # a picture is missing here, and takes the index `frame`
    unsupported: bool = False
    position: Position | None = None  # of the lost picture, where that is known
    sequence: Sequence | None = None  # likewise

    @classmethod
    def of(cls, frame: int, cause: StreamError | str, *, lost: bool) -> Damage:
        return cls(frame, str(cause), lost, isinstance(cause, UnsupportedError))

    @property
    def error(self) -> StreamError:
        return (UnsupportedError if self.unsupported else StreamError)(str(self))

    def __str__(self) -> str:
        return f"{frame_name(self.frame)}: {self.cause}"


Item = StreamPicture | Damage


def frame_name(index: int) -> str:
    return f"frame {index}" if index >= 0 else "a picture that is not shown"
