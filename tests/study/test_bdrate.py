import math

import numpy as np
import pytest
from PIL import Image

from percodec import SettingsError, study


def curve(variant, factor=1.0, shift=0.0, clip="a", names=("psnr_y",), qualities=(30, 33, 36, 39)):
    """The size doubles every 3 dB, so a factor is the BD-rate, and a shift of 3 halves the size."""
    return [
        study.Row(
            clip=clip,
            variant=variant,
            level=quality,
            setting="",
            width=100,
            height=100,
            frames=1,
            bytes=round(factor * 1000 * 2 ** (quality / 3)),
            metrics=dict.fromkeys(names, quality + shift),
        )
        for quality in qualities
    ]


def rescored(rows, name, function):
    for row in rows:
        row.metrics[name] = function(row.metrics.pop("psnr_y"))
    return rows


def test_known_rates_against_the_first_variant():
    rows = curve("anchor") + curve("smaller", 0.8) + curve("better", shift=1.5)
    table = study.bd_table(rows)
    assert table.rates["smaller"]["psnr_y"] == pytest.approx(-20, abs=1e-3)
    assert table.rates["better"]["psnr_y"] == pytest.approx(100 * (2**-0.5 - 1), abs=1e-3)
    assert (table.anchor, table.warnings) == ("anchor", [])
    assert table.text().splitlines()[2].split() == ["smaller", "-20.0"]
    assert study.bd_table(rows, "smaller").rates["anchor"]["psnr_y"] == pytest.approx(25, abs=1e-3)
    with pytest.raises(SettingsError, match="no variant 'other'; it has anchor, smaller, better"):
        study.bd_table(rows, "other")


def test_half_and_twice_cancel_over_clips():
    rows = curve("x") + curve("x", clip="b") + curve("y", 0.5) + curve("y", 2, clip="b")
    table = study.bd_table(rows)
    assert table.clips["y"]["b"]["psnr_y"] == pytest.approx(100, abs=1e-3)
    assert table.rates["y"]["psnr_y"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "function"), [("std", lambda db: 10 ** (-db / 10)), ("ssim", lambda db: 1 - 10 ** (-db / 10))]
)
def test_distortions_and_similarities_are_compared_in_decibels(name, function):
    rows = rescored(curve("x") + curve("y", shift=1.5), name, function)
    assert study.bd_table(rows).rates["y"][name] == pytest.approx(100 * (2**-0.5 - 1), abs=1e-3)


def test_perceptual_is_the_mean_of_four_metrics():
    rows = curve("x") + curve("y")
    for row in rows:
        quality = row.metrics.pop("psnr_y")
        row.metrics.update(ssimulacra2=quality + 3 * (row.variant == "y"), psnr_hvs=quality, vmaf_neg=quality)
        row.metrics["ms_ssim"] = 1 - 10 ** (-quality / 10)
    assert study.bd_table(rows).rates["y"]["perceptual"] == pytest.approx(100 * (0.5**0.25 - 1), abs=1e-3)


def test_curves_that_hardly_overlap_are_marked():
    table = study.bd_table(curve("x") + curve("y", shift=6) + curve("z", shift=20) + curve("w")[:1])
    assert [line.split() for line in table.text().splitlines()[2:5]] == [
        ["y", "-75.0*"],
        ["z", "n/a"],
        ["w", "n/a"],
    ]
    assert "y on a hardly overlaps x in PSNR-Y (as little as 20%" in table.warnings[0]
    assert "z on a hardly overlaps" in table.warnings[1]
    assert "w on a is left out" in table.warnings[2]


def test_perfect_and_dominated_points_are_left_off_the_curve():
    test = curve("y", 0.8, qualities=(30, 33, 34, 36, 39, 42))
    test[2].metrics["psnr_y"], test[-1].metrics["psnr_y"] = 31, 999.99
    rate = study.bd_rate(curve("x"), test, "psnr_y")
    assert (rate.percent, rate.overlap) == (pytest.approx(-20, abs=1e-3), 1)


def test_markdown_keeps_names_as_text():
    text = study.bd_table(curve("x") + curve("a|<b>*", 0.5)).markdown()
    assert text.splitlines()[2] == r"| a\|\<b>\* | -50.0 |"


def test_plots_are_repeatable_and_keep_names_as_text(tmp_path):
    rows = curve("_x", clip=r"$\bad$ <b>") + curve("y", math.pi, clip=r"$\bad$ <b>")
    for name in ("a.svg", "b.svg", "c.png"):
        study.plot(rows, "psnr_y", tmp_path / name)
    svg = (tmp_path / "a.svg").read_text("utf-8")
    assert svg == (tmp_path / "b.svg").read_text("utf-8")
    assert all(f">{text}</text>" in svg for text in ("_x", "y", r"$\bad$ &lt;b&gt;", "PSNR-Y (dB)"))
    pixels = np.asarray(Image.open(tmp_path / "c.png").convert("RGB"))
    assert (pixels == (0x00, 0x72, 0xB2)).all(axis=-1).sum() > 200
    with pytest.raises(SettingsError, match="no chosen clip has vmaf"):
        study.plot(rows, "vmaf", tmp_path / "d.svg")
    with pytest.raises(SettingsError, match="no frame rate"):
        study.plot(rows, "psnr_y", tmp_path / "d.svg", rate="kbps")
