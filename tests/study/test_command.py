import csv
import re
import shlex
import subprocess
import sys

import pytest
from percodec.cli import bench

from percodec import study

QUICK = ("--metrics", "psnr_y", "--qp", "27,37")


def results(folder):
    with (folder / "study/results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_commands_in_the_docs(tmp_path, make_clip, pcbench, root):
    (tmp_path / "clips").mkdir()
    for name, left in (("clips/a.y4m", 180), ("original.y4m", 180), ("decoded.y4m", 181)):
        make_clip(tmp_path / name, 32, 32, left=left)
    page = (root / "docs/pcbench.md").read_text("utf-8")
    lines = [
        line for line in re.findall(r"^    pcbench (.+)$", page, re.MULTILINE) if "--scheduler" not in line
    ]
    assert len(lines) >= 4
    for line in lines:
        done = pcbench(*shlex.split(line, comments=True), *["--metrics", "psnr_y"] * line.startswith("run"))
        assert done.returncode == 0, done.stderr
        assert "PSNR-Y" in done.stdout


def test_run_prints_the_table_and_writes_a_row_a_point(tmp_path, make_clip, pcbench, encodes):
    arguments = ("run", make_clip(tmp_path / "a.y4m"), "-c", "hevc", "-c", "hevc,RDOQ=0", *QUICK)
    done = pcbench(*arguments, "--peer", "x265=30,40", "--sweep", "SAO=0", "--set", "SignHiding=0")
    labels = ["hevc", "hevc RDOQ=0", "hevc SAO=0", "hevc RDOQ=0 SAO=0", "x265"]
    assert [row["variant"] for row in results(tmp_path)] == [label for label in labels for _ in range(2)]
    assert [row["setting"] for row in results(tmp_path)[-3:]] == ["QP 37", "crf 30", "crf 40"]
    assert done.stdout.startswith("BD-rate in % against hevc ")
    assert [line.rsplit(maxsplit=1)[0] for line in done.stdout.splitlines()[2:6]] == labels[1:]
    assert "5 of 10 frames" in done.stderr
    assert study.load_rows("study")[2].about == "pcenc -c hevc --SignHiding=0 --RDOQ=0"

    (tmp_path / "study/report.html").unlink()
    (tmp_path / "a.y4m").unlink()
    assert (pcbench("report", "study").stdout, len(encodes)) == (done.stdout, 10)
    assert (tmp_path / "study/report.html").exists()
    assert "against x265" in pcbench("report", "study", "--anchor", "x265").stdout


def test_failed_points_are_reported_and_the_rest_are_done(tmp_path, make_clip, pcbench):
    make_clip(tmp_path / "good.y4m"), make_clip(tmp_path / "odd.y4m", 33, 33)
    (tmp_path / "bad.png").write_bytes(b"\x89PNG and no more")
    done = pcbench("run", ".", "-c", "hevc", "--peer", "x265", *QUICK)
    assert done.returncode == 1
    assert [bool(row["error"]) for row in results(tmp_path)] == [1] * 4 + [0] * 4 + [1, 1, 0, 0]
    assert "odd.y4m, hevc at QP 27 and 1 more: a standard stream cannot crop" in done.stderr
    assert "6 of 12 points failed" in done.stderr and "x265" in done.stdout
    assert "6 of 12 points failed" in (tmp_path / "study/report.html").read_text("utf-8")


def test_a_study_in_which_everything_fails_still_reports(tmp_path, pcbench):
    (tmp_path / "a.yuv").write_bytes(bytes(100))
    done = pcbench("run", "a.yuv", "-c", "hevc", "--peer", "x265", *QUICK)
    assert (done.returncode, "4 of 4 points failed" in done.stderr) == (1, True)


def test_folders_configs_and_numbered_pictures(tmp_path, make_clip, pcbench):
    for folder in ("one", "two", "frames"):
        (tmp_path / folder).mkdir()
    for name in ("one/a.png", "two/a.png", "frames/f1.png", "frames/f2.png"):
        make_clip(tmp_path / name)
    make_clip(tmp_path / "one/raw.yuv", 32, 16, frames=4)
    (tmp_path / "one/seq.cfg").write_text(
        "InputFile : ../../origCfP/raw.yuv\nSourceWidth : 32\nSourceHeight : 16\nFrameRate : 50\n"
        "FrameSkip : 1\nFramesToBeEncoded : 500\nLevel : 2.1\n"
    )
    (tmp_path / "one/coding.cfg").write_text("QP : 20\n")
    (tmp_path / "one/notes.txt").write_text("not a picture")
    done = pcbench("run", "one", "two", "two/a.png", "frames/f%d.png", "-q", 40, "--metrics", "psnr_y")
    assert done.returncode == 0, done.stderr
    found = [(row["clip"], row["width"], row["frames"]) for row in results(tmp_path)]
    assert found == [
        ("one/a.png", "64", "1"),
        ("seq.cfg", "32", "3"),
        ("two/a.png", "64", "1"),
        ("f%d.png", "64", "2"),
    ]
    assert "500 frames were asked for" in done.stderr


def test_stock_hm_configs(tmp_path, shared_data, pcbench):
    (tmp_path / "BasketballPass_416x240_50.yuv").write_bytes(
        (shared_data / "clips/BasketballPass_416x240_50.yuv").read_bytes()
    )
    sequence = tmp_path / "seq.cfg"
    sequence.write_bytes((shared_data / "hm-configs/hm16_BasketballPass.cfg").read_bytes())
    configs = [f"-c{shared_data}/hm-configs/{era}_intra_main.cfg" for era in ("hm16", "hm6")]
    done = pcbench("run", sequence, *configs, "-f", 1, *QUICK)
    assert done.returncode == 0, done.stderr
    assert [row["variant"] for row in results(tmp_path)] == ["hm16_intra_main"] * 2 + ["hm6_intra_main"] * 2


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("run a.y4m -c nothing", 2, "there is no config file 'nothing'"),
        ("run a.y4m --peer h264", 2, "the peers are x265"),
        ("run a.y4m --qp 27,x", 2, "numbers with commas"),
        ("run a.y4m --qp 27,99", 2, "QP must be"),
        ("run a.y4m --sweep LambdaScal=1,2", 2, "did you mean LambdaScale"),
        ("run a.y4m --sweep LambdaScale=1,x", 2, "LambdaScale must be"),
        ("run a.y4m --sweep LambdaScale", 2, "should be KEY=VALUE"),
        ("run a.y4m --sweep QP=1,2", 2, "list the levels with --qp"),
        ("run a.y4m --sweep SAO=0 --sweep SAO=1", 2, "SAO is swept twice"),
        ("run a.y4m -c hevc,FrameSkip=1", 2, "must code the same frames"),
        ("run a.y4m --metrics psnr,lpips", 2, "no metric 'lpips'"),
        ("run a.y4m --anchor x265", 2, "no variant 'x265'"),
        ("run b.y4m", 1, "b.y4m is not a file or a folder"),
        ("run a.y4m --out a.y4m", 1, "a.y4m"),
        ("report .", 1, "holds no finished study"),
        ("", 2, "Missing command"),
    ],
)
def test_mistakes_get_one_line_before_any_work(tmp_path, make_clip, pcbench, arguments, code, message):
    make_clip(tmp_path / "a.y4m")
    done = pcbench(*arguments.split())
    assert (done.returncode, done.stderr.count("\n"), message in done.stderr) == (code, 1, True), done.stderr
    assert not (tmp_path / "study").exists()


def test_without_the_extra_the_error_says_what_to_install(pcbench, monkeypatch):
    monkeypatch.setitem(sys.modules, "bjontegaard", None)
    assert 'needs bjontegaard; in the checkout, pip install ".[bench]"' in pcbench("report", "study").stderr


def test_help_is_light_and_names_every_peer():
    code = "import sys; from percodec.cli import bench; print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
    text = next(option.help for option in bench.run.params if option.name == "peers")
    assert set(study.PEERS) <= set(re.findall(r"[\w-]+", text))
