"""Studies of variants and peers that predict between frames."""

import re
import subprocess
import sys

import imageio_ffmpeg
import numpy as np
import pytest

import percodec
from percodec import SettingsError, study
from percodec.media import open_source
from percodec.study import identity

INTER_PEERS = [name for name, peer in study.PEERS.items() if peer.predicts]


def test_the_first_release_has_no_peer_that_predicts():
    assert set(study.PEERS) - set(INTER_PEERS) == {
        "x265", "x265-ssim", "x265-qp", "libaom", "vvenc", "avif", "jxl"
    }  # fmt: skip


def test_an_inter_variant_is_one_run_with_its_frames_in_display_order(tmp_path, make_clip, run):
    path = make_clip(tmp_path / "a.y4m", frames=9)
    (row,) = run([path], [study.variant("hevc_random_access")], frames_per_run=2)
    with open_source(path) as source:
        pictures = list(source)
    pieces = list(percodec.encode_frames(pictures, "hevc_random_access"))
    assert (len(row.runs), row.bytes) == (1, sum(map(len, pieces)))
    assert [row.frame_bytes[index] for index in (0, 8, 4, 2, 1, 3, 6, 5, 7)] == list(map(len, pieces))
    pairs = zip(pictures, percodec.decode_frames(b"".join(pieces)), strict=True)
    errors = [np.mean((first.planes[0] - second.planes[0].astype(float)) ** 2) for first, second in pairs]
    assert row.frame_metrics["psnr_y"] == pytest.approx(10 * np.log10(255**2 / np.array(errors)))


@pytest.mark.parametrize("name", INTER_PEERS)
def test_inter_peers_predict(tmp_path, make_clip, run, name):
    (row,) = run(
        [make_clip(tmp_path / "a.y4m", 64, 64, frames=6)], [study.peer(name)], [24], frames_per_run=2
    )
    assert (row.error, len(row.runs), len(row.frame_bytes)) == ("", 1, 6)
    assert sum(row.frame_bytes) == pytest.approx(row.bytes, abs=2 * 6)  # AV1's temporal delimiters
    key = np.argmax(row.frame_bytes)  # VVenC opens with leading pictures
    assert row.frame_bytes[key] > row.bytes / 2 and key in np.argsort(row.frame_metrics["psnr_y"])[-2:]
    assert min(row.frame_metrics["psnr_y"]) > 33


def test_the_bytes_of_a_peer_are_in_display_order(tmp_path, make_clip, run):
    """The last frame is new. x265 sends it before the B pictures that it follows."""
    still, other = (make_clip(tmp_path / f"{left}.y4m", 64, 64, left=left).read_bytes() for left in (0, 180))
    (header, first), (_, last) = still.split(b"\n", 1), other.split(b"\n", 1)
    (tmp_path / "a.y4m").write_bytes(header + b"\n" + 3 * first + last)
    (row,) = run([tmp_path / "a.y4m"], [study.peer("x265-inter")])
    assert row.frame_bytes[3] > 3 * max(row.frame_bytes[1:3])


@pytest.mark.parametrize("name", ["x265", "x265-qp"])
def test_runs_of_an_all_intra_peer_join_their_frames(tmp_path, make_clip, run, name):
    (row,) = run([make_clip(tmp_path / "a.y4m", 32, 32, frames=3)], [study.peer(name)], frames_per_run=2)
    assert (len(row.runs), len(row.frame_bytes), sum(row.frame_bytes)) == (2, 3, row.bytes)


@pytest.mark.parametrize(
    ("config", "peer", "frames", "warns"),
    [
        ("hevc_low_delay", "x265-qp", 2, True),
        ("hevc_low_delay", "x265-qp", 1, False),
        ("hevc_low_delay", "x265-inter", 2, False),
        ("hevc", "x265-qp", 2, False),
    ],
)
def test_an_all_intra_peer_beside_an_inter_variant_is_warned_of(
    tmp_path, make_clip, run, config, peer, frames, warns
):
    warnings, path = [], make_clip(tmp_path / "a.y4m", 32, 32, frames=frames)
    run([path], [study.variant(config), study.peer(peer)], warn=warnings.append)
    assert ["the peer x265-qp codes each alone" in text for text in warnings] == [True] * warns


def test_a_passed_level_is_warned_of_once_a_point(tmp_path, make_clip, pcbench):
    arguments = ("run", make_clip(tmp_path / "a.y4m", frames=4), "-c", "hevc", "--qp", "10,50")
    for _ in ("coded", "stored"):
        done = pcbench(*arguments, "--metrics", "psnr_y", "--frames-per-run", 2)
        assert len(re.findall(r"a\.y4m, hevc: level 1 allows 128 kbit/s", done.stderr)) == 1


def test_the_warm_up_loads_every_kernel_that_is_timed(tmp_path, make_clip):
    script = """
import sys
from percodec import Settings, study
from percodec.jit import programs
from percodec.study.coding import OwnCodec

for config in ("hevc_random_access", "hevc_perceptual", "default"):
    settings = Settings.from_config(config, keyint=-1)
    codec = OwnCodec(study.clip(sys.argv[1]), settings)
    codec._warm_up(settings)
    before = len(programs._loaded)
    list(codec.decode(*codec.encode(print)))
    print(len(programs._loaded) - before)
"""
    path = make_clip(tmp_path / "a.y4m", frames=10)
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).split() == ["0"] * 3


def test_workers_need_only_the_same_release_of_ffmpeg(monkeypatch):
    def digests(version):
        monkeypatch.setattr(imageio_ffmpeg, "get_ffmpeg_version", lambda: version)
        return identity.code_digests()

    same = ("n9.0.2-17-g2a571b6068-20260930", "9.0.2-essentials_build-www.gyan.dev", "9.0.1-static", "9.0")
    assert all(digests(version) == digests(same[0]) for version in same)
    assert digests("9.1") != digests("9.0") != digests("4.2.2")
    assert digests("N-121-gabc") != digests("N-122-gdef")


def test_each_frame_is_plotted_at_the_nearest_size(tmp_path, make_clip, run, pcbench):
    variants = [study.variant("hevc_low_delay"), study.variant("hevc", levels=[22, 42, 51])]
    rows = run([make_clip(tmp_path / "a.y4m", frames=5)], variants, [20, 32, 44])
    assert pcbench("report", "study", "--plot-frames", "frames.svg").returncode == 0
    texts = re.findall(r">([^<>]+)</text>", (tmp_path / "frames.svg").read_text("utf-8"))
    nearest = min(rows[3:], key=lambda row: abs(np.log(row.bytes / rows[1].bytes)))
    assert [text for text in texts if text.startswith("QP")] == [
        f"{row.setting}, {row.bytes:,} bytes" for row in (rows[1], nearest)
    ]
    assert {"frame", "bytes", "PSNR-Y (dB)", "hevc_low_delay"} <= set(texts)
    assert "100" in texts and not any("$" in text for text in texts)
    with pytest.raises(SettingsError, match="no chosen clip has ssim"):
        study.plot(rows, "ssim", tmp_path / "other.svg", by_frame=True)


def test_a_container_gives_the_same_points_as_its_frames(tmp_path, make_clip, run, ffmpeg_exe):
    frames, movie = make_clip(tmp_path / "a.y4m", frames=5), tmp_path / "a.mkv"
    subprocess.run([ffmpeg_exe, "-v", "error", "-i", frames, "-c:v", "ffv1", movie], check=True)
    first, second = run([frames, movie], [study.variant("hevc")], frames_per_run=2)
    assert (second.error, second.frames) == ("", 5)
    assert second.frame_metrics == first.frame_metrics


def test_a_folder_gives_its_containers_unless_it_has_plainer_sources(tmp_path, make_clip):
    make_clip(tmp_path / "b.mkv", frames=2)
    assert [clip.name for clip in study.find_clips([tmp_path])] == ["b.mkv"]
    make_clip(tmp_path / "a.y4m", frames=2)
    assert [clip.name for clip in study.find_clips([tmp_path])] == ["a.y4m"]


def test_a_stated_layout_holds_for_coding_and_for_measuring(tmp_path, make_clip):
    make_clip(tmp_path / "a.nv12", frames=2).rename(tmp_path / "a_64x48.yuv")
    clips = [
        study.clip(tmp_path / "a_64x48.yuv", input_layout="nv12"),
        study.clip(make_clip(tmp_path / "b_64x48.yuv", frames=2)),
    ]
    points = study.grid(clips, [study.variant("hevc")], [32])
    interleaved, planar = study.run(points, tmp_path / "study", metrics=["psnr"], in_process=True)
    assert (interleaved.bytes, interleaved.metrics) == (planar.bytes, planar.metrics)
