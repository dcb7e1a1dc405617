"""Codes any row of a stream's runs, here or on another machine."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from percodec import perception
from percodec.bitstream.grain import NO_GRAIN, Grain, GrainModel, write_grain
from percodec.bitstream.native.annex import EXACT_ALPHA, LOSSY_ALPHA, Annex
from percodec.bitstream.native.checks import ReferenceCrcs
from percodec.bitstream.params import MAX_QP, SLICE_LETTERS, CodedPicture, SliceHeader
from percodec.bitstream.writer import StreamWriter
from percodec.encoder.control.plan import Plan
from percodec.encoder.grain.model import choose_grain
from percodec.encoder.lookahead.kept import KeptPlans
from percodec.encoder.lookahead.source import Source
from percodec.encoder.lookahead.temporal_filter import filtered
from percodec.encoder.picture import EncodedPicture, encode_picture
from percodec.encoder.rate.clock import Turn
from percodec.encoder.rate.config import RateConfig
from percodec.encoder.rate.controller import Checkpoint, RateController, underflow
from percodec.encoder.rate.forecast import BLANK_QP, Forecast, foresee
from percodec.encoder.rate.misses import FREE
from percodec.encoder.rate.target import at_qp
from percodec.encoder.rate.two_pass import FirstPassStats, Segment
from percodec.media import convert
from percodec.media.invisible import is_opaque
from percodec.picture import Packet, Picture, Plane
from percodec.pipeline import maps, samples
from percodec.pipeline.compiling import prepare_encoder
from percodec.pipeline.exact import encode_exactly
from percodec.pipeline.jobs import InputFrame, Job, JobMaker, Setup
from percodec.pipeline.statistics import Quality, measure
from percodec.pipeline.workers import in_parallel
from percodec.settings import Settings
from percodec.threads import Progress
from percodec.tools.store import StoredPicture


@dataclass(frozen=True, kw_only=True)
class Extras:
    """These are worked out for each frame besides its bytes."""

    quality: bool = False
    reconstruction: bool = False
    maps: tuple[str, ...] = ()  # of maps.NAMES


@dataclass(frozen=True, kw_only=True)
class EncodedFrame(Packet):
    """It adds to a packet what the log and the other outputs need of it."""

    type: int  # of its slice
    layer: int
    lists: tuple[tuple[int, ...], ...]  # the indices of its reference pictures
    qp: int
    seconds: float
    bits: dict[str, int]  # by kind of syntax
    counts: dict[str, dict[str, int]]  # of block sizes and modes
    held_by: str = FREE  # what kept its QP from following a budget
    quality: Quality | None = None
    reconstruction: Picture | None = None
    maps: dict[str, Picture] = field(default_factory=dict)

    @property
    def letter(self) -> str:
        return SLICE_LETTERS[self.type]


@dataclass(frozen=True, kw_only=True)
class Chunk:
    """A chunk is a row of whole runs that one machine codes."""

    start: Checkpoint = field(default_factory=Checkpoint)
    lengths: list[int] | None = None  # of its runs, if they are known
    segments: list[Segment] | None = None  # from a first pass
    kept: KeptPlans | None = None
    is_last: bool = True


@dataclass(frozen=True)
class _Result:
    picture: CodedPicture
    planes: tuple[Plane, ...]
    bits: dict[str, int]
    core: EncodedPicture | None = None
    qp: float = 0  # that rate control gave the clip here
    held_by: str = FREE
    grain: Grain | None = None


@dataclass(frozen=True)
class Coder:
    """It changes nothing in itself, so it may be pickled and used for several chunks at once."""

    setup: Setup
    writer: StreamWriter
    config: RateConfig | None  # of rate control
    code_mask: Callable[[Picture, Settings, int, Progress], EncodedFrame]  # as a stream of its own

    def first_pass(
        self, pictures: Iterable[InputFrame], chunk: Chunk, threads: int, progress: Progress
    ) -> FirstPassStats:
        """Runs the lookahead alone, and foresees each picture's bits."""
        settings, sequence = self.setup.settings, self.setup.sequence
        prepare_encoder(sequence, settings, scores=False)
        maker = JobMaker(
            self.setup, threads, chunk.lengths, spectra=True, kept=chunk.kept, is_first_pass=True
        )

        def forecasts() -> Generator[tuple[Forecast, bool, Turn], None, None]:
            for job in maker.jobs(pictures, chunk.start):
                yield foresee(job.plan, sequence), job.starts_run, job.turn
                job.release()
                progress(1)

        return FirstPassStats.of(forecasts())

    def code(
        self,
        pictures: Iterable[InputFrame],
        chunk: Chunk,
        extras: Extras,
        threads: int,
        progress: Progress | None,
    ) -> Generator[EncodedFrame | Checkpoint, None, None]:
        """Yields the frames in coding order, and a checkpoint after each run."""
        setup, config, sequence, checkpoint = self.setup, self.config, self.setup.sequence, chunk.start
        # In this thread, where Ctrl-C can stop it, and before any frame's clock starts.
        prepare_encoder(sequence, setup.settings, scores=extras.quality or bool(extras.maps))
        spectra, controller = bool(config and chunk.segments is None), None
        jobs = JobMaker(setup, threads, chunk.lengths, spectra, chunk.kept).jobs(pictures, checkpoint)
        if config:
            controller = RateController(
                sequence, config, jobs, checkpoint, chunk.segments, is_last=chunk.is_last
            )
        # In pixels of 4:2:0, since memory goes by the samples.
        area = sum(rows * columns for rows, columns in sequence.format.plane_shapes) * 2 // 3
        results = in_parallel(
            lambda job, share, report: (job, *self._code(job, extras, share, report)),
            controller or jobs,
            threads=threads,
            pixels=lambda _: area,
            progress=progress,
            needs=lambda job: job.references.values(),
            cost=2 if sequence.inter.buffers > 1 else 1,  # for the motion search and the filter
            is_ready=controller.is_ready if controller else lambda: True,
            awaited_first=True,
        )
        crcs, last_grain = ReferenceCrcs(), None
        with closing(results):
            for job, frame, coded in results:
                if job.starts_run and job.place > chunk.start.frame:
                    yield checkpoint
                if controller:
                    job.timing = job.timing._replace(level=controller.level(checkpoint))
                # Only now are its level and its references' CRCs known.
                data, last_grain = self._bytes_of(job, coded, crcs, last_grain), coded.grain
                checkpoint = replace(checkpoint, frame=job.place + 1, clock=job.clock)
                if controller:
                    data_bits = sum(coded.core.bits.values()) if coded.core else 0
                    checkpoint = controller.update(job, checkpoint, coded.qp, 8 * len(data), data_bits)
                headers = 8 * len(data) - sum(coded.bits.values())
                yield replace(frame, data=data, bits=coded.bits | {"other": headers})
        buffer = config.buffer if config and not (chunk.is_last or config.live) else None
        if buffer and checkpoint.level < buffer.start:  # which the next chunk takes for granted
            raise underflow(checkpoint.frame)
        yield checkpoint

    def _bytes_of(
        self, job: Job, coded: _Result, crcs: ReferenceCrcs | None = None, last_grain: Grain | None = None
    ) -> bytes:
        """`last_grain` is that of the picture before, in coding order. Without it, a model is sent whole."""
        settings, sequence = self.setup.settings, self.setup.sequence
        grain, is_key = b"", job.plan.position.key
        if coded.grain:
            # ffmpeg forgets a model from one message to the next.
            is_known = last_grain is not None and last_grain.model == coded.grain.model and not is_key
            grain = write_grain(coded.grain, sequence.format, is_known=is_known and sequence.native)
        elif settings.adds_grain and not sequence.native and (last_grain or is_key or crcs is None):
            grain = NO_GRAIN  # or ffmpeg would go on with the last
        marks_alpha = settings.alpha_qp is not None and bool(coded.picture.alpha)
        annex = Annex(job.duration, marks_alpha, grain, job.dynamic_hdr)
        return self.writer.bytes_of(
            coded.picture, coded.planes, job.place, job.timing, annex=annex, crcs=crcs
        )

    def _code(
        self, job: Job, extras: Extras, threads: int, progress: Progress
    ) -> tuple[EncodedFrame, _Result]:
        start, setup, sequence, plan = time.perf_counter(), self.setup, self.setup.sequence, job.plan
        assert job.given is not None
        picture, original = setup.converted(job.given, threads)
        alpha, alpha_data = picture.alpha if sequence.native and setup.source.alpha else None, None
        if alpha is not None:
            alpha_data, alpha = self._code_alpha(alpha, job.earlier_alpha, threads, lambda _: progress(0))
            job.alpha = alpha.copy() if plan.referenced else None
        if sequence.extensions.lossless:
            data = encode_exactly(original.planes, job.previous, sequence.format.bit_depth, progress)
            header = SliceHeader(qp=0, type=plan.type, lists=plan.lists)
            exact = CodedPicture(header, (data,), position=plan.position)
            coded = _with_alpha(_Result(exact, original.planes, {"lossless": 8 * len(data)}), alpha_data)
            job.release()
        else:
            inspect = bool(set(extras.maps) & set(maps.FROM_THE_CORE))
            coded = self._code_core(job, original.planes, alpha_data, inspect, threads, progress)
        frame = EncodedFrame(
            data=b"",
            index=plan.index,
            key=plan.position.key,
            type=plan.type,
            layer=plan.position.layer,
            lists=tuple(
                tuple(order + plan.index - plan.position.order for order in own) for own in plan.lists
            ),
            qp=coded.picture.header.qp,
            seconds=time.perf_counter() - start,
            bits={},
            held_by=coded.held_by,
            counts=coded.core.counts if coded.core else {},
        )
        decoded = samples.cropped(sequence, coded.planes)
        if extras.quality or extras.maps:
            frame = self._judged(frame, coded, self._to_compare(picture, original, decoded), extras, threads)
        if extras.reconstruction:
            format = samples.output_format(sequence, setup.settings.output_bit_depth)
            duration = job.duration if sequence.native else None
            shown, depth = samples.cropped(sequence, coded.planes, coded.grain), sequence.source.bit_depth
            shown = samples.dithered(sequence, shown, format.bit_depth)
            shown = samples.output_picture(format, shown, duration, alpha, depth, threads)
            frame = replace(frame, reconstruction=replace(shown, dynamic_hdr=job.dynamic_hdr))
        return frame, coded

    def _judged(
        self, frame: EncodedFrame, coded: _Result, pair: tuple[Picture, Picture], extras: Extras, threads: int
    ) -> EncodedFrame:
        format, display = self.setup.sequence.format, perception.display_of(self.setup.settings)
        drawn = {name: maps.draw(name, coded.core, format, pair, display) for name in extras.maps}
        return replace(
            frame, quality=measure(*pair, display, threads) if extras.quality else None, maps=drawn
        )

    def _code_core(
        self,
        job: Job,
        planes: tuple[Plane, ...],
        alpha: bytes | None,
        inspect: bool,
        threads: int,
        progress: Progress,
    ) -> _Result:
        """Codes the picture as often as the job's target asks for."""
        settings, sequence, target = self.setup.settings, self.setup.sequence, job.target
        references = {order: other.stored for order, other in job.references.items() if other.stored}
        source, earlier = planes, job.references[job.plan.references[0]].grain if references else None
        if job.around:
            around = replace(job.around, qp=min(target.qp, MAX_QP)) if target else job.around
            planes = filtered(Source(planes, sequence.format), around, threads)
        job.release()
        qp, tries = target.qp if target else 0, dict[float, int]()  # the bits at each QP
        while True:
            core = encode_picture(
                planes if qp < BLANK_QP else self._blank(planes, next(iter(references.values()), None)),
                sequence,
                settings,
                at_qp(job.plan, qp, self.config.qp, sequence) if self.config else job.plan,
                references,
                threads=threads,
                progress=(lambda _: progress(0)) if tries else progress,
                inspect=inspect,
            )
            coded = _with_alpha(_Result(core.coded, core.stored.planes, core.bits, core, qp), alpha)
            coded = replace(coded, grain=self._grain(source, coded.planes, job.plan, earlier))
            if target:
                tries[qp] = 8 * len(self._bytes_of(job, coded))
            if target is None or (again := target.next_qp(tries)) is None:
                job.stored = core.stored if job.plan.referenced else None
                job.grain = coded.grain.model if coded.grain else None
                if target and self.config:
                    coded = replace(coded, held_by=target.held_by(qp, self.config.lowest_qp))
                return coded
            qp = again
            tries.pop(qp, None)  # the latest comes last

    def _grain(
        self, source: tuple[Plane, ...], planes: tuple[Plane, ...], plan: Plan, earlier: GrainModel | None
    ) -> Grain | None:
        settings, decoded = self.setup.settings, samples.cropped(self.setup.sequence, planes)
        if not settings.adds_grain or plan.screen:
            return None
        return choose_grain(
            source, decoded.planes, decoded.format, plan, percent=settings.grain, earlier=earlier
        )

    def _blank(self, planes: tuple[Plane, ...], reference: StoredPicture | None) -> tuple[Plane, ...]:
        """Returns what costs the fewest bits: a reference picture again, or else grey."""
        if reference:
            return samples.cropped(self.setup.sequence, reference.planes).planes
        return tuple(np.full_like(plane, 1 << (self.setup.sequence.format.bit_depth - 1)) for plane in planes)

    def _code_alpha(
        self, alpha: Plane, earlier: Plane | None, threads: int, progress: Progress
    ) -> tuple[bytes, Plane]:
        """Returns its data, and what that decodes to. `earlier` is the first reference picture's alpha."""
        source, settings = self.setup.sequence.source, self.setup.settings
        if is_opaque(alpha, source.bit_depth):
            return b"", alpha
        exact = encode_exactly((alpha,), None if earlier is None else (earlier,), source.bit_depth, progress)
        if settings.alpha_qp is None:
            return exact, alpha
        format = replace(samples.grey(source, source.bit_depth, full_range=True), frame_rate=None)
        own = Settings(qp=settings.alpha_qp, tune="psnr", preset=settings.preset)
        frame = self.code_mask(Picture(format, (alpha,)), own, threads, progress)
        if len(exact) <= len(frame.data) or frame.reconstruction is None:  # as with hard edges
            return EXACT_ALPHA + exact, alpha
        return LOSSY_ALPHA + frame.data, frame.reconstruction.planes[0]

    def _to_compare(self, source: Picture, original: Picture, decoded: Picture) -> tuple[Picture, Picture]:
        """Returns the source and what pcdec gives, if both are YCbCr of one format, or the coded samples."""
        if not self.setup.compares_source:
            return original, decoded
        format = replace(source.format, alpha=False)
        shown = convert(samples.dithered(self.setup.sequence, decoded, format.bit_depth), format)
        return source if source.planes else convert(original, format), shown


def _with_alpha(coded: _Result, alpha: bytes | None) -> _Result:
    if alpha is None:
        return coded
    bits = coded.bits | {"alpha": 8 * len(alpha)}
    return replace(coded, picture=replace(coded.picture, alpha=alpha), bits=bits)
