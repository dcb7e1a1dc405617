"""Pictures in, a stream out, frame by frame."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count, takewhile

from percodec import perception
from percodec.api import colours, maps, samples
from percodec.api.compiling import prepare_encoder
from percodec.api.exact import chained, chained_plan, encode_exactly
from percodec.api.formats import format_to_code
from percodec.api.plugins import load_plugins
from percodec.api.statistics import Quality, measure
from percodec.api.workers import Peekable, in_parallel, thread_count
from percodec.bitstream.params import CodedPicture, SliceHeader
from percodec.bitstream.writer import StreamWriter
from percodec.encoder.control.ffmpeg_limits import highest_luma_qp
from percodec.encoder.control.headers import is_screen, plan_sequence
from percodec.encoder.control.plan import Plan
from percodec.encoder.control.structure import key_interval, structure_for, with_inter
from percodec.encoder.lookahead.planner import plan_pictures
from percodec.encoder.lookahead.source import Source
from percodec.encoder.lookahead.temporal_filter import Neighbourhood, filtered
from percodec.encoder.picture import EncodedPicture, encode_picture
from percodec.errors import MediaError
from percodec.media import convert, losses
from percodec.media.common import describe
from percodec.picture import Format, Picture, Plane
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
class EncodedFrame:
    data: bytes  # with the stream's headers, in the first frame
    index: int  # in display order
    type: int  # of its slice
    layer: int
    lists: tuple[tuple[int, ...], ...]  # the indices of its reference pictures
    qp: int
    seconds: float
    bits: dict[str, int]  # by kind of syntax
    counts: dict[str, dict[str, int]]  # of block sizes and modes
    quality: Quality | None
    reconstruction: Picture | None
    maps: dict[str, Picture]


@dataclass(eq=False)
class _Job:
    plan: Plan
    picture: Picture | None  # until it is coded
    converted: Picture | None = None  # to the coded format, if the planner needed that
    references: dict[int, _Job] = field(default_factory=dict)  # by picture order
    around: Neighbourhood | None = None  # for the temporal filter
    stored: StoredPicture | None = None  # once it is coded, if it may be referred to
    alpha: Plane | None = None  # likewise, as it decodes
    previous: tuple[Plane, ...] | None = None  # the planes that a lossless P picture refers to
    previous_alpha: Plane | None = None  # and their alpha

    @property
    def earlier_alpha(self) -> Plane | None:
        """That of the first reference picture."""
        return self.references[self.plan.references[0]].alpha if self.references else self.previous_alpha

    def release(self) -> None:
        """A reference keeps nothing else alive."""
        self.picture = self.converted = self.around = self.previous = self.previous_alpha = None
        self.references = {}


class Encoder:
    """Codes one stream: write the data of each of `frames()`, and then `finish()`.

    The frames come in coding order; `workers.DisplayOrder` puts them back.

    If `pictures` fails, the frames before the failure come first, and `finish()` still ends a valid stream.
    """

    def __init__(self, pictures: Iterable[Picture], settings: Settings, threads: int | None = None) -> None:
        self.settings, self.threads = settings, thread_count(threads)
        load_plugins(settings.plugins)
        self.warnings: list[str] = []
        self._pictures = Peekable(colours.labelled(pictures, settings, self.warnings.append))
        first = self._pictures.peek()
        if first is None:
            raise MediaError("there is no picture to code")
        source, coded = first.format, format_to_code(settings, first.format)
        self.warnings += losses(source, coded, native=settings.native)
        if not settings.lossless and settings.qp > (
            highest := highest_luma_qp(coded, native=settings.native)
        ):
            self.warnings.append(
                f"QP {settings.qp:g} is coded as {highest}: in a standard stream of {coded.bit_depth} bits, "
                "ffmpeg decodes coarser ones wrongly"
            )
        converted = convert(first, replace(coded, alpha=False), self.threads)
        self._first: tuple[Picture, Picture] | None = first, converted
        self._screen = is_screen(settings, converted.planes[0], coded.bit_depth)
        inter = settings.keyint != 1 and self._pictures.has(2)
        self.sequence = plan_sequence(settings, source, coded, screen=self._screen, inter=inter)
        if inter and self.sequence.extensions.lossless:
            self.sequence = chained(self.sequence)
        elif inter:
            long = settings.low_delay or self._pictures.has(structure_for(settings, self.sequence).size + 1)
            self.sequence = with_inter(self.sequence, settings, long=long)
        self._source = source
        # One frame of a video keeps a video profile, which more players know.
        is_still = not self._pictures.has(2) and (settings.native or source.frame_rate is None)
        self._writer = StreamWriter(
            self.sequence,
            picture_hash=settings.picture_hash,
            profile=None if settings.native else settings.profile,
            level=settings.level,
            tier=settings.tier,
            repeat_headers=settings.repeat_headers,
            still=is_still,
        )

    @property
    def output_format(self) -> Format:
        """That of each reconstruction."""
        return samples.output_format(self.sequence, self.settings.output_bit_depth)

    def frames(
        self, wanted: Wanted | None = None, progress: Progress | None = None
    ) -> Generator[EncodedFrame, None, None]:
        wanted = wanted or Wanted()
        # In this thread, where Ctrl-C can stop it, and before any frame's clock starts.
        prepare_encoder(self.sequence, self.settings, scores=wanted.quality or bool(wanted.maps))
        # In pixels of 4:2:0, since memory goes by the samples.
        area = sum(rows * columns for rows, columns in self.sequence.format.plane_shapes) * 2 // 3
        results = in_parallel(
            lambda job, threads, report: self._code(job, wanted, threads, report),
            self._jobs(),
            threads=self.threads,
            pixels=lambda _: area,
            progress=progress,
            needs=lambda job: job.references.values(),
            cost=2 if self.sequence.inter.buffers > 1 else 1,  # for the motion search and the filter
        )
        with closing(results):
            for frame, coded, planes in results:
                data = self._writer.picture(coded, planes)
                headers = 8 * len(data) - sum(frame.bits.values())
                yield replace(frame, data=data, bits=frame.bits | {"other": headers})

    def finish(self) -> bytes:
        return self._writer.finish()

    def final_warnings(self) -> list[str]:
        """Those that only the coded frames could show. `warnings` has the rest, from the start."""
        return self._writer.warnings()

    def fitted_settings(self) -> Settings:
        """The settings, with the lowest level and tier that the coded frames keep to."""
        level = self._writer.fitting_level()
        return self.settings.replace(level=level.number, tier=level.tier) if level else self.settings

    def _jobs(self) -> Iterator[_Job]:
        if self.sequence.inter.buffers == 1:
            return self._intra_jobs()
        return self._lossless_jobs() if self.sequence.extensions.lossless else self._inter_jobs()

    def _lossless_jobs(self) -> Iterator[_Job]:
        """A frame decodes to its source, so none need wait for the one before."""
        interval, planes, alpha = key_interval(self.settings, self.sequence.format), None, None
        for index, picture in enumerate(self._pictures):
            plan, converted = chained_plan(index, interval), self._converted(picture, self.threads)
            if plan.position.key:
                planes, alpha = None, None
            job = _Job(plan, picture, converted, previous=planes, previous_alpha=alpha)
            # Copies, since the caller may draw on a frame that has been coded.
            planes = tuple(plane.copy() for plane in converted.planes)
            alpha = None if picture.alpha is None else picture.alpha.copy()
            yield job

    def _intra_jobs(self) -> Iterator[_Job]:
        for index, picture in enumerate(self._pictures):
            yield _Job(Plan(index=index, screen=self._screen), picture)

    def _inter_jobs(self) -> Iterator[_Job]:
        """A failure of the input waits until the frames before it have been planned."""
        waiting: dict[int, tuple[Picture, Picture]] = {}
        pairs = Peekable((picture, self._converted(picture, self.threads)) for picture in self._pictures)

        def sources() -> Iterator[tuple[Plane, ...]]:
            for index in takewhile(lambda _: pairs.has(1), count()):
                waiting[index] = next(pairs)
                yield waiting[index][1].planes

        held: dict[int, _Job] = {}
        for plan, around in plan_pictures(sources(), self.settings, self.sequence):
            held = {order: held[order] for order in plan.position.kept}
            references = {order: held[order] for order in plan.references}
            job = _Job(replace(plan, screen=self._screen), *waiting.pop(plan.index), references, around)
            held[plan.position.order] = job
            yield job
        next(pairs, None)

    def _converted(self, picture: Picture, threads: int) -> Picture:
        if describe(picture.format) != describe(self._source):
            raise MediaError(
                f"a frame is {describe(picture.format)}, but the first is {describe(self._source)}; "
                "code each format as its own stream"
            )
        first = self._first
        if first is not None and first[0] is picture:
            self._first = None
            return first[1]
        return convert(picture, replace(self.sequence.format, alpha=False), threads)

    def _code(
        self, job: _Job, wanted: Wanted, threads: int, progress: Progress
    ) -> tuple[EncodedFrame, CodedPicture, tuple[Plane, ...]]:
        start, sequence, plan, picture = time.perf_counter(), self.sequence, job.plan, job.picture
        assert picture is not None
        original = job.converted or self._converted(picture, threads)
        earlier_alpha = job.earlier_alpha
        core: EncodedPicture | None = None
        if sequence.extensions.lossless:
            data = encode_exactly(original.planes, job.previous, sequence.format.bit_depth, progress)
            header, planes = SliceHeader(qp=0, type=plan.type, lists=plan.lists), original.planes
            coded, bits = CodedPicture(header, (data,), position=plan.position), {"lossless": 8 * len(data)}
            job.release()
        else:
            inspect = bool(set(wanted.maps) & set(maps.FROM_THE_CORE))
            core = self._code_core(job, original.planes, inspect, threads, progress)
            coded, planes, bits = core.coded, core.stored.planes, dict(core.bits)
        alpha = picture.alpha if sequence.native and self._source.alpha else None
        if alpha is not None:
            data, alpha = self._code_alpha(alpha, earlier_alpha, threads, lambda _: progress(0))
            job.alpha = alpha.copy() if plan.referenced else None
            coded, bits["alpha"] = replace(coded, alpha=data), 8 * len(data)
        seconds = time.perf_counter() - start

        decoded = samples.cropped(sequence, planes)
        quality, drawn, shown = None, {}, None
        if wanted.quality or wanted.maps:
            pair, display = self._to_compare(picture, original, decoded), perception.display_of(self.settings)
            quality = measure(*pair, display, threads) if wanted.quality else None
            drawn = {name: maps.draw(name, core, sequence.format, pair, display) for name in wanted.maps}
        if wanted.reconstruction:
            shown = samples.output_picture(sequence, decoded, alpha, self.settings.output_bit_depth, threads)
        frame = EncodedFrame(
            data=b"",
            index=plan.index,
            type=plan.type,
            layer=plan.position.layer,
            lists=tuple(
                tuple(order + plan.index - plan.position.order for order in own) for own in plan.lists
            ),
            qp=coded.header.qp,
            seconds=seconds,
            bits=bits,
            counts=core.counts if core else {},
            quality=quality,
            reconstruction=shown,
            maps=drawn,
        )
        return frame, coded, planes

    def _code_core(
        self, job: _Job, planes: tuple[Plane, ...], inspect: bool, threads: int, progress: Progress
    ) -> EncodedPicture:
        references = {order: other.stored for order, other in job.references.items() if other.stored}
        if job.around:
            planes = filtered(Source(planes, self.sequence.format), job.around)
        job.release()
        core = encode_picture(
            planes,
            self.sequence,
            self.settings,
            job.plan,
            references,
            threads=threads,
            progress=progress,
            inspect=inspect,
        )
        job.stored = core.stored if job.plan.referenced else None
        return core

    def _code_alpha(
        self, alpha: Plane, earlier: Plane | None, threads: int, progress: Progress
    ) -> tuple[bytes, Plane]:
        """Its data, and what that decodes to. `earlier` is the alpha of the first reference picture."""
        previous = None if earlier is None else (earlier,)
        return encode_exactly((alpha,), previous, self._source.bit_depth, progress), alpha

    def _to_compare(self, source: Picture, original: Picture, decoded: Picture) -> tuple[Picture, Picture]:
        """The source and what pcdec gives, if those are YCbCr of one format; else the coded samples."""
        if self.sequence.native and not source.format.rgb and source.format.bit_depth >= 8:
            return source, convert(decoded, replace(source.format, alpha=False))
        return original, decoded
