"""HM's keys through the commands: subsampling, added bits, the order of planes, and mistakes."""

import json
import subprocess
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import percodec
from percodec import study

RAW = "-wdt 32 -hgt 16 -fr 30 --InputChromaFormat=444 -c hevc --preset fast --threads 1"


@pytest.fixture
def planar(coffee):
    """Seven frames of three planes, which are also in the file in.yuv."""
    frames = np.stack([coffee[100:116, 100 + 9 * n : 132 + 9 * n].transpose(2, 0, 1) for n in range(7)])
    frames.tofile("in.yuv")
    return frames


def decoded(name):
    return list(percodec.decode_frames(Path(name).read_bytes(), threads=1))


def samples(pictures):
    return np.array([picture.planes for picture in pictures])


@pytest.mark.parametrize(
    ("flags", "kept"), [("", [0, 3, 6]), ("-f 6", [0, 3]), ("-fs 2 -f 4", [2, 5]), ("-fs 1 -f 1", [1])]
)
def test_subsampling_counts_the_frames_of_the_file_and_divides_the_rate(pcenc, planar, flags, kept):
    result = pcenc(f"in.yuv s.hevc {RAW} --lossless -ts 3 {flags} --json s.json")
    pictures = decoded("s.hevc")
    np.testing.assert_array_equal(samples(pictures), planar[kept])
    assert pictures[0].format.frame_rate == 10 and "warning" not in result.err
    summary = json.loads(Path("s.json").read_text())["summary"]
    assert summary["kbps"] == pytest.approx(8 * summary["bytes"] * 10 / len(kept) / 1000, rel=1e-3)


def test_a_subsampled_frame_lasts_as_long_as_those_it_stands_for(planar):
    format = percodec.Format(width=32, height=16, chroma=percodec.Chroma.YUV444, frame_rate=Fraction(10))
    durations = [None, Fraction(1, 2), None, None, Fraction(2)]
    given = [percodec.Picture(format, tuple(planar[n]), duration=each) for n, each in enumerate(durations)]
    data = b"".join(percodec.encode_frames(given, lossless=True, temporal_subsample_ratio=2, threads=1))
    pictures = list(percodec.decode_frames(data, threads=1))
    np.testing.assert_array_equal(samples(pictures), planar[:5:2])
    assert [each.duration or 1 / each.format.frame_rate for each in pictures] == [
        Fraction(3, 5), Fraction(1, 5), 2,
    ]  # fmt: skip


def test_a_subsampled_movie_keeps_its_length(pcenc, make_clip):
    pcenc(make_clip("in.y4m", frames=6), "whole.mp4 -c hevc --preset fast --threads 1")
    pcenc("whole.mp4 half.mp4 -c hevc --preset fast --threads 1 -ts 2")
    with av.open("half.mp4") as movie:
        assert [frame.time for frame in movie.decode(video=0)] == pytest.approx([0, 2 / 30, 4 / 30])


def test_a_cut_among_the_dropped_frames_keeps_the_frame_before_it(pcenc, make_clip):
    clip = make_clip("in.y4m", frames=5)
    clip.write_bytes(clip.read_bytes()[:-9])
    pcenc(clip, "s.hevc -c hevc --preset fast --threads 1 -ts 3", check=False).fails(1, "(2)")
    assert len(decoded("s.hevc")) == 2


def test_pcbench_codes_the_same_frames_however_it_splits_them(planar):
    Path("seq.cfg").write_text(
        "InputFile : in.yuv\nSourceWidth : 32\nSourceHeight : 16\nFrameRate : 30\nInputChromaFormat : 444\n"
        "FramesToBeEncoded : 5\nTemporalSubsampleRatio : 2\nInputColourSpaceConvert : RGBtoGBR\n"
    )
    (point,) = points = study.grid([study.clip("seq.cfg")], [study.variant("hevc", lossless=True)], [32])
    (row,) = study.run(points, "study", metrics=("psnr",), in_process=True, frames_per_run=2)
    assert (row.error, row.frames, row.frame_rate, len(row.runs)) == ("", 3, 15, 2)
    np.testing.assert_array_equal(samples(study.decoded(point, row, "study")), planar[:5:2, [1, 2, 0]])


@pytest.mark.parametrize(
    ("conversion", "coded", "restored"),
    [
        ("RGBtoGBR", [1, 2, 0], [0, 1, 2]),
        ("YCbCrToYCrCb", [0, 2, 1], [0, 1, 2]),
        ("YCbCrtoYYY", [0, 0, 0], [0, 0, 0]),
        ("UNCHANGED", [0, 1, 2], [0, 1, 2]),
    ],
)
def test_planes_are_coded_in_the_order_asked_for(pcenc, planar, conversion, coded, restored):
    command = f"in.yuv s.hevc {RAW} -f 2 --lossless -o rec.yuv --InputColourSpaceConvert={conversion}"
    pcenc(command)
    np.testing.assert_array_equal(samples(decoded("s.hevc")), planar[:2, coded])
    assert Path("rec.yuv").read_bytes() == planar[:2, restored].tobytes()
    pcenc(command, "--OutputInternalColourSpace=1")
    assert Path("rec.yuv").read_bytes() == planar[:2, coded].tobytes()


@pytest.mark.parametrize(
    ("name", "order", "flag"),
    [("in_444.rgb", [0, 1, 2], "--InputColourSpaceConvert=RGBtoGBR"), ("in_gbr.gbr", [1, 2, 0], "")],
)
def test_planar_rgb_plays_in_its_own_colours(pcenc, planar, ffmpeg_exe, name, order, flag):
    planar[:1, order].tofile(name)
    assert pcenc(f"{name} s.hevc {RAW} --lossless -o rec.png {flag}").err == ""
    command = [ffmpeg_exe, *["-v", "error", "-i", "s.hevc", "-pix_fmt", "rgb24", "-f", "rawvideo", "-"]]
    rgb = planar[0].transpose(1, 2, 0)
    assert subprocess.run(command, capture_output=True, check=True).stdout == rgb.tobytes()
    np.testing.assert_array_equal(Image.open("rec.png"), rgb)


@pytest.mark.parametrize(("internal", "order"), [(0, [0, 1, 2]), (1, [1, 2, 0])])
def test_psnrs_come_in_the_order_asked_for(pcenc, planar, internal, order):
    flags = f"--InputColourSpaceConvert=RGBtoGBR --SNRInternalColourSpace={internal}"
    pcenc(f"in.yuv s.hevc {RAW} -f 1 -o rec.yuv --json s.json {flags}")
    errors = np.fromfile("rec.yuv", np.uint8).reshape(3, -1) - planar[0].reshape(3, -1).astype(float)
    summary = json.loads(Path("s.json").read_text())["summary"]
    expected = 10 * np.log10(255**2 / (errors**2).mean(1))[order]
    assert [summary[f"psnr_{plane}"] for plane in "yuv"] == pytest.approx(expected, abs=1e-3)


def test_python_codes_rgb_arrays_as_gbr(coffee):
    data = percodec.encode(coffee[:16, :16], "hevc", qp=4, InputColourSpaceConvert="RGBtoGBR", threads=1)
    (picture,) = percodec.decode_frames(data, threads=1)
    assert np.abs(np.stack(picture.planes, -1) - coffee[:16, :16, [1, 2, 0]].astype(int)).max() <= 2


@pytest.mark.parametrize(("flags", "depth", "shift"), [("", 10, 0), ("--InternalBitDepth=12", 12, 2)])
def test_added_high_bits_leave_the_samples_unscaled(pcenc, planar, flags, depth, shift):
    pcenc(f"in.yuv s.hevc {RAW} -f 1 --lossless --MSBExtendedBitDepth=10 {flags}")
    pictures = decoded("s.hevc")
    assert pictures[0].format.bit_depth == depth
    np.testing.assert_array_equal(samples(pictures), planar[:1].astype(int) << shift)


def test_keys_that_do_not_suit_the_input_are_refused(pcenc, make_clip, photo):
    deep = make_clip("deep.y4m", tags="F30:1 C420p10", depth=10)
    pcenc(deep, "s.hevc --MSBExtendedBitDepth=8", check=False).fails(2, "MSBExtendedBitDepth", "10 bits")
    pcenc(deep, "s.hevc --InputColourSpaceConvert=RGBtoGBR", check=False).fails(2, "needs 4:4:4")
    pcenc(photo, "s.pcv --InputColourSpaceConvert=YCbCrtoYYY", check=False).fails(2, "is RGB")


def test_small_ctus_need_no_other_setting(pcenc, clip):
    assert pcenc(clip, "s.hevc --MaxCUSize=16 --preset fast --threads 1").err == ""
    assert len(decoded("s.hevc")) == 3


@pytest.mark.parametrize("flag", ["--cq 23", "--cq=23", "-cq 23"])
def test_the_quality_flag_of_other_encoders_points_to_ours(pcenc, clip, flag):
    pcenc(clip, f"s.hevc {flag}", check=False).fails(2, "cq", "use -q")


def test_a_bad_config_and_a_conflict_are_told_together(pcenc, clip):
    Path("my.cfg").write_text("PCMEnabledFlag : 1\nSAO : 5\n")
    result = pcenc(clip, "s.hevc -c my.cfg --lossless --bitrate 9", check=False)
    result.fails(2, "line 1: PCMEnabledFlag", "line 2: SAO", "cannot meet a size")


def test_rows_and_strengths_may_follow_their_flags(pcenc):
    row = Path("B 1 2 -6.5 0.25 0 0 1.0 0 0 0 1 1 -1")  # a Path stays one word
    pcenc("--write-config w.cfg --Frame1", row, "--TemporalFilterStrengthFrame8 0.95")
    settings = percodec.Settings.from_config("w.cfg")
    assert (settings.gop_rows[0].model_scale, settings.temporal_filter_strengths) == (0.25, ((8, 0.95),))


@pytest.mark.parametrize(("flag", "scale"), [("", 1023 / 255), ("--VideoFullRange=0", 4)])
def test_rgb_is_scaled_to_more_bits_unless_its_range_is_limited(pcenc, planar, flag, scale):
    pcenc(
        f"in.yuv s.hevc {RAW} -f 1 --lossless --InputColourSpaceConvert=RGBtoGBR --InternalBitDepth=10 {flag}"
    )
    np.testing.assert_array_equal(samples(decoded("s.hevc")), np.rint(planar[:1, [1, 2, 0]] * float(scale)))
