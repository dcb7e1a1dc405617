"""What comes before a stream of a wanted size: a first pass over a clip, or a search for one QP."""

from __future__ import annotations

import math
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import IO

from percodec.bitstream.params import MAX_QP, lowest_qp
from percodec.encoder.lookahead.kept import KeptPlans
from percodec.encoder.rate.survey import Schedule, Survey, schedule_of
from percodec.errors import MediaError
from percodec.media import CutInputError, Warn
from percodec.picture import Packet, Picture
from percodec.pipeline.encoding import SIZE_TOLERANCE, Encoder
from percodec.pipeline.stills import new_encoder
from percodec.pipeline.terms import frame_rate_of, guessed_qp
from percodec.settings import Settings
from percodec.threads import Progress

Replay = Callable[[], Iterable[Picture]]  # gives the same pictures at each call

SHORTEST_CLIP = 16  # frames; fewer cannot make up for one another, so they are searched
_SLACK = 0.015  # the search ends this far under the target or nearer, since a size is often a limit
_SLOPE = -0.11  # of ln(size) against QP: sizes halve about every 6
_FIRST_QP = 32.0
_QP_DECIMALS = 2
_MAX_TRIALS = 14
_SAMPLE_FRAMES = 6  # a long sequence is first searched on about this many


def needs_replay(settings: Settings) -> bool:
    """Whether the pictures are read more than once, and so `prepare` must come first."""
    return settings.has_target and (settings.passes > 1 or settings.container == "heif")


def survey_here(encoder: Encoder, progress: Progress | None = None) -> Survey:
    return encoder.coder.survey(
        encoder.pictures(), encoder.part(), encoder.threads, progress or (lambda _: None)
    )


def prepare(
    replay: Replay,
    settings: Settings,
    *,
    threads: int | None,
    warn: Warn,
    count: int | None = None,
    survey: Callable[[Encoder], Survey] = survey_here,
    pack: Callable[[Packet], bytes] = lambda packet: packet.data,
    on_trial: Callable[[float, int], None] | None = None,
    progress: Progress | None = None,
) -> tuple[Settings, Schedule | None]:
    """What an Encoder needs to meet a size or a bitrate. `count` is that of the pictures, if it is known."""
    formats = [picture.format for picture in islice(whole_frames(replay), SHORTEST_CLIP)]
    if not formats:
        raise MediaError("there is no picture to code")
    frame_bytes = 125 * (settings.bitrate or 0) / float(frame_rate_of(settings, formats[0]))
    # Jin's quantiser has one zeta for all the frames that are coded alone.
    is_searched = len(formats) < SHORTEST_CLIP or (settings.jnd and settings.keyint == 1)
    if is_searched or settings.target_size:
        count = count or sum(1 for _ in whole_frames(replay))
        target = settings.target_size or frame_bytes * count
        if is_searched:
            searching = _Search(replay, count, pack, threads, on_trial, progress)
            return searching.fit(settings, target, warn), None
        frame_bytes = target / count
    first = new_encoder(
        whole_frames(replay), replace(settings, qp=guessed_qp(8 * frame_bytes, formats[0])), threads
    )
    first.kept = KeptPlans()
    found = survey(first)
    assert first.coder.terms is not None
    return settings, schedule_of(
        found, first.coder.terms, settings.target_size or frame_bytes * len(found.kinds), first.kept
    )


def search(
    size_at: Callable[[float], float], target: float, start: float, lowest: float
) -> dict[float, float]:
    """Try QPs until a size is just under `target`, or none can be. Returns the size at each QP tried."""
    sizes: dict[float, float] = {}
    aim = target * (1 - _SLACK / 2)
    qp = min(max(start, lowest), MAX_QP)
    while qp not in sizes and len(sizes) < _MAX_TRIALS:
        sizes[qp] = size_at(qp)
        if target * (1 - _SLACK) <= sizes[qp] <= target:
            break
        qp = min(max(round(_next_qp(sizes, aim), _QP_DECIMALS), lowest), MAX_QP)
    return sizes


def _next_qp(sizes: dict[float, float], aim: float) -> float:
    error = {qp: math.log(size / aim) for qp, size in sizes.items()}
    large = max((qp for qp in error if error[qp] > 0), default=None)
    small = min((qp for qp in error if error[qp] <= 0), default=None)
    if large is not None and small is not None:
        # Kept off the ends, so that the bracket shrinks even where the size moves in steps.
        part = error[large] / (error[large] - error[small])
        margin = 0.05 if len(sizes) < 5 else 0.4
        return large + (small - large) * min(max(part, margin), 1 - margin)
    *earlier, last = error
    slope = (error[last] - error[earlier[-1]]) / (last - earlier[-1]) if earlier else _SLOPE
    return last - error[last] / min(slope, _SLOPE / 10)


@dataclass(frozen=True)
class _Search:
    replay: Replay
    count: int
    pack: Callable[[Packet], bytes]
    threads: int | None
    on_trial: Callable[[float, int], None] | None
    progress: Progress | None

    def fit(self, settings: Settings, target: float, warn: Warn) -> Settings:
        """`settings` with a QP, and a level to suit, in place of its target. Warns if it is 2% off."""
        count, best = self.count, _FIRST_QP
        coded = new_encoder(
            whole_frames(self.replay), settings.replace(qp=best), self.threads
        ).sequence.format
        fitted: dict[float, Settings] = {}  # at each QP, with the level that its rate needs

        def size_at(qp: float, step: int) -> float:
            pictures = islice(whole_frames(self.replay), 0, None, step)
            encoder = new_encoder(pictures, settings.replace(qp=qp), self.threads)
            size = sum(len(self.pack(frame)) for frame in encoder.frames(progress=self.progress))
            estimate = (size + len(encoder.finish())) * count / len(range(0, count, step))
            fitted[qp] = encoder.fitted_settings()
            if self.on_trial is not None:
                self.on_trial(qp, round(estimate))
            return estimate

        for step in (count // _SAMPLE_FRAMES, 1) if count >= 3 * _SAMPLE_FRAMES else (1,):
            sizes = search(partial(size_at, step=step), target, best, lowest_qp(coded.bit_depth))
            best = _best(sizes, target)
        if abs(sizes[best] / target - 1) > SIZE_TOLERANCE:
            warn(_why_not(sizes, best, target))
        return fitted[best]


def _best(sizes: dict[float, float], target: float) -> float:
    under = [qp for qp, size in sizes.items() if target * (1 - SIZE_TOLERANCE) <= size <= target]
    return min(under or sizes, key=lambda qp: abs(sizes[qp] - target))


def _why_not(sizes: dict[float, float], best: float, target: float) -> str:
    if min(sizes.values()) > target:
        cause = f"even QP {max(sizes):g}, the coarsest tried, needs more; scale the input down"
    elif max(sizes.values()) < target:
        cause = f"even QP {min(sizes):g}, the finest tried, needs fewer; consider --lossless"
    else:
        cause = f"the size jumps past it near QP {best:g}"
    return f"the stream has {sizes[best]:.0f} bytes, not within 2% of the {target:.0f} asked for: {cause}"


def whole_frames(replay: Replay) -> Iterator[Picture]:
    with suppress(CutInputError):  # the final pass reports it
        yield from replay()


@contextmanager
def spooled(pictures: Iterable[Picture]) -> Iterator[Replay]:
    """Makes pictures that come only once, as from a pipe, repeatable through a temporary file."""
    count, cut = 0, None
    with tempfile.TemporaryFile() as file:
        try:
            for picture in pictures:
                _spool(picture, file)
                count += 1
        except CutInputError as error:
            cut = error

        def replay() -> Iterator[Picture]:
            file.seek(0)
            for _ in range(count):
                yield pickle.load(file)
            if cut is not None:
                raise cut

        yield replay


def _spool(picture: Picture, file: IO[bytes]) -> None:
    try:
        pickle.dump(picture, file, pickle.HIGHEST_PROTOCOL)
        file.flush()
    except OSError as error:
        raise MediaError(
            f"cannot keep the piped frames in {tempfile.gettempdir()} to read them again: {error.strerror}; "
            "set TMPDIR, or read from a file"
        ) from error
