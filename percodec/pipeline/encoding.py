"""Turns pictures into a stream, frame by frame."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np

from percodec.bitstream.params import Sequence
from percodec.bitstream.validate import MAX_RATIO_TERM
from percodec.bitstream.writer import StreamWriter
from percodec.encoder.control import colours
from percodec.encoder.control.ffmpeg_limits import highest_luma_qp
from percodec.encoder.control.formats import format_to_code
from percodec.encoder.control.hdr import goes_by_level
from percodec.encoder.control.headers import is_screen, plan_sequence, plan_slice
from percodec.encoder.control.plan import ALONE
from percodec.encoder.control.quality import QualityLevel, quality
from percodec.encoder.control.structure import structure_for, with_inter
from percodec.encoder.grain.noise import DISTANCE, is_noisy
from percodec.encoder.lookahead.kept import KeptPlans
from percodec.encoder.lookahead.source import Source
from percodec.encoder.rate.config import buffer_for, check_room, config_for, frame_rate_of, guessed_qp
from percodec.encoder.rate.controller import Checkpoint
from percodec.encoder.rate.misses import Spending
from percodec.encoder.rate.scores import usual_qp
from percodec.encoder.rate.two_pass import Allocation, FirstPassStats
from percodec.errors import MediaError
from percodec.media import convert, losses
from percodec.media.animation import duration_of
from percodec.media.invisible import smoothed
from percodec.peekable import Peekable
from percodec.picture import DynamicHdr, Format, Picture
from percodec.pipeline import samples
from percodec.pipeline.coder import Chunk, Coder
from percodec.pipeline.compiling import prepare_encoder
from percodec.pipeline.exact import chained
from percodec.pipeline.frames import EncodedFrame, Extras
from percodec.pipeline.jobs import InputFrame, Setup
from percodec.pipeline.memory import least_bytes
from percodec.pipeline.plugins import load_plugins
from percodec.pipeline.scoring import check_scorable
from percodec.pipeline.workers import thread_count
from percodec.settings import Settings
from percodec.threads import Progress

__all__ = ["EncodedFrame", "Encoder", "Extras"]


class Encoder:
    """Codes one stream: write the data of each of `frames()`, and then `finish()`.

    The frames come in coding order; `workers.DisplayOrder` puts them back.

    If `pictures` fails, the frames before the failure come first, and `finish()` still ends a valid stream.

    A size needs the `allocation` that `passes.prepare` gives. Without one, a bitrate is met in a single pass.

    `in_movie` says that a container will hold the frames' times and the parameter sets.
    """

    def __init__(
        self,
        pictures: Iterable[Picture],
        settings: Settings,
        threads: int | None = None,
        allocation: Allocation | None = None,
        *,
        in_movie: bool = False,
    ) -> None:
        self.threads, self._allocation = thread_count(threads), allocation
        load_plugins(settings.plugins)
        self.warnings: list[str] = []
        self._times: dict[int, tuple[Fraction, Fraction]] = {}  # the start and duration of each picture read
        self._has_durations = False
        prepared = self._prepared(pictures, settings)
        self._pictures = Peekable(colours.labelled(prepared, settings, self.warnings.append))
        first = self._pictures.peek()
        if first is None:
            raise MediaError("there is no picture to code")
        source, coded = first.format, format_to_code(settings, first.format)
        if settings.target_score:
            check_scorable(settings.target_score[0], source)
        planning, self.settings = _with_qps(settings, coded, allocation)
        self.warnings += losses(source, coded, native=settings.native) + _qp_warnings(settings, coded)
        # A standard stream gives back the coded samples, and an RPU is made for the source's.
        is_alike = coded.bit_depth == source.bit_depth and coded.chroma is source.chroma
        self._keeps_rpus = settings.native or is_alike
        if first.dynamic_hdr.dolby_vision and not self._keeps_rpus:
            self.warnings.append("Dolby Vision is left out, since it needs the source's depth and chroma")
        converted = convert(first, replace(coded, alpha=False), self.threads)
        self._converted: Picture | None = converted
        screen = is_screen(settings, converted.planes[0], coded.bit_depth)
        self.sequence = self._sequence_for(source, coded, screen)
        # The first frames must tell, since the headers come before the rest. A bare stream cannot have fine
        # ticks, which players would take for its frame rate.
        is_variable = in_movie and self._pictures.has(2) and self._has_durations
        buffer = buffer_for(self.settings, self.sequence, is_variable=is_variable)
        self.coder = self._coder_for(
            Setup(self.settings, planning, self.sequence, source, screen, buffer), in_movie, first.dynamic_hdr
        )
        self.warnings += _memory_warnings(self.coder.setup, self.threads)
        self.kept: KeptPlans | None = None  # for a first pass to fill
        self._start, self._spending = Checkpoint(), Spending()

    def _prepared(self, pictures: Iterable[Picture], settings: Settings) -> Iterator[Picture]:
        """Notes each picture's time, and smooths what its alpha hides in a native stream."""
        time = Fraction()
        for index, picture in enumerate(pictures):
            if picture.duration is not None:
                picture = replace(picture, duration=_storable(picture.duration))
                self._has_durations = True
            duration = duration_of(picture)
            self._times[index], time = (time, duration), time + duration
            is_kept = settings.lossless or settings.keep_invisible or not settings.native
            yield picture if is_kept else smoothed(picture)

    def _sequence_for(self, source: Format, coded: Format, screen: bool) -> Sequence:
        settings = self.settings
        inter = settings.keyint != 1 and self._pictures.has(2)
        # JND steps follow a picture's QP only with the header of predicted pictures.
        varies = settings.has_rate_control or settings.finds_qp or settings.intra_qp_offset != 0
        varies = varies or goes_by_level(settings, coded)
        follows = settings.jnd and varies
        sequence = plan_sequence(
            settings, source, coded, screen=screen, inter=inter or follows, single=not inter
        )
        if not inter:
            return sequence
        if sequence.extensions.lossless:
            return chained(sequence)
        long = settings.low_delay or self._pictures.has(structure_for(settings, sequence).size + 1)
        return with_inter(sequence, settings, long=long)

    def _coder_for(self, setup: Setup, in_movie: bool, dynamic_hdr: DynamicHdr) -> Coder:
        settings, sequence, is_single = setup.settings, setup.sequence, not self._pictures.has(2)
        # One frame of a video keeps a video profile, which more players know.
        is_still = is_single and (settings.native or setup.source.frame_rate is None)
        buffer = setup.buffer
        writer = StreamWriter(
            sequence,
            picture_hash=settings.picture_hash,
            profile=None if settings.native else settings.profile,
            level=settings.level,
            tier=settings.tier,
            repeat_headers=settings.repeat_headers,
            sets_once=in_movie,
            still=is_still,
            buffer=buffer,
            usual=None if is_single or settings.native else plan_slice(settings, sequence, ALONE),
        )
        config = None
        if settings.has_rate_control:
            config = config_for(settings, sequence, writer, buffer, still=is_single, dynamic_hdr=dynamic_hdr)
        if config and buffer:
            first_rate = len(self._times) / sum(duration for _, duration in self._times.values())
            check_room(config, buffer, float(min(buffer.frame_rate, first_rate)))
        elif config and config.bitrate and not self._allocation:
            duration = float(1 / frame_rate_of(settings, sequence.format))
            writer.expect([(round(config.bitrate * duration / 8), duration)] * 2)
        elif config and self._allocation and not settings.native:
            writer.expect(self._allocation.sizes(config))
        return Coder(setup, writer, config, _code_mask)

    def suits_grain(self) -> bool:
        """Says, before any frame is coded, whether a clip has noise that no grain will make up for."""
        settings, setup, first = self.settings, self.coder.setup, self._converted
        if settings.grain or settings.lossless or setup.screen or not settings.looks_ahead:
            return False
        later = self._pictures.peek(DISTANCE)
        if first is None or later is None or later.format != setup.source:
            return False
        pair = first, convert(later, first.format, self.threads)
        prepare_encoder(self.sequence, settings, scores=False)
        return is_noisy(*(Source(picture.planes, first.format) for picture in pair))

    @property
    def quality(self) -> QualityLevel:
        return quality(self.settings, self.sequence.format)

    @property
    def output_format(self) -> Format:
        """Returns the format of each reconstruction."""
        return samples.output_format(self.sequence, self.settings.output_bit_depth)

    def frames(
        self, extras: Extras | None = None, progress: Progress | None = None
    ) -> Generator[EncodedFrame, None, None]:
        return self.counted(self.code(extras or Extras(), progress))

    def first_pass(self, progress: Progress = lambda _: None) -> FirstPassStats:
        return self.coder.first_pass(self.pictures(), self.chunk(), self.threads, progress)

    def go_on_from(self, start: Checkpoint) -> None:
        """Reads past the pictures before it, which were coded earlier."""
        self._start = start
        for _ in islice(self._pictures, start.frame):
            self._converted = None

    def code(
        self, extras: Extras, progress: Progress | None
    ) -> Generator[EncodedFrame | Checkpoint, None, None]:
        """Yields the frames, and a checkpoint after each run."""
        return self.coder.code(self.pictures(), self.chunk(), extras, self.threads, progress)

    def pictures(self) -> Iterator[InputFrame]:
        """Yields the pictures as the coder takes them. They come only once."""
        for picture in self._pictures:
            converted, self._converted = self._converted, None
            kept = picture.dynamic_hdr if self._keeps_rpus else DynamicHdr(picture.dynamic_hdr.hdr10_plus)
            yield InputFrame(replace(picture, dynamic_hdr=kept), converted)

    def chunk(self) -> Chunk:
        """Returns what is left to code."""
        if (allocation := self._allocation) is None:
            return Chunk(start=self._start, kept=self.kept)
        lengths = np.diff(allocation.keys[allocation.keys >= self._start.frame]).tolist()
        return Chunk(start=self._start, lengths=lengths, segments=allocation.segments, kept=allocation.kept)

    def counted(
        self, coded: Generator[EncodedFrame | Checkpoint, None, None]
    ) -> Generator[EncodedFrame, None, None]:
        """Gives each frame its time. Every frame must pass through here, wherever it was coded."""
        with closing(coded):
            for frame in coded:
                if isinstance(frame, EncodedFrame):
                    time, duration = self._times.pop(frame.index)
                    self.coder.writer.count(len(frame.data), float(duration))
                    self._spending.add(frame.held_by, len(frame.data), float(duration))
                    yield replace(frame, time=time, duration=duration)

    def finish(self) -> bytes:
        return self.coder.writer.finish()

    def final_warnings(self) -> list[str]:
        """Returns the warnings that only the coded frames could show. `warnings` has the rest."""
        return self.coder.writer.warnings() + self._size_warnings()

    def _size_warnings(self) -> list[str]:
        ending, spending, bitrate = len(self.finish()), self._spending, self.settings.bitrate
        if self._allocation:
            return spending.warnings(ending, self._allocation.target, one_pass=False)
        return spending.warnings(ending, 125 * bitrate * spending.seconds, one_pass=True) if bitrate else []

    def fitted_settings(self) -> Settings:
        """Returns the settings with the lowest level and tier that the coded frames keep to."""
        level = self.coder.writer.fitting_level()
        return self.settings.replace(level=level.number, tier=level.tier) if level else self.settings


def _code_mask(mask: Picture, settings: Settings, threads: int, progress: Progress) -> EncodedFrame:
    (frame,) = Encoder([mask], settings, threads).frames(Extras(reconstruction=True), progress)
    return frame


def _storable(duration: Fraction) -> Fraction:
    ratio = Fraction(duration).limit_denominator(1 << 30)
    if not 0 < ratio.numerator <= MAX_RATIO_TERM:
        raise MediaError(f"a frame cannot last {duration} seconds; give a positive duration, or None")
    return ratio


def _with_qps(settings: Settings, coded: Format, allocation: Allocation | None) -> tuple[Settings, Settings]:
    """Returns the settings to plan by, and those to code by."""
    if allocation:
        return replace(settings, qp=allocation.planned_qp), replace(settings, qp=round(allocation.qp))
    if settings.target_score:
        settings = replace(settings, qp=usual_qp(*settings.target_score, is_picture=settings.keyint == 1))
    if settings.bitrate:
        frame_bits = 1000 * settings.bitrate / frame_rate_of(settings, coded)
        settings = replace(settings, qp=guessed_qp(frame_bits, coded))
    return settings, settings


def _qp_warnings(settings: Settings, coded: Format) -> list[str]:
    highest = highest_luma_qp(coded, native=settings.native)
    if settings.lossless or settings.finds_qp or settings.qp <= highest:
        return []
    return [
        f"QP {settings.qp:g} is coded as {highest}: in a standard stream of {coded.bit_depth} bits, "
        "ffmpeg decodes coarser ones wrongly"
    ]


def _memory_warnings(setup: Setup, threads: int) -> list[str]:
    if (limit := setup.settings.max_memory) is None:
        return []
    held = setup.held_bytes(threads)
    if limit >= (least := least_bytes(setup.cost * setup.area, held)):
        return []
    advice = "; --MaxGOP 8, --low-delay or fewer --threads take less" if held else ""
    return [f"--max-memory is too low: even one picture at a time takes about {least / 1e6:.0f} MB{advice}"]
