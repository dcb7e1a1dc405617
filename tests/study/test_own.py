"""A researcher's own metrics and peers, and the metrics of other projects."""

import csv
import json
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from playback import pictures
from players import ffmpeg

import percodec
from percodec import study

PLUGIN = '''
import numpy as np
from percodec import study

def worst(original, decoded):
    """The largest <b>error</b> in luma."""
    return np.abs(original.planes[0].astype(int) - decoded.planes[0]).max()

study.add_metric(worst, kind="distortion")
'''
X264 = """
about = "x264 & no shell"
encode = \"\"\"{ffmpeg} -f rawvideo -pix_fmt {pix_fmt} -s {width}x{height} \\
  -i {source} -qp {level} -f h264 {stream}\"\"\"
decode = ["{python}", "{folder}/decode.py", "{ffmpeg}", "{stream}", "{decoded}"]
""".replace("{python}", Path(sys.executable).as_posix())
DECODE = (
    "import subprocess, sys; subprocess.run([sys.argv[1], '-f', 'h264', '-i', *sys.argv[2:]], check=True)"
)


@pytest.fixture(autouse=True)
def ff(tmp_path, monkeypatch, ffmpeg_exe):
    monkeypatch.chdir(tmp_path)
    ffmpeg(ffmpeg_exe, f"{pictures(0.2, size='256x224')} clip.y4m")
    return lambda arguments: ffmpeg(ffmpeg_exe, arguments)


def pcbench(*arguments):
    command = shutil.which("pcbench", path=sysconfig.get_path("scripts"))
    return subprocess.run([command, *arguments], capture_output=True, text=True)


def test_an_own_metric_and_an_own_peer_make_a_study(ff):
    folder = Path("a b;$(touch x) {level}='")
    folder.mkdir()
    (folder / "own.toml").write_text(X264)
    (folder / "decode.py").write_text(DECODE)
    Path("mine.py").write_text(PLUGIN)
    line = ["run", "clip.y4m", "-c", "hevc,Preset=fast", "--peer", f"{folder}/own.toml", "--anchor", "own"]
    line += ["-q", "24,34,44", "--plugin", "mine.py", "--metrics", "worst,psnr_y,cambi", "-j", "1"]
    done = pcbench(*line)
    assert done.returncode == 0 and re.search(r"PSNR-Y +worst\n", done.stdout), done.stderr
    ff("-i clip.y4m -qp 34 -f h264 own.264")
    source, decoded = (
        np.frombuffer(ff(f"-i {name} -vf extractplanes=y -f rawvideo -")[0], np.uint8)
        for name in ("clip.y4m", "own.264")
    )
    row = list(csv.DictReader(Path("study/results.csv").read_text().splitlines()))[4]
    assert float(row["worst"]) == pytest.approx(
        abs(source - decoded.astype(int)).reshape(5, -1).max(1).mean()
    )
    assert int(row["bytes"]) == pytest.approx(Path("own.264").stat().st_size, abs=8) and row["cambi"]
    assert float(row["encode_seconds"]) > 0 and not Path("x").exists()
    assert "0 frames to code or score" in pcbench(*line).stderr
    (folder / "decode.py").write_text(DECODE + "\n")
    assert "15 frames to code or score" in pcbench(*line).stderr
    Path("mine.py").unlink()
    assert "worst" in pcbench("report", "study", "--plot", "own.svg", "--plot-metrics", "worst").stdout
    assert "The largest &lt;b&gt;error&lt;/b&gt; in luma." in Path("study/report.html").read_text()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("about", "abuot"), "'abuot' is not one of the keys"),
        (("{level}", "{qp}"), "encode has no field {qp}"),
        ((', "{decoded}"', ""), "decode must name {decoded}"),
        (("about =", "depths = [9]\nabout ="), "depths must be a list"),
        (("about =", "about"), "does not describe a peer"),
    ],
)
def test_a_bad_peer_is_refused(change, words):
    Path("own.toml").write_text(X264.replace(*change))
    with pytest.raises(percodec.SettingsError, match=re.escape(words)):
        study.peer("own.toml")


@pytest.mark.parametrize(
    ("change", "words"),
    [(("{ffmpeg} -f", "absent -f"), "absent cannot be run"), (("-qp", "-nope"), "exit code")],
)
def test_a_peer_that_fails_costs_only_its_points(change, words):
    Path("own.toml").write_text(X264.replace(*change))
    (row,) = study.run(
        study.grid([study.clip("clip.y4m")], [study.peer("own.toml")], [30]), "out", in_process=True
    )
    assert words in row.error


def test_a_bad_metric_is_named(monkeypatch):
    monkeypatch.setitem(study.METRICS, "broken", None)  # so that it goes again
    with pytest.raises(percodec.SettingsError, match="cannot be named 'bytes'"):
        study.add_metric(lambda *_: 1, name="bytes")
    for function, words in ((lambda *_: 1 / 0, "broken failed .ZeroDivision"), (lambda *_: np.nan, "finite")):
        study.add_metric(function, name="broken")
        with pytest.raises(percodec.PercodecError, match=words):
            study.compare("clip.y4m", "clip.y4m", metrics=["broken"])


def test_xpsnr_and_cambi_are_ffmpegs(ff):
    ff(f"{pictures(0.2, size='256x224')} -vf geq=16+X/20+2*N:128:128 -qp 30 banded.mp4")
    frames = study.compare("clip.y4m", "banded.mp4", metrics=["xpsnr", "cambi"])
    ff("-i clip.y4m -i banded.mp4 -lavfi xpsnr=x.log -f null -")
    ff("-i banded.mp4 -i clip.y4m -lavfi libvmaf=feature=name=cambi:log_fmt=json:log_path=c.log -f null -")
    assert [own["xpsnr"] for own in frames] == list(
        map(float, re.findall(r"n:.*y: *(\S+)", Path("x.log").read_text()))
    )
    cambis = [own["metrics"]["cambi"] for own in json.loads(Path("c.log").read_text())["frames"]]
    assert [own["cambi"] for own in frames] == cambis and min(cambis) > 1


@pytest.mark.parametrize("name", ["out.pcv", "out.hevc", "out.mp4", "out.264"])
def test_compare_takes_coded_files_without_their_grain(ff, name):
    ff("-i clip.y4m -vf noise=alls=12:allf=t noisy.y4m")
    if name == "out.264":
        ff(f"-i noisy.y4m {name}")
        ff(f"-i {name} plain.y4m")
    else:
        percodec.encode_file("noisy.y4m", name, preset="fast", qp=38, grain="auto")
        percodec.decode_file(name, "plain.y4m", grain=0)
        percodec.decode_file(name, "shown.y4m")
        assert Path("plain.y4m").read_bytes() != Path("shown.y4m").read_bytes()
    coded, plain = (study.compare("noisy.y4m", own, metrics=["psnr"]) for own in (name, "plain.y4m"))
    assert coded == plain and len(coded) == 5


def test_colorvideovdp_is_there_if_its_package_is(ff):
    if not find_spec("pycvvdp"):
        with pytest.raises(percodec.SettingsError, match="pip install cvvdp"):
            study.compare("clip.y4m", "clip.y4m", metrics=["cvvdp"])
        return
    ff("-i clip.y4m -qp 45 poor.mp4")
    same, poor = (
        study.compare("clip.y4m", own, metrics=["cvvdp"])[0]["cvvdp"] for own in ("clip.y4m", "poor.mp4")
    )
    assert same == pytest.approx(10) and 3 < poor < 9.5
