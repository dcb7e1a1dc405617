"""Turns pictures in display order into the jobs that code them, in coding order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain, count, islice, takewhile
from typing import NamedTuple

from percodec.bitstream.grain import GrainModel
from percodec.bitstream.hevc.hrd import Buffer, Timing
from percodec.bitstream.params import Sequence
from percodec.encoder.control.headers import with_intra_offset
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.structure import KeyTimer, structure_for
from percodec.encoder.lookahead.kept import KeptPlans
from percodec.encoder.lookahead.planner import Planned, RunPlanner, runs_of
from percodec.encoder.lookahead.source import Source
from percodec.encoder.lookahead.spectra import spectrum_of
from percodec.encoder.lookahead.temporal_filter import Neighbourhood
from percodec.encoder.rate.clock import Clock, Turn
from percodec.encoder.rate.controller import Checkpoint
from percodec.encoder.rate.target import FrameTarget
from percodec.errors import MediaError
from percodec.forks import cached_property
from percodec.media import convert
from percodec.media.animation import duration_of
from percodec.media.common import describe
from percodec.peekable import Peekable
from percodec.picture import DynamicHdr, Format, Picture, Plane
from percodec.pipeline.exact import chained_plan
from percodec.settings import Settings
from percodec.tools.store import StoredPicture

_GOPS_HELD = 2.25  # the lookahead's two, and their pyramids
_FRAMES_AT_HAND = 6  # the reference pictures, and the frames that show a cut
_FRAMES_A_THREAD = 3  # in which it searches for motion


def _samples_in(format: Format) -> int:
    return sum(rows * columns for rows, columns in format.plane_shapes)


class InputFrame(NamedTuple):
    picture: Picture  # without its planes, once `converted` can give them back
    converted: Picture | None = None  # to the coded format


@dataclass(frozen=True)
class Setup:
    """This is settled for a whole stream."""

    settings: Settings
    planning: Settings  # as the lookahead takes them
    sequence: Sequence
    source: Format
    screen: bool
    buffer: Buffer | None

    @property
    def compares_source(self) -> bool:
        """Says whether quality is measured on the source, and not on the coded samples."""
        return self.sequence.native and not self.source.rgb and self.source.bit_depth >= 8

    @cached_property
    def area(self) -> int:
        """Counts pixels of 4:2:0, since memory goes by the samples."""
        return _samples_in(self.sequence.format) * 2 // 3

    @property
    def cost(self) -> int:
        """The motion search and the temporal filter double the memory of a picture at work."""
        return 2 if self.sequence.inter.buffers > 1 else 1

    def held_bytes(self, threads: int) -> float:
        """Estimates the memory of the frames that wait in the lookahead and in rate control."""
        settings, source, coded = self.settings, self.source, self.sequence.format
        if self.sequence.inter.buffers == 1 or self.sequence.extensions.lossless:
            return 0
        gop = structure_for(settings, self.sequence).size
        is_capped = settings.max_rate is not None or (settings.bitrate and settings.passes == 1)
        frames = _GOPS_HELD * gop + _FRAMES_AT_HAND if settings.looks_ahead else _FRAMES_AT_HAND
        frames += _GOPS_HELD * gop if is_capped or settings.target_score else 0
        frames += _FRAMES_A_THREAD * threads
        own, converted = (_samples_in(each) * (1 + (each.bit_depth > 8)) for each in (source, coded))
        return frames * (own if self._only_deepens(source) or source == coded else own + converted)

    def first_clock(self, duration: float) -> Clock:
        return Clock.starting(self.sequence.inter.reorder, duration, self.buffer)

    def converted(self, given: InputFrame, threads: int) -> tuple[Picture, Picture]:
        """Returns the picture, without its planes if nothing needs them, and its copy in the coded format."""
        picture, coded = self._checked(given.picture), replace(self.sequence.format, alpha=False)
        converted = given.converted or convert(picture, coded, threads)
        is_compared = self.compares_source and replace(picture.format, alpha=False) != coded
        is_needed = is_compared or self.settings.target_score
        return picture if is_needed else replace(picture, planes=()), converted

    def for_lookahead(self, given: InputFrame, threads: int) -> tuple[InputFrame, Source]:
        """The two share their planes. A picture that only gains bits is converted when it is coded."""
        picture, coded = self._checked(given.picture), self.sequence.format
        own, duration = picture.format, duration_of(picture)
        if self._only_deepens(own):
            planes = tuple(plane.copy() for plane in picture.planes)  # the caller may draw on its own
            return InputFrame(replace(picture, planes=planes)), Source(planes, coded, duration, own)
        picture, converted = self.converted(given, threads)
        return InputFrame(picture, converted), Source(converted.planes, coded, duration)

    def _only_deepens(self, own: Format) -> bool:
        coded = self.sequence.format
        deepened = replace(own, alpha=coded.alpha, bit_depth=coded.bit_depth)
        return own.bit_depth < coded.bit_depth and deepened == coded

    def _checked(self, picture: Picture) -> Picture:
        if describe(picture.format) != describe(self.source):
            raise MediaError(
                f"a frame is {describe(picture.format)}, but the first is {describe(self.source)}; "
                "code each format as its own stream"
            )
        return picture

    def source_of(self, job: Job) -> Picture:
        """Returns what a quality target scores a picture against."""
        assert job.given is not None
        return Picture(replace(self.source, alpha=False), job.given.picture.planes)


@dataclass(eq=False)
class Job:
    plan: Plan
    given: InputFrame | None  # until it is coded
    references: dict[int, Job] = field(default_factory=dict)  # by picture order
    around: Neighbourhood | None = None  # for the temporal filter
    filtering: FilterJob | None = None
    previous: tuple[Plane, ...] | None = None  # the planes that a lossless P picture refers to
    previous_alpha: Plane | None = None  # and their alpha
    place: int = 0  # in coding order
    turn: Turn = Turn()  # noqa: RUF009
    timing: Timing = Timing()  # noqa: RUF009
    clock: Clock | None = None  # at the next place
    duration: Fraction | None = None
    dynamic_hdr: DynamicHdr = DynamicHdr()  # noqa: RUF009
    qp: float | None = None  # of the clip here, by a quality target
    target: FrameTarget | None = None
    filtered: tuple[float, tuple[Plane, ...]] | None = None  # by the temporal filter, at that QP
    stored: StoredPicture | None = None  # once it is coded, if it may be referred to
    alpha: Plane | None = None  # likewise, as it decodes
    grain: GrainModel | None = None  # likewise

    @property
    def starts_run(self) -> bool:
        return self.plan.position.order == 0

    @property
    def first_qp(self) -> float | None:
        """Returns that of the clip here, unless the plan's holds."""
        return self.target.qp if self.target else self.qp

    @property
    def earlier_alpha(self) -> Plane | None:
        """Returns the alpha of the first reference picture."""
        return self.references[self.plan.references[0]].alpha if self.references else self.previous_alpha

    def release(self) -> None:
        """A reference keeps nothing else alive."""
        self.given = self.around = self.previous = self.previous_alpha = self.target = self.filtered = None
        self.references, self.filtering = {}, None


@dataclass(eq=False)
class FilterJob:
    """Runs a picture's temporal filter, which need not wait for its reference pictures."""

    job: Job


def steps_before(step: Job | FilterJob) -> list[Job | FilterJob]:
    if isinstance(step, FilterJob):
        return []
    return [*step.references.values(), *filter(None, [step.filtering])]


class Steps:
    """Puts a FilterJob before each job that has a temporal filter."""

    def __init__(self, jobs: Iterable[Job], is_ready: Callable[[], bool]) -> None:
        self._jobs, self._is_ready, self._holds_job = jobs, is_ready, False

    def __iter__(self) -> Iterator[Job | FilterJob]:
        for job in self._jobs:
            if job.around:
                job.filtering, self._holds_job = FilterJob(job), True
                yield job.filtering
            self._holds_job = False
            yield job

    def is_ready(self) -> bool:
        return self._holds_job or self._is_ready()


@dataclass(frozen=True)
class JobMaker:
    setup: Setup
    threads: int
    lengths: Iterable[int] | None = None  # of the runs, if they are known
    spectra: bool = False  # whether the plans need them
    kept: KeptPlans | None = None
    is_first_pass: bool = False  # which fills those

    def jobs(self, pictures: Iterable[InputFrame], start: Checkpoint) -> Iterator[Job]:
        """`pictures` are those from `start` on."""
        sequence, buffer, clock = self.setup.sequence, self.setup.buffer, start.clock
        coming = deque[float]()  # the durations of the frames that were read, from the next place on

        def noted(given: InputFrame) -> InputFrame:
            coming.append(float(duration_of(given.picture)))
            return given

        pictures = map(noted, pictures)
        if sequence.inter.buffers == 1:
            jobs = self._intra_jobs(pictures, start.frame)
        elif sequence.extensions.lossless:
            jobs = self._lossless_jobs(pictures, start.frame)
        else:
            jobs = self._inter_jobs(pictures, start.frame)
        for place, job in enumerate(jobs, start.frame):
            assert job.given is not None
            job.place, job.duration = place, job.given.picture.duration
            job.dynamic_hdr = job.given.picture.dynamic_hdr
            clock = clock or self.setup.first_clock(coming[0])
            if buffer:
                job.timing = clock.timing(job.plan.index - place, coming, buffer)
            job.turn, clock = clock.advanced(coming.popleft(), buffer, key=job.plan.position.key)
            job.clock = clock
            yield job

    def _intra_jobs(self, pictures: Iterable[InputFrame], first: int) -> Iterator[Job]:
        setup = self.setup
        for index, given in enumerate(pictures, first):
            plan = with_intra_offset(Plan(index=index, screen=setup.screen), setup.settings)
            if self.spectra:
                picture, converted = setup.converted(given, self.threads)
                spectrum = spectrum_of(Source(converted.planes, converted.format), setup.settings)
                plan, given = replace(plan, spectrum=spectrum), InputFrame(picture, converted)
            yield Job(plan, given)

    def _lossless_jobs(self, pictures: Iterable[InputFrame], first: int) -> Iterator[Job]:
        """A frame decodes to its source, so none need wait for the one before."""
        timer, planes, alpha = KeyTimer(self.setup.settings.keyint), None, None
        for index, given in enumerate(pictures, first):
            if timer.is_due(duration := duration_of(given.picture)):
                timer = KeyTimer(timer.keyint)
            plan, timer = chained_plan(index, timer.frames), timer.after(duration)
            picture, converted = self.setup.converted(given, self.threads)
            if plan.position.key:
                planes, alpha = None, None
            job = Job(plan, InputFrame(picture, converted), previous=planes, previous_alpha=alpha)
            # Copies, since the caller may draw on a frame that has been coded.
            planes = tuple(plane.copy() for plane in converted.planes)
            alpha = None if picture.alpha is None else picture.alpha.copy()
            yield job

    def _inter_jobs(self, pictures: Iterable[InputFrame], first: int) -> Iterator[Job]:
        """A failure of the input waits until the frames before it have been planned."""
        setup, waiting = self.setup, dict[int, InputFrame]()
        pairs = Peekable(setup.for_lookahead(given, self.threads) for given in pictures)

        def sources(first: int) -> Iterator[Source]:
            for index in takewhile(lambda _: pairs.has(1), count(first)):
                waiting[index], source = next(pairs)
                yield source

        for run in self._runs(sources(first)):
            held, length = dict[int, Job](), 0
            for plan, around in self._plans(run, first):
                plan = replace(plan, index=first + plan.position.order, screen=setup.screen)
                held = {order: held[order] for order in plan.position.kept}
                references = {order: held[order] for order in plan.references}
                held[plan.position.order] = Job(plan, waiting.pop(plan.index), references, around)
                length += 1
                yield held[plan.position.order]
            first += length
        next(pairs, None)

    def _plans(self, run: Iterator[Source], first: int) -> Iterator[Planned]:
        if self.kept and first in self.kept:
            return self.kept.plans(first, run)
        setup, spectra, threads = self.setup, self.spectra, self.threads
        planner = RunPlanner(
            run, setup.planning, setup.sequence, first=first, spectra=spectra, threads=threads
        )
        plans = planner.plans()
        return self.kept.keeping(first, plans) if self.kept and self.is_first_pass else plans

    def _runs(self, given: Iterator[Source]) -> Iterable[Iterator[Source]]:
        if self.lengths is None:
            return runs_of(given, self.setup.settings, self.setup.sequence, self.threads)
        sources = Peekable(given)
        lengths = chain(self.lengths, [1])  # a frame too many shows that the input has grown
        return (islice(sources, length) for length in takewhile(lambda _: sources.has(1), lengths))
