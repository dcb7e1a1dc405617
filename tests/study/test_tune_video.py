"""The harness that the encoder's constants are tuned with."""

import importlib
import subprocess
import sys

import numpy as np
import pytest
from codec import clips

import percodec
from percodec import study


@pytest.fixture
def script(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    return importlib.import_module


@pytest.mark.parametrize("qp", [25, 40])
def test_the_quick_scores_are_near_the_real_ones(script, qp):
    quick, sources = script("quick_metrics"), clips.make_clip("moving", 2, 256, 192, seed=1)
    decoded = list(percodec.decode_frames(b"".join(percodec.encode_frames(sources, qp=qp, preset="fast"))))
    scores, real = (
        quick.scores(sources, decoded),
        study.measure(zip(sources, decoded, strict=True), ["perceptual"]),
    )
    assert scores["ssimulacra2"] == pytest.approx(real[1]["ssimulacra2"], abs=0.05)
    assert scores["psnr_hvs"] == pytest.approx(real[1]["psnr_hvs"], abs=0.01)
    unlike = np.mean([1 - frame["ms_ssim"] for frame in real])
    assert scores["ms_ssim"] == pytest.approx(-10 * np.log10(unlike), abs=0.15)


def test_bytes_are_compared_at_equal_quality(script):
    anchor = [{"bits": 2 ** (score / 10), "score": score} for score in (20, 40, 60, 80)]
    tried = [{"bits": 0.9 * 2 ** (score / 10), "score": score} for score in (35, 63)]
    assert script("tune_video").log_ratio(anchor, tried, "bits", "score") == pytest.approx(np.log(0.9))


@pytest.mark.skipif(sys.platform != "linux", reason="the harness forks")
def test_a_changed_constant_shows_and_no_change_does_not(root, tmp_path):
    pictures = clips.make_clip("moving", 3, 256, 192, seed=1)
    with percodec.media.open_sink(tmp_path / "clip.y4m", pictures[0].format) as sink:
        for picture in pictures:
            sink.write(picture)
    command = [
        sys.executable,
        root / "scripts" / "tune_video.py",
        "clip.y4m",
        "--anchor",
        "a",
        "--preset",
        "fast",
    ]
    tries = ["--try", "", "--try", "effort.WHEN_PREDICTED.fast.end_bits=6,planner.MOST_CORRECTION=-9"]
    done = subprocess.run([*command, *tries], cwd=tmp_path, capture_output=True, text=True, check=True)
    same, changed = (float(line.split()[0]) for line in done.stdout.splitlines()[1:])
    assert same == 0 and abs(changed) > 1
