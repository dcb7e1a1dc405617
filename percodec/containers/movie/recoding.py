"""Leaves a movie's sound out or codes it again, before any container takes its tracks."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from typing import NamedTuple

import av
from av.container import OutputContainer
from av.stream import Stream

from percodec.containers.movie import tracks
from percodec.errors import SettingsError
from percodec.media.movie import opening
from percodec.media.movie.clocks import SoundClock
from percodec.media.movie.origin import Contents, Origin, SourcePacket
from percodec.settings import Settings

_OPUS, _AAC = "libopus", "aac"
_OPUS_RATE = 48_000
_OPUS_LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")  # by channels; AAC has them too
_MOST_BITS = 256_000  # a second and channel
_PRE_ROLL = Fraction(1, 2)  # seconds before a cut, from which on the sound is coded
_LEAST_GAP = Fraction(1, 50)  # seconds; one in the source is filled with silence
_LONGEST_GAP = 3600


class Codec(NamedTuple):
    name: str
    format: str  # of its samples
    bit_rate: int = 0  # for all channels; 0 if it is lossless


def is_decodable(track: Stream) -> bool:
    return isinstance(track, av.AudioStream) and bool(track.codec_context and track.codec_context.sample_rate)


def as_asked(origin: Origin, settings: Settings, kind: str) -> Origin:
    """Applies NoAudio and AudioBitrate. `kind` is the output's muxer."""

    @contextmanager
    def silent() -> Iterator[Contents]:
        with origin.open() as source:
            yield source._replace(tracks=[track for track in source.tracks if track.stream.type != "audio"])

    if settings.no_audio:
        return origin._replace(open=silent)
    if settings.audio_bitrate is None:
        return origin
    name, format = (_AAC, "fltp") if kind in ("mp4", "mov") else (_OPUS, "flt")
    codec = Codec(name, format, round(1000 * settings.audio_bitrate))
    return recoded(origin, lambda _, track: codec if is_decodable(track) else None)


def recoded(origin: Origin, codec_for: Callable[[int, Stream], Codec | None]) -> Origin:
    """`codec_for` takes each track with its place, and gives None for one that stays as it is."""

    @contextmanager
    def opened() -> Iterator[Contents]:
        with ExitStack() as stack:
            source = stack.enter_context(origin.open())
            coders, own, start = {}, list(source.tracks), origin.earliest(source)
            for place, track in enumerate(source.tracks):
                if codec := codec_for(place, track.stream):
                    coders[track.stream] = coder = _Recoder(track.stream, codec, start, stack)
                    own[place] = track._replace(stream=coder.template)
            sources = {coder.template: track for track, coder in coders.items()}

            def packets(wanted: Sequence[Stream]) -> Iterator[SourcePacket]:
                for given in source.packets([sources.get(track, track) for track in wanted]):
                    yield from coder.take(given) if (coder := coders.get(given.packet.stream)) else [given]
                for track in wanted:
                    yield from coders[sources[track]].take(None) if track in sources else []

            yield source._replace(tracks=own, packets=packets)

    return origin._replace(open=opened)


class _Recoder:
    """Its packets belong to `template`, which is the new track as a demuxer would give it."""

    def __init__(self, source: Stream, codec: Codec, start: Fraction, stack: ExitStack) -> None:
        assert isinstance(source, av.AudioStream)
        self._source, self._codec, self._start = source, codec, start
        file = io.BytesIO()
        try:
            with av.open(file, "w", format="matroska") as output:
                stream = self._add_to(output)
                output.mux(stream.encode(_silence(stream, stream.rate // 2)))  # no flush: FLAC would state it
        except (av.FFmpegError, ValueError) as error:
            raise SettingsError(
                f"{codec.name} cannot code {source.layout.name} sound at {codec.bit_rate / 1000:g} kbit/s; "
                "change or drop --audio-bitrate"
            ) from error
        self.template: Stream = stack.enter_context(opening.in_memory(file.getvalue())).streams[0]
        self._stream = self._add_to(stack.enter_context(av.open(io.BytesIO(), "w", format="matroska")))
        self._sample = self.template.time_base = Fraction(1, self._stream.rate)
        self.template.disposition = source.disposition
        self.template.metadata.clear()
        self.template.metadata.update(source.metadata)
        self._clock, self._resampler = SoundClock(opening.tick_of(source)), tracks.Resampler(self._stream)
        self._next: int | None = None  # the sample that the encoder takes next

    def _add_to(self, output: OutputContainer) -> av.AudioStream:
        decoder, codec = self._source.codec_context, self._codec
        rates = av.Codec(codec.name, "w").audio_rates or [decoder.sample_rate]
        is_kept = decoder.sample_rate in rates and codec.name != _OPUS
        stream = output.add_stream(codec.name, decoder.sample_rate if is_kept else _OPUS_RATE)
        assert isinstance(stream, av.AudioStream)
        encoder, channels = stream.codec_context, min(decoder.layout.nb_channels, len(_OPUS_LAYOUTS))
        encoder.layout = _OPUS_LAYOUTS[channels - 1] if codec.bit_rate else tracks.named(decoder.layout)
        encoder.format, encoder.time_base = codec.format, Fraction(1, stream.rate)
        encoder.bit_rate = min(codec.bit_rate, _MOST_BITS * channels)
        return stream

    def take(self, given: SourcePacket | None) -> Iterator[SourcePacket]:
        """Yields the new packets that are ready. None ends the track."""
        frames: list[av.AudioFrame] = []
        with suppress(av.FFmpegError):  # a damaged packet leaves a gap
            frames = self._source.codec_context.decode(given.packet if given else None)
        for frame in () if given and given.is_hidden else frames:
            stated = None if frame.pts is None else frame.pts * opening.tick_of(self._source)
            duration = Fraction(frame.samples, frame.sample_rate)
            time = self._clock.place(stated, duration, self._sample)
            if time + duration > self._start - _PRE_ROLL:
                yield from self._fill_to(time)
                yield from self._encoded(self._resampler.resample(frame))
        if given is None and self._next is not None:
            yield from self._encoded([*self._resampler.resample(None), None])

    def _fill_to(self, time: Fraction) -> Iterator[SourcePacket]:
        due = round(time / self._sample)
        if self._next is None or due - self._next > _LONGEST_GAP / self._sample:
            self._next = due
        while due - self._next > _LEAST_GAP / self._sample:
            yield from self._encoded([_silence(self._stream, min(due - self._next, self._stream.rate))])

    def _encoded(self, frames: Sequence[av.AudioFrame | None]) -> Iterator[SourcePacket]:
        for frame in frames:
            if frame is not None and self._next is not None:
                frame.pts, frame.time_base, self._next = self._next, self._sample, self._next + frame.samples
            for packet in self._stream.encode(frame):
                packet.stream = self.template
                yield from [SourcePacket(packet)] if packet.size else []


def _silence(like: av.AudioStream, samples: int) -> av.AudioFrame:
    frame = av.AudioFrame(like.format.name, like.layout.name, samples)
    frame.sample_rate, frame.pts, frame.time_base = like.rate, 0, Fraction(1, like.rate)
    for plane in frame.planes:
        plane.update(bytes(plane.buffer_size))
    return frame
