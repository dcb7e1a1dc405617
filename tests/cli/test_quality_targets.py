"""A quality target is met in each scene, by the scores that users would check with."""

import json
import re
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from PIL import Image
from scipy import ndimage

import percodec
from percodec import study
from percodec.perception.ssimulacra2 import ssimulacra2
from percodec.pipeline import picture_target

SCENES = ((0, 40), (40, 30), (70, 30))


@pytest.fixture
def scenes(coffee):
    """Writes a slow pan, a noisy one over other things, and a soft still."""
    ycc, rng = np.asarray(Image.fromarray(coffee).convert("YCbCr")).astype(float), np.random.default_rng(0)
    views = [ycc[:144, 150 + time :][:, :192] for time in range(40)]
    views += [ycc[-144:, 100 - 3 * time :][:, :192] + rng.normal(0, 2, (144, 192, 3)) for time in range(30)]
    views += [ndimage.gaussian_filter(ycc[::-1][50:194, 100:292] / 2 + 64, (0.5, 0.5, 0))] * 30
    planes = ((view[..., 0], view[::2, ::2, 1], view[::2, ::2, 2]) for view in views)
    frames = (b"".join(plane.clip(0, 255).astype(np.uint8).tobytes() for plane in own) for own in planes)
    Path("scenes.y4m").write_bytes(b"FRAME\n".join([b"YUV4MPEG2 W192 H144 F25:1 C420jpeg\n", *frames]))
    return "scenes.y4m"


def ffmpegs_vmaf(ff, decoded, source):
    ff(f"-i {decoded} -i {source} -lavfi libvmaf=log_fmt=json:log_path=vmaf.json -f null -")
    return np.array([own["metrics"]["vmaf"] for own in json.loads(Path("vmaf.json").read_text())["frames"]])


@pytest.mark.parametrize(("output", "target"), [("out.mp4", 92), ("out.pcv", 92)])
def test_each_scene_gets_its_vmaf(pcenc, pcdec, ff, scenes, output, target):
    done = pcenc(f"{scenes} {output} --target-vmaf {target} --json out.json")
    pcdec(f"{output} out.y4m")
    real, report = ffmpegs_vmaf(ff, "out.y4m", scenes), json.loads(Path("out.json").read_text())
    assert not done.err and [(own["first"], own["frames"]) for own in report["scenes"]] == list(SCENES)
    for own in report["scenes"]:
        score = real[own["first"] :][: own["frames"]].mean()
        assert score == pytest.approx(target, abs=2) and own["score"] == pytest.approx(score, abs=0.05)
        assert re.search(rf"{own['first']} to .*QP {own['qp']:5.2f}, VMAF {own['score']:.2f}", done.out)
    assert real.mean() == pytest.approx(target, abs=1.5)
    assert report["summary"]["vmaf"] == pytest.approx(real.mean(), abs=0.05)
    assert np.ptp([own["qp"] for own in report["scenes"]]) > 2


@pytest.mark.parametrize(
    "flags", ["", "--low-delay", "-c hevc_random_access", "--content screen", "--keyint 1"]
)
def test_any_structure_gets_its_ssimulacra2(pcenc, scenes, flags):
    pcenc(f"{flags} --preset fast {scenes} out.bin --target-ssimulacra2 70 --json out.json")
    real = [own["ssimulacra2"] for own in study.compare(scenes, "out.bin", metrics=["ssimulacra2"])]
    assert [own["score"] for own in json.loads(Path("out.json").read_text())["frames"]] == pytest.approx(real)
    assert np.mean(real) == pytest.approx(70, abs=1.5)


@pytest.mark.parametrize("cap", ["", "--max-rate 60"])
def test_threads_resuming_and_a_cluster_change_no_byte(pcenc, scenes, cluster, cap):
    def stop(done, _total):
        if done == 75:
            raise KeyboardInterrupt

    flags = f"--preset fast {scenes} --target-vmaf 90 {cap} --json out.json"
    limit = {"max_rate": 60} if cap else {}
    with pytest.raises(KeyboardInterrupt):
        percodec.encode_file(
            scenes, "c.pcv", preset="fast", target_vmaf=90, resume=True, progress=stop, **limit
        )
    results = set()
    for way in (
        "a.pcv --threads 1",
        "b.pcv --threads 3",
        "c.pcv --resume",
        f"d.pcv --scheduler {cluster.scheduler_address}",
    ):
        assert ("resuming after the 70" in pcenc(f"{flags} {way}").err) == ("resume" in way)
        results.add((Path(way[:5]).read_bytes(), str(json.loads(Path("out.json").read_text())["scenes"])))
    assert len(results) == 1


def test_a_cap_wins_and_is_told_of(pcenc, scenes):
    told = pcenc(f"--preset fast {scenes} out.hevc --target-ssimulacra2 85 --max-rate 40").err
    assert "and not 85 in" in told and "--max-rate holds the quality down" in told
    assert Path("out.hevc").stat().st_size <= 40 * 125 * (4 + 1)


def test_a_target_out_of_reach_is_told_of(pcenc, scenes, photo):
    assert (
        "from frame 70: no QP reaches the target"
        in pcenc(f"--preset fast {scenes} a.pcv --target-vmaf 99.5").err
    )
    assert "only 97.4" in pcenc(f"--preset fast {photo} b.pcv --target-vmaf 99").err
    assert "-cf 444" in pcenc(f"--preset fast {photo} c.heic --target-ssimulacra2 99").err
    Image.new("L", (64, 64), 128).save("flat.png")
    assert "even QP 51 looks better" in pcenc("--preset fast flat.png d.pcv --target-vmaf 50").err


def test_grain_is_left_out_of_the_score(pcenc, scenes):
    scores = []
    for grain in ("0", "auto"):
        pcenc(
            f"--preset fast {scenes} -fs 40 -f 30 {grain}.pcv --grain {grain}",
            "--target-ssimulacra2 55 --json out.json",
        )
        scores.append(json.loads(Path("out.json").read_text())["summary"]["ssimulacra2"])
    shown, plain = (np.array(list(percodec.decode_frames("auto.pcv", grain=grain))) for grain in (100, 0))
    assert (shown != plain).any() and scores[0] == pytest.approx(scores[1], abs=0.3)


def test_a_cut_input_keeps_its_whole_frames(pcenc, scenes):
    Path(scenes).write_bytes(Path(scenes).read_bytes()[: 50 * (192 * 216 + 6)])
    pcenc(f"--preset fast {scenes} out.pcv --target-vmaf 90", check=False).fails(1, "(49)")
    assert len(list(percodec.decode_frames("out.pcv"))) == 49


@pytest.mark.parametrize("output", ["out.pcv", "out.heic"])
def test_a_picture_lands_within_one_in_about_three_encodes(pcenc, coffee, monkeypatch, output):
    tries, decode = [], picture_target.decode_stream
    monkeypatch.setattr(picture_target, "decode_stream", lambda *a, **k: tries.append(0) or decode(*a, **k))
    Image.fromarray(source := coffee[1:, 1:]).save("in.png")
    for target in (45, 65, 78):
        pcenc(f"in.png {output} --target-ssimulacra2 {target} --write-config again.cfg")
        data = Path(output).read_bytes()
        decoded = percodec.decode(data) if output == "out.pcv" else np.asarray(pillow_heif.open_heif(output))
        assert ssimulacra2(source, decoded) == pytest.approx(target, abs=1 if output == "out.pcv" else 1.5)
        pcenc(f"-c again.cfg again{Path(output).suffix} --force")
        assert Path(f"again{Path(output).suffix}").read_bytes() == data
    assert len(tries) <= 10


def test_a_picture_gets_its_vmaf_from_python(coffee):
    source = coffee[50:178, 150:342]
    (decoded,) = percodec.decode_frames(percodec.encode(source, target_vmaf=85))
    (scores,) = study.measure([(percodec.media.from_array(source), decoded)], ["vmaf"])
    assert scores["vmaf"] == pytest.approx(85, abs=1)


def test_bad_targets_are_refused(pcenc, make_clip, clip):
    pcenc(f"{clip} out.pcv --target-vmaf 90 --lossless", check=False).fails(2, "--target-vmaf")
    pcenc(f"{clip} out.pcv --target-vmaf 101", check=False).fails(2, "from 1 to 100")
    pcenc(f"{make_clip('tiny.y4m', height=32)} out.pcv --target-vmaf 90", check=False).fails(1, "under 40x40")


def test_crf_is_the_qp_and_the_last_quality_wins(pcenc, clip):
    pcenc(f"{clip} a.pcv -q 23")
    pcenc(f"{clip} b.pcv --target-vmaf 50 --crf 23")
    assert Path("a.pcv").read_bytes() == Path("b.pcv").read_bytes()
