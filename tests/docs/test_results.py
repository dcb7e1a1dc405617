"""The manual's tables are those of the points in docs/results, and scripts/results reckons them rightly."""

import csv
import shutil
import subprocess
import sys

import pytest
from PIL import Image


@pytest.fixture
def copy(root, tmp_path):
    """The script with its own manual, which it may write to."""
    for name in ("scripts/results", "docs"):
        shutil.copytree(root / name, tmp_path / name)
    shutil.copy(root / "README.md", tmp_path)
    return tmp_path


def run(folder, *arguments):
    command = [sys.executable, folder / "scripts/results", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def lines_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_pages_have_the_tables_of_the_stored_points(root, copy):
    run(copy, "write")
    for page in ("README.md", "docs/video.md", "docs/compression.md", "docs/speed.md"):
        text = (root / page).read_text("utf-8")
        assert "<!-- table" in text and (copy / page).read_text("utf-8") == text, "run make docs"


def test_half_the_bytes_at_every_quality_are_minus_fifty_per_cent(copy):
    path = copy / "docs/results/stills.csv"
    lines = [line for line in lines_of(path) if line["coder"] != "JPEG XL"]
    anchor = [line for line in lines if line["coder"] == "AVIF"]
    lines += [line | {"coder": "JPEG XL", "bytes": int(line["bytes"]) // 2} for line in anchor]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(lines[0]))
        writer.writeheader()
        writer.writerows(lines)
    run(copy, "write")
    assert "| JPEG XL |" + " -50.0 |" * 7 in (copy / "docs/compression.md").read_text("utf-8")


def test_measuring_replaces_one_coders_points(root, copy):
    Image.open(root / "docs/sample/coffee.png").crop((0, 0, 176, 176)).save(copy / "cup.png")
    path = copy / "docs/results/photographs.csv"
    others = [line for line in lines_of(path) if line["coder"] != "default fast"]
    run(copy, "measure", "photographs", "cup.png", "--coder", "default fast", "--jobs", "1")
    lines = lines_of(path)
    assert [line for line in lines if line["coder"] != "default fast"] == others
    own = [line for line in lines if line["coder"] == "default fast"]
    assert [line["input"] for line in own] == ["cup.png"] * 4
    for column in ("bytes", "ssimulacra2", "psnr_y"):
        values = [float(line[column]) for line in own]
        assert values == sorted(set(values), reverse=True)
