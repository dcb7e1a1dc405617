"""A video track's frames in display order, decoded by PyAV, and what becomes of damage among them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from percodec.media.common import CutInputError, DamagedInputError, PassedDamageError, Warn
from percodec.media.movie import contents, opening
from percodec.media.movie.opening import fraction
from percodec.media.movie.timeline import TimedPacket, Timeline

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own skip the blocks that hold it
_MOST_WARNINGS = 5


class Decoded(NamedTuple):
    frame: av.VideoFrame  # whose timestamp is on the timeline
    aspect: Fraction | None  # of a sample


def whole_packets(
    container: InputContainer, track: av.VideoStream, timeline: Timeline
) -> Iterator[TimedPacket]:
    """Yields the packets from the first key frame on. In a cut transport stream the last is in doubt."""
    first, held = timeline.keys[0] if timeline.keys else 0, deque[TimedPacket]()
    doubted = timeline.is_cut and container.format.name == "mpegts"
    for timed in timeline.packets(container, [track]):
        if timed.number >= first:
            held.append(timed)
        if len(held) > doubted:
            yield held.popleft()


class FrameReader:
    """Iterate it once. It stops at the first damage, unless it is to keep going."""

    def __init__(
        self, container: InputContainer, timeline: Timeline, name: str, warn: Warn, *, keep_going: bool
    ) -> None:
        self._container, self._timeline, self._name, self._warn = container, timeline, name, warn
        self._keep_going, self._faults = keep_going, 0
        self.track = track = opening.video_track(container, name)
        self._decoder = _decoder_for(track)
        self._first_dts: int | None = None
        self._delay = 0  # from a packet to its frame, where frames have no time of their own
        self._aspects = deque[tuple[int, Fraction | None]]()  # from a timestamp on, as the stream states them
        self._first_aspect = fraction(track.codec_context.sample_aspect_ratio)
        self._first_time: int | None = None
        self._last: av.VideoFrame | None = None

    def __iter__(self) -> Iterator[Decoded]:
        timeline, fault = self._timeline, None
        try:
            yield from self._read()
            if cause := timeline.fault:
                fault = CutInputError(opening.damaged(self._name, cause))
        except CutInputError as error:
            fault = error
        except (av.FFmpegError, OSError) as error:
            fault = CutInputError(opening.damaged(self._name, error))
        if not isinstance(fault, _BadFrameError):
            yield from self._drained(is_damaged=fault is not None)
        if fault:
            raise fault

    def report(self) -> None:
        """Raises an error if damage has been passed."""
        if self._faults:
            places = "one place" if self._faults == 1 else f"{self._faults} places"
            raise PassedDamageError(f"{self._name} is damaged in {places}")

    def _read(self) -> Iterator[Decoded]:
        lacks_key = False  # a recording may start anywhere, and so may one that is joined to it
        for packet, number, follows_jump, _ in whole_packets(self._container, self.track, self._timeline):
            if follows_jump and self._timeline.has_edits:  # or it would refer to pictures of the last edit
                yield from self._drained(is_damaged=False)
                self._decoder.flush_buffers()
            lacks_key = (lacks_key or follows_jump or self._last is None) and not packet.is_keyframe
            if packet.is_corrupt and self._last is not None and not self._timeline.is_at_splice(number):
                if self._timeline.is_before_key(number):  # as where segments were joined
                    self._warn(f"{self._name}: packets may be missing {self._where()}")
                else:
                    self._damage(self._timeline.shortfall or "a packet is incomplete")
            try:
                batch = self._decode(packet)
            except av.FFmpegError as error:
                if not lacks_key:
                    self._damage(error)
                continue
            for frame in batch:
                if frame.is_corrupt and lacks_key:
                    continue
                if frame.is_corrupt:
                    self._damage("a frame does not decode", _BadFrameError)
                yield self._timed(frame)

    def _decode(self, packet: av.Packet[Any]) -> list[av.VideoFrame]:
        batch = self._decoder.decode(packet)
        if self._first_dts is None:
            self._first_dts = packet.dts
        aspect = fraction(self._decoder.sample_aspect_ratio)
        self._first_aspect = self._first_aspect or aspect
        if not self._aspects or aspect != self._aspects[-1][1]:
            self._aspects.append((packet.pts or 0, aspect))
        return batch

    def _timed(self, frame: av.VideoFrame) -> Decoded:
        if not self._timeline.has_display_times:  # it has that of the packet that brought it out
            if self._last is None and frame.dts is not None:
                self._delay = frame.dts - (self._first_dts or 0)
            frame.pts = None if frame.dts is None else frame.dts - self._delay
        while len(self._aspects) > 1 and (frame.pts is None or frame.pts >= self._aspects[1][0]):
            self._aspects.popleft()
        aspect = self._aspects[0][1] if self._aspects else None
        if self._last is None:
            self._first_time = frame.pts
        self._last = frame
        # The container's aspect overrides the stream's, until the stream changes it.
        is_changed = aspect not in (None, self._first_aspect)
        return Decoded(frame, aspect if is_changed else fraction(self.track.sample_aspect_ratio))

    def _drained(self, *, is_damaged: bool) -> Iterator[Decoded]:
        """Yields the frames that the decoder still holds. After damage, a gap among them ends them."""
        with suppress(av.FFmpegError):
            for frame in self._decoder.decode(None):
                last, decoded = self._last, self._timed(frame)
                is_whole = not frame.is_corrupt and self._follows(frame, last)
                if is_damaged and not (is_whole or self._keep_going):
                    return
                if frame.is_corrupt and not is_damaged:
                    self._damage("a frame does not decode")
                yield decoded

    def _follows(self, frame: av.VideoFrame, last: av.VideoFrame | None) -> bool:
        if last is None or last.pts is None or frame.pts is None:
            return True
        return (frame.pts - last.pts) * self._timeline.tick * (self._timeline.rate or 0) < 1.5

    def _where(self) -> str:
        ticks = ((self._last and self._last.pts) or 0) - (self._first_time or 0)
        return f"near {float(ticks * self._timeline.tick):.2f} s"

    def _damage(self, cause: object, kind: type[DamagedInputError] = DamagedInputError) -> None:
        message = f"{opening.damaged(self._name, cause)} {self._where()}"
        if not self._keep_going:
            raise kind(message)
        self._faults += 1
        if self._faults <= _MOST_WARNINGS:
            self._warn(message)


class _BadFrameError(DamagedInputError):
    """A frame is wrong, and so those that the decoder holds may be wrong too."""


def _decoder_for(track: av.VideoStream) -> av.VideoCodecContext:
    own = track.codec_context
    name = _ALPHA_DECODERS.get(own.codec.canonical_name)
    if not name or contents.tag(track.metadata, "alpha_mode") != "1":
        return own
    decoder = av.VideoCodecContext.create(name, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.options, decoder.thread_count = dict(own.options), own.thread_count
    for field in ("color_range", "color_primaries", "color_trc", "colorspace"):
        setattr(decoder, field, getattr(own, field))
    return decoder
