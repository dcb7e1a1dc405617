"""Codes any row of a stream's runs, here or on another machine."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from percodec import perception
from percodec.bitstream.native.annex import EXACT_ALPHA, LOSSY_ALPHA, Annex
from percodec.bitstream.native.checks import ReferenceCrcs
from percodec.bitstream.params import MAX_QP, SLICE_LETTERS, CodedPicture, SliceHeader
from percodec.bitstream.writer import StreamWriter
from percodec.encoder.lookahead.kept import KeptPlans
from percodec.encoder.lookahead.source import Source
from percodec.encoder.lookahead.temporal_filter import filtered
from percodec.encoder.picture import EncodedPicture, encode_picture
from percodec.encoder.rate.forecast import BLANK_QP, Forecast, foresee
from percodec.encoder.rate.ration import at_qp
from percodec.encoder.rate.survey import Allotment, Survey
from percodec.encoder.rate.terms import Terms
from percodec.errors import SettingsError
from percodec.media import convert
from percodec.media.invisible import is_opaque
from percodec.picture import Packet, Picture, Plane
from percodec.pipeline import maps, samples
from percodec.pipeline.compiling import prepare_encoder
from percodec.pipeline.exact import encode_exactly
from percodec.pipeline.jobs import Given, Job, JobMaker, Setup, Start
from percodec.pipeline.statistics import Quality, measure
from percodec.pipeline.steering import Spending, Steering
from percodec.pipeline.workers import in_parallel
from percodec.settings import Settings
from percodec.threads import Progress
from percodec.tools.store import StoredPicture


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What to work out for each frame besides its bytes."""

    quality: bool = False
    reconstruction: bool = False
    maps: tuple[str, ...] = ()  # of maps.NAMES


@dataclass(frozen=True, kw_only=True)
class EncodedFrame(Packet):
    """A packet, with what the log and the other outputs need of it."""

    type: int  # of its slice
    layer: int
    lists: tuple[tuple[int, ...], ...]  # the indices of its reference pictures
    qp: int
    seconds: float
    bits: dict[str, int]  # by kind of syntax
    counts: dict[str, dict[str, int]]  # of block sizes and modes
    quality: Quality | None = None
    reconstruction: Picture | None = None
    maps: dict[str, Picture] = field(default_factory=dict)

    @property
    def letter(self) -> str:
        return SLICE_LETTERS[self.type]


@dataclass(frozen=True, kw_only=True)
class Part:
    """A row of whole runs."""

    start: Start = field(default_factory=Start)
    lengths: list[int] | None = None  # of its runs, if they are known
    stretches: Mapping[int, Allotment] | None = None  # from a first pass
    kept: KeptPlans | None = None
    is_last: bool = True


@dataclass(frozen=True)
class Coded:
    picture: CodedPicture
    planes: tuple[Plane, ...]
    bits: dict[str, int]
    core: EncodedPicture | None = None
    qp: float = 0  # that rate control gave the clip here


@dataclass(frozen=True)
class Coder:
    """It changes nothing in itself, so it may be pickled and used for several parts at once."""

    setup: Setup
    writer: StreamWriter
    terms: Terms | None  # of rate control
    code_mask: Callable[[Picture, Settings, int, Progress], EncodedFrame]  # as a stream of its own

    def survey(self, pictures: Iterable[Given], part: Part, threads: int, progress: Progress) -> Survey:
        """The first pass, which is the lookahead alone."""
        settings, sequence = self.setup.settings, self.setup.sequence
        prepare_encoder(sequence, settings, scores=False)
        maker = JobMaker(self.setup, threads, part.lengths, spectra=True, kept=part.kept, is_survey=True)

        def forecasts() -> Generator[tuple[Forecast, bool], None, None]:
            for job in maker.jobs(pictures, part.start):
                yield foresee(job.plan, sequence), job.starts_run
                job.release()
                progress(1)

        return Survey.of(forecasts())

    def code(
        self, pictures: Iterable[Given], part: Part, wanted: Wanted, threads: int, progress: Progress | None
    ) -> Generator[EncodedFrame | Start, None, None]:
        """The frames in coding order, and after each run the start of the next."""
        setup, terms, sequence, state = self.setup, self.terms, self.setup.sequence, part.start
        # In this thread, where Ctrl-C can stop it, and before any frame's clock starts.
        prepare_encoder(sequence, setup.settings, scores=wanted.quality or bool(wanted.maps))
        maker = JobMaker(
            setup, threads, part.lengths, spectra=bool(terms and part.stretches is None), kept=part.kept
        )
        jobs = maker.jobs(pictures, state)
        steering = (
            Steering(sequence, terms, jobs, state, part.stretches, is_last=part.is_last) if terms else None
        )
        # In pixels of 4:2:0, since memory goes by the samples.
        area = sum(rows * columns for rows, columns in sequence.format.plane_shapes) * 2 // 3
        results = in_parallel(
            lambda job, share, report: (job, *self._code(job, wanted, share, report)),
            steering or jobs,
            threads=threads,
            pixels=lambda _: area,
            progress=progress,
            needs=lambda job: job.references.values(),
            cost=2 if sequence.inter.buffers > 1 else 1,  # for the motion search and the filter
            is_ready=steering.is_ready if steering else lambda: True,
            awaited_first=True,
        )
        crcs = ReferenceCrcs()
        with closing(results):
            for job, frame, coded in results:
                if job.starts_run and job.place > part.start.frame:
                    yield state
                data, state = self._entered(job, coded, state, steering, crcs)
                headers = 8 * len(data) - sum(coded.bits.values())
                yield replace(frame, data=data, bits=coded.bits | {"other": headers})
        if terms and terms.buffer and not (part.is_last or terms.live) and state.level < terms.buffer.start:
            raise _too_low(state.frame)
        yield state

    def _entered(
        self, job: Job, coded: Coded, state: Start, steering: Steering | None, crcs: ReferenceCrcs
    ) -> tuple[bytes, Start]:
        """Returns a picture's bytes, and the state after it."""
        buffer, key, level = self.terms and self.terms.buffer, job.plan.position.key, state.level
        if buffer and steering and steering.opens_next:
            level = buffer.start
        job.timing = job.timing._replace(level=level)
        data = self._bytes_of(job, coded, crcs)  # only now are its level and its references' CRCs known
        state = replace(state, frame=job.place + 1, last_key=job.place if key else state.last_key)
        if buffer:
            is_owed = job.place > 0 and state.level < level  # by the stretch before
            if is_owed or 8 * len(data) > buffer.room(level, key=key):
                raise _too_low(job.plan.index)
            state = replace(state, level=buffer.after(level, 8 * len(data), key=key))
        if steering:
            data_bits = sum(coded.core.bits.values()) if coded.core else 0
            state = steering.tell(Spending(coded.qp, 8 * len(data), data_bits), state)
        return data, state

    def _bytes_of(self, job: Job, coded: Coded, crcs: ReferenceCrcs | None = None) -> bytes:
        annex = Annex(job.duration, self.setup.settings.alpha_qp is not None and bool(coded.picture.alpha))
        return self.writer.bytes_of(
            coded.picture, coded.planes, job.place, job.timing, annex=annex, crcs=crcs
        )

    def _code(self, job: Job, wanted: Wanted, threads: int, progress: Progress) -> tuple[EncodedFrame, Coded]:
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
            coded = _with_alpha(Coded(exact, original.planes, {"lossless": 8 * len(data)}), alpha_data)
            job.release()
        else:
            inspect = bool(set(wanted.maps) & set(maps.FROM_THE_CORE))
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
            counts=coded.core.counts if coded.core else {},
        )
        decoded = samples.cropped(sequence, coded.planes)
        if wanted.quality or wanted.maps:
            frame = self._judged(frame, coded, self._to_compare(picture, original, decoded), wanted, threads)
        if wanted.reconstruction:
            shown = samples.output_picture(sequence, decoded, alpha, setup.settings.output_bit_depth, threads)
            duration = job.duration if sequence.native else None
            frame = replace(frame, reconstruction=replace(shown, duration=duration))
        return frame, coded

    def _judged(
        self, frame: EncodedFrame, coded: Coded, pair: tuple[Picture, Picture], wanted: Wanted, threads: int
    ) -> EncodedFrame:
        format, display = self.setup.sequence.format, perception.display_of(self.setup.settings)
        drawn = {name: maps.draw(name, coded.core, format, pair, display) for name in wanted.maps}
        return replace(
            frame, quality=measure(*pair, display, threads) if wanted.quality else None, maps=drawn
        )

    def _code_core(
        self,
        job: Job,
        planes: tuple[Plane, ...],
        alpha: bytes | None,
        inspect: bool,
        threads: int,
        progress: Progress,
    ) -> Coded:
        """As often as the job's ration asks for."""
        settings, sequence, ration = self.setup.settings, self.setup.sequence, job.ration
        references = {order: other.stored for order, other in job.references.items() if other.stored}
        if job.around:
            around = replace(job.around, qp=min(ration.qp, MAX_QP)) if ration else job.around
            planes = filtered(Source(planes, sequence.format), around, threads)
        job.release()
        qp, tries = ration.qp if ration else 0, dict[float, int]()  # the bits at each QP
        while True:
            core = encode_picture(
                planes if qp < BLANK_QP else self._blank(planes, next(iter(references.values()), None)),
                sequence,
                settings,
                at_qp(job.plan, qp, self.terms.qp, sequence) if self.terms else job.plan,
                references,
                threads=threads,
                progress=(lambda _: progress(0)) if tries else progress,
                inspect=inspect,
            )
            coded = _with_alpha(Coded(core.coded, core.stored.planes, core.bits, core, qp), alpha)
            if ration:
                tries[qp] = 8 * len(self._bytes_of(job, coded))
            if ration is None or (again := ration.next_qp(tries)) is None:
                job.stored = core.stored if job.plan.referenced else None
                return coded
            qp = again
            tries.pop(qp, None)  # the latest comes last

    def _blank(self, planes: tuple[Plane, ...], reference: StoredPicture | None) -> tuple[Plane, ...]:
        """What costs the fewest bits: a reference picture again, or else grey."""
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
        """The source and what pcdec gives, if those are YCbCr of one format; else the coded samples."""
        if not self.setup.compares_source:
            return original, decoded
        format = replace(source.format, alpha=False)
        return source if source.planes else convert(original, format), convert(decoded, format)


def _with_alpha(coded: Coded, alpha: bytes | None) -> Coded:
    if alpha is None:
        return coded
    bits = coded.bits | {"alpha": 8 * len(alpha)}
    return replace(coded, picture=replace(coded.picture, alpha=alpha), bits=bits)


def _too_low(frame: int) -> SettingsError:
    return SettingsError(
        f"the buffer runs dry at frame {frame}, even with blank frames; "
        "raise --max-rate or --buffer-size, or give --alpha-qp if there is alpha"
    )
