"""The encoder's driver, which takes pictures through every pass and into a container."""

from __future__ import annotations

import io
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial

from percodec.containers.base import Container
from percodec.encoder.control.structure import NO_LIMIT
from percodec.encoder.lookahead.planner import has_cuts, longest_run
from percodec.encoder.rate.scores import usual_qp
from percodec.encoder.rate.two_pass import Allocation, FirstPassStats
from percodec.forks import cached_property
from percodec.media import CutInputError
from percodec.media.common import PassedDamageError
from percodec.peekable import Peekable
from percodec.picture import Picture
from percodec.pipeline import identity, passes
from percodec.pipeline.cluster import Cluster
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.encoding import EncodedFrame, Encoder, Extras
from percodec.pipeline.monitor import Monitor
from percodec.pipeline.picture_target import meet_target
from percodec.pipeline.resume import ResumeFolder, marks_of
from percodec.pipeline.scene_scores import SceneScores
from percodec.pipeline.scoring import check_scorable
from percodec.pipeline.spool import Spool
from percodec.pipeline.stills import new_encoder
from percodec.settings import Settings
from percodec.tools.frame import HEVC_CTU


@dataclass(frozen=True)
class Pictures:
    """Holds what is to be coded.

    Pictures that cannot be read again are spooled if a second pass needs them.
    """

    first_reading: Iterable[Picture]
    read_again: Callable[[], Iterable[Picture]] | None = None
    count: int | None = None
    expected: int | None = None  # about the count, where that is not known


class Encoding:
    """Runs one encode. Any earlier passes run at once; then iterate `frames`, and call `finish`."""

    def __init__(
        self,
        pictures: Pictures,
        container: Container,
        monitor: Monitor,
        stack: ExitStack,
        *,
        threads: int | None,
        resume: ResumeFolder | None = None,
        cluster: Cluster | None = None,
    ) -> None:
        """`stack` holds the temporary files. `resume` lets the encode be resumed."""
        self._pictures, self._container, self._monitor, self._stack = pictures, container, monitor, stack
        self._threads, self._resume, self._cluster = threads, resume, cluster
        self.settings = container.settings  # they reproduce the stream, once the passes are done
        self.allocation: Allocation | None = None
        self.cut: CutInputError | None = None  # why the input ended early
        count = self._check_input(resume) if resume else pictures.count
        if is_replayed := passes.needs_replay(self.settings):
            self._meet_target(count)
        given = self._replay() if resume or is_replayed else pictures.first_reading
        self.scores = self.settings.target_score and SceneScores(*self.settings.target_score)
        self._single: Picture | None = None  # that is searched for its score
        if self.scores:
            given = ahead = Peekable(given)
            if not ahead.has(2) and (single := ahead.peek()):
                qp = usual_qp(self.scores.metric, self.scores.target, is_picture=True)
                check_scorable(self.scores.metric, single.format)
                self._single, self.settings = next(ahead), self.settings.replace(qp=qp)
        self._given = given
        self.encoder = self._new_encoder([self._single] if self._single else given, self.settings)
        if resume:
            self.encoder.go_on_from(resume.start)
        for message in self.encoder.warnings:
            monitor.warn(message)

    def _new_encoder(self, pictures: Iterable[Picture], settings: Settings) -> Encoder:
        fitted, in_movie = self._container.fit(pictures), self._container.is_movie
        return new_encoder(fitted, settings, self._threads, self.allocation, in_movie=in_movie)

    @cached_property
    def _replay(self) -> passes.Replay:
        pictures = self._pictures
        return pictures.read_again or self._stack.enter_context(closing(Spool(pictures.first_reading))).read

    def _check_input(self, resume: ResumeFolder) -> int:
        """Takes up the work that was kept for these very pictures, and returns their count."""

        def counted() -> Iterator[Picture]:
            for picture in passes.whole_frames(self._replay):
                self._monitor.advance(1)
                yield picture

        with self._monitor.bar(self._pictures.expected, "checking the input"):
            samples, count = identity.samples(counted())
        resume.load(marks_of(self.settings, samples))
        return count

    def _meet_target(self, count: int | None) -> None:
        monitor = self._monitor
        with monitor.bar(None, "rate control"):
            self.settings, self.allocation = passes.prepare(
                lambda: self._container.fit(self._replay()),
                self.settings,
                threads=self._threads,
                warn=monitor.warn,
                count=count,
                in_movie=self._container.is_movie,
                first_pass=self._first_pass,
                pack=self._container.pack,
                on_trial=lambda qp, size: monitor.log(f"Rate control: QP {qp:.2f} gives {size} bytes"),
                progress=monitor.advance,
            )

    def _first_pass(self, encoder: Encoder) -> FirstPassStats:
        first_pass = self._cluster.first_pass if self._cluster else Encoder.first_pass
        make = partial(first_pass, encoder, self._monitor.advance)
        with self._monitor.bar(self._pictures.expected, "first pass"):
            return self._resume.first_pass(make) if self._resume else make()

    def frames(self, extras: Extras) -> Generator[EncodedFrame, None, None]:
        """Writes each frame and yields it, in coding order. A cut input ends them, and sets `cut`."""
        try:
            with closing(self._coded(extras)) as frames:
                for frame in frames:
                    if self.scores:
                        self.scores.add(frame)
                    data = self._container.write(frame, self.encoder.sequence)
                    yield self._with_boxes(frame, data, extras) if frame.tiles else frame
        except CutInputError as error:
            self.cut = error

    def _coded(self, extras: Extras) -> Generator[EncodedFrame, None, None]:
        encoder, resume, progress = self.encoder, self._resume, self._monitor.advance
        if self._single and self.scores:
            return self._searched(self._single, self.scores, extras)
        if resume is None and self._cluster is None:
            return encoder.frames(extras, progress)
        if resume:
            extras = replace(extras, quality=True, counts=True)  # the encode that goes on may want the log
            settings, sequence = encoder.settings, encoder.sequence
            if longest_run(settings, sequence) == NO_LIMIT and not has_cuts(settings, sequence):
                self._monitor.warn(
                    "--resume keeps whole runs, and this clip is one; see --keyint and DecodingRefreshType"
                )
        code = partial(self._cluster.code, encoder) if self._cluster else encoder.code
        coded = code(extras, progress)
        return encoder.counted(resume.joined(coded) if resume else coded)

    def _searched(
        self, picture: Picture, scores: SceneScores, extras: Extras
    ) -> Generator[EncodedFrame, None, None]:
        def encoder_at(qp: float) -> Encoder:
            return self._new_encoder([picture], self.settings.replace(qp=qp))

        target = scores.metric, scores.target
        self.encoder, frame = meet_target(
            picture, target, self.encoder, encoder_at, self._container.pack, extras, self._monitor.advance
        )
        self.settings = self.settings.replace(qp=frame.scene_qp)
        yield frame
        next(iter(self._given), None)  # raises what ended the pictures, if it was a failure

    def _with_boxes(self, frame: EncodedFrame, file: bytes, extras: Extras) -> EncodedFrame:
        """A HEIF file's boxes count towards its picture, and have a say in what is shown."""
        other = frame.bits["other"] + 8 * len(file) - sum(frame.bits.values())
        frame = replace(frame, data=file, bits=frame.bits | {"other": other}, reconstruction=None)
        if not extras.reconstruction:
            return frame
        format, depth = self.encoder.output_format, self.settings.output_bit_depth
        area = (format.width + HEVC_CTU) * (format.height + HEVC_CTU)
        (decoded,) = decode_stream(io.BytesIO(file), threads=self._threads, bit_depth=depth, max_pixels=area)
        return replace(frame, reconstruction=decoded.picture)

    @property
    def other_size(self) -> int:
        """Returns the bytes of the other tracks, once it is finished."""
        return self._container.other_size

    def finish(self) -> int:
        """Commits the container, and returns its size."""
        is_cut = self.cut is not None and not isinstance(self.cut, PassedDamageError)
        size = self._container.finish(self.encoder.finish(), is_cut=is_cut)
        for message in self.encoder.final_warnings() + (self.scores.warnings() if self.scores else []):
            self._monitor.warn(message)
        return size
