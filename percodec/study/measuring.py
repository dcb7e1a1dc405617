"""The quality of decoded pictures, by our metrics and by third parties'."""

from __future__ import annotations

import itertools
import math
import statistics
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from percodec import perception
from percodec.errors import MediaError, PercodecError
from percodec.media import Warn, y4m
from percodec.media.common import PathName, describe, python_warning, temporary_space
from percodec.media.matrices import HDR_TRANSFERS
from percodec.perception.display import Display
from percodec.picture import ASSUMED_RATE, Format, Picture, Plane
from percodec.pipeline import scoring
from percodec.pipeline.statistics import PERFECT_PSNR, psnr, squared_error
from percodec.study.clips import clip
from percodec.study.metrics import FOR_SDR, METRICS, PSNRS, select
from percodec.study.outside import FILES, OUTSIDE, Scores, outside_scores

# Smaller pictures run out of scales, and have no score.
_LEAST_SIDE = scoring.LEAST_SIDES | {"ms_ssim": 176, "vmaf_neg": 40, "psnr_hvs": 16}
_LEAST_SIDE |= {"xpsnr": 48, "cambi": 216, "cvvdp": 16}


def measure(
    pairs: Iterable[tuple[Picture, Picture]],
    metrics: Iterable[str] = METRICS,
    *,
    display: Display | None = None,
) -> list[Scores]:
    """Returns the scores of each (original, decoded) pair.

    A metric that cannot judge a picture is left out.
    """
    names, frames, stored = select(metrics), list[Scores](), None
    with temporary_space("the frames to score"), tempfile.TemporaryDirectory(prefix="percodec-") as scratch:
        with ExitStack() as stack:
            files = [stack.enter_context(Path(scratch, name).open("wb")) for name in FILES]
            for original, decoded in pairs:
                format = replace(original.format, alpha=False)
                side = min(format.width, format.height)
                names = tuple(name for name in names if side >= _LEAST_SIDE.get(name, 1))
                pair = Picture(format, original.planes), like(decoded, format)
                ycbcr = [scoring.as_ycbcr(picture) for picture in pair]
                frames.append(_own(ycbcr[0], ycbcr[1], names, display or Display()) | _of_pair(*pair, names))
                if set(names) & set(OUTSIDE):
                    for file, picture in zip(files, map(scoring.for_libvmaf, ycbcr), strict=True):
                        file.write(_y4m(picture, header=len(frames) == 1))
                        stored = picture.format
        for more in outside_scores(Path(scratch), names, stored) if stored else ():
            for scores, own in zip(frames, more, strict=True):
                scores.update(own)
    return frames


def _of_pair(original: Picture, decoded: Picture, names: tuple[str, ...]) -> Scores:
    """Returns the scores that go by the pictures as they are: SSIMULACRA2, and the user's own."""
    scores = {"ssimulacra2": scoring.ssimulacra2_of(original, decoded)} if "ssimulacra2" in names else {}
    for name in names:
        if function := METRICS[name].function:
            try:
                value = float(function(_copied(original), _copied(decoded)))
            except Exception as error:
                cause = f"{type(error).__name__}: {error}".splitlines()[0]
                raise PercodecError(f"the metric {name} failed ({cause})") from error
            scores[name] = min(value, PERFECT_PSNR) if METRICS[name].kind == "db" else value
            if not math.isfinite(scores[name]):
                raise PercodecError(f"the metric {name} gave {value}; it must give a finite number")
    return scores


def _copied(picture: Picture) -> Picture:
    """A user's function may work in place."""
    return replace(picture, planes=tuple(plane.copy() for plane in picture.planes))


def warn_of_hdr(name: str, format: Format, metrics: Iterable[str], warn: Warn) -> None:
    titles = [METRICS[metric].title for metric in select(metrics) if metric in FOR_SDR]
    if titles and format.transfer in HDR_TRANSFERS:
        warn(f"{name} is HDR, but these take it for SDR and may mislead: {', '.join(titles)}; see wpsnr")


def means(frames: list[Scores]) -> Scores:
    return {n: statistics.fmean(scores[n] for scores in frames) for n in METRICS if frames and n in frames[0]}


def like(decoded: Picture, format: Format) -> Picture:
    """Returns the decoded picture in the original's format, without alpha."""
    return scoring.in_format(decoded, replace(format, alpha=False))


def _own(original: Picture, decoded: Picture, names: tuple[str, ...], display: Display) -> Scores:
    depth, luma = original.format.bit_depth, (original.planes[0], decoded.planes[0])
    pairs = zip(original.planes, decoded.planes, strict=True)
    planes = [psnr(squared_error(first, second) / first.size, depth) for first, second in pairs]
    scores = dict(zip(PSNRS, planes, strict=False))
    scores["psnr_yuv"] = (6 * planes[0] + planes[1] + planes[2]) / 8 if planes[1:] else planes[0]
    if "wpsnr" in names:
        levels = luma[0] * 2.0 ** (10 - depth)
        weights = np.exp2((0.015 * levels - 7.5).clip(-3, 6) / 3)
        scores["wpsnr"] = psnr(float((weights * np.subtract(*luma, dtype=float) ** 2).mean()), depth)
    if "ssim" in names:
        scores["ssim"] = perception.ssim(*luma, bit_depth=depth)
    if "stsim" in names:
        scores["stsim"] = perception.stsim(*luma, bit_depth=depth)
    if "std" in names:
        scores["std"] = perception.std(*luma, bit_depth=depth, display=display)
    return {name: float(scores[name]) for name in names if name in scores}


def to_rgb(pictures: Iterable[Picture]) -> list[Plane]:
    """Returns each picture as 8-bit RGB."""
    return [scoring.as_rgb(picture, 8)[..., :3] for picture in pictures]


def _y4m(picture: Picture, *, header: bool) -> bytes:
    format = replace(picture.format, interlace="p", frame_rate=picture.format.frame_rate or ASSUMED_RATE)
    samples = (plane.astype(plane.dtype.newbyteorder("<")).tobytes() for plane in picture.planes)
    return b"".join((y4m.header(format) if header else b"", y4m.FRAME_LINE, *samples))


def compare(
    original: PathName,
    decoded: PathName,
    *,
    metrics: Iterable[str] = METRICS,
    display: Display | None = None,
    warn: Warn = python_warning,
    settings: Mapping[str, Any] | None = None,
) -> list[Scores]:
    """Returns each frame's scores.

    Either file may be coded. `settings` describe the original; a decoded .yuv is taken to have its format.
    """
    reference = clip(original, **(settings or {}))
    with ExitStack() as stack:
        first = stack.enter_context(reference.open(warn))
        format = first.format
        layout: dict[str, Any] = {"frames": reference.asked}
        if str(decoded).lower().endswith(".yuv"):
            if format.rgb:
                raise MediaError(f"{original} is RGB, and raw YUV does not say its colours; decode to .png")
            layout |= {"source_width": format.width, "source_height": format.height}
            layout |= {"input_bit_depth": format.bit_depth, "input_chroma_format": format.chroma.label}
        second = stack.enter_context(clip(decoded, **layout).open(warn, grain=False))
        if (format.width, format.height) != (second.format.width, second.format.height):
            raise MediaError(
                f"{original} is {describe(format)}, but {decoded} is {describe(second.format)}; "
                "compare pictures of one size"
            )
        if None not in (first.count, second.count) and first.count != second.count:
            raise MediaError(
                f"{original} has {first.count} frames, but {decoded} has {second.count}; "
                "give --frames to compare the first ones"
            )
        warn_of_hdr(str(original), format, metrics := select(metrics), warn)
        return measure(_paired(first, second), metrics, display=display)


def _paired(first: Iterable[Picture], second: Iterable[Picture]) -> Iterator[tuple[Picture, Picture]]:
    for index, (original, decoded) in enumerate(itertools.zip_longest(first, second)):
        if original is None or decoded is None:
            raise MediaError(f"one input ends after {index} frames; give --frames to compare the first ones")
        yield original, decoded
