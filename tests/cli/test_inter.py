"""pcenc and pcdec on clips that are predicted between frames."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from percodec import Settings

FRAME_BYTES = 64 * 48 * 3 // 2
RANDOM_ACCESS_ORDER = [0, 8, 4, 2, 1, 3, 6, 5, 7]
STOCK = {
    "randomaccess_main": ("hevc_random_access", "B"),
    "randomaccess_main10": ("hevc_random_access", "B"),
    "lowdelay_main": ("hevc_low_delay", "B"),
    "lowdelay_P_main": ("hevc_low_delay", "P"),
}


def logged(log):
    """Each picture's POC, type, QP and bits."""
    lines = re.findall(r"^POC +(\d+) TId: \d \( (\w)-SLICE, nQP \d+ QP (\d+) \) +(\d+) bits", log, re.M)
    return [(int(poc), kind, int(qp), int(bits)) for poc, kind, qp, bits in lines]


def ffmpeg_samples(exe, name):
    command = [
        exe,
        "-v",
        "error",
        "-f",
        "hevc",
        "-i",
        name,
        "-fps_mode",
        "passthrough",
        "-f",
        "rawvideo",
        "-",
    ]
    return subprocess.run(command, capture_output=True, check=True).stdout


@pytest.mark.parametrize("name", STOCK)
def test_stock_hm_configs_work_unchanged(pcenc, pcdec, make_clip, shared_data, ffmpeg_exe, name):
    path, (shipped, kind) = shared_data / "hm-configs" / f"hm16_{name}.cfg", STOCK[name]
    done = pcenc("-c", path, "-i", make_clip("in.y4m", 11), "-q 32 -b str.bin -o rec.yuv")
    pcdec("-b str.bin -o out.yuv")
    assert (
        ffmpeg_samples(ffmpeg_exe, "str.bin") == Path("rec.yuv").read_bytes() == Path("out.yuv").read_bytes()
    )
    assert [line[1] for line in logged(done.out)] == ["I", *kind * 10]
    stock, ours = Settings.from_config(path), Settings.from_config(shipped)
    assert stock.gop_rows == tuple(row._replace(type=kind) for row in ours.gop_rows)
    for setting in ("keyint", "refresh_type", "search_range", "amp", "inter_tu_levels", "merge_candidates"):
        assert getattr(stock, setting) == getattr(ours, setting), setting


def test_the_log_is_in_coding_order_and_the_files_in_display_order(pcenc, pcdec, make_clip):
    source = np.fromfile(make_clip("in_192x32.yuv", 9, 192, 32), np.uint8).reshape(9, -1)[:, : 192 * 32]
    done = pcenc(
        "-c hevc_random_access in_192x32.yuv out.hevc -q 22 -o rec.yuv --json log.json",
        "--prediction p%d.png --VideoFullRange=1",
    )
    lines, frames = logged(done.out), json.loads(Path("log.json").read_text())["frames"]
    assert [line[0] for line in lines] == RANDOM_ACCESS_ORDER
    assert [line[2] for line in lines] == [22, 23, 24, 25, 26, 26, 25, 26, 26]
    assert [(each["frame"], each["type"], each["qp"], 8 * each["bytes"]) for each in frames] == sorted(lines)
    assert re.findall(r"^ ?(\w) Slices-+\n.*\n\s+(\d+)", done.out, re.M) == [("I", "1"), ("B", "8")]

    def nearest(luma):
        return np.square(source - luma.ravel().astype(float)).sum(1).argmin()

    recon = np.fromfile("rec.yuv", np.uint8).reshape(9, -1)[:, : 192 * 32]
    maps = [np.asarray(Image.open(path)) for path in sorted(Path().glob("p?.png"))]
    assert list(map(nearest, recon)) == list(map(nearest, maps)) == list(range(9))
    pcdec("out.hevc out.yuv")
    assert Path("out.yuv").read_bytes() == Path("rec.yuv").read_bytes()


def test_the_block_map_shows_kinds_of_prediction_and_vectors(pcenc, make_clip):
    """The clip moves left by five samples a frame, so vectors point five to the right."""
    pcenc("-c hevc_low_delay", make_clip("in.y4m", 2, 128, 96), "out.hevc --block-map m%d.png")
    key, predicted = (np.asarray(Image.open(path)).astype(int) for path in sorted(Path().glob("m?.png")))

    def on_a_vector(picture):
        return (picture == (255, 40, 40)).all(2) | (picture == 255).all(2)

    lines = on_a_vector(predicted)[8::16, : 7 * 16].reshape(-1, 16)
    assert not on_a_vector(key).any()
    assert np.mean([np.flatnonzero(line).tolist() == list(range(8, 14)) for line in lines]) > 0.8
    # Half of a tint lies on grey, so red less green and blue less green tell the tints apart.
    tints = {tuple(pair) for pair in (predicted[..., ::2] - predicted[..., 1:2]).reshape(-1, 2)}
    assert {(-55, 0), (12, -115)} <= tints  # skip, and a vector that is sent


@pytest.mark.parametrize("options", ["-c hevc_random_access", "-c hevc_low_delay", "-c hevc --keyint 100"])
@pytest.mark.parametrize("whole", [1, 6, 11])
def test_a_cut_input_keeps_its_whole_frames(pcenc, pcdec, make_clip, options, whole):
    path = make_clip("in.y4m", whole + 1)
    path.write_bytes(path.read_bytes()[:-100])
    pcenc(options, "in.y4m out.hevc -o rec.yuv", check=False).fails(1, f"whole frames before it ({whole})")
    pcdec("out.hevc out.yuv")
    assert Path("out.yuv").read_bytes() == Path("rec.yuv").read_bytes()
    assert Path("out.yuv").stat().st_size == whole * FRAME_BYTES


def test_keyint_and_low_delay(pcenc, make_clip):
    make_clip("in.y4m", 10)
    reordered = logged(pcenc("-c hevc in.y4m out.hevc --keyint 5").out)
    in_order = logged(pcenc("-c hevc in.y4m out.hevc --keyint 5 --low-delay").out)
    assert [line[0] for line in in_order] == list(range(10)) != [line[0] for line in reordered]
    for lines in (reordered, in_order):
        assert [poc for poc, kind, *_ in lines if kind == "I"] == [0, 5]


@pytest.mark.parametrize("profile", ["native", "hevc"])
def test_a_config_written_by_the_first_release_codes_each_frame_alone(pcenc, clip, profile):
    """Its --write-config wrote Base, and then every setting that it had; KeyInt was not one."""
    pcenc("-c", "default" if profile == "native" else "hevc_perceptual", "--write-config all.cfg")
    text, count = re.subn(r"# Prediction between frames\n(.+\n)+", "", Path("all.cfg").read_text())
    assert count == 1 and "KeyInt" not in text
    Path("old.cfg").write_text(text)
    assert [line[1] for line in logged(pcenc("-c old.cfg -i", clip, "-b out.bin").out)] == ["I"] * 3


@pytest.mark.parametrize(
    "options", ["--Profile=main", "--Profile=hevc", "-c hevc", "-c paper_anchor", "-c texture_ssim"]
)
def test_bare_profiles_and_the_papers_configs_code_each_frame_alone(pcenc, clip, options):
    log = pcenc(options, clip, "out.hevc").out
    assert [line[1] for line in logged(log)] == ["I"] * 3
    assert "each coded alone; -c hevc_perceptual" in log


def test_a_written_config_repeats_an_inter_encode(pcenc, make_clip):
    pcenc("-c hevc_random_access", make_clip("in.y4m", 10), "first.hevc --write-config all.cfg")
    pcenc("-c all.cfg -b second.hevc")
    assert Path("first.hevc").read_bytes() == Path("second.hevc").read_bytes()


def test_a_bad_gop_table_is_named_before_any_work(pcenc, clip):
    Path("bad.cfg").write_text("IntraPeriod : 8\nGOPSize : 2\nFrame1 : B 2 1 0.5 0 0 0 1 1 -2\n")
    pcenc("-c bad.cfg", clip, "out.hevc", check=False).fails(2, "no Frame2")
    assert not Path("out.hevc").exists()
