"""The encoder's driver, which takes pictures through every pass and into a container."""

from __future__ import annotations

import io
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cached_property, partial

from percodec.containers import Container
from percodec.encoder.control.structure import NO_LIMIT
from percodec.encoder.lookahead.planner import has_cuts, longest_run
from percodec.encoder.rate.survey import Schedule, Survey
from percodec.media import CutInputError
from percodec.picture import Picture
from percodec.pipeline import identity, rate
from percodec.pipeline.cluster import Cluster
from percodec.pipeline.decoding import decode_stream
from percodec.pipeline.encoding import EncodedFrame, Encoder, Wanted
from percodec.pipeline.monitor import Monitor
from percodec.pipeline.pieces import Pieces, marks_of
from percodec.pipeline.stills import new_encoder
from percodec.tools.frame import MAX_CTU


@dataclass(frozen=True)
class Pictures:
    """What is to be coded. Pictures that cannot be read again are spooled if a second pass needs them."""

    first_reading: Iterable[Picture]
    read_again: Callable[[], Iterable[Picture]] | None = None
    count: int | None = None
    expected: int | None = None  # about the count, where that is not known


class Encoding:
    """One encode. Making it runs any earlier passes; then iterate `frames`, and call `finish`."""

    def __init__(
        self,
        pictures: Pictures,
        container: Container,
        monitor: Monitor,
        stack: ExitStack,
        *,
        threads: int | None,
        pieces: Pieces | None = None,
        cluster: Cluster | None = None,
    ) -> None:
        """`stack` holds the temporary files. `pieces` lets the encode be resumed."""
        self._pictures, self._container, self._monitor, self._stack = pictures, container, monitor, stack
        self._threads, self._pieces, self._cluster = threads, pieces, cluster
        self.settings = container.settings  # they reproduce the stream, once the passes are done
        self.schedule: Schedule | None = None
        self.cut: CutInputError | None = None  # why the input ended early
        count = self._check_input(pieces) if pieces else pictures.count
        if is_replayed := rate.needs_replay(self.settings):
            self._meet_target(count)
        given = self._replay() if pieces or is_replayed else pictures.first_reading
        self.encoder = new_encoder(container.fit(given), self.settings, threads, self.schedule)
        if pieces:
            self.encoder.go_on_from(pieces.start)
        for message in self.encoder.warnings:
            monitor.warn(message)

    @cached_property
    def _replay(self) -> rate.Replay:
        pictures = self._pictures
        return pictures.read_again or self._stack.enter_context(rate.spooled(pictures.first_reading))

    def _check_input(self, pieces: Pieces) -> int:
        """Takes up the work that was kept for these very pictures, and returns their count."""

        def counted() -> Iterator[Picture]:
            for picture in rate.whole_frames(self._replay):
                self._monitor.advance(1)
                yield picture

        with self._monitor.bar(self._pictures.expected, "checking the input"):
            samples, count = identity.samples(counted())
        pieces.load(marks_of(self.settings, samples))
        return count

    def _meet_target(self, count: int | None) -> None:
        monitor = self._monitor
        with monitor.bar(None, "rate control"):
            self.settings, self.schedule = rate.prepare(
                lambda: self._container.fit(self._replay()),
                self.settings,
                threads=self._threads,
                warn=monitor.warn,
                count=count,
                survey=self._survey,
                pack=self._container.pack,
                on_trial=lambda qp, size: monitor.log(f"Rate control: QP {qp:.2f} gives {size} bytes"),
                progress=monitor.advance,
            )

    def _survey(self, encoder: Encoder) -> Survey:
        survey = self._cluster.survey if self._cluster else rate.survey_here
        make = partial(survey, encoder, self._monitor.advance)
        with self._monitor.bar(self._pictures.expected, "first pass"):
            return self._pieces.survey(make) if self._pieces else make()

    def frames(self, wanted: Wanted) -> Generator[EncodedFrame, None, None]:
        """Writes each frame and yields it, in coding order. A cut input ends them, and sets `cut`."""
        try:
            with closing(self._coded(wanted)) as frames:
                for frame in frames:
                    data = self._container.write(frame, self.encoder.sequence)
                    yield self._with_boxes(frame, data, wanted) if frame.tiles else frame
        except CutInputError as error:
            self.cut = error

    def _coded(self, wanted: Wanted) -> Generator[EncodedFrame, None, None]:
        encoder, pieces, progress = self.encoder, self._pieces, self._monitor.advance
        if pieces is None and self._cluster is None:
            return encoder.frames(wanted, progress)
        if pieces:
            wanted = replace(wanted, quality=True)  # the encode that goes on may want the log
            settings, sequence = encoder.settings, encoder.sequence
            if longest_run(settings, sequence) == NO_LIMIT and not has_cuts(settings, sequence):
                self._monitor.warn(
                    "--resume keeps whole runs, and this clip is one; see --keyint and DecodingRefreshType"
                )
        code = partial(self._cluster.code, encoder) if self._cluster else encoder.code
        coded = code(wanted, progress)
        return encoder.counted(pieces.joined(coded) if pieces else coded)

    def _with_boxes(self, frame: EncodedFrame, file: bytes, wanted: Wanted) -> EncodedFrame:
        """A HEIF file's boxes count towards its picture, and have a say in what is shown."""
        other = frame.bits["other"] + 8 * len(file) - sum(frame.bits.values())
        frame = replace(frame, data=file, bits=frame.bits | {"other": other}, reconstruction=None)
        if not wanted.reconstruction:
            return frame
        format, depth = self.encoder.output_format, self.settings.output_bit_depth
        area = (format.width + MAX_CTU) * (format.height + MAX_CTU)
        (decoded,) = decode_stream(io.BytesIO(file), threads=self._threads, bit_depth=depth, max_pixels=area)
        return replace(frame, reconstruction=decoded.picture)

    def finish(self) -> int:
        """Commits the container, and returns its size."""
        size = self._container.finish(self.encoder.finish(), is_cut=self.cut is not None)
        for message in self.encoder.final_warnings():
            self._monitor.warn(message)
        return size
