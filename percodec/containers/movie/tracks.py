"""The ways in which one track of a source can get into a new container: copied, or converted."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
from av.codec.context import Flags2
from av.container import OutputContainer
from av.stream import Stream
from av.subtitles.codeccontext import SubtitleCodecContext

from percodec.media.movie import contents, matroska
from percodec.media.movie.clocks import MILLISECOND, SoundClock
from percodec.media.movie.opening import tick_of
from percodec.media.movie.origin import SourcePacket

_EMPTY_CUE = 2  # bytes, in MP4's subtitles
_AC3_SYNC = b"\x0b\x77"
_COVER_SUFFIXES = {"mjpeg": "jpeg"}  # where a codec's name is not its file's


def pre_roll(kind: str) -> Fraction:
    """Returns how much sound a container hides before 0, where a decoder needs it to get going.

    MP4 has an edit list. Matroska has a codec delay, which some players ignore, and so that is kept short.
    """
    return Fraction(1, 20) if kind == "matroska" else Fraction(1, 10)


class Track:
    """Copies a track's packets. Times are in seconds from the start of the new file."""

    change = ""  # what a user should know, if it is not a plain copy

    def __init__(self, source: Stream, output: OutputContainer) -> None:
        self.source, self._output, self._tick = source, output, tick_of(source)
        self._latest = Fraction()  # a container takes no packet that starts before the last
        self.size = 0  # of the packets so far
        self.stream = self._add()
        self.index = self.stream.index
        self.stream.metadata.clear()
        self.stream.metadata.update(contents.track_tags(source) | self._own_tags())
        if self.stream.type != "attachment":
            self.stream.disposition = source.disposition

    def _add(self) -> Stream:
        return self._output.add_stream_from_template(self.source, opaque=True)

    def _own_tags(self) -> dict[str, str]:
        return {}

    def write(self, given: SourcePacket, time: Fraction | None, end: Fraction | None) -> None:
        """Leaves out or shortens what lies before 0 or after `end`."""
        if time is None:
            return
        packet = given.packet
        stop = time + (packet.duration or 0) * self._tick
        if (time >= 0 or stop > 0) and not given.is_hidden:
            self._latest = start = max(time, self._latest)
            self._put(packet, start, max(min(stop, end or stop) - start, Fraction()))

    def _put(self, packet: av.Packet[Any], time: Fraction, duration: Fraction) -> None:
        self._mux(packet, time, duration, self._tick)

    def _mux(self, packet: av.Packet[Any], time: Fraction, duration: Fraction, tick: Fraction) -> None:
        packet.pts = packet.dts = round(time / tick)
        packet.duration, packet.time_base, packet.stream = round(duration / tick), tick, self.stream
        self.size += packet.size
        self._output.mux(packet)

    def flush(self) -> None:
        """Writes what a conversion still holds."""


class Cover(Track):
    """MP4 takes cover art as a track of one packet."""

    def write(self, given: SourcePacket, time: Fraction | None, end: Fraction | None) -> None:
        self._put(given.packet, Fraction(), Fraction())


class AttachedCover(Track):
    """Matroska takes cover art as an attachment, which its header must hold."""

    def __init__(self, source: Stream, output: OutputContainer, picture: bytes) -> None:
        self._picture = picture
        super().__init__(source, output)

    def _add(self) -> Stream:
        tags = self._own_tags()
        return self._output.add_attachment(tags["filename"], tags["mimetype"], self._picture)

    def _own_tags(self) -> dict[str, str]:
        codec = self.source.codec_context.codec.canonical_name
        kind, tags = _COVER_SUFFIXES.get(codec, codec), self.source.metadata
        return {"filename": tags.get("filename", f"cover.{kind}"), "mimetype": f"image/{kind}"}

    def write(self, given: SourcePacket, time: Fraction | None, end: Fraction | None) -> None:
        """Does nothing, since the header has the picture."""


class ConvertedText(Track):
    """Stores subtitles in the one text format that the container takes."""

    def _add(self) -> Stream:
        codec = "subrip" if self._output.format.name == "matroska" else "mov_text"
        stream, decoder = self._output.add_stream(codec), self.source.codec_context
        encoder = stream.codec_context
        assert isinstance(decoder, SubtitleCodecContext) and isinstance(encoder, SubtitleCodecContext)
        decoder.open(strict=False)
        if not decoder.subtitle_header:
            raise ValueError("the subtitles are pictures")
        encoder.subtitle_header, encoder.time_base = decoder.subtitle_header, MILLISECOND
        self._decoder, self._encoder = decoder, encoder
        if decoder.codec.canonical_name == "ass":
            self.change = f"as {codec}, which keeps only simple styles"
        return stream

    def _put(self, packet: av.Packet[Any], time: Fraction, duration: Fraction) -> None:
        if self._decoder.codec.canonical_name == "mov_text" and packet.size <= _EMPTY_CUE:
            return
        if cue := self._decoder.decode2(packet):
            self._mux(self._encoder.encode_subtitle(cue), time, duration, MILLISECOND)


class Sound(Track):
    """Copies sound. Each packet is decoded for its length, which a container's timestamps may round."""

    def __init__(self, source: Stream, output: OutputContainer) -> None:
        assert isinstance(source, av.AudioStream)
        self._decoder, self._clock = source.codec_context, SoundClock(tick_of(source))
        if not self._decoder.sample_rate:
            raise ValueError("the track is empty")
        self._decoder.flags2 |= Flags2.skip_manual
        self._sample = Fraction(1, self._decoder.sample_rate)
        self._earliest: Fraction | None = None  # packets that end before this are left out
        self.delay: Fraction | None = None  # that Matroska must state
        self._shift = Fraction()
        self._is_edited = False  # whether hidden packets came just before
        super().__init__(source, output)

    def _add(self) -> Stream:
        stream = super()._add()
        assert isinstance(stream, av.AudioStream)
        stream.codec_context.layout, stream.time_base = named(self._decoder.layout), self._sample
        return stream

    def write(self, given: SourcePacket, time: Fraction | None, end: Fraction | None) -> None:
        packet = given.packet
        frames, stated = self._decoded(packet), (packet.duration or 0) * self._tick
        duration = sum((Fraction(each.samples, each.sample_rate) for each in frames), Fraction()) or stated
        if time is not None and self._is_left_out(given.is_hidden, time, duration):
            return
        time = self._clock.place(time, duration, self._sample)
        if self._output.format.name == "matroska":
            if self.delay is None:
                own = self._own_delay()  # FFmpeg adds it to each time, and takes all that was trimmed for it
                self.delay = max(-time, own if own <= pre_roll("matroska") else Fraction())
                self._shift = self.delay - own
            time += self._shift
        # A shorter last packet hides the encoder's padding.
        self._put_sound(packet, frames, time, stated if 0 < stated < duration - self._tick else duration)

    def _own_delay(self) -> Fraction:
        return matroska.own_delay(self.source)

    def _decoded(self, packet: av.Packet[Any] | None) -> list[av.AudioFrame]:
        with suppress(av.FFmpegError):  # a damaged packet is still copied, for the player to conceal
            return self._decoder.decode(packet)
        return []

    def _is_left_out(self, is_hidden: bool, time: Fraction, duration: Fraction) -> bool:
        if self._earliest is None:
            kind = self._output.format.name
            self._earliest = Fraction() if kind == "matroska" and time < -pre_roll(kind) else -pre_roll(kind)
        is_edited, self._is_edited = self._is_edited, is_hidden
        if is_hidden and (time >= 0 or self._clock.is_covered(time + duration)):
            return True
        return time + duration <= self._earliest or (is_edited and self._clock.is_covered(time + duration))

    def _put_sound(
        self, packet: av.Packet[Any], frames: list[av.AudioFrame], time: Fraction, duration: Fraction
    ) -> None:
        # A recording may start or break inside a frame of AC-3, and MP4's muxer fails on the rest of it.
        is_ac3 = self._decoder.codec.canonical_name in ("ac3", "eac3")
        if not is_ac3 or bytes(packet).startswith(_AC3_SYNC):
            self._mux(packet, time, duration, self._sample)


class ConvertedSound(Sound):
    """Stores the decoded samples, without loss."""

    def __init__(self, source: Stream, output: OutputContainer, codec: str, format: str) -> None:
        self._codec, self._format, self.change = codec, format, f"as {codec}, without loss"
        self._time = Fraction()
        super().__init__(source, output)

    def _add(self) -> Stream:
        stream = self._output.add_stream(self._codec, self._decoder.sample_rate)
        assert isinstance(stream, av.AudioStream)
        encoder, self._resampler = stream.codec_context, Resampler(stream)
        encoder.layout, encoder.format = named(self._decoder.layout), self._format
        encoder.time_base = stream.time_base = self._sample
        return stream

    def _put_sound(
        self, packet: av.Packet[Any] | None, frames: list[av.AudioFrame], time: Fraction, duration: Fraction
    ) -> None:
        self._time = time
        for frame in frames:
            for ready in self._resampler.resample(frame):
                ready.pts, ready.time_base = round(self._time / self._sample), self._sample
                self._time += ready.samples * self._sample
                self._encode(ready)

    def _own_delay(self) -> Fraction:
        return Fraction()

    def _encode(self, frame: av.AudioFrame | None) -> None:
        assert isinstance(self.stream, av.AudioStream)
        packets = self.stream.encode(frame)
        self.size += sum(packet.size for packet in packets)
        self._output.mux(packets)

    def flush(self) -> None:
        self._put_sound(None, self._decoded(None), self._time, Fraction())
        self._encode(None)


class Resampler:
    """Fits frames to an encoder. A broadcast may change its channels on the way, and those are mixed."""

    def __init__(self, stream: av.AudioStream) -> None:
        self._encoder, self._kind = stream.codec_context, ("", "", 0)
        self._resampler: av.AudioResampler | None = None

    def resample(self, frame: av.AudioFrame | None) -> list[av.AudioFrame]:
        """None asks for what it still holds."""
        if frame is not None:
            kind, frame.pts, encoder = (
                (frame.format.name, frame.layout.name, frame.sample_rate),
                None,
                self._encoder,
            )
            if kind != self._kind:
                self._kind, self._resampler = (
                    kind,
                    av.AudioResampler(encoder.format, encoder.layout, encoder.sample_rate),
                )
        return self._resampler.resample(frame) if self._resampler else []


def named(layout: av.AudioLayout) -> av.AudioLayout:
    """MP4 refuses PCM with only a count of channels, so that gets FFmpeg's usual layout."""
    return av.AudioLayout(f"{layout.nb_channels}c") if layout.name.endswith(" channels") else layout


def lossless_codecs(source: av.AudioStream) -> Iterator[tuple[str, str]]:
    """Yields each codec that holds the decoded samples exactly, with its sample format, smallest first."""
    decoder = source.codec_context
    format = decoder.format.packed.name if decoder.format else "flt"
    if format in ("u8", "s16"):
        yield from (("flac", "s16"), ("pcm_s16le", "s16"))
    elif format == "s32" and "32" not in decoder.name:  # 24 bits
        yield from (("flac", "s32"), ("pcm_s24le", "s32"))
    else:
        yield {"flt": ("pcm_f32le", "flt"), "s32": ("pcm_s32le", "s32")}.get(format, ("pcm_f64le", "dbl"))
