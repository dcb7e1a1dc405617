"""Runs what comes before a stream of a wanted size: a first pass over a clip, or a search for one QP."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from percodec.bitstream.params import lowest_qp
from percodec.encoder.lookahead.kept import KeptPlans
from percodec.encoder.rate.config import frame_rate_of, guessed_qp
from percodec.encoder.rate.search import SIZE_TOLERANCE, best_qp, search, why_not
from percodec.encoder.rate.two_pass import Allocation, FirstPassStats, allocate
from percodec.errors import MediaError
from percodec.media import CutInputError, Warn
from percodec.media.animation import duration_of
from percodec.picture import Packet, Picture
from percodec.pipeline.encoding import Encoder
from percodec.pipeline.stills import new_encoder
from percodec.settings import Settings
from percodec.threads import Progress

Replay = Callable[[], Iterable[Picture]]  # gives the same pictures at each call

SHORTEST_CLIP = 16  # frames; fewer cannot make up for one another, so they are searched
_FIRST_QP = 32.0
_SAMPLE_FRAMES = 6  # a long sequence is first searched on about this many


def needs_replay(settings: Settings) -> bool:
    """Says whether the pictures are read more than once, and so `prepare` must come first."""
    return settings.has_target and (settings.passes > 1 or settings.container == "heif")


def prepare(
    replay: Replay,
    settings: Settings,
    *,
    threads: int | None,
    warn: Warn,
    count: int | None = None,
    in_movie: bool = False,
    first_pass: Callable[[Encoder], FirstPassStats] = Encoder.first_pass,
    pack: Callable[[Packet], bytes] = lambda packet: packet.data,
    on_trial: Callable[[float, int], None] | None = None,
    progress: Progress | None = None,
) -> tuple[Settings, Allocation | None]:
    """Returns what an Encoder needs to meet a size or a bitrate. `count` is that of the pictures."""
    formats = [picture.format for picture in islice(whole_frames(replay), SHORTEST_CLIP)]
    if not formats:
        raise MediaError("there is no picture to code")
    encoder_for = partial(new_encoder, threads=threads, in_movie=in_movie)
    byte_rate = 125 * (settings.bitrate or 0)
    frame_bytes = byte_rate / float(frame_rate_of(settings, formats[0]))
    # Jin's quantiser has one zeta for all the frames that are coded alone.
    is_searched = len(formats) < SHORTEST_CLIP or (settings.jnd and settings.keyint == 1)
    if is_searched or settings.target_size:
        count = count or sum(1 for _ in whole_frames(replay))
        target = settings.target_size or byte_rate * float(sum(map(duration_of, whole_frames(replay))))
        if is_searched:
            searching = _Search(replay, count, pack, encoder_for, on_trial, progress)
            return searching.fit(settings, target, warn), None
        frame_bytes = target / count
    guessed = replace(settings, qp=guessed_qp(8 * frame_bytes, formats[0]))
    first = encoder_for(whole_frames(replay), guessed)
    first.kept = KeptPlans()
    stats = first_pass(first)
    assert first.coder.config is not None
    target = settings.target_size or byte_rate * math.fsum(stats.durations)
    return settings, allocate(stats, first.coder.config, target, first.kept)


@dataclass(frozen=True)
class _Search:
    replay: Replay
    count: int
    pack: Callable[[Packet], bytes]
    encoder_for: Callable[[Iterable[Picture], Settings], Encoder]
    on_trial: Callable[[float, int], None] | None
    progress: Progress | None

    def fit(self, settings: Settings, target: float, warn: Warn) -> Settings:
        """Puts a QP, and a level to suit, in place of the settings' target. Warns if it is 2% off."""
        count, best = self.count, _FIRST_QP
        first = self.encoder_for(whole_frames(self.replay), settings.replace(qp=best))
        lowest = lowest_qp(first.sequence.format.bit_depth)
        fitted: dict[float, Settings] = {}  # at each QP, with the level that its rate needs

        def size_at(qp: float, step: int) -> float:
            pictures = islice(whole_frames(self.replay), 0, None, step)
            encoder = self.encoder_for(pictures, settings.replace(qp=qp))
            size = sum(len(self.pack(frame)) for frame in encoder.frames(progress=self.progress))
            estimate = (size + len(encoder.finish())) * count / len(range(0, count, step))
            fitted[qp] = encoder.fitted_settings()
            if self.on_trial is not None:
                self.on_trial(qp, round(estimate))
            return estimate

        for step in (count // _SAMPLE_FRAMES, 1) if count >= 3 * _SAMPLE_FRAMES else (1,):
            sizes = search(partial(size_at, step=step), target, best, lowest)
            best = best_qp(sizes, target)
        if abs(sizes[best] / target - 1) > SIZE_TOLERANCE:
            warn(why_not(sizes, best, target))
        return fitted[best]


def whole_frames(replay: Replay) -> Iterator[Picture]:
    with suppress(CutInputError):  # the final pass reports it
        yield from replay()
