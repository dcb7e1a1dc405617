"""One clock for all the tracks of a file, from timestamps that may jump, restart or be rounded."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import av
from av.container import InputContainer
from av.stream import Stream

from percodec.media.movie import opening, splices
from percodec.media.movie.opening import fraction, tick_of
from percodec.media.movie.origin import Pace
from percodec.media.movie.splices import LONGEST_GAP, Section
from percodec.media.span import WHOLE, Span

_SAME_RATE, _NEARLY = Fraction(1, 100), Fraction(1, 100_000)
_MAX_DENOMINATOR = 1001
_FILM = Fraction(24000, 1001)
_PULLED_DOWN = (Fraction(30000, 1001), Fraction(60000, 1001))  # what a file of film's repeated fields states
_PULLDOWN_SWAY = Fraction(1, 100)  # seconds; a frame comes up to half a field from its even place
_EXACT, _ROUNDING = Fraction(1, 10**9), Fraction(2, 1000)  # seconds
_WITHOUT_DISPLAY_TIMES = ("avi", "asf", "h264", "vvc")
_SPARE_PACKETS = 64  # beyond the last frame that is wanted, since frames are reordered
_MOST_B_PICTURES = 16
_FLAG_LEAD = 2  # packets by which FFmpeg's flag of a broken counter comes before the break


class TimedPacket(NamedTuple):
    """A packet whose timestamps are on the clock."""

    packet: av.Packet[Any]
    number: int  # in its track
    follows_jump: bool
    position: int  # about where it lies in the file


@dataclass
class _Progress:
    """Says how far a track has been read, in its own timestamps."""

    count: int = 0
    position: int = 0  # in the file
    dts: int | None = None


class Timeline:
    """Reads a file's packets once, as far as the frames that are wanted, and decodes none."""

    def __init__(self, path: str, name: str, skip: int = 0, stop: int | None = None) -> None:
        with opening.opened(path, name) as container:
            track, kind = opening.video_track(container, name), container.format
            self._video, self.tick = track.index, tick_of(track)
            self._has_splices = kind.name in ("mpeg", "mpegts")
            codec = track.codec_context.codec.canonical_name
            self._guesses_times = self._has_splices and codec in ("mpeg1video", "mpeg2video")
            self.has_edits = opening.is_mp4(container)
            self.has_display_times = kind.name not in _WITHOUT_DISPLAY_TIMES
            self.is_cut = opening.is_cut(container, path)
            self._sections: dict[int, list[Section]] = defaultdict(list)
            self._jumped: dict[int, int] = {}  # for each track, the number of the packet at its latest jump
            self.keys: list[int] = []  # the numbers of the video's key frames
            self.shortfall: str | None = None  # if there are fewer frames than the file announces
            self.has_fields = False  # each of which is a packet
            self.end = self._stated_end(track)
            self.times = times = self._survey(container, track, stop)
            self.count = len(times)
            self.has_more = stop is not None and len(times) > stop
            # Where frames take their packets' times, they come out of the decoder so many packets late.
            late = 0 if self.has_display_times else track.codec_context.reorder_depth
            self._take_rate(track, times[late:][skip : stop and stop + 1])

    @property
    def fault(self) -> str | None:
        """Says why frames are missing, if any are."""
        return "it ends too soon" if self.is_cut else self.shortfall

    @property
    def pace(self) -> Pace | None:
        return None if self.is_even else Pace(self.tick, self.shortest)

    def _stated_end(self, track: Stream) -> Fraction | None:
        """MP4 gives its frames' durations in coding order, so only its length tells the last frame's."""
        if not (self.has_edits and track.duration):
            return None
        return ((track.start_time or 0) + track.duration) * self.tick

    def _walk(self, container: InputContainer, tracks: Sequence[Stream]) -> Iterator[TimedPacket]:
        """Yields the packets with the file's own timestamps."""
        read, held = defaultdict[int, _Progress](_Progress), list[TimedPacket]()
        for packet in container.demux(list(tracks)):
            if not packet.size:
                continue
            own, is_video = read[packet.stream.index], packet.stream.index == self._video
            own.position = packet.pos or own.position
            timed = TimedPacket(packet, own.count, self._jumps(packet, own.dts), own.position)
            own.dts, own.count = own.dts if packet.dts is None else packet.dts, own.count + 1
            if is_video and not self.has_display_times:
                packet.pts = packet.dts
            if not (is_video and self._guesses_times):
                yield timed
                continue
            # MPEG-2 shows an I or P picture after the B pictures that follow it. Where the file does not
            # say when, FFmpeg takes the next one's decoding time, even from across a splice.
            if timed.follows_jump and held and held[0].packet.pts != held[0].packet.dts:
                held[0].packet.pts = (held[-1].packet.dts or 0) + (held[-1].packet.duration or 0)
            if timed.follows_jump or packet.pts != packet.dts or len(held) > _MOST_B_PICTURES:
                yield from held
                held = []
            held.append(timed)
        yield from held

    def _jumps(self, packet: av.Packet[Any], last: int | None) -> bool:
        if last is None or packet.dts is None:
            return False
        if self._has_splices and packet.stream.type in ("video", "audio"):
            return packet.dts < last or (packet.dts - last) * tick_of(packet.stream) > LONGEST_GAP
        # FFmpeg places each edit's sound rightly, but not its pictures if they are reordered.
        return (
            self.has_edits
            and packet.stream.index == self._video
            and packet.is_keyframe
            and packet.dts <= last
        )

    def _survey(self, container: InputContainer, video: av.VideoStream, stop: int | None) -> list[Fraction]:
        """Finds the sections and their offsets, and returns the times of the frames that are shown."""
        sounds = container.streams.audio if self._has_splices else ()
        period = 1 / (fraction(video.guessed_rate) or 1 / self.tick)
        shown: list[tuple[Fraction, Section]] = []
        count, is_whole = 0, False
        with suppress(av.FFmpegError):  # reading meets it again, and reports it
            for timed in self._walk(container, [video, *sounds]):
                packet, time = timed.packet, self._extend(timed, period)
                if packet.stream.index != self._video:
                    continue
                count += 1
                if packet.is_keyframe:
                    self.keys.append(timed.number)
                if time is not None and self.keys:
                    shown.append((time, self._sections[self._video][-1]))
                if stop is not None and len(shown) > 2 * stop + _SPARE_PACKETS:  # a field may be a packet
                    break
            else:
                is_whole = True
        own = self._sections[self._video]
        if own:
            splices.join(own, [self._sections[track.index] for track in sounds])
        if is_whole and not self.is_cut:
            self._check_count(container, video, count, period)
        if self.fault:
            self.end = None
        return sorted(time + section.offset for time, section in shown)

    def _extend(self, timed: TimedPacket, period: Fraction) -> Fraction | None:
        """Adds a packet to its track's sections. Returns its time, unless it has none or is hidden."""
        packet, position = timed.packet, timed.position
        sections, tick = self._sections[packet.stream.index], tick_of(packet.stream)
        if timed.follows_jump:
            self._jumped[packet.stream.index] = timed.number
        if packet.pts is None or packet.is_discard:
            return None
        start, length = packet.pts * tick, (packet.duration or 0) * tick or period
        number = self._jumped.get(packet.stream.index, 0)
        if not sections or sections[-1].number != number:
            sections.append(Section(number, position, position, start, start, slack=max(length, period)))
        last = sections[-1]
        last.start, last.end, last.last_byte = min(last.start, start), max(last.end, start + length), position
        return start

    def _check_count(self, container: InputContainer, video: Stream, count: int, period: Fraction) -> None:
        """An edit list may leave frames out of the index, so a short index counts only if time is missing."""
        if not (self.has_edits or container.format.name == "avi"):
            return
        announced, sections = len(video.index_entries), self._sections[self._video]
        end = sections[-1].end + sections[-1].offset if sections else 0
        if self.end is not None and end + period < self.end:
            announced = max(announced, video.frames)
        if count < announced:
            self.shortfall = f"it announces {announced} frames, and holds only {count}"

    def _take_rate(self, track: av.VideoStream, times: list[Fraction]) -> None:
        """Takes the stated rate if the frames keep to it, and else their mean."""
        stated, coded = fraction(track.guessed_rate), fraction(track.codec_context.framerate)
        steps = [later - time for time, later in pairwise(times)]
        # A last frame that an edit has cut short says nothing of the rate.
        if times and self.end and not self.has_more and self.end - times[-1] >= min(steps, default=self.tick):
            steps.append(self.end - times[-1])
        length = sum(steps, Fraction())
        mean = len(steps) / length if length else None
        rate, self.sway = stated or mean, self.tick  # how far a frame may be from its even place
        if stated in _PULLED_DOWN and _is_pulled_down(steps):
            rate, self.sway = _FILM, _PULLDOWN_SWAY
        elif coded and mean and mean > coded and track.codec_context.field_order in opening.FIELD_ORDERS:
            rate, self.has_fields = coded, True
        elif stated and mean and abs(stated - mean) > mean * max(_SAME_RATE, self.tick / length / 2):
            rate = mean
            if 4 * self.tick * mean > 1:  # so coarse a tick, as in AVI, is no rounding
                self.sway = _EXACT
        self.rate = rate and _tidied(rate)
        self.shortest = min((step for step in steps if step), default=None)
        period = 1 / self.rate if self.rate else 0
        self.is_even = all(abs(step - period) < self.sway for step in steps)

    def packets(self, container: InputContainer, tracks: Sequence[Stream]) -> Iterator[TimedPacket]:
        """Yields the packets of some tracks of the same file, opened again."""
        offsets = {(index, each.number): each.offset for index, own in self._sections.items() for each in own}
        current, video = defaultdict[int, Fraction](Fraction), self._sections.get(self._video, [])
        for timed in self._walk(container, tracks):
            packet, index = timed.packet, timed.packet.stream.index
            if self._has_splices and index not in self._sections:  # subtitles are too sparse to show a jump
                current[index] = next(
                    (s.offset for s in reversed(video) if s.first_byte <= timed.position), Fraction()
                )
            offset = current[index] = offsets.get((index, timed.number), current[index])
            if ticks := offset and round(offset / tick_of(packet.stream)):
                packet.pts = None if packet.pts is None else packet.pts + ticks
                packet.dts = None if packet.dts is None else packet.dts + ticks
            yield timed

    def is_at_splice(self, number: int) -> bool:
        """Tells whether a jump explains why a video packet is flagged as incomplete."""
        return any(0 <= section.number - number <= _FLAG_LEAD for section in self._sections[self._video][1:])

    def is_before_key(self, number: int) -> bool:
        return any(0 <= key - number <= _FLAG_LEAD for key in self.keys)


def frames_in(path: str, name: str, span: Span, skip: int, count: int | None) -> tuple[int, int | None]:
    """Turns a choice among the frames of a span into one among all: so many to skip, and so many to take."""
    if span == WHOLE:
        return skip, count
    timeline = Timeline(path, name)
    times = [time - timeline.times[0] for time in timeline.times]
    if times and timeline.rate and timeline.has_fields:
        times = [frame / timeline.rate for frame in range(int(times[-1] * timeline.rate) + 1)]
    first, end = (bisect_left(times, True, key=is_past) for is_past in (span.has_begun, span.has_ended))
    if first + skip >= end:
        raise span.empty(name)
    return first + skip, count if end == len(times) else min(count or end, end - first - skip)


def _tidied(rate: Fraction) -> Fraction:
    """Matroska states a frame's duration in nanoseconds, from which NTSC's rates come back only nearly."""
    ntsc = Fraction(round(rate) * 1000, 1001)
    return ntsc if abs(ntsc / rate - 1) < _NEARLY else rate.limit_denominator(_MAX_DENOMINATOR) or rate


def _is_pulled_down(steps: list[Fraction]) -> bool:
    """Frames of film last two and three fields by turns, but for the odd break at an edit."""
    pairs = [abs(step + later - 2 / _FILM) <= _ROUNDING for step, later in pairwise(steps)]
    return bool(pairs) and sum(pairs) >= 0.9 * len(pairs)
