"""Scores a short clip in about the time that the fastest preset takes to code it.

MS-SSIM is a stand-in in single precision. PSNR-HVS and VMAF-NEG are libvmaf's. All but MS-SSIM
see every seventh frame, which gives the layers of a GOP about their true shares.
"""

import json
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from percodec.picture import Picture
from percodec.pipeline.scoring import ssimulacra2_of
from percodec.study import ffmpeg

Floats = NDArray[np.float32]

FIRST, STRIDE = 1, 7  # of the frames that the slower metrics see
MS_SSIM_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)

_REACH, _TAPS = 5, 11
_GAUSSIAN = np.exp(-(np.arange(-_REACH, _REACH + 1) ** 2) / (2 * 1.5**2)).astype(np.float32)
_GAUSSIAN /= _GAUSSIAN.sum()
# The 9/7 wavelet's low-pass filter, with which MS-SSIM halves a picture.
_LOW_PASS = np.array(
    [0, 0.0267, -0.0168, -0.0782, 0.2668, 0.603, 0.2668, -0.0782, -0.0168, 0.0267, 0], np.float32
)


@njit(cache=True, fastmath=True)
def _filter_row(row: Floats, plane: Floats, y: int, taps: Floats, line: Floats) -> None:
    """Filters both ways, from row `y` down. The row is shorter than the plane's by the taps' reach."""
    for x in range(len(line)):
        summed = np.float32(0)
        for tap in range(_TAPS):
            summed += plane[y + tap, x] * taps[tap]
        line[x] = summed
    for x in range(len(row)):
        summed = np.float32(0)
        for tap in range(_TAPS):
            summed += line[x + tap] * taps[tap]
        row[x] = summed


@njit(cache=True, fastmath=True, error_model="numpy")
def _mean_loss(first: Floats, second: Floats, floor: float) -> float:
    """Returns the mean loss in SSIM's contrast and structure."""
    rows, columns = len(first) - 2 * _REACH, first.shape[1] - 2 * _REACH
    planes = first, second, first * first + second * second, (first - second) ** 2
    local, line = np.empty((4, columns), np.float32), np.empty(first.shape[1], np.float32)
    sums = np.zeros(columns, np.float32)
    for y in range(rows):
        for index in range(4):
            _filter_row(local[index], planes[index], y, _GAUSSIAN, line)
        for x in range(columns):
            mean, other = local[0, x], local[1, x]
            spread = local[2, x] - mean * mean - other * other + np.float32(floor)
            sums[x] += (local[3, x] - (mean - other) ** 2) / spread
    return float(sums.sum() / (rows * columns))


@njit(cache=True)
def _every_other(plane: Floats) -> Floats:
    row, line = np.empty(plane.shape[1] - 2 * _REACH, np.float32), np.empty(plane.shape[1], np.float32)
    result = np.empty(((len(plane) - 2 * _REACH + 1) // 2, (len(row) + 1) // 2), np.float32)
    for y in range(len(result)):
        _filter_row(row, plane, 2 * y, _LOW_PASS, line)
        result[y] = row[::2]
    return result


def _halved(plane: Floats) -> Floats:
    return _every_other(np.pad(plane, _REACH, "symmetric"))


def ms_ssim(source: NDArray[Any], decoded: NDArray[Any]) -> float:
    """Leaves out the term for brightness, which coding hardly moves."""
    first, second, product = source.astype(np.float32) - 128, decoded.astype(np.float32) - 128, 1.0
    for weight in MS_SSIM_WEIGHTS:
        product *= (1 - _mean_loss(first, second, (0.03 * 255) ** 2)) ** weight
        first, second = _halved(first), _halved(second)
    return product


def _libvmaf(sources: Sequence[Picture], decoded: Sequence[Picture]) -> list[dict[str, float]]:
    size, inputs = f"{sources[0].format.width}x{sources[0].format.height}", list[str]()
    with tempfile.TemporaryDirectory() as name:
        for file, pictures in (("decoded", decoded), ("source", sources)):
            planes = (plane.astype(np.uint8).tobytes() for each in pictures[FIRST:] for plane in each.planes)
            Path(name, file).write_bytes(b"".join(planes))
            inputs += ["-f", "rawvideo", "-s", size, "-i", file]
        graph = "libvmaf=model=version=vmaf_v0.6.1neg:feature=name=psnr_hvs:log_fmt=json:log_path=log"
        graph += f":n_subsample={STRIDE}"
        ffmpeg.run(ffmpeg.command(*inputs, "-lavfi", graph, "-f", "null", "-"), folder=Path(name))
        return [frame["metrics"] for frame in json.loads(Path(name, "log").read_bytes())["frames"]]


def _decibels(errors: Sequence[float]) -> float:
    return -10 * math.log10(max(float(np.mean(errors)), 1e-9))


def scores(sources: Sequence[Picture], decoded: Sequence[Picture]) -> dict[str, float]:
    """Scores 8-bit 4:2:0 pictures. Errors are averaged before they become decibels.

    `worst` is the MS-SSIM of the worst eighth of the frames. `flicker` is the PSNR of the changes from frame
    to frame, in luma at half the size.
    """
    pairs, logs = list(zip(sources, decoded, strict=True)), _libvmaf(sources, decoded)
    errors = [
        [np.subtract(*(p.planes[i] for p in pair), dtype=np.float32) for pair in pairs] for i in range(3)
    ]
    luma, blue, red = (_decibels([np.square(e).mean() / 255**2 for e in plane]) for plane in errors)
    unlike = sorted(1 - ms_ssim(source.planes[0], own.planes[0]) for source, own in pairs)
    return {
        "ssimulacra2": float(np.mean([ssimulacra2_of(*pair) for pair in pairs[FIRST::STRIDE]])),
        "ms_ssim": _decibels(unlike),
        "psnr_hvs": _decibels([10 ** (-(log["psnr_hvs"] or 90) / 10) for log in logs]),
        "vmaf_neg": float(np.mean([log["vmaf"] for log in logs])),
        "psnr_yuv": (6 * luma + blue + red) / 8,
        "worst": _decibels(unlike[-max(len(unlike) // 8, 1) :]),
        "flicker": _decibels([np.square(np.diff(list(map(_halved, errors[0])), axis=0)).mean() / 255**2]),
    }


def compile_all() -> None:
    ms_ssim(*np.zeros((2, 256, 256)))
