"""The commands on sound input."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import percodec
from percodec.settings.config_file import shipped_names

FRAME_BYTES = 64 * 48 * 3 // 2
POC_LINE = (
    r"POC [ \d]{4} TId: 0 \( I-SLICE, nQP 32 QP 32 \) ([ \d]{10}) bits "
    r"\[Y (\d+\.\d{4}) dB    U (\d+\.\d{4}) dB    V (\d+\.\d{4}) dB\] \[ET [ \d]{5} \] "
    r"\[StD [\d.]+\] \[SSIM 0\.\d+\]"
)


def same(first, second):
    return Path(first).read_bytes() == Path(second).read_bytes()


@pytest.mark.parametrize("config", shipped_names())
def test_pcdec_gives_the_reconstruction(pcenc, pcdec, clip, config):
    pcenc("-c", config, "-q 30 -i clip.y4m -b str.bin -o rec.y4m")
    pcdec("-b str.bin -o dec.y4m")
    assert same("rec.y4m", "dec.y4m")


@pytest.mark.parametrize("config", ["default", "hevc"])
@pytest.mark.parametrize(
    "tags", ["", "F30000:1001 It A4:3 C420mpeg2 XCOLORRANGE=FULL", "F0:0 A0:0 C420paldv"]
)
def test_y4m_tags_come_back(pcenc, pcdec, make_clip, config, tags):
    pcenc("-c", config, make_clip("in.y4m", 2, 18, 10, tags), "str.bin -o rec.y4m")
    pcdec("str.bin dec.y4m")
    assert same("rec.y4m", "dec.y4m")
    header = Path("dec.y4m").read_bytes().split(b"\n")[0].decode().split()
    assert {tag for tag in tags.split() if "0:0" not in tag} | {"W18", "H10"} <= set(header)


def test_the_log_is_laid_out_as_hm_does(pcenc, make_clip):
    log = pcenc("-c hevc", make_clip("in.yuv"), "-wdt 64 -hgt 48 -fr 50 -b str.bin -o rec.yuv").out
    source, recon = (np.fromfile(name, np.uint8).reshape(3, -1) for name in ("in.yuv", "rec.yuv"))
    planes = [slice(0, 3072), slice(3072, 3840), slice(3840, None)]
    psnrs = [
        [peak_signal_noise_ratio(a[p], b[p]) for p in planes] for a, b in zip(source, recon, strict=True)
    ]
    rows = np.array(re.findall(f"^{POC_LINE}$", log, re.MULTILINE), float)
    size = os.path.getsize("str.bin")
    assert rows[:, 1:] == pytest.approx(np.array(psnrs), abs=1e-4)
    assert rows[:, 0].sum() == 8 * size
    means = "".join(f"   {x:.4f}" for x in (*np.mean(psnrs, 0), peak_signal_noise_ratio(source, recon)))
    kbps = 8 * size * 50 / 3000
    assert (
        "SUMMARY --------------------------------------------------------\n"
        "\tTotal Frames |   Bitrate     Y-PSNR    U-PSNR    V-PSNR    YUV-PSNR\n"
        f"\t        3    a {kbps:12.4f}{means}\n"
    ) in log
    assert re.search(
        rf"Bytes written to file: {size} \({kbps:.3f} kbps\)\n Total Time: [ \d.]{{12}} sec.\n$", log
    )
    assert "Mean StD" in log and "CU sizes  : 64 32 16 8\n" in log


def test_the_log_shows_sizes_qp_and_zeta(pcenc, clip):
    log = pcenc("-c paper_wq clip.y4m out.pcv -f 1").out
    assert "CU sizes  : 32 16\n" in log and re.search(r"QP \d+, zeta 2\.5", log)
    assert "from 4 picture heights, pixels of 0.278 mm, 0.3 to 150 cd/m2" in log


@pytest.mark.parametrize("name", ["out.pcv", "out.hevc"])
def test_zeta_is_a_quality_without_the_jnd_quantiser_too(pcenc, clip, name):
    qps = [re.search(r"QP (\d+), zeta", pcenc(clip, name, "-f 1 --zeta", zeta).out)[1] for zeta in (2, 30)]
    assert int(qps[0]) < 32 < int(qps[1])
    pcenc(clip, f"by_qp_{name} -f 1 --zeta 2 -q", qps[1])
    assert same(name, f"by_qp_{name}")


def test_the_log_and_info_name_the_native_tools(pcenc, pcdec, photo):
    log, info = pcenc(photo, "out.pcv --content screen").out, pcdec("--info out.pcv").out
    logged, listed = (set(re.search(r"Tools +: (.*)", text)[1].split()) for text in (log, info))
    native = "entropy trellis curve fine_prediction chroma_from_luma sine_transforms thin_template"
    assert (
        logged
        == listed
        >= {*native.split(), "block_copy", "large_skip", "restoration", "deep_restoration", "transform_skip"}
    )
    assert "from 750 mm" in log


@pytest.mark.parametrize(("content", "is_on"), [("photo", False), ("screen", True)])
def test_auto_switches_go_by_the_content(pcenc, photo, content, is_on):
    sequence = json.loads(pcenc(photo, "out.hevc --json - --content", content).out)["sequence"]
    assert (sequence["sao"], sequence["transform_skip"]) == (is_on, is_on)


def test_json_has_each_frame_and_the_log_has_the_users_psnr(pcenc, pcdec, make_clip):
    result = pcenc(make_clip("in_64x48_30.yuv"), "out.pcv -o rec.yuv --json enc.json --quiet")
    assert result.out == ""
    report = json.loads(Path("enc.json").read_text())
    source, recon = (
        np.fromfile(name, np.uint8, 3072).reshape(48, 64) for name in ("in_64x48_30.yuv", "rec.yuv")
    )
    first = report["frames"][0]
    assert first["psnr_y"] == pytest.approx(peak_signal_noise_ratio(source, recon))
    assert first["ssim"] == pytest.approx(percodec.ssim(source, recon))
    display = percodec.Display(viewing_distance=750)  # the default config's
    assert first["std"] == pytest.approx(percodec.std(source, recon, display=display))
    assert sum(first["bits"].values()) == 8 * first["bytes"]
    assert sum(int(size) ** 2 * count for size, count in first["cu_sizes"].items()) == 64 * 48
    assert first["modes"] and len(report["frames"]) == report["summary"]["frames"] == 3
    assert report["summary"]["bytes"] == os.path.getsize("out.pcv")
    decoded = json.loads(pcdec("out.pcv --json -").out)
    assert [frame["qp"] for frame in decoded["frames"]] == [frame["qp"] for frame in report["frames"]]
    assert decoded["sequence"] == report["sequence"]


@pytest.mark.parametrize("options", ["-c paper_wq --zeta 3", "-c hevc --SAO=0 -fs 1", "--target-size 900"])
def test_a_written_config_reproduces_the_stream(pcenc, clip, options):
    pcenc(options, "clip.y4m first.bin --write-config all.cfg")
    pcenc("-c all.cfg second.bin")
    assert same("first.bin", "second.bin")


@pytest.mark.parametrize("suffix", [".pcv", ".hevc", ".heic"])
@pytest.mark.parametrize("options", ["", "--zeta 4 --content screen --preset fast", "--target-size 1200"])
def test_a_written_config_keeps_what_the_name_implied(pcenc, photo, options, suffix):
    pcenc(photo, f"first{suffix} --write-config all.cfg", options)
    for name in (f"second{suffix}", "third.bin"):
        pcenc("-c all.cfg", name)
        assert same(f"first{suffix}", name)


@pytest.mark.parametrize("frames", [1, 5])
@pytest.mark.parametrize("config", ["default", "hevc"])
def test_threads_never_change_a_byte(pcenc, pcdec, make_clip, config, frames):
    make_clip("in.y4m", frames, 200, 136)
    for threads in (1, 3):
        pcenc(f"-c {config} --WaveFrontSynchro in.y4m {threads}.bin --threads {threads}")
        pcdec(f"1.bin {threads}.yuv --threads {threads}")
    assert same("1.bin", "3.bin") and same("1.yuv", "3.yuv")


@pytest.mark.parametrize(
    ("options", "depth_in", "depth_out"),
    [("", 8, 8), ("", 10, 10), ("-c hevc", 10, 10), ("-c hevc --InternalBitDepth=10", 8, 10)],
)
def test_bit_depths(pcenc, pcdec, make_clip, options, depth_in, depth_out):
    pcenc(options, make_clip(f"in_64x48_30_{depth_in}bit.yuv", 1, depth=depth_in), "str.bin -o rec.yuv")
    pcdec("str.bin dec.yuv")
    assert same("rec.yuv", "dec.yuv")
    assert os.path.getsize("dec.yuv") == FRAME_BYTES * (1 + (depth_out > 8))
    pcdec("str.bin deep.yuv -d 12")
    samples = np.fromfile("dec.yuv", "<u2" if depth_out > 8 else "u1")
    exact = np.fromfile("deep.yuv", "<u2") / 2 ** (12 - depth_out)
    most = 0.75 if "dither" in pcdec("--info str.bin").out else 0.5
    assert np.abs(np.minimum(exact, 2**depth_out - 1) - samples).max() <= most  # the top cannot round up


def test_a_profile_that_is_too_small_is_refused(pcenc, make_clip):
    deep = make_clip("in.y4m", 1, tags="C420p10", depth=10)
    pcenc(deep, "out.hevc --Profile=main", check=False).fails(2, "allows 8 bits", "--Profile=hevc")


@pytest.mark.parametrize("name", ["out.pcv", "out.hevc"])
def test_a_png_comes_back(pcenc, pcdec, photo, name):
    pcenc(photo, name, "-q 12 -o rec.png")
    pcdec(name, "back.png")
    assert same("rec.png", "back.png")
    assert peak_signal_noise_ratio(np.asarray(Image.open(photo)), np.asarray(Image.open("back.png"))) > 35


def test_ffmpeg_shows_a_png_in_its_colours(pcenc, photo, ffmpeg_exe):
    pcenc(photo, "out.hevc -q 12")
    subprocess.run([ffmpeg_exe, *["-v", "error", "-i", "out.hevc", "back.png"]], check=True)
    assert peak_signal_noise_ratio(np.asarray(Image.open(photo)), np.asarray(Image.open("back.png"))) > 35


def test_odd_420_sizes(pcenc, pcdec, make_clip):
    make_clip("in.y4m", 1, 17, 1)
    pcenc("in.y4m out.hevc", check=False).fails(2, "odd size")
    pcenc("in.y4m out.pcv")
    pcdec("out.pcv out.yuv")
    assert os.path.getsize("out.yuv") == 17 + 2 * 9


@pytest.mark.parametrize("name", ["out.pcv", "out.hevc"])
def test_lossless_gives_the_same_rgb(pcenc, pcdec, photo, name):
    assert "Y 999.9900 dB" in pcenc("--lossless", photo, name).out
    pcdec(name, "back.png")
    assert np.array_equal(Image.open(photo), Image.open("back.png"))


def test_alpha_is_kept_or_its_loss_is_told(pcenc, pcdec, coffee):
    rgba = np.dstack([coffee[:20, :30], coffee[100:120, 100:130, 1]])
    Image.fromarray(rgba).save("in.png")
    assert "alpha is dropped" in pcenc("in.png out.hevc --quiet").err
    pcenc("in.png out.pcv")
    pcdec("out.pcv back.png")
    assert np.array_equal(np.asarray(Image.open("back.png"))[..., 3], rgba[..., 3])


def test_numbered_frames(pcenc, pcdec, coffee):
    for index in range(3):
        Image.fromarray(coffee[:16, index : index + 16]).save(f"f{index:03d}.png")
    pcenc("f%03d.png out.pcv")
    pcdec("out.pcv frame_%04d.png")
    assert sorted(map(str, Path().glob("frame_*"))) == [f"frame_000{n}.png" for n in (1, 2, 3)]


def test_cf_describes_raw_input_that_nothing_else_does(pcenc, coffee):
    coffee[:16, :16].transpose(2, 0, 1).tofile("in.yuv")
    result = pcenc("-i in.yuv -wdt 16 -hgt 16 -cf 444 -b str.bin")
    assert "is read as 444" in result.err and result.out.count("POC") == 1
    result = pcenc("-i in.yuv -wdt 16 -hgt 16 -cf 444 --InputChromaFormat=420 -b str.bin")
    assert "warning" not in result.err and result.out.count("POC") == 2


def test_info_and_joined_streams(pcenc, pcdec, clip):
    pcenc("-c paper_wq clip.y4m a.pcv")
    pcenc("-c hevc clip.y4m b.hevc -f 2")
    Path("both.bin").write_bytes(Path("a.pcv").read_bytes() + Path("b.hevc").read_bytes())
    text = pcdec("--info both.bin").out
    expected = ["native", "64x48 8-bit 4:2:0, 30 frames/s", "template", "standard HEVC, Main,", "Frames: 5"]
    assert [words for words in expected if words not in text] == []
    pcdec("both.bin out.yuv")
    assert os.path.getsize("out.yuv") == 5 * FRAME_BYTES


def test_maps(pcenc, clip):
    options = "--prediction p%d.png --block-map blocks.png --std-map std.png"
    assert "first frame only" in pcenc("-c hevc -q 22 clip.y4m out.hevc -o rec%d.png", options).err
    pcenc("-c hevc -q 45 clip.y4m out.hevc -f 1 --std-map coarse.png")
    prediction, recon = (np.asarray(Image.open(name).convert("L")) for name in ("p3.png", "rec3.png"))
    assert 15 < peak_signal_noise_ratio(recon, prediction) < 45
    edges = ~np.asarray(Image.open("blocks.png")).any(axis=2)
    assert edges.shape == (48, 64) and edges[0].all() and edges[:, 0].all() and not edges[1::8, 1::8].any()
    assert np.asarray(Image.open("coarse.png")).mean() > np.asarray(Image.open("std.png")).mean()


def test_the_block_map_tells_the_native_modes_apart(pcenc):
    tiles = np.random.default_rng(0).integers(2, size=(12, 12, 12), dtype=np.uint8) * 200
    order = np.random.default_rng(1).integers(12, size=(8, 8))
    order[4:] = 0  # the surroundings foretell these tiles, and not the others
    Image.fromarray(np.block([[tiles[index] for index in row] for row in order])).save("in.png")
    result = pcenc("in.png out.pcv --content screen --block-map map.png -o rec.png --json -")
    assert {"thin_template", "copy"} <= set(json.loads(result.out)["frames"][0]["modes"])
    drawn, luma = (np.asarray(Image.open(name), int) for name in ("map.png", "rec.png"))
    tints = (2 * drawn - luma[..., None]).reshape(-1, 3)
    violet, white, magenta = (130, 0, 200), (255, 255, 255), (255, 0, 255)
    found = [(np.abs(tints - tint) <= 3).all(1).any() for tint in (violet, white, magenta)]
    assert found == [True, True, False]


@pytest.mark.parametrize("config", ["default", "hevc", "hevc_perceptual"])
@pytest.mark.parametrize(
    ("options", "size"), [("--target-size 4k", 4000), ("--bitrate 200", 2500), ("--bitrate 0.1M", 1250)]
)
def test_rate_control(pcenc, make_clip, config, options, size):
    assert "warning" not in pcenc(make_clip("in.y4m", 3, 192, 128), "out.bin -c", config, options).err
    assert os.path.getsize("out.bin") == pytest.approx(size, rel=0.02)


def test_rate_control_says_why_it_cannot(pcenc, clip, photo):
    assert "even QP 51" in pcenc("clip.y4m out.pcv --target-size 10").err
    assert "consider --lossless" in pcenc("clip.y4m out.pcv --target-size 1M").err
    pcenc(photo, "out.pcv --bitrate 100", check=False).fails(2, "frame rate")


@pytest.mark.parametrize(("era", "config"), [("hm16", "main"), ("hm16", "main10"), ("hm6", "main")])
def test_stock_hm_configs(pcenc, shared_data, ffmpeg_exe, era, config):
    configs = shared_data / "hm-configs"
    arguments = ["-c", configs / f"{era}_intra_{config}.cfg", "-c", configs / f"{era}_BasketballPass.cfg"]
    result = pcenc(*arguments, "-fs 4 -i", shared_data / "clips/BasketballPass_416x240_50.yuv")
    assert "500 frames were asked for" in result.err and "only 1" in result.err
    subprocess.run([ffmpeg_exe, *["-v", "error", "-f", "hevc", "-i", "str.bin", "dec.yuv"]], check=True)
    assert same("rec.yuv", "dec.yuv")


def test_compile_needs_no_files(pcenc, pcdec):
    assert "are compiled" in pcenc("--compile").err and "are compiled" in pcdec("--compile").err
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("options", "offsets"),
    [("", [0, 0]), ("--ChromaQP=24", [4, 4]), ("--ChromaQpOffset=2 -crqpofs -3", [2, -3])],
)
def test_chroma_follows_the_qp_unless_it_is_set(pcenc, pcdec, clip, options, offsets):
    pcenc("-c hevc -q 20 -f 1 clip.y4m out.hevc", options)
    sequence = json.loads(pcdec("--info out.hevc --json -").out)["sequence"]
    assert [sequence["cb_qp_offset"], sequence["cr_qp_offset"]] == offsets
