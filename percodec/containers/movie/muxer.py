"""A standard stream into MP4, MOV or MKV, beside all of its source that the container can hold."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from fractions import Fraction

import av

from percodec.bitstream import nal
from percodec.bitstream.params import Sequence
from percodec.containers.base import Container
from percodec.containers.movie import tags
from percodec.containers.movie.carried import CarriedTracks
from percodec.containers.movie.stamps import Stamper
from percodec.containers.movie.template import hevc_template
from percodec.media import Warn, hdr, open_output
from percodec.media.matrices import BT2020
from percodec.media.movie import contents, matroska
from percodec.media.movie.origin import Origin
from percodec.media.movie.writing import SIGNATURE, MovieFile
from percodec.media.png import is_rgb
from percodec.media.tiling import padded
from percodec.picture import ASSUMED_RATE, CHROMAS, Format, Packet, Picture
from percodec.settings import Settings
from percodec.suffixes import MOVIES, suffix_of

_FIELD_ORDERS = {"t": 2, "b": 3}  # as FFmpeg's AVFieldOrder
_PARAMETER_SETS = (nal.VPS, nal.SPS, nal.PPS)


class Muxer(Container):
    """Writes a movie. Whatever it cannot hold is found at once, before a frame is coded."""

    is_movie = True

    def __init__(
        self, name: str, settings: Settings, format: Format, origin: Origin | None, warn: Warn
    ) -> None:
        self.settings, self._warn = _playable(settings, format), warn
        self._size = _even_size(format, self.settings, warn)
        self._origin, self._rate = origin, format.frame_rate or ASSUMED_RATE
        kind = MOVIES[suffix_of(name)]
        with ExitStack() as stack:
            self._carried = carried = origin and CarriedTracks(origin, kind, name, warn, stack)
            start = origin.start - carried.zero if origin and carried else Fraction()
            self._stamper = Stamper(name, self._rate, start, origin and origin.pace)
            own_tags = carried.source.tags if carried else {}
            needs_keys = self._needs_keys(name, kind, own_tags)
            self._file = MovieFile(open_output(name), kind, keys=needs_keys)
            stack.callback(self._file.discard)
            self._file.container.metadata.update(own_tags)
            self._stack = stack.pop_all()
        self._track: av.VideoStream | None = None
        self._aspect: Fraction | None = None
        self.has_sound = bool(carried and carried.sounds)
        if origin and origin.ambient and kind == "matroska":
            warn(f"{name} leaves out the {contents.AMBIENT}, which .mp4 would hold")

    def _needs_keys(self, name: str, kind: str, own_tags: dict[str, str]) -> bool:
        """QuickTime's keys hold any tag, but FFmpeg then writes no cover art."""
        unheld = tags.unheld(own_tags, kind) if own_tags and kind != "matroska" else []
        if unheld and self._carried and self._carried.has_cover:
            self._warn(f"{name} leaves out the tags {', '.join(unheld)}, which .mkv would hold")
            return False
        return bool(unheld)

    def fit(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        for picture in pictures:
            self._stamper.check(picture.duration)
            yield padded(picture, *self._size)

    def write(self, packet: Packet, sequence: Sequence) -> bytes:
        with self._file.reporting():
            self._track = self._track or self._add_tracks(packet, sequence)
            self._mux(self._stamper.add(packet, sequence.inter.reorder))
        return packet.data

    def _mux(self, packet: av.Packet[av.VideoStream] | None) -> None:
        if packet is not None and self._track is not None:
            if self._carried:
                self._carried.copy_until(Fraction(packet.dts or 0, self._stamper.scale))
            packet.stream = self._track
            try:
                self._file.container.mux(packet)
            except av.InvalidDataError:  # of another track's packet, which waited for this one
                self._warn(f"{self._file.name} leaves out damaged packets of sound")

    def _add_tracks(self, first: Packet, sequence: Sequence) -> av.VideoStream:
        """The container repeats what the stream says of itself, since some players trust it alone."""
        units = list(nal.split(io.BytesIO(first.data), len(first.data)))
        sets = b"".join(b"\0" + nal.START_CODE + unit.data for unit in units if unit.type in _PARAMETER_SETS)
        source, origin, carried, output = sequence.source, self._origin, self._carried, self._file.container
        boxes = {"mdcv": hdr.mastering_display(source), "clli": hdr.light_levels(source)}
        if origin:
            has_rpu = any(unit.type == nal.DOLBY_VISION for unit in units)
            boxes |= {"amve": origin.ambient, "dvvC": origin.dolby_vision if has_rpu else b""}
        with hevc_template(sets, boxes) as template:
            track = output.add_stream_from_template(template, opaque=True)
        track.time_base, track.codec_context.framerate = Fraction(1, self._stamper.scale), self._rate
        track.codec_context.field_order = _FIELD_ORDERS.get(source.interlace, 0)
        track.metadata.clear()
        self._aspect = sequence.format.aspect
        if origin and carried:
            track.set_display_matrix(origin.matrix)
            carried.add_to(output, track, self._rate)
        if self._file.kind == "matroska":
            matroska.make_room(track, len(carried.sounds) if carried else 0)
        else:
            track.codec_context.codec_tag = "hvc1"  # Apple's players take no other
            track.metadata["handler_name"] = SIGNATURE
        return track

    def finish(self, ending: bytes, *, is_cut: bool) -> int:
        """Other tracks may outlast the video only if all of that was coded."""
        with self._file.reporting():
            self._mux(self._stamper.last(is_mp4=self._file.kind != "matroska"))
            if self._carried:
                self._carried.finish(self._stamper.end if is_cut or self._carried.end else None)
        self.other_size = self._carried.size if self._carried else 0
        with self._file.reopened() as file:
            if self._file.kind == "matroska":
                delays = self._carried.delays if self._carried else {}
                matroska.finish_tracks(file, self._size, self._aspect, delays)
            else:
                self._stamper.state_length(file)
        self._file.commit()
        return self._file.size

    def discard(self) -> None:
        self._stack.close()


def _even_size(format: Format, settings: Settings, warn: Warn) -> tuple[int, int]:
    chroma = CHROMAS[settings.chroma_format] if settings.chroma_format else format.chroma
    size = format.width + (format.width & chroma.shift_x), format.height + (format.height & chroma.shift_y)
    if size != (format.width, format.height):
        warn(
            f"HEVC in {chroma.label} cannot be {format.width}x{format.height}, so the last row or column "
            "is repeated; -cf 444 keeps the size"
        )
    return size


def _playable(settings: Settings, source: Format) -> Settings:
    """Chooses 4:2:0 Main or Main 10 in the colours that players assume, unless the settings differ."""
    if settings.low_delay and settings.low_delay_b is None:  # only a bare stream must do without B slices
        settings = settings.replace(low_delay_b=True)
    if settings.lossless:
        return settings
    if settings.profile in ("hevc", "main", "main10"):
        depth = 10 if source.bit_depth > 8 and settings.profile != "main" else 8
        settings = settings.replace(
            chroma_format=settings.chroma_format or "420",
            internal_bit_depth=settings.internal_bit_depth or depth,
        )
    if is_rgb(source):
        matrix = "bt2020nc" if source.primaries == BT2020 else "bt709"
        settings = settings.replace(
            matrix_coefficients=settings.matrix_coefficients or matrix,
            video_full_range=settings.video_full_range or "limited",
        )
    return settings
