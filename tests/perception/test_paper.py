"""scripts/paper, and the pages that it fills."""

import csv
import pkgutil
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image


def run_paper(root, data, out, *more):
    command = [sys.executable, root / "scripts" / "paper", data, "--out", out, "--jobs", "1", *more]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_page_has_the_tables_of_the_stored_results(root):
    code = (
        "from documents import *; page = ''.join(each.read_text('utf-8') for each in PAGES);"
        "assert '<!-- table' in page and refreshed(page, load_results(RESULTS)) == page"
    )
    subprocess.run([sys.executable, "-c", code], cwd=root / "scripts" / "paper", check=True)


def test_the_page_names_functions_that_exist(root):
    page = "".join((root / "docs" / name).read_text("utf-8") for name in ("jin.md", "naser.md"))
    names = re.findall(r"`((?:tools|encoder|perception)\.[\w.]+)`", page)
    assert len(names) > 15
    for name in names:
        pkgutil.resolve_name(f"percodec.{name}")


def test_it_uses_what_it_finds(root, tmp_path, gravel):
    data, out = tmp_path / "my data", tmp_path / "out"
    (data / "clips").mkdir(parents=True)
    frame = gravel[:48, :64].tobytes() + np.full(48 * 64 // 2, 128, np.uint8).tobytes()
    (data / "clips" / "RaceHorses_64x48_30.yuv").write_bytes(frame)
    Image.fromarray(gravel[:32, :32]).save(data / "1.1.07.tiff")
    result = run_paper(root, data, out)
    assert result.returncode == 0, result.stderr

    with (out / "all.csv").open(newline="") as file:
        rows = {row["variant"]: row for row in csv.DictReader(file)}
    ratio = float(rows["WQ, zeta 2.5"]["std"]) / float(rows["HEVC"]["std"])
    tables = (out / "tables.md").read_text("utf-8")
    with_zeta = float(rows["WQ, zeta 2.5"]["std_eq18"]) / float(rows["HEVC"]["std"])
    assert re.search(rf"RaceHorses, percodec .* {ratio:.2f} \| {with_zeta:.2f} \|", tables)
    assert 2.5**0.4 < ratio / with_zeta < 2.5  # as masked and unmasked thresholds grow with zeta
    assert "STSIM both" in tables
    assert "Cactus" not in tables
    drawn = {path.stem for path in (out / "figures").iterdir()}
    assert {"jin_RaceHorses_details", "naser_qp22_both", "naser_qp51_2", "naser_block_sizes"} <= drawn


@pytest.mark.parametrize(("textures", "message"), [(0, "holds no sequence"), (1, "the docs need")])
def test_too_little_data_cannot_overwrite_the_docs(root, tmp_path, gravel, textures, message):
    (tmp_path / "data").mkdir()
    if textures:
        Image.fromarray(gravel[:32, :32]).save(tmp_path / "data" / "1.1.01.png")
    result = run_paper(root, tmp_path / "data", tmp_path / "out", "--docs")
    assert result.returncode == 1
    assert message in result.stderr
    assert "Traceback" not in result.stderr
