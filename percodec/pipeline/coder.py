"""Codes any row of a stream's runs, here or on another machine."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from percodec import perception
from percodec.bitstream.grain import NO_GRAIN, Grain, GrainModel, write_grain
from percodec.bitstream.hashes import PictureHash
from percodec.bitstream.native.annex import Annex
from percodec.bitstream.native.checks import ReferenceCrcs
from percodec.bitstream.params import MAX_QP, CodedPicture, SliceHeader
from percodec.bitstream.writer import StreamWriter
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.quality import quality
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
from percodec.forks import cached_property
from percodec.media import convert
from percodec.picture import Picture, Plane
from percodec.pipeline import maps, samples
from percodec.pipeline.alpha import MaskCoder, code_alpha
from percodec.pipeline.compiling import prepare_encoder
from percodec.pipeline.exact import encode_exactly
from percodec.pipeline.frames import EncodedFrame, Extras
from percodec.pipeline.jobs import FilterJob, InputFrame, Job, JobMaker, Setup, Steps, steps_before
from percodec.pipeline.memory import pixels_at_once
from percodec.pipeline.probes import Prober
from percodec.pipeline.scenes import SceneControl
from percodec.pipeline.statistics import measure
from percodec.pipeline.workers import in_parallel
from percodec.settings import Settings
from percodec.threads import Progress
from percodec.tools.store import StoredPicture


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
class _Ready:
    """Holds what writing a picture needs, without the planes, since it may wait long for its turn."""

    picture: CodedPicture
    digest: PictureHash | None
    bits: dict[str, int]
    data_bits: int  # of its slice data
    qp: float
    grain: Grain | None
    to_score: Picture | None


_REFILTERED = 3  # QPs, from which a probe's temporal filter no longer serves


@dataclass(frozen=True)
class Coder:
    """It changes nothing in itself, so it may be pickled and used for several chunks at once."""

    setup: Setup
    writer: StreamWriter
    config: RateConfig | None  # of rate control
    code_mask: MaskCoder

    @cached_property
    def _fast(self) -> Settings:
        return replace(self.setup.settings, preset="fast")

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
        setup, sequence = self.setup, self.setup.sequence
        # In this thread, where Ctrl-C can stop it, and before any frame's clock starts.
        prepare_encoder(sequence, setup.settings, scores=extras.quality or bool(extras.maps))
        spectra = bool(self.config and chunk.segments is None)
        jobs = JobMaker(setup, threads, chunk.lengths, spectra, chunk.kept).jobs(pictures, chunk.start)
        if not setup.settings.target_score:
            yield from self._coded(jobs, None, chunk, extras, threads, progress)
            return
        scenes = SceneControl(setup, jobs, Prober(setup, self._probe, threads), threads)
        yield from scenes.scored(self._coded(scenes.jobs, scenes, chunk, extras, threads, progress))

    def _coded(
        self,
        jobs: Iterator[Job],
        scenes: SceneControl | None,
        chunk: Chunk,
        extras: Extras,
        threads: int,
        progress: Progress | None,
    ) -> Generator[EncodedFrame | Checkpoint, None, None]:
        config, setup, checkpoint, controller = self.config, self.setup, chunk.start, None
        if config:
            qp_for = scenes.qp_for if scenes else lambda _: config.qp
            controller = RateController(
                setup.sequence, config, jobs, checkpoint, chunk.segments, is_last=chunk.is_last, qp_for=qp_for
            )
        control = controller or scenes
        limit, cost, held = setup.settings.max_memory, setup.cost, setup.held_bytes(threads)
        steps = Steps(control or jobs, control.is_ready if control else lambda: True)
        results = in_parallel(
            lambda step, share, report: self._take(step, extras, share, report),
            steps,
            threads=threads,
            pixels=lambda _: setup.area,
            progress=progress,
            needs=steps_before,
            most_pixels=pixels_at_once(threads, limit, cost=cost, held=held),
            cost=cost,
            is_ready=steps.is_ready,
            awaited_first=True,
            is_urgent=lambda step: isinstance(step, Job) and step.plan.is_awaited,
        )
        crcs, last_grain = ReferenceCrcs(), None
        with closing(results):
            for job, frame, coded in filter(None, results):
                if job.starts_run and job.place > chunk.start.frame:
                    yield checkpoint
                if controller:
                    job.timing = job.timing._replace(level=controller.level(checkpoint))
                # Only now are its level and its references' CRCs known.
                grain, last_grain = self._grain_message(job, coded.grain, last_grain), coded.grain
                data = self._bytes_of(job, coded, grain, crcs)
                checkpoint = replace(checkpoint, frame=job.place + 1, clock=job.clock)
                if controller:
                    checkpoint = controller.update(job, checkpoint, coded.qp, 8 * len(data), coded.data_bits)
                if scenes and coded.to_score:
                    scenes.add(job, coded.to_score, coded.qp)
                headers = 8 * len(data) - sum(coded.bits.values())
                yield replace(frame, data=data, bits=coded.bits | {"other": headers})
        buffer = config.buffer if config and not (chunk.is_last or config.live) else None
        if buffer and checkpoint.level < buffer.start:  # which the next chunk takes for granted
            raise underflow(checkpoint.frame)
        yield checkpoint

    def _grain_message(self, job: Job, grain: Grain | None, last: Grain | None) -> bytes:
        """`last` is the grain of the picture before, in coding order."""
        sequence, is_key = self.setup.sequence, job.plan.position.key
        if grain:
            # ffmpeg forgets a model from one message to the next.
            is_known = last is not None and last.model == grain.model and not is_key
            return write_grain(grain, sequence.format, is_known=is_known and sequence.native)
        is_due = self.setup.settings.adds_grain and not sequence.native and (last or is_key)
        return NO_GRAIN if is_due else b""  # or ffmpeg would go on with the last

    def _most_bits(self, job: Job, coded: _Result) -> int:
        """Counts a picture's bits before those of the one before it are known."""
        may_end_grain = self.setup.settings.adds_grain and not self.setup.sequence.native
        grain = self._grain_message(job, coded.grain, None) or (NO_GRAIN if may_end_grain else b"")
        return 8 * len(self._bytes_of(job, self._ready(coded), grain, None))

    def _ready(self, coded: _Result, to_score: Picture | None = None) -> _Ready:
        digest = self.writer.hash_of(coded.picture, coded.planes)
        data_bits = sum(coded.core.bits.values()) if coded.core else 0
        return _Ready(coded.picture, digest, coded.bits, data_bits, coded.qp, coded.grain, to_score)

    def _bytes_of(self, job: Job, coded: _Ready, grain: bytes, crcs: ReferenceCrcs | None) -> bytes:
        settings = self.setup.settings
        marks_alpha = settings.alpha_qp is not None and bool(coded.picture.alpha)
        annex = Annex(job.duration, marks_alpha, grain, job.dynamic_hdr)
        return self.writer.bytes_of(
            coded.picture, coded.digest, job.place, job.timing, annex=annex, crcs=crcs
        )

    def _take(
        self, step: Job | FilterJob, extras: Extras, threads: int, progress: Progress
    ) -> tuple[Job, EncodedFrame, _Ready] | None:
        if isinstance(step, Job):
            return step, *self._code(step, extras, threads, progress)
        job = step.job
        assert job.given is not None
        self._filtered(job, self.setup.converted(job.given, threads)[1].planes, job.first_qp, threads)
        return None

    def _code(
        self, job: Job, extras: Extras, threads: int, progress: Progress
    ) -> tuple[EncodedFrame, _Ready]:
        start, setup, sequence, plan = time.perf_counter(), self.setup, self.setup.sequence, job.plan
        assert job.given is not None
        picture, original = setup.converted(job.given, threads)
        alpha, alpha_data = picture.alpha if sequence.native and setup.source.alpha else None, None
        if alpha is not None:
            alpha_data, alpha = code_alpha(
                alpha, job.earlier_alpha, setup, self.code_mask, threads, lambda _: progress(0)
            )
            job.alpha = alpha.copy() if plan.referenced else None
        if sequence.extensions.lossless:
            data = encode_exactly(original.planes, job.previous, sequence.format.bit_depth, progress)
            header = SliceHeader(qp=0, type=plan.type, lists=plan.lists)
            exact = CodedPicture(header, (data,), position=plan.position)
            coded = _with_alpha(_Result(exact, original.planes, {"lossless": 8 * len(data)}), alpha_data)
            job.release()
        else:
            coded = self._code_core(job, original.planes, alpha_data, extras, threads, progress)
        frame = EncodedFrame(
            data=b"",
            index=plan.index,
            key=plan.position.key,
            starts_run=job.starts_run,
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
            duration, grain = job.duration if sequence.native else None, coded.grain if extras.grain else None
            shown, depth = samples.cropped(sequence, coded.planes, grain), sequence.source.bit_depth
            shown = samples.dithered(sequence, shown, format.bit_depth)
            shown = samples.output_picture(format, shown, duration, alpha, depth, threads)
            frame = replace(frame, reconstruction=replace(shown, dynamic_hdr=job.dynamic_hdr))
        return frame, self._ready(coded, None if job.qp is None else self._to_score(coded.planes))

    def _to_score(self, planes: tuple[Plane, ...]) -> Picture:
        """Returns what a viewer gets, but for the grain, in the source's format."""
        sequence, format = self.setup.sequence, replace(self.setup.source, alpha=False)
        return convert(
            samples.dithered(sequence, samples.cropped(sequence, planes), format.bit_depth), format
        )

    def _probe(
        self, job: Job, qp: float, references: Mapping[int, StoredPicture], threads: int
    ) -> tuple[StoredPicture, Picture]:
        assert job.given is not None
        planes = self._filtered(job, self.setup.converted(job.given, threads)[1].planes, qp, threads)
        fast, plan = self._fast, self._at_qp(job.plan, qp)
        stored = encode_picture(planes, self.setup.sequence, fast, plan, references, threads=threads).stored
        return stored, self._to_score(stored.planes)

    def _filtered(
        self, job: Job, planes: tuple[Plane, ...], qp: float | None, threads: int
    ) -> tuple[Plane, ...]:
        """Runs the temporal filter, if the picture has one."""
        if job.around is None:
            return planes
        around = job.around if qp is None else replace(job.around, qp=min(qp, MAX_QP))
        if job.filtered is None or abs(job.filtered[0] - around.qp) > _REFILTERED:
            job.filtered = around.qp, filtered(Source(planes, self.setup.sequence.format), around, threads)
        return job.filtered[1]

    def _at_qp(self, plan: Plan, qp: float | None) -> Plan:
        sequence = self.setup.sequence
        return (
            plan
            if qp is None
            else at_qp(plan, qp, quality(self.setup.settings, sequence.format).qp, sequence)
        )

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
        extras: Extras,
        threads: int,
        progress: Progress,
    ) -> _Result:
        """Codes the picture as often as the job's target asks for."""
        settings, sequence, target = self.setup.settings, self.setup.sequence, job.target
        references = {order: other.stored for order, other in job.references.items() if other.stored}
        source, earlier = planes, job.references[job.plan.references[0]].grain if references else None
        wanted = job.first_qp
        planes = self._filtered(job, planes, wanted, threads)
        job.release()
        qp, tries = wanted or 0, dict[float, int]()  # the bits at each QP
        while True:
            core = encode_picture(
                planes if qp < BLANK_QP else self._blank(planes, next(iter(references.values()), None)),
                sequence,
                settings,
                self._at_qp(job.plan, None if wanted is None else qp),
                references,
                threads=threads,
                progress=(lambda _: progress(0)) if tries else progress,
                inspect=not set(extras.maps).isdisjoint(maps.FROM_THE_CORE),
                counts=extras.counts,
            )
            coded = _with_alpha(_Result(core.coded, core.stored.planes, core.bits, core, qp), alpha)
            coded = replace(coded, grain=self._grain(source, coded.planes, job.plan, earlier))
            if target:
                tries[qp] = self._most_bits(job, coded)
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
        if not self.setup.settings.adds_grain or plan.screen:
            return None
        settings, decoded = self.setup.settings, samples.cropped(self.setup.sequence, planes)
        return choose_grain(
            source, decoded.planes, decoded.format, plan, percent=settings.grain, earlier=earlier
        )

    def _blank(self, planes: tuple[Plane, ...], reference: StoredPicture | None) -> tuple[Plane, ...]:
        """Returns what costs the fewest bits: a reference picture again, or else grey."""
        if reference:
            return samples.cropped(self.setup.sequence, reference.planes).planes
        return tuple(np.full_like(plane, 1 << (self.setup.sequence.format.bit_depth - 1)) for plane in planes)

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
