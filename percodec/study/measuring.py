"""The quality of decoded pictures, by our metrics and by third parties'."""

from __future__ import annotations

import io
import itertools
import json
import statistics
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from ssimulacra2.ssimulacra2 import compute_ssimulacra2

from percodec import perception
from percodec.errors import MediaError
from percodec.media import Warn, convert, to_array, y4m
from percodec.media.common import PathName, describe, python_warning, temporary_space
from percodec.media.matrices import BT709, HDR_TRANSFERS, IDENTITY, is_full_range
from percodec.perception.display import Display
from percodec.picture import Chroma, Format, Picture, Plane
from percodec.pipeline.statistics import PERFECT_PSNR, psnr, squared_error
from percodec.study import ffmpeg
from percodec.study.clips import clip
from percodec.study.metrics import FOR_SDR, METRICS, PSNRS, select

Scores = dict[str, float]

_MATRICES = {4: "fcc", 5: "bt601", 6: "bt601", 7: "smpte240m", 9: "bt2020"}  # ffmpeg's names
_LIBVMAF_DEPTHS = (8, 10, 12)
# Smaller pictures run out of scales, and have no score.
_LEAST_SIDE = {"ms_ssim": 176, "vmaf": 40, "vmaf_neg": 40, "psnr_hvs": 16, "ssimulacra2": 8}
_MODELS = {"vmaf": "vmaf_v0.6.1", "vmaf_neg": "vmaf_v0.6.1neg"}
_FEATURES = {"ms_ssim": "float_ms_ssim", "psnr_hvs": "psnr_hvs"}


def measure(
    pairs: Iterable[tuple[Picture, Picture]],
    metrics: Iterable[str] = METRICS,
    *,
    display: Display | None = None,
) -> list[Scores]:
    """Returns the scores of each (original, decoded) pair.

    A metric that cannot judge a picture is left out.
    """
    names, frames = select(metrics), list[Scores]()
    with temporary_space("the frames to score"), tempfile.TemporaryDirectory(prefix="percodec-") as scratch:
        with ExitStack() as stack:
            files = [stack.enter_context(Path(scratch, name).open("wb")) for name in ("original", "decoded")]
            for original, decoded in pairs:
                format = original.format
                side = min(format.width, format.height)
                names = tuple(name for name in names if side >= _LEAST_SIDE.get(name, 1))
                pair = (original, like(decoded, format))
                ycbcr = [convert(picture, _ycbcr(format)) for picture in pair]
                frames.append(_own(ycbcr[0], ycbcr[1], names, display or Display()))
                if "ssimulacra2" in names:
                    frames[-1]["ssimulacra2"] = float(compute_ssimulacra2(*map(_ppm, to_rgb(pair))))
                if any(name in _MODELS or name in _FEATURES for name in names):
                    for file, picture in zip(files, ycbcr, strict=True):
                        file.write(_y4m([_for_libvmaf(picture)], header=len(frames) == 1))
        if Path(scratch, "original").stat().st_size:
            for scores, more in zip(frames, _libvmaf(Path(scratch), names), strict=True):
                scores.update(more)
    return frames


def warn_of_hdr(name: str, format: Format, metrics: Iterable[str], warn: Warn) -> None:
    titles = [METRICS[metric].title for metric in select(metrics) if metric in FOR_SDR]
    if titles and format.transfer in HDR_TRANSFERS:
        warn(f"{name} is HDR, but these take it for SDR and may mislead: {', '.join(titles)}; see wpsnr")


def means(frames: list[Scores]) -> Scores:
    return {n: statistics.fmean(scores[n] for scores in frames) for n in METRICS if frames and n in frames[0]}


def like(decoded: Picture, format: Format) -> Picture:
    """Returns the decoded picture in the original's format.

    Where that is the same, only the samples count.
    """
    own, target = decoded.format, replace(format, alpha=False)
    if (own.plane_shapes, own.bit_depth, own.rgb) == (format.plane_shapes, format.bit_depth, format.rgb):
        return Picture(target, decoded.planes)
    return convert(decoded, target)


def _holds_rgb(format: Format) -> bool:
    return format.rgb or (format.matrix == IDENTITY and format.chroma is Chroma.YUV444)


def _ycbcr(format: Format) -> Format:
    format = replace(format, alpha=False, bit_depth=max(format.bit_depth, 8))
    return replace(format, rgb=False, matrix=BT709, full_range=False) if _holds_rgb(format) else format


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
    """8-bit RGB of pictures of one format. ffmpeg converts YCbCr, as BT.709 unless the source says."""
    pictures = [Picture(replace(picture.format, alpha=False), picture.planes) for picture in pictures]
    format = pictures[0].format
    shape = (format.height, format.width, 3)
    if _holds_rgb(format) or format.chroma is Chroma.MONO:
        return [np.broadcast_to(np.atleast_3d(to_array(picture, bit_depth=8)), shape) for picture in pictures]
    scale = (
        f"scale=in_color_matrix={_MATRICES.get(format.matrix, 'bt709')}"
        f":in_range={'pc' if is_full_range(format) else 'tv'}"
        ":flags=bicubic+full_chroma_int+accurate_rnd+bitexact"
    )
    output = ("-filter_threads", 1, "-vf", scale, "-pix_fmt", "rgb24", "-f", "rawvideo", "pipe:")
    command = ffmpeg.command("-f", "yuv4mpegpipe", "-i", "pipe:", *output)
    samples = ffmpeg.run(command, data=_y4m(map(_for_libvmaf, pictures))).output
    return list(np.frombuffer(samples, np.uint8).reshape(-1, *shape))


def _ppm(rgb: Plane) -> io.BytesIO:
    file = io.BytesIO()
    Image.fromarray(np.ascontiguousarray(rgb)).save(file, "PPM")
    return file


def _for_libvmaf(picture: Picture) -> Picture:
    format = picture.format
    depth = next((depth for depth in _LIBVMAF_DEPTHS if depth >= format.bit_depth), _LIBVMAF_DEPTHS[-1])
    chroma = Chroma.YUV420 if format.chroma is Chroma.MONO else format.chroma
    return convert(picture, replace(format, bit_depth=depth, chroma=chroma, full_range=is_full_range(format)))


def _y4m(pictures: Iterable[Picture], header: bool = True) -> bytes:
    parts: list[bytes] = []
    for picture in pictures:
        if header and not parts:
            parts.append(y4m.header(replace(picture.format, interlace="p")))
        parts += [y4m.FRAME_LINE, *(p.astype(p.dtype.newbyteorder("<")).tobytes() for p in picture.planes)]
    return b"".join(parts)


def _libvmaf(folder: Path, names: tuple[str, ...]) -> list[Scores]:
    models = "|".join(rf"version={model}\:name={name}" for name, model in _MODELS.items() if name in names)
    features = "|".join(f"name={feature}" for name, feature in _FEATURES.items() if name in names)
    graph = f"libvmaf=log_fmt=json:log_path=log:model='{models}'"
    if features:
        graph += f":feature={features}"
    inputs = ("-f", "yuv4mpegpipe", "-i", "decoded", "-f", "yuv4mpegpipe", "-i", "original")
    ffmpeg.run(ffmpeg.command(*inputs, "-lavfi", graph, "-f", "null", "-"), folder=folder)
    keys = {name: _FEATURES.get(name, name) for name in names if name in _MODELS or name in _FEATURES}
    frames = [frame["metrics"] for frame in json.loads((folder / "log").read_bytes())["frames"]]
    # The log has null for the infinite PSNR-HVS of equal pictures, and for an MS-SSIM with no real value.
    nulls = {"psnr_hvs": PERFECT_PSNR}
    return [{n: nulls.get(n, 0.0) if log[k] is None else log[k] for n, k in keys.items()} for log in frames]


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

    `settings` describe the original; a decoded .yuv is taken to have its format.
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
        second = stack.enter_context(clip(decoded, **layout).open(warn))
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
