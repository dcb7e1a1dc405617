"""The examples in the README and the manual run as they stand. tests/study runs pcbench's."""

import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import manual
import pytest
from PIL import Image

pytestmark = pytest.mark.skipif(
    os.name != "posix" or not shutil.which("bash"), reason="the examples are for bash"
)


@pytest.fixture
def place(tmp_path, ffmpeg_exe):
    """A folder with the inputs, and the folders of the programs."""
    manual.write_inputs(tmp_path)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/ffmpeg").symlink_to(ffmpeg_exe)
    return tmp_path, [tmp_path / "bin", sysconfig.get_path("scripts"), Path(sys.executable).parent]


def indented(page, start):
    return re.findall(rf"^    ({start}.*)", (manual.ROOT / page).read_text("utf-8"), re.M)


def shrink_photo(folder):
    Image.open(folder / "photo.png").crop((100, 100, 228, 196)).save(folder / "photo.png")


def test_the_readme(place):
    manual.write_movie(*place)
    manual.run_shell(manual.commands("README.md"), *place)
    manual.run_python("README.md", *place)
    assert Image.open(place[0] / "back.png").size == Image.open(place[0] / "photo.png").size


def test_usage(place):
    folder = place[0]
    shrink_photo(folder)
    setup = ["ffmpeg -i clip.y4m -c:v ffv1 movie.mkv", "mkdir photos", "cp photo.png 'photos/my cup.png'"]
    manual.run_shell([*setup, *manual.commands("docs/usage.md")], *place)
    for first, second in (("a.pcv", "again.pcv"), ("rec.yuv", "dec.yuv"), ("whole.yuv", "parts.yuv")):
        assert (folder / first).read_bytes() == (folder / second).read_bytes()
    assert (folder / "pictures/my cup.png").exists()


def test_long_clips(place):
    manual.run_shell(manual.commands("docs/long-clips.md"), *place)
    assert {"live.hevc", "capped.hevc", "safe.pcv"} <= set(os.listdir(place[0]))


def test_the_completion_recipe(place):
    lines = [*manual.blocks("docs/usage.md", "bash"), "complete -p pcenc pcdec pcbench"]
    assert len(manual.run_shell(lines, *place).splitlines()) == 3


def test_python(place):
    manual.write_movie(*place)
    shrink_photo(place[0])
    printed = manual.run_python("docs/python.md", *place)
    assert [line.split()[0] for line in printed.splitlines()] == ["128", "128"]


def test_video_files(place):
    manual.write_movie(*place)
    manual.run_shell(indented("docs/video-files.md", "pc(?:enc|dec) (?!--play)"), *place)
    assert (place[0] / "holiday.y4m").stat().st_size > (place[0] / "holiday.mp4").stat().st_size


def test_quality(place):
    shrink_photo(place[0])
    manual.write_movie(*place)
    manual.run_shell(["mkdir photos", "cp photo.png photos", *indented("docs/quality.md", "pcenc ")], *place)
    assert (place[0] / "small/photo.heic").exists()


def test_files(place):
    manual.run_shell(["ffmpeg -i clip.y4m loop.gif"], *place)
    manual.run_shell(indented("docs/files.md", "pc(?:enc|dec) "), *place)
    assert Image.open(place[0] / "back.png").size == Image.open(place[0] / "photo.png").size


def test_extending(place):
    shrink_photo(place[0])
    (place[0] / "energy.py").write_text(manual.blocks("docs/extending.md", "python")[0], "utf-8")
    assert "distortion energy" in manual.run_shell(indented("docs/extending.md", "pcenc "), *place)
