"""This says what is coded, and how."""

import statistics
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from inputs import display_for, sequence_named
from tqdm import tqdm

from percodec import Display, PercodecError, Picture, jnd_thresholds, study
from percodec.perception.matrices import dct_matrix
from percodec.perception.planes import block_row
from percodec.perception.suprathreshold import STD_BLOCK

ZETA = 2.5
JIN_QPS = (22, 27, 32, 37)
NASER_QPS = (22, 26, 32, 36, 43, 51)
ANCHOR, WQ, PRINTED_ANCHOR, PRINTED_WQ = "paper_anchor", "paper_wq", "HEVC", f"WQ, zeta {ZETA}"
BARE_ANCHOR, BARE_WQ, MATCHED_HEVC = "bare HEVC", "bare WQ", "hevc, STSIM's size"

_OWN = ("psnr_y", "ssim", "stsim", "std")
# Only 16x16 transforms, and none of the tools that refine a plain quantiser's work.
_BARE: dict[str, Any] = {
    "MaxCUDepth": 0,
    "QuadtreeTULog2MinSize": 4,
    "RDOQ": 0,
    "SignHideFlag": 0,
    "SAO": 0,
    "LoopFilterDisable": 1,
}


def _wq(label: str, **changes: Any) -> study.Variant:
    return study.variant(WQ, label=label, **changes)


def _parts(label: str, template: bool, jnd: bool, rdo: bool) -> study.Variant:
    measure = {} if rdo else {"distortion": "sse", "lambda_scale": 1}
    return _wq(label, template="extra" if template else "off", jnd=jnd, **measure)


def _texture(measure: str) -> list[study.Variant]:
    name, config = measure.upper(), f"texture_{measure}"
    return [
        study.variant(config, label=f"{name} 1", distortion="sse"),
        study.variant(config, label=f"{name} 2", rough_distortion="satd"),
        study.variant(config, label=f"{name} both"),
        study.variant(config, label=f"{name} both, fitted lambda", lambda_scale="auto"),
    ]


PARTS = [
    _parts("template matching", True, False, False),
    _parts("JND quantiser", False, True, False),
    _parts("StD-RDO", False, False, True),
    _parts("template matching + JND quantiser", True, True, False),
    _parts("template matching + StD-RDO", True, False, True),
    _parts("JND quantiser + StD-RDO", False, True, True),
    study.variant(WQ),
]
CHOICES = [
    _wq(" ".join(f"--{key}={value}" for key, value in changes.items()), **changes)
    for changes in (
        {"Combiner": "ws", "WSNorm": 2},
        {"Combiner": "ws", "WSNorm": 1},
        {"Combiner": "median", "Candidates": 16},
        {"Combiner": "best"},
        {"Candidates": 16},
        {"MatchMetric": "ssim"},
        {"MatchMetric": "ssd"},
        {"MatchMetric": "sad"},
        {"TemplateRange": 5},
        {"Shortlist": 0},
        {"TemplateMatching": "only"},
        {"JNDMasking": "neighbours"},
        {"JNDMasking": "both"},
        {"LocalLuminance": 1},
    )
]
TEXTURE_VARIANTS = [study.variant("hevc"), *_texture("ssim"), *_texture("stsim")]


@dataclass(frozen=True)
class Run:
    """These are the points of one experiment on one clip, which have a study folder of their own."""

    clip: study.Clip
    points: list[study.Point]
    rows: list[study.Row]
    folder: Path

    def find(self, label: str, level: float | None = None) -> tuple[study.Point, study.Row]:
        pairs = zip(self.points, self.rows, strict=True)
        return next(pair for pair in pairs if pair[1].variant == label and level in (None, pair[1].level))

    def original(self) -> Picture:
        with self.clip.open() as source:
            return next(iter(source))

    def decoded(self, label: str, level: float | None = None) -> Picture:
        return next(study.decoded(*self.find(label, level), self.folder))


def _run(points: list[study.Point], folder: Path, metrics: tuple[str, ...], jobs: int | None) -> Run:
    clip = points[0].clip
    with tqdm(desc=f"{folder.name} {clip.name}", unit="run", disable=None, leave=False) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        folder /= clip.name
        rows = study.run(
            points,
            folder,
            metrics=metrics,
            display=display_for(clip),
            jobs=jobs,
            in_process=jobs == 1,
            progress=show,
        )
    for row in rows:
        if row.error:
            raise PercodecError(f"{row.clip}, {row.variant}, {row.setting} failed: {row.error}")
    return Run(clip, points, rows, folder)


def printed_pair(qp: float) -> list[study.Variant]:
    return [
        study.variant(ANCHOR, label=PRINTED_ANCHOR, levels=[qp]),
        study.variant(WQ, label=PRINTED_WQ, axis="zeta", levels=[ZETA]),
    ]


def std_at_zeta(original: Picture, decoded: Picture, zeta: float, display: Display) -> float:
    """This is StD with the thresholds of eq. 18, which at zeta 1 are those of eq. 4."""
    luma, depth, dct = original.planes[0], original.format.bit_depth, dct_matrix(STD_BLOCK)
    thresholds = jnd_thresholds(luma, block_size=STD_BLOCK, bit_depth=depth, display=display, zeta=zeta)
    total = 0.0
    for index, limits in enumerate(thresholds):
        top = index * STD_BLOCK
        source, other = (block_row(each, top, STD_BLOCK, np.float64) for each in (luma, decoded.planes[0]))
        total += np.linalg.norm(dct @ (source - other) @ dct.T / limits, axis=(1, 2)).sum()
    return total


def _with_std_at_zeta(run: Run) -> Run:
    """The paper does not say whether WQ's StD has zeta in its thresholds, so that reading is scored too."""
    point, row = run.find(PRINTED_WQ)
    with run.clip.open() as source:
        pairs = zip(source, study.decoded(point, row, run.folder), strict=True)
        score = statistics.fmean(std_at_zeta(*pair, ZETA, display_for(run.clip)) for pair in pairs)
    scored = replace(row, metrics={**row.metrics, "std_eq18": score})
    return replace(run, rows=[scored if each is row else each for each in run.rows])


def run_jin(clip: study.Clip, out: Path, jobs: int | None) -> Run:
    """The anchor's curve is the longer, so that WQ's sizes fall inside it."""
    variants = [
        study.variant(ANCHOR, levels=(JIN_QPS[0] - 5, *JIN_QPS, JIN_QPS[-1] + 5)),
        study.variant(WQ),
        *printed_pair(sequence_named(clip.name).qp),
        study.variant(ANCHOR, label=BARE_ANCHOR, **_BARE),
        study.variant(WQ, label=BARE_WQ, axis="zeta", levels=[ZETA], **_BARE),
    ]
    return _with_std_at_zeta(_run(study.grid([clip], variants, JIN_QPS), out / "jin", _OWN, jobs))


def run_ablation(clip: study.Clip, out: Path, jobs: int | None) -> Run:
    points = study.grid([clip], [study.variant(ANCHOR), *PARTS, *CHOICES], JIN_QPS)
    return _run(points, out / "ablation", (*_OWN, "ms_ssim", "psnr_hvs"), jobs)


def run_naser(clip: study.Clip, out: Path, jobs: int | None) -> Run:
    return _run(study.grid([clip], TEXTURE_VARIANTS, NASER_QPS), out / "naser", _OWN, jobs)


def run_jin_sample(clip: study.Clip, qp: float, out: Path) -> Run:
    """WQ is coded at the size that the anchor has at `qp`."""
    anchor, wq = printed_pair(qp)
    first = _run(study.grid([clip], [anchor]), out / "samples", _OWN, 1)
    matched = replace(wq, label="WQ", axis="target_size", levels=(first.rows[0].bytes,))
    return _run(study.grid([clip], [anchor, matched]), out / "samples", _OWN, 1)


def run_naser_sample(clip: study.Clip, qp: float, out: Path) -> Run:
    """Plain HEVC is coded at the size of STSIM's stream too."""
    first = _run(study.grid([clip], TEXTURE_VARIANTS, [qp]), out / "samples", _OWN, 1)
    size = first.find("STSIM both")[1].bytes
    matched = study.variant("hevc", label=MATCHED_HEVC, axis="target_size", levels=[size])
    return _run(study.grid([clip], [*TEXTURE_VARIANTS, matched], [qp]), out / "samples", _OWN, 1)
