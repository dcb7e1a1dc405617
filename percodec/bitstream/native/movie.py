"""The side units that hold a movie's tags and other tracks. docs/format/movie.md is the specification."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from percodec.bitstream.bits import BitReader, BitWriter
from percodec.errors import StreamError

MAX_TRACKS = 256
SIDE_DATA = ("skip_samples", "new_extradata", "webvtt_identifier", "webvtt_settings")  # FFmpeg's names
_MAX_ITEMS = 1 << 16  # tags in a list, chapters, or packets in a unit
_MAX_WORD, _MAX_LONG = (1 << 31) - 1, (1 << 62) - 1
_MAX_SECONDS = 1 << 31

Tags = dict[str, str]


class Chapter(NamedTuple):
    id: int
    start: Fraction
    end: Fraction
    tags: Tags


class Movie(NamedTuple):
    """Describes a movie but for its tracks. All times are in seconds on the clock of its packets."""

    start: Fraction  # of the first picture
    length: Fraction | None  # of the pictures, if they are a cut from a longer source
    skipped: int  # frames of the source before them
    tick: Fraction | None  # of the source's timestamps, if its frames are uneven
    shortest: Fraction | None  # of such frames
    tags: Tags
    video_tags: Tags
    video_disposition: int
    timecode: str
    ambient: bytes
    dolby_vision: bytes
    chapters: list[Chapter]


class TrackInfo(NamedTuple):
    number: int
    title: str  # for messages
    tick: Fraction
    start: Fraction | None
    disposition: int
    tags: Tags
    template: bytes  # a tiny container, whose last track has this one's codec and parameters


class TrackPacket(NamedTuple):
    track: int
    pts: int | None  # in the track's ticks, as is the duration
    duration: int
    is_key: bool
    is_hidden: bool
    data: bytes
    side_data: Mapping[str, bytes]


class _Writer(BitWriter):
    def blob(self, data: bytes) -> None:
        self.ue(len(data))
        self.raw(data)

    def text(self, text: str) -> None:
        self.blob(text.encode(errors="replace"))

    def tags(self, tags: Tags) -> None:
        self.ue(len(tags))
        for pair in tags.items():
            self.text(pair[0])
            self.text(pair[1])

    def time(self, time: Fraction | None) -> None:
        if self.flag(time is not None) and time is not None:
            ratio = time.limit_denominator(_MAX_WORD)
            self.se(ratio.numerator)
            self.ue(ratio.denominator - 1)


class _Reader(BitReader):
    def signed(self, name: str) -> int:
        code = self.ue(name, 2 * _MAX_LONG)
        return (code + 1) // 2 if code & 1 else -(code // 2)

    def blob(self) -> bytes:
        return self.raw(self.ue("a size"))

    def text(self) -> str:
        return self.blob().decode(errors="replace")

    def tags(self) -> Tags:
        return {self.text(): self.text() for _ in range(self.ue("the number of tags", _MAX_ITEMS))}

    def time(self, low: int = -_MAX_SECONDS) -> Fraction | None:
        if not self.flag():
            return None
        time = Fraction(self.signed("a time"), self.ue("a time", _MAX_WORD - 1) + 1)
        self.within("a time", int(time // 1), low, _MAX_SECONDS)
        return time

    def tick(self) -> Fraction | None:
        tick = self.time(0)
        if tick is not None:
            self.within("a tick", tick.numerator, 1, _MAX_WORD)
        return tick


def write_movie(movie: Movie) -> bytes:
    bits = _Writer()
    bits.time(movie.start)
    bits.time(movie.length)
    bits.ue(movie.skipped)
    bits.time(movie.tick)
    bits.time(movie.shortest)
    bits.tags(movie.tags)
    bits.tags(movie.video_tags)
    bits.ue(movie.video_disposition)
    bits.text(movie.timecode)
    bits.blob(movie.ambient)
    bits.blob(movie.dolby_vision)
    bits.ue(len(movie.chapters))
    for chapter in movie.chapters:
        bits.raw(chapter.id.to_bytes(8, signed=True))
        bits.time(chapter.start)
        bits.time(chapter.end)
        bits.tags(chapter.tags)
    return bits.finish()


def read_movie(body: bytes) -> Movie:
    bits = _Reader(body, "movie unit")

    def chapter() -> Chapter:
        number = int.from_bytes(bits.raw(8), signed=True)
        return Chapter(number, bits.time() or Fraction(), bits.time() or Fraction(), bits.tags())

    movie = Movie(
        start=bits.time() or Fraction(),
        length=bits.time(0),
        skipped=bits.ue("the skipped frames", _MAX_LONG),
        tick=bits.tick(),
        shortest=bits.time(0),
        tags=bits.tags(),
        video_tags=bits.tags(),
        video_disposition=bits.ue("a disposition", _MAX_WORD),
        timecode=bits.text(),
        ambient=bits.blob(),
        dolby_vision=bits.blob(),
        chapters=[chapter() for _ in range(bits.ue("the number of chapters", _MAX_ITEMS))],
    )
    bits.finish()
    return movie


def write_track(track: TrackInfo) -> bytes:
    bits = _Writer()
    bits.ue(track.number)
    bits.text(track.title)
    bits.time(track.tick)
    bits.time(track.start)
    bits.ue(track.disposition)
    bits.tags(track.tags)
    return bits.finish() + track.template


def read_track(body: bytes) -> TrackInfo:
    bits = _Reader(body, "track unit")
    number, title, tick = bits.ue("a track's number", MAX_TRACKS - 1), bits.text(), bits.tick()
    if tick is None:
        raise StreamError("a track has no tick: the stream is damaged")
    start, disposition, tags = bits.time(), bits.ue("a disposition", _MAX_WORD), bits.tags()
    return TrackInfo(number, title, tick, start, disposition, tags, body[bits.align() :])


def write_packets(packets: Iterable[TrackPacket]) -> bytes:
    """A time is sent as the difference from where the track's last packet in this unit ended."""
    bits, last, payloads = _Writer(), dict[int, tuple[int, int]](), []
    for packet in packets:
        end, duration = last.get(packet.track, (0, 0))
        bits.flag(True)
        bits.ue(packet.track)
        bits.flag(packet.is_key)
        bits.flag(packet.is_hidden)
        if bits.flag(packet.pts is not None) and packet.pts is not None:
            bits.se(packet.pts - end)
            end = packet.pts
        bits.se(packet.duration - duration)
        bits.ue(sum(1 << place for place, name in enumerate(SIDE_DATA) if name in packet.side_data))
        for name in SIDE_DATA:
            if name in packet.side_data:
                bits.blob(packet.side_data[name])
        bits.ue(len(packet.data))
        last[packet.track] = end + packet.duration, packet.duration
        payloads.append(packet.data)
    bits.flag(False)
    return b"".join((bits.finish(), *payloads))


def read_packets(body: bytes) -> Iterator[TrackPacket]:
    bits, last = _Reader(body, "unit of packets"), dict[int, tuple[int, int]]()
    found: list[tuple[TrackPacket, int]] = []  # with its size
    while bits.flag():
        bits.within("the number of packets", len(found) + 1, 1, _MAX_ITEMS)
        track, is_key, is_hidden = bits.ue("a track's number", MAX_TRACKS - 1), bits.flag(), bits.flag()
        end, duration = last.get(track, (0, 0))
        pts = (
            bits.within("a time", end + bits.signed("a time"), -_MAX_LONG, _MAX_LONG) if bits.flag() else None
        )
        duration = bits.within("a duration", duration + bits.signed("a duration"), 0, _MAX_LONG)
        kinds = bits.ue("the side data", (1 << len(SIDE_DATA)) - 1)
        side_data = {name: bits.blob() for place, name in enumerate(SIDE_DATA) if kinds >> place & 1}
        last[track] = (end if pts is None else pts) + duration, duration
        found.append(
            (TrackPacket(track, pts, duration, is_key, is_hidden, b"", side_data), bits.ue("a size"))
        )
    start = bits.align()
    if start + sum(size for _, size in found) != len(body):
        raise StreamError("the packets do not fill their unit: the stream is damaged")
    for packet, size in found:
        yield packet._replace(data=body[start : (start := start + size)])
