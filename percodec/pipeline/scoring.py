"""Scores decoded frames by the metrics that a user can set a target in: VMAF and SSIMULACRA2."""

from __future__ import annotations

import gc
import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.rate.scores import METRICS, TOP, Score
from percodec.errors import MediaError, SettingsError
from percodec.media import convert, to_array
from percodec.media.common import temporary_space
from percodec.media.matrices import BT709, IDENTITY, is_full_range
from percodec.perception import ssimulacra2
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture, Plane
from percodec.threads import share

LEAST_SIDES = {"vmaf": 40, "ssimulacra2": ssimulacra2.LEAST_SIDE}  # smaller pictures run out of scales

_MODEL = "version=vmaf_v0.6.1:disable_clip=true"  # the default
_LIBVMAF_DEPTHS = (8, 10, 12)
_MOTION_BLUR = np.array([0.0545, 0.2442, 0.4026, 0.2442, 0.0545], np.float32)
# VMAF's raw score of an exact frame, by libvmaf's measure of motion.
_CEILINGS = {0: 97.43, 4: 102.9, 8: 108.0, 12: 112.8, 20: 120.8, 30: 127.8, 40: 131.2, 50: 131.7, 100: 120.8}

Neighbours = tuple[Picture, Picture]  # in the source, before and after a frame


class Trial(NamedTuple):
    """Holds a frame and its source. VMAF also goes by the motion to the source's frames on either side."""

    source: Picture
    decoded: Picture  # in the source's format
    neighbours: Neighbours | None = None


def check_scorable(metric: str, format: Format) -> None:
    if metric == "vmaf" and find_spec("av") is None:
        raise SettingsError('--target-vmaf needs PyAV; in the checkout, pip install ".[video]"')
    if min(format.width, format.height) < (least := LEAST_SIDES[metric]):
        raise MediaError(
            f"{METRICS[metric].title} cannot judge {format.width}x{format.height} pictures, which are under "
            f"{least}x{least}; give a QP with -q"
        )


def scores(metric: str, trials: Sequence[Trial], threads: int) -> list[Score]:
    if metric == "vmaf" and trials:
        return _vmaf(trials, threads)
    return share(lambda trial: Score(ssimulacra2_of(trial.source, trial.decoded), TOP), trials, threads)


def with_neighbours(sources: Mapping[int, Picture], before: Picture | None) -> dict[int, Neighbours]:
    """Takes a row of a scene's frames by index, and any frame of that scene before them.

    VMAF goes by the lesser motion, so at a cut the one neighbour serves for both. It finds frame 0 still.
    """
    found = {}
    for index, own in sources.items():
        earlier, later = sources.get(index - 1, before), sources.get(index + 1)
        found[index] = (earlier or later or own, later or earlier or own) if index else (own, own)
    return found


def ceilings(metric: str, sources: Sequence[Picture], neighbours: Sequence[Neighbours]) -> list[float]:
    """Estimates the raw score that each frame would have without any error."""
    if metric != "vmaf":
        return [TOP] * len(sources)
    blurred = cache(_blurred)
    motions = (
        min(float(abs(blurred(own) - blurred(other)).mean()) for other in pair)
        for own, pair in zip(sources, neighbours, strict=True)
    )
    return list(map(_ceiling, motions))


def _blurred(picture: Picture) -> NDArray[np.float32]:
    """Returns a sparse grid of luma at 8 bits, blurred as libvmaf does to measure motion."""
    luma: NDArray[Any] = as_ycbcr(picture).planes[0]
    for _ in range(2):
        taps = (luma[tap : len(luma) - 4 + tap : 4] * weight for tap, weight in enumerate(_MOTION_BLUR))
        luma = sum(taps, np.zeros((), np.float32)).T
    return np.asarray(luma / (1 << max(picture.format.bit_depth - 8, 0)), np.float32)


def in_format(decoded: Picture, format: Format) -> Picture:
    """Returns a decoded picture in its source's format. Where that is the same, only the samples count."""
    own = decoded.format
    if (own.plane_shapes, own.bit_depth, own.rgb) == (format.plane_shapes, format.bit_depth, format.rgb):
        decoded = replace(decoded, format=replace(format, alpha=own.alpha))
    return convert(decoded, format)


def holds_rgb(format: Format) -> bool:
    return format.rgb or (format.matrix == IDENTITY and format.chroma is Chroma.YUV444)


def as_ycbcr(picture: Picture) -> Picture:
    """RGB becomes BT.709 of limited range. Alpha is dropped."""
    format = replace(picture.format, alpha=False, bit_depth=max(picture.format.bit_depth, 8))
    if holds_rgb(format):
        format = replace(format, rgb=False, matrix=BT709, full_range=False)
    return convert(picture, format)


def for_libvmaf(picture: Picture) -> Picture:
    """Takes YCbCr or grey to the nearest format that libvmaf reads."""
    format = picture.format
    depth = next((depth for depth in _LIBVMAF_DEPTHS if depth >= format.bit_depth), _LIBVMAF_DEPTHS[-1])
    chroma = Chroma.YUV420 if format.chroma is Chroma.MONO else format.chroma
    return convert(picture, replace(format, bit_depth=depth, chroma=chroma, full_range=is_full_range(format)))


def as_rgb(picture: Picture, bit_depth: int) -> Plane:
    """Returns (H, W, 3), or (H, W, 4) with alpha. YCbCr is taken for BT.709 unless it says otherwise."""
    format = picture.format
    if format.matrix == UNSPECIFIED and not format.rgb:
        picture = replace(picture, format=replace(format, matrix=BT709))
    samples = np.atleast_3d(to_array(picture, bit_depth=bit_depth))
    return samples[..., (0, 0, 0, 1)[: 3 + format.alpha]] if format.chroma is Chroma.MONO else samples


def ssimulacra2_of(source: Picture, decoded: Picture) -> float:
    """Gives what libjxl's tool would for PNG files of the two, which have 8 bits or 16."""
    depth = 8 if source.format.bit_depth <= 8 else 16
    return ssimulacra2.ssimulacra2(as_rgb(source, depth), as_rgb(decoded, depth), bit_depth=depth)


def _vmaf(trials: Sequence[Trial], threads: int) -> list[Score]:
    """libvmaf takes a clip, and can score every third frame. So each frame goes in between its neighbours."""
    pairs: list[tuple[Picture, Picture]] = []
    for source, decoded, neighbours in trials:
        before, after = neighbours or (source, source)
        pairs += (before, before), (source, decoded), (after, after)
    # It always scores the first frame, and always finds that one still.
    pairs = pairs[:2] + pairs if trials[0].neighbours or trials[1:] else pairs[1:2]
    with temporary_space("libvmaf's log"), tempfile.TemporaryDirectory(prefix="percodec-") as folder:
        log = Path(folder, "log")
        _run_libvmaf(pairs, log, threads)
        while not log.exists():  # FFmpeg writes it when the graph is freed, and PyAV's graphs are cycles
            gc.collect()
        frames = json.loads(log.read_bytes())["frames"]
    found = [frame["metrics"] for frame in frames[-len(trials) :]]
    return [Score(max(own["vmaf"], 0), _ceiling(own["integer_motion2"])) for own in found]


def _ceiling(motion: float) -> float:
    return float(np.interp(motion, list(_CEILINGS), list(_CEILINGS.values())))


def _run_libvmaf(pairs: Iterable[tuple[Picture, Picture]], log: Path, threads: int) -> None:
    import av

    from percodec.media.movie.frames import frame_of

    graph, inputs = av.filter.Graph(), list[Any]()
    graph.threads = 1
    options = {"log_fmt": "json", "log_path": str(log), "n_subsample": "3", "model": _MODEL}
    scorer = graph.add("libvmaf", None, n_threads=str(threads if threads > 1 else 0), **options)
    graph.link_nodes(scorer, sink := graph.add("buffersink"))
    for time, (source, decoded) in enumerate(pairs):
        frames = [frame_of(for_libvmaf(as_ycbcr(source)))]
        frames.insert(0, frames[0] if decoded is source else frame_of(for_libvmaf(as_ycbcr(decoded))))
        for place, frame in enumerate(frames if not inputs else ()):
            size: dict[str, Any] = {"width": frame.width, "height": frame.height}
            inputs.append(graph.add_buffer(**size, format=frame.format, time_base=Fraction(1)))
            inputs[place].link_to(scorer, 0, place)
        graph.configure()
        for own, frame in zip(inputs, frames, strict=True):
            frame.pts, frame.time_base = time, Fraction(1)
            own.push(frame)
        sink.pull()
