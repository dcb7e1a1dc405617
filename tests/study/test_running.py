import csv
import io
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import percodec
from percodec import Chroma, Display, SettingsError, study
from percodec.media import open_source
from percodec.pipeline import identity as digests
from percodec.study import coding


def streams(row, folder):
    return b"".join((folder / "study/points" / f"{key}.bin").read_bytes() for key in row.runs)


def test_a_row_describes_the_stream_that_the_library_writes(tmp_path, make_clip, run):
    path = make_clip(tmp_path / "a.y4m", frames=2)
    (row,) = run([path], [study.variant("hevc", sao=False)], [30])
    with open_source(path) as source:
        expected = b"".join(percodec.encode_frames(source, config="hevc", sao=False, qp=30))
    assert streams(row, tmp_path) == expected
    assert (row.variant, row.setting, row.frames, row.bytes) == ("hevc sao=False", "QP 30", 2, len(expected))
    assert (row.bpp, row.kbps) == pytest.approx((8 * row.bytes / (2 * 64 * 48), 8 * row.bytes * 15 / 1000))
    assert sum(count * int(size) ** 2 for size, count in row.counts["cu_sizes"].items()) == 2 * 64 * 48
    assert study.load_rows(tmp_path / "study") == [row]


def test_runs_of_frames_join_into_one_stream(tmp_path, make_clip, run, ffmpeg_exe):
    path = make_clip(tmp_path / "a.y4m", frames=5)
    (whole,), (split,) = run([path], frames_per_run=0), run([path], frames_per_run=2)
    assert (len(whole.runs), len(split.runs), split.frames) == (1, 3, 5)
    assert (split.metrics, split.counts) == (whole.metrics, whole.counts)
    command = [ffmpeg_exe, "-v", "error", "-f", "hevc", "-i", "-", "-f", "rawvideo", "-"]
    shown = subprocess.run(command, input=streams(split, tmp_path), capture_output=True, check=True).stdout
    point = study.Point(study.clip(path), study.variant("hevc"), 32)
    pictures = study.decoded(point, whole, tmp_path / "study")
    assert shown == b"".join(plane.tobytes() for picture in pictures for plane in picture.planes)


def test_other_axes(tmp_path, make_clip, run):
    variants = [
        study.variant("hevc", label="size", axis="target_size", levels=[2000]),
        study.variant("paper_wq", axis="zeta", levels=[1, 4]),
    ]
    size, fine, coarse = run([make_clip(tmp_path / "a.y4m", frames=3)], variants, frames_per_run=2)
    assert (len(size.runs), size.bytes) == (1, pytest.approx(2000, rel=0.03))
    assert (fine.setting, fine.bytes > coarse.bytes) == ("Zeta 1", True)


def test_a_point_is_known_by_content_and_resolved_settings(tmp_path, make_clip, run, encodes):
    path = make_clip(tmp_path / "a.y4m")
    first = run([path])
    assert (run([path]), len(encodes)) == (first, 1)
    run([shutil.copy(path, tmp_path / "renamed.y4m")], [study.variant("hevc", SAO="1")])
    assert len(encodes) == 1
    run([path], [study.variant("hevc", sao=False)])
    assert len(encodes) == 2
    assert run([make_clip(path, left=100)])[0].bytes != first[0].bytes
    assert len(encodes) == 3


def test_a_point_is_known_by_the_files_that_its_settings_name(tmp_path, make_clip, run, encodes):
    path, plugin, config = make_clip(tmp_path / "a.y4m"), tmp_path / "plugin.py", tmp_path / "own.cfg"
    for count, (code, sao) in enumerate([("", 1), ("# changed", 1), ("# changed", 0)], 1):
        plugin.write_text(code)
        config.write_text(f"Profile : main\nSAO : {sao}\n")
        run([path], [study.variant(config, plugins=str(plugin))])
        assert len(encodes) == count


def test_a_point_is_known_by_the_code(tmp_path, make_clip, run, encodes, monkeypatch):
    package = shutil.copytree(
        digests.PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(digests, "PACKAGE", package)
    arguments = [make_clip(tmp_path / "a.y4m")], [study.variant("hevc"), study.peer("x265")]
    run(*arguments)
    for name, expected in (("study/plots.py", []), ("encoder/picture.py", ["OwnCodec"])):
        encodes.clear()
        with (package / name).open("a") as file:
            file.write("# changed\n")
        run(*arguments)
        assert encodes == expected


def test_another_metric_or_display_encodes_nothing_again(tmp_path, make_clip, run, encodes):
    paths = [make_clip(tmp_path / "a.y4m")]
    (first,), (second,) = run(paths), run(paths, metrics=["psnr", "std"])
    (near,) = run(paths, metrics=["std"], display=Display(viewing_distance=900))
    assert second.metrics == first.metrics | {"std": second.metrics["std"]}
    assert (near.metrics["std"] != second.metrics["std"], len(encodes)) == (True, 1)


@pytest.mark.parametrize("suffix", ["json", "bin"])
def test_damaged_stored_work_is_done_again(tmp_path, make_clip, run, encodes, suffix):
    paths = [make_clip(tmp_path / "a.y4m")]
    (first,) = run(paths)
    stored = tmp_path / "study/points" / f"{first.runs[0]}.{suffix}"
    stored.write_bytes(stored.read_bytes()[:-5])
    assert (run(paths)[0].metrics, len(encodes)) == (first.metrics, 2)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: [replace(p, planes=(*p.planes[:2], p.planes[2] ^ 1))], "does not match the encoder"),
        (lambda p: [], "gave 0 frames for 1"),
        (lambda p: [p, p], "gave 2 frames for 1"),
    ],
)
def test_a_decoder_that_differs_fails_the_point(tmp_path, make_clip, run, monkeypatch, spoil, message):
    decode, paths = coding.OwnCodec.decode, [make_clip(tmp_path / "a.y4m")]
    with monkeypatch.context() as patch:
        patch.setattr(coding.OwnCodec, "decode", lambda *a: (q for p in decode(*a) for q in spoil(p)))
        assert message in run(paths)[0].error
    assert run(paths)[0].error == ""


def test_a_cut_input_fails_its_points(tmp_path, make_clip, run):
    path = make_clip(tmp_path / "a.y4m", frames=3)
    path.write_bytes(path.read_bytes()[:-100])
    assert "a.y4m" in run([path], frames_per_run=1)[0].error


def test_one_name_cannot_mean_two_variants(tmp_path, make_clip, run):
    with pytest.raises(SettingsError, match="two variants are labelled x"):
        run([make_clip(tmp_path / "a.y4m")], [study.variant("hevc", label="x"), study.variant(label="x")])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse these file names")
def test_names_stay_text_in_the_csv(tmp_path, make_clip, run):
    names = {
        "=1+1.png": "'=1+1.png",
        " @a.png": "' @a.png",
        'a,"b"\nç.png': 'a,"b"\\nç.png',
        "\udcff.png": "\\udcff.png",
    }
    run([make_clip(tmp_path / name) for name in names])
    rows = csv.DictReader(io.StringIO((tmp_path / "study/results.csv").read_text("utf-8")))
    assert [(row["clip"], row["error"]) for row in rows] == [(cell, "") for cell in names.values()]


@pytest.mark.parametrize("name", study.PEERS)
def test_peers_code_odd_sequences_and_stills(tmp_path, make_clip, run, name):
    paths = [make_clip(tmp_path / "a.y4m", 33, 17, frames=2), make_clip(tmp_path / "b.png", 32, 32)]
    fine, coarse, *stills = run(paths, [study.peer(name)], [24, 44], warn=lambda _: None)
    assert [row.error for row in (fine, coarse, *stills)] == [""] * 4
    assert fine.bytes > coarse.bytes and fine.metrics["psnr_y"] > coarse.metrics["psnr_y"] + 3
    assert min(stills[0].metrics.values()) > 34 and min(fine.metrics.values()) > 34


@pytest.mark.parametrize("name", ["x265", "x265-qp", "libaom"])
def test_peers_code_every_frame_of_a_sequence_alike(tmp_path, make_clip, run, name):
    one = make_clip(tmp_path / "one.y4m", 32, 32)
    header, frame = one.read_bytes().split(b"\n", 1)
    (tmp_path / "three.y4m").write_bytes(header + b"\n" + 3 * frame)
    single, repeated = run([one, tmp_path / "three.y4m"], [study.peer(name)])
    assert repeated.metrics == pytest.approx(single.metrics)
    assert repeated.bytes == pytest.approx(3 * single.bytes, rel=0.1)


@pytest.mark.parametrize("format", [{"bit_depth": 10, "chroma": Chroma.YUV422}, {"chroma": Chroma.MONO}])
def test_peers_keep_the_levels_of_other_formats(tmp_path, make_clip, run, format):
    path = make_clip(tmp_path / "a.y4m", 32, 32, full_range=True, **format)
    rows = run([path], [study.peer("x265"), study.peer("libaom")], [10], metrics=["psnr_y", "psnr_hvs"])
    assert np.min([[row.metrics["psnr_y"], row.metrics["psnr_hvs"]] for row in rows]) > 46


def test_a_peer_that_drops_chroma_says_so(tmp_path, make_clip, run):
    warnings = []
    run([make_clip(tmp_path / "a.png", 16, 16)], [study.peer("vvenc")], [44], warn=warnings.append)
    assert len(warnings) == 1 and "a.png, vvenc: the peer codes" in warnings[0]
