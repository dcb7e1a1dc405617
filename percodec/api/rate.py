"""Rate control: a search for the one QP that gives a stream of the wanted size."""

from __future__ import annotations

import math
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import IO

from percodec.api.formats import format_to_code
from percodec.api.heic import heic_format, new_encoder
from percodec.bitstream.params import MAX_QP, lowest_qp
from percodec.errors import MediaError, SettingsError
from percodec.media import CutInputError, Warn
from percodec.picture import Picture
from percodec.settings import Settings
from percodec.threads import Progress

Replay = Callable[[], Iterable[Picture]]  # gives the same pictures at each call

TOLERANCE = 0.02
_SLACK = 0.015  # the search ends this far under the target or nearer, since a size is often a limit
_SLOPE = -0.11  # of ln(size) against QP: sizes halve about every 6
_FIRST_QP = 32.0
_QP_DECIMALS = 2
_MAX_TRIALS = 14
_SAMPLE_FRAMES = 6  # a long sequence is first searched on about this many


def has_target(settings: Settings) -> bool:
    return settings.target_size is not None or settings.bitrate is not None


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


def fit(
    replay: Replay,
    settings: Settings,
    *,
    threads: int | None,
    warn: Warn,
    on_trial: Callable[[float, int], None] | None = None,
    progress: Progress | None = None,
) -> Settings:
    """`settings` with a QP, and a level to suit, in place of its size or bitrate. Warns if it is 2% off."""
    count, format = 0, None
    for picture in _whole_frames(replay):
        count, format = count + 1, picture.format
    if format is None:
        raise MediaError("there is no picture to code")
    if settings.bitrate is not None and format.frame_rate is None:
        raise SettingsError(
            "--bitrate needs a frame rate, and the input has none; give -fr, or --target-size"
        )
    target = settings.target_size or float((settings.bitrate or 0) * 125 * count / (format.frame_rate or 1))
    coded = (heic_format if settings.container == "heif" else format_to_code)(settings, format)
    lowest = lowest_qp(coded.bit_depth)

    fitted: dict[float, Settings] = {}  # at each QP, with the level that its rate needs

    def size_at(qp: float, step: int) -> float:
        encoder = new_encoder(islice(_whole_frames(replay), 0, None, step), settings.replace(qp=qp), threads)
        size = sum(len(frame.data) for frame in encoder.frames(progress=progress)) + len(encoder.finish())
        fitted[qp] = encoder.fitted_settings()
        estimate = size * count / len(range(0, count, step))
        if on_trial is not None:
            on_trial(qp, round(estimate))
        return estimate

    best = _FIRST_QP
    for step in (count // _SAMPLE_FRAMES, 1) if count >= 3 * _SAMPLE_FRAMES else (1,):
        sizes = search(partial(size_at, step=step), target, best, lowest)
        best = _best(sizes, target)
    if abs(sizes[best] / target - 1) > TOLERANCE:
        warn(_why_not(sizes, best, target))
    return fitted[best]


def _best(sizes: dict[float, float], target: float) -> float:
    under = [qp for qp, size in sizes.items() if target * (1 - TOLERANCE) <= size <= target]
    return min(under or sizes, key=lambda qp: abs(sizes[qp] - target))


def _why_not(sizes: dict[float, float], best: float, target: float) -> str:
    if min(sizes.values()) > target:
        cause = f"even QP {max(sizes):g}, the coarsest tried, needs more; scale the input down"
    elif max(sizes.values()) < target:
        cause = f"even QP {min(sizes):g}, the finest tried, needs fewer; consider --lossless"
    else:
        cause = f"the size jumps past it near QP {best:g}"
    return f"the stream has {sizes[best]:.0f} bytes, not within 2% of the {target:.0f} asked for: {cause}"


def _whole_frames(replay: Replay) -> Iterator[Picture]:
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
            f"cannot keep the piped frames in {tempfile.gettempdir()} for rate control: {error.strerror}; "
            "set TMPDIR, or read from a file"
        ) from error
