"""Codes the inputs of a set with pcbench's library, and pools each point's scores."""

from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path

import click
import numpy as np
from sets import SCORES, WORST, Line

from percodec import study

_PER_FRAME = ("ms_ssim", "psnr_hvs", "vmaf_neg", "psnr")
_SAMPLED = range(1, 25, 3)  # frames for SSIMULACRA2, which is slow: each layer of a GOP in its true share


def _ssimulacra2(point: study.Point, row: study.Row, out: Path) -> float:
    with point.clip.open() as source:
        pairs = enumerate(zip(source, study.decoded(point, row, out), strict=True))
        sampled = (pair for index, pair in pairs if index in _SAMPLED or row.frames == 1)
        return float(np.mean([frame["ssimulacra2"] for frame in study.measure(sampled, ["ssimulacra2"])]))


def pooled_scores(row: study.Row) -> dict[str, float]:
    """Errors are averaged before they become decibels, so that a few fine frames cannot hide poor ones."""

    def pooled(name: str) -> float:
        return float(-10 * np.log10(np.mean(10 ** (np.array(row.frame_metrics[name]) / -10))))

    return row.metrics | {
        "psnr_hvs": pooled("psnr_hvs"),
        "psnr_y": pooled("psnr_y"),
        "psnr_yuv": (6 * pooled("psnr_y") + pooled("psnr_u") + pooled("psnr_v")) / 8,
        WORST: float(np.mean(sorted(row.frame_metrics["ms_ssim"])[: max(row.frames // 8, 1)])),
    }


def measure(paths: list[Path], coder: study.Variant, out: Path, jobs: int | None) -> list[Line]:
    points = study.grid(map(study.clip, paths), [coder])
    rows = study.run(points, out, metrics=_PER_FRAME, jobs=jobs, frames_per_run=0)
    if failed := [row for row in rows if row.error]:
        raise click.ClickException(f"{failed[0].clip}, {coder.label}: {failed[0].error}")
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        sampled = list(pool.map(_ssimulacra2, points, rows, repeat(out)))
    lines = []
    for row, ssimulacra2 in zip(rows, sampled, strict=True):
        scores = pooled_scores(row) | {"ssimulacra2": ssimulacra2}
        facts = {"coder": row.variant, "input": row.clip, "setting": row.setting, "bytes": str(row.bytes)}
        names = (*SCORES, WORST) if row.frames > 1 else SCORES
        lines.append(facts | {name: f"{scores[name]:.6g}" for name in names})
    return lines
