"""Scores against ffmpeg run by hand, and against recorded results."""

import csv
import json
import re
import subprocess

import numpy as np
import pytest
from PIL import Image

import percodec
from percodec import Chroma, Format, MediaError, Picture, study
from percodec.media import open_source
from percodec.perception.ssimulacra2 import ssimulacra2


def test_compare_agrees_with_ffmpeg(tmp_path, make_clip, pcbench, ffmpeg_exe):
    def ffmpeg(*arguments):
        return subprocess.run([ffmpeg_exe, *arguments], capture_output=True, text=True, check=True).stderr

    make_clip(tmp_path / "a.y4m", 224, 216, frames=2)
    ffmpeg("-i", "a.y4m", "-vf", "gblur=sigma=1,unsharp=5:5:2", "b.y4m")
    done = pcbench("compare", "a.y4m", "b.y4m", "--json", "-")
    scores = json.loads(done.stdout)
    assert list(scores["mean"]) == list(study.METRICS)
    assert f"{scores['mean']['psnr_y']:.4f} dB" in done.stderr

    graph = "libvmaf=log_fmt=json:log_path=log:feature=name=psnr|name=psnr_hvs|name=float_ms_ssim"
    ffmpeg("-i", "b.y4m", "-i", "a.y4m", "-lavfi", graph, "-f", "null", "-")
    pooled = json.loads((tmp_path / "log").read_text())["pooled_metrics"]
    keys = {"psnr_y": "psnr_y", "psnr_u": "psnr_cb", "psnr_v": "psnr_cr", "ms_ssim": "float_ms_ssim"}
    for name, key in (keys | {"vmaf": "vmaf", "psnr_hvs": "psnr_hvs"}).items():
        assert scores["mean"][name] == pytest.approx(pooled[key]["mean"], abs=1e-5)
    log = ffmpeg(
        "-i", "b.y4m", "-i", "a.y4m", "-lavfi", "libvmaf=model=version=vmaf_v0.6.1neg", "-f", "null", "-"
    )
    assert scores["mean"]["vmaf_neg"] == pytest.approx(float(re.search(r"score: (\S+)", log)[1]), abs=1e-5)
    with open_source("a.y4m") as first, open_source("b.y4m") as second:
        luma = [next(iter(source)).planes[0] for source in (first, second)]
    for name in ("ssim", "stsim", "std"):
        assert scores["frames"][0][name] == pytest.approx(getattr(percodec, name)(*luma))


def test_ssimulacra2_of_stills_is_that_of_their_samples(tmp_path, make_clip):
    original, decoded = make_clip(tmp_path / "a.png"), tmp_path / "b.png"
    Image.fromarray(np.asarray(Image.open(original)) & 0xF0).save(decoded)
    (scores,) = study.compare(original, decoded, metrics=["ssimulacra2"])
    assert scores == {"ssimulacra2": ssimulacra2(Image.open(original), Image.open(decoded))}


@pytest.mark.parametrize(
    ("side", "absent"),
    [
        (1, "ms_ssim vmaf vmaf_neg psnr_hvs ssimulacra2 xpsnr cambi cvvdp"),
        (16, "ms_ssim vmaf vmaf_neg xpsnr cambi"),
        (40, "ms_ssim xpsnr cambi"),
        (48, "ms_ssim cambi"),
        (176, "cambi"),
        (216, ""),
    ],
)
def test_equal_pictures_down_to_one_pixel(tmp_path, make_clip, side, absent):
    path = make_clip(tmp_path / "a.y4m", side, side)
    (scores,) = study.compare(path, path)
    assert set(study.METRICS) - set(scores) == set(absent.split()) & set(study.METRICS)
    best = {"ssimulacra2": 100, "ms_ssim": 1, "psnr_hvs": 999.99, "psnr_y": 999.99, "ssim": 1, "std": 0}
    for name in best.keys() & scores:
        assert scores[name] == pytest.approx(best[name])


def test_raw_output_takes_the_originals_format(tmp_path, make_clip):
    paths = [make_clip(tmp_path / name, bit_depth=10) for name in ("a.y4m", "decoded.yuv")]
    assert study.compare(*paths, metrics=["psnr_y"]) == [{"psnr_y": 999.99}]
    with pytest.raises(MediaError, match="raw YUV does not say its colours"):
        study.compare(make_clip(tmp_path / "a.png"), paths[1])


def test_unlike_files_are_refused(tmp_path, make_clip, pcbench):
    make_clip(tmp_path / "a.y4m", frames=3), make_clip(tmp_path / "b.y4m"), make_clip(tmp_path / "c.y4m", 32)
    for arguments, code, message in (
        (["b.y4m"], 1, "a.y4m has 3 frames, but b.y4m has 1"),
        (["c.y4m"], 1, "compare pictures of one size"),
        (["b.y4m", "--json", "b.y4m"], 2, "b.y4m"),
    ):
        done = pcbench("compare", "a.y4m", *arguments)
        assert (done.returncode, message in done.stderr) == (code, True)
    assert "999.99" in pcbench("compare", "a.y4m", "b.y4m", "-f", 1, "--metrics", "psnr").stdout


def test_x265_gives_the_recorded_results(shared_data, run):
    with (shared_data.parent / "bench/peers.csv").open() as file:
        wanted = ("BasketballPass", "x265-veryslow", "38")
        recorded = next(r for r in csv.DictReader(file) if (r["picture"], r["codec"], r["setting"]) == wanted)
    names = [*study.PERCEPTUAL[1:], "psnr_y", "psnr_yuv"]  # the recorded SSIMULACRA2 is not libjxl's
    (row,) = run(
        [shared_data / "natural/BasketballPass.y4m"], [study.peer("x265", levels=[38])], metrics=names
    )
    assert row.bytes == pytest.approx(int(recorded["bytes"]), abs=4)
    for name in names:
        assert study.METRICS[name].plotted(row.metrics[name]) == pytest.approx(
            float(recorded[name]), abs=1e-3
        )


def test_wpsnr_weighs_errors_by_the_originals_level():
    format = Format(width=3, height=1, chroma=Chroma.MONO, bit_depth=10)
    luma = np.array([[100, 500, 1000]], np.uint16)
    (scores,) = study.measure([(Picture(format, (luma,)), Picture(format, (luma + 3,)))], ["wpsnr", "psnr_y"])
    assert scores["psnr_y"] - scores["wpsnr"] == pytest.approx(10 * np.log10((0.5 + 1 + 4) / 3))


@pytest.mark.parametrize(("metrics", "count"), [(["wpsnr", "psnr"], 0), (["wpsnr", "std"], 1)])
def test_metrics_for_sdr_are_warned_of_on_hdr(tmp_path, metrics, count):
    path, told = tmp_path / "pq.png", []
    format = Format(width=32, height=32, chroma=Chroma.MONO, bit_depth=16, transfer=16, full_range=True)
    with percodec.media.open_sink(path, format) as sink:
        sink.write(Picture(format, (np.full((32, 32), 30000, np.uint16),)))
    study.compare(path, path, metrics=metrics, warn=told.append)
    assert sum("is HDR" in message and "StD" in message for message in told) == count
