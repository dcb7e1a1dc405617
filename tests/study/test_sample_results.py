"""Bytes at equal quality on the sample picture and a clip made from it, so that a loss of 2% fails.

A gain of that size fails too, or it could later be lost unseen. After a change that was meant,
`python tests/study/test_sample_results.py` records the points again.
"""

import csv
import runpy
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from percodec import study
from percodec.study.bdrate import mean_rate

ROOT = Path(__file__).resolve().parents[2]
RECORDED = ROOT / "docs/results/sample.csv"
QPS, FRAMES = (25, 32, 39), 9
PERCEPTUAL = ("ms_ssim", "psnr_hvs", "vmaf_neg")  # libvmaf's; SSIMULACRA2 would double the time
METRICS = (*PERCEPTUAL, "psnr_yuv")
CODERS = ("default fast", "default medium", "default slow", "hevc_perceptual medium")
TOLERANCE = 1.5  # per cent


def measure(folder, coders, **changes):
    demo = runpy.run_path(str(ROOT / "scripts/demo.py"))
    demo["write_clip"](folder / "clip.y4m", FRAMES)
    clips = [study.clip(demo["PHOTOGRAPH"]), study.clip(folder / "clip.y4m")]
    variants = [
        study.variant(name.split()[0], label=name, preset=name.split()[1], **changes) for name in coders
    ]
    rows = study.run(study.grid(clips, variants, QPS), folder / "study", metrics=METRICS, in_process=True)
    assert [row.error for row in rows if row.error] == []
    return rows


def recorded():
    with RECORDED.open(newline="", encoding="utf-8") as file:
        return [
            study.Row(
                clip=line["input"],
                variant=line["coder"],
                level=0,
                setting=line["setting"],
                bytes=int(line["bytes"]),
                metrics={name: float(line[name]) for name in METRICS},
            )
            for line in csv.DictReader(file)
        ]


def changes_in(rows):
    """The BD-rates against the recorded points that are beyond the tolerance."""
    found = {}
    for clip, coder in {(row.clip, row.variant) for row in rows}:
        pair = [
            [row for row in own if (row.clip, row.variant) == (clip, coder)] for own in (recorded(), rows)
        ]
        rates = {name: study.bd_rate(*pair, name).percent for name in METRICS}
        found[clip, coder, "perceptual"] = mean_rate(rates[name] for name in PERCEPTUAL)
        found[clip, coder, "psnr_yuv"] = rates["psnr_yuv"]
    return {key: round(rate, 1) for key, rate in found.items() if abs(rate) > TOLERANCE}


@pytest.mark.parametrize("coder", CODERS)
def test_bytes_at_equal_quality_are_as_recorded(tmp_path, coder):
    assert changes_in(measure(tmp_path, [coder])) == {}


def test_two_per_cent_more_bytes_are_noticed():
    larger = [replace(row, bytes=round(1.02 * row.bytes)) for row in recorded()]
    assert len(changes_in(larger)) == 2 * 2 * len(CODERS)


def test_the_loss_of_a_tool_is_noticed(tmp_path):
    found = changes_in(measure(tmp_path, ["default fast"], learned_entropy=False))
    assert min(found[clip, "default fast", "perceptual"] for clip in {row.clip for row in recorded()}) > 2


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = measure(Path(scratch), CODERS)
    with RECORDED.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["coder", "input", "setting", "bytes", *METRICS])
        for row in rows:
            scores = (f"{row.metrics[name]:.6g}" for name in METRICS)
            writer.writerow([row.variant, row.clip, row.setting, row.bytes, *scores])
