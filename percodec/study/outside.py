"""Runs the metrics of other projects on two Y4M files."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from percodec.media import open_source
from percodec.media.matrices import HLG, PQ
from percodec.picture import ASSUMED_RATE, Format, Picture
from percodec.pipeline.scoring import as_rgb
from percodec.pipeline.statistics import PERFECT_PSNR
from percodec.study import ffmpeg

Scores = dict[str, float]

FILES = ("original", "decoded")
_MODELS = {"vmaf": "vmaf_v0.6.1", "vmaf_neg": "vmaf_v0.6.1neg"}
_FEATURES = {"ms_ssim": "float_ms_ssim", "psnr_hvs": "psnr_hvs", "cambi": "cambi"}
OUTSIDE = (*_MODELS, *_FEATURES, "xpsnr", "cvvdp")

_DISPLAYS = {PQ: "standard_hdr_pq", HLG: "standard_hdr_hlg"}  # ColorVideoVDP's; SDR has standard_fhd


def outside_scores(folder: Path, names: tuple[str, ...], format: Format) -> Iterator[list[Scores]]:
    """Yields each frame's scores, program by program. `folder` holds the FILES, which are of that format."""
    if of_libvmaf := [name for name in names if name in _MODELS or name in _FEATURES]:
        yield _libvmaf(folder, of_libvmaf)
    if "xpsnr" in names:
        yield _xpsnr(folder)
    if "cvvdp" in names:
        yield _cvvdp(folder, format)


def _filter(folder: Path, files: tuple[str, ...], graph: str) -> bytes:
    """Returns the log that a filter of two inputs writes."""
    inputs = (word for name in files for word in ("-f", "yuv4mpegpipe", "-i", name))
    ffmpeg.run(ffmpeg.command(*inputs, "-lavfi", graph, "-f", "null", "-"), folder=folder)
    return (folder / "log").read_bytes()


def _libvmaf(folder: Path, names: list[str]) -> list[Scores]:
    models = "|".join(rf"version={model}\:name={name}" for name, model in _MODELS.items() if name in names)
    features = "|".join(f"name={feature}" for name, feature in _FEATURES.items() if name in names)
    graph = f"libvmaf=log_fmt=json:log_path=log:model='{models}'"
    if features:
        graph += f":feature={features}"
    frames = [frame["metrics"] for frame in json.loads(_filter(folder, FILES[::-1], graph))["frames"]]
    keys = {name: _FEATURES.get(name, name) for name in names}
    # The log has null for the infinite PSNR-HVS of equal pictures, and for an MS-SSIM with no real value.
    nulls = {"psnr_hvs": PERFECT_PSNR}
    return [{n: nulls.get(n, 0.0) if log[k] is None else log[k] for n, k in keys.items()} for log in frames]


def _xpsnr(folder: Path) -> list[Scores]:
    log = _filter(folder, FILES, "xpsnr=stats_file=log")
    return [
        {"xpsnr": min(float(y), PERFECT_PSNR)} for y in re.findall(rb"(?m)^n: *\d+ +XPSNR y: *(\S+)", log)
    ]


def _cvvdp(folder: Path, format: Format) -> list[Scores]:
    """It judges a clip as a whole, so every frame gets the clip's score."""
    import pycvvdp

    def frames(name: str) -> np.ndarray:
        with open_source(folder / name) as source:
            return np.stack([as_rgb(Picture(format, each.planes), 16) for each in source])

    original, decoded = map(frames, FILES)
    judge = pycvvdp.cvvdp(display_name=_DISPLAYS.get(format.transfer, "standard_fhd"), quiet=True)
    rate = float(format.frame_rate or ASSUMED_RATE) if len(original) > 1 else 0
    score, _ = judge.predict(decoded, original, dim_order="FHWC", frames_per_second=rate)
    return [{"cvvdp": float(score)}] * len(original)
