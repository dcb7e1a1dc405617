"""Where pcenc's frames come from: this machine or a cluster, after any that an earlier run kept."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property, partial

from percodec.encoder.control.structure import NO_LIMIT
from percodec.encoder.lookahead.planner import has_cuts, longest_run
from percodec.encoder.rate.survey import Survey
from percodec.errors import SettingsError
from percodec.media import Source, is_stdout
from percodec.media.output import remove_drafts
from percodec.picture import Picture
from percodec.pipeline import identity, rate
from percodec.pipeline.cluster import Cluster
from percodec.pipeline.encoding import EncodedFrame, Encoder, Wanted
from percodec.pipeline.formats import open_input
from percodec.pipeline.heic import new_encoder
from percodec.pipeline.jobs import Start
from percodec.pipeline.pieces import Pieces, marks_of
from percodec.settings import Settings

from .console import Console
from .jobs import EncodeJob
from .targets import Target


class Passes:
    """Make it before any output is opened, so that the kept runs go only once all of those are whole."""

    def __init__(self, job: EncodeJob, source: Source, console: Console, stack: ExitStack) -> None:
        self._job, self._source, self._console, self._stack = job, source, console, stack
        is_clip = job.settings.container != "heif"
        self._pieces = stack.enter_context(_open_pieces(job, console)) if job.resume and is_clip else None
        self._cluster = (
            stack.enter_context(closing(Cluster(job.scheduler, console.warn)))
            if job.scheduler and is_clip
            else None
        )

    @property
    def start(self) -> Start:
        return self._pieces.start if self._pieces else Start()

    @cached_property
    def _replay(self) -> rate.Replay:
        settings = self._job.settings

        def reread() -> Iterator[Picture]:
            with open_input(settings, self._console.warn) as source:
                yield from source

        is_file = settings.input_file != "-" and os.path.isfile(str(settings.input_file))
        return reread if is_file else self._stack.enter_context(rate.spooled(self._source))

    def encoder(self, target: Target) -> tuple[Settings, Encoder]:
        """Settings that reproduce the stream, and the encoder of the last pass. Any others come first."""
        settings, schedule, console, count = target.settings, None, self._console, self._source.count
        if self._pieces:
            with console.bar(self._source.expected, "checking the input"):
                samples, count = identity.samples(self._counted(rate.whole_frames(self._replay)))
            self._pieces.load(marks_of(settings, samples))
        if rate.needs_replay(settings):
            with console.bar(None, "rate control"):
                settings, schedule = rate.prepare(
                    lambda: target.fitted(self._replay()),
                    settings,
                    threads=self._job.threads,
                    warn=console.warn,
                    count=count,
                    survey=self._survey,
                    on_trial=lambda qp, size: console.log(f"Rate control: QP {qp:.2f} gives {size} bytes"),
                    progress=console.advance,
                )
        pictures = self._replay() if self._pieces or rate.needs_replay(target.settings) else self._source
        encoder = new_encoder(target.fitted(target.noted(pictures)), settings, self._job.threads, schedule)
        encoder.go_on_from(self.start)
        return settings, encoder

    def _counted(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        for picture in pictures:
            self._console.advance(1)
            yield picture

    def _survey(self, encoder: Encoder) -> Survey:
        make = partial(
            self._cluster.survey if self._cluster else rate.survey_here, encoder, self._console.advance
        )
        with self._console.bar(self._source.expected, "first pass"):
            return self._pieces.survey(make) if self._pieces else make()

    def kept_pictures(self, encoder: Encoder) -> Iterable[Picture]:
        """The reconstructions that the first of the `frames` lack."""
        depth = encoder.settings.output_bit_depth
        return self._pieces.pictures(depth, encoder.threads) if self._pieces and self.start.frame else ()

    def frames(self, encoder: Encoder, wanted: Wanted) -> Generator[EncodedFrame, None, None]:
        if self._pieces is None and self._cluster is None:
            return encoder.frames(wanted, self._console.advance)
        if self._pieces:
            wanted = replace(wanted, quality=True)  # the run that goes on may want the log
            settings, sequence = encoder.settings, encoder.sequence
            if longest_run(settings, sequence) == NO_LIMIT and not has_cuts(settings, sequence):
                self._console.warn(
                    "--resume keeps whole runs, and this clip is one; see --keyint and DecodingRefreshType"
                )
        code = partial(self._cluster.code, encoder) if self._cluster else encoder.code
        coded = code(wanted, self._console.advance)
        return encoder.counted(self._pieces.joined(coded) if self._pieces else coded)


def _open_pieces(job: EncodeJob, console: Console) -> Pieces:
    name = str(job.settings.bitstream_file)
    if is_stdout(name) or (os.path.exists(name) and not os.path.isfile(name)):
        raise SettingsError(f"--resume keeps its work beside the output, so that must be a file, not {name}")
    if job.maps:
        raise SettingsError("--resume keeps no maps; drop it, or --prediction, --block-map and --std-map")
    pieces = Pieces(name, console.note, console.warn)
    for output in filter(None, (name, job.settings.recon_file, job.json_file, job.config_file)):
        remove_drafts(output)  # of a run that was killed
    return pieces
