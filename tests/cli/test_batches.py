"""--out-dir, in both commands."""

import os
import signal
import subprocess
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pillow_heif
import pytest
from PIL import Image

import percodec

FAST = "--preset fast"
NAMES = ["a.png", "b.JPG", "c.bmp", "trip/a.png"]


@pytest.fixture
def photos(coffee):
    Path("photos/trip").mkdir(parents=True)
    for place, name in enumerate(NAMES):
        Image.fromarray(coffee[40 * place :, 100:][:40, :56]).save(f"photos/{name}")
    Path("photos/notes.txt").write_text("not a picture\n")
    Path("photos/._a.png").write_bytes(b"a resource fork")


def listing(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def test_a_folder_goes_there_and_back_with_its_structure(pcenc, pcdec, photos):
    log = pcenc("--lossless --threads 3 --out-dir out photos").out
    assert listing("out") == ["a.pcv", "b.pcv", "c.pcv", "trip/a.pcv"]
    before = sum(os.path.getsize(f"photos/{name}") for name in NAMES)
    after = sum(os.path.getsize(f"out/{name}") for name in listing("out"))
    assert log.splitlines()[0] == "Files: 4 written, 0 skipped, 0 failed"
    assert f"{before} in, {after} out, {before - after} saved" in log
    assert pcdec("--quiet --out-dir back out").out == ""
    for name in NAMES:
        assert np.array_equal(
            Image.open(Path("back", name).with_suffix(".png")), Image.open(f"photos/{name}")
        )


def test_each_file_is_as_a_run_of_its_own_gives_it(pcenc, photos, clip):
    pcenc(f"{FAST} -q 25 --out-dir out --suffix heic photos/*.png photos/b.JPG photos/a.png")
    assert listing("out") == ["a.heic", "b.heic"]
    pcenc(f"{FAST} -q 25 photos/b.JPG alone.heic")
    assert Path("out/b.heic").read_bytes() == Path("alone.heic").read_bytes()
    assert pillow_heif.open_heif("out/a.heic").size == (56, 40)
    pcenc(f"{FAST} --out-dir out --suffix .small.mp4 clip.y4m")
    pcenc(f"{FAST} clip.y4m alone.mp4")
    assert Path("out/clip.small.mp4").read_bytes() == Path("alone.mp4").read_bytes()


def test_pcdec_gives_each_stream_a_suffix_that_holds_it(pcenc, pcdec, photo, clip, coffee):
    frames = [coffee[n : n + 16, :16] for n in range(3)]
    Path("in").mkdir()
    Path("in/frames.pcv").write_bytes(b"".join(percodec.encode_frames(frames, lossless=True)))
    iio.imwrite("dance.gif", frames)
    pcenc("--lossless dance.gif in/dance.pcv")
    pcenc(f"{FAST} dance.gif in/waltz.mp4")
    pcenc(f"{FAST} photo.png in/photo.heic")
    pcenc(f"{FAST} -f 1 clip.y4m in/poster.mp4")
    for name in ("native.pcv", "bare.hevc", "movie.mp4"):
        pcenc(f"{FAST} clip.y4m in/{name}")
    result = pcdec("--out-dir out in")
    assert "8 written" in result.out and "asked for" not in result.err
    videos = ["bare.y4m", "movie.y4m", "native.y4m"]
    pictures = ["dance.png", "frames.apng", "photo.png", "poster.png", "waltz.png"]
    assert listing("out") == sorted(videos + pictures)
    pcdec("in/movie.mp4 alone.y4m")
    assert Path("out/movie.y4m").read_bytes() == Path("alone.y4m").read_bytes()
    assert np.array_equal(iio.imread("out/frames.apng", index=...), frames)
    assert "0 written, 8 skipped" in pcdec("--skip-existing --out-dir out in").out
    pcdec("-f 1 --out-dir first in")
    pcdec("-fs 2 --out-dir last in/native.pcv in/movie.mp4")
    assert [Path(name).suffix for name in listing("first") + listing("last")] == [".png"] * 10


def test_stills_become_no_movies_and_movies_no_stills(pcenc, photos, clip, coffee):
    pcenc(f"{FAST} clip.y4m photos/a.mov")  # beside a.png, as a phone's moving photograph is
    iio.imwrite("photos/dance.gif", [coffee[n : n + 16, :16] for n in range(3)])
    result = pcenc(f"{FAST} --out-dir movies --suffix .mp4 photos")
    assert listing("movies") == ["a.mp4", "dance.mp4"] and "2 written, 4 skipped" in result.out
    assert "photos/a.png and 3 more" in result.err and "--suffix .heic" in result.err
    result = pcenc(f"{FAST} --out-dir stills --suffix .heic photos/a.*")
    assert listing("stills") == ["a.heic"] and "photos/a.mov; code videos with --suffix .mp4" in result.err
    assert "1 written" in pcenc(f"{FAST} -f 1 --out-dir posters --suffix .heic photos/a.mov").out


def test_a_bad_file_is_reported_and_a_second_run_resumes(pcenc, photos):
    whole = Path("photos/a.png").read_bytes()
    Path("photos/a.png").write_bytes(whole[:200])
    result = pcenc(f"{FAST} --out-dir photos/out photos missing.png", check=False)
    result.fails(1, "photos/a.png", "missing.png")
    assert "3 written, 0 skipped, 2 failed" in result.out
    Path("photos/a.png").write_bytes(whole)
    Path("photos/out/b.pcv").write_bytes(b"older")
    assert "1 written, 3 skipped" in pcenc(f"{FAST} --skip-existing --out-dir photos/out photos").out
    assert Path("photos/out/b.pcv").read_bytes() == b"older" and len(listing("photos/out")) == 4


def test_a_file_of_another_kind_is_not_replaced(pcenc, photos):
    Path("out").mkdir()
    Path("out/a.pcv").write_bytes(picture := Path("photos/c.bmp").read_bytes())
    pcenc(f"{FAST} --out-dir out photos", check=False).fails(1, "--force")
    assert Path("out/a.pcv").read_bytes() == picture and len(listing("out")) == 4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--out-dir out photos/c.bmp photos/a.png photos/trip/a.png", "would both become"),
        ("--out-dir . --suffix .mp4 photos/a.png x.mp4", "would replace the input"),
        ("--out-dir out --suffix .jpg photos", "like pictures"),
        ("--out-dir out --suffix .mp4 photos/b.JPG", "a still picture makes no movie"),
        ("--out-dir out --suffix ../x photos", "--suffix"),
        ("--out-dir out -o rec.png photos", "-o is for one input"),
        ("--out-dir out --json a.json photos", "--json is for one input"),
        ("--out-dir out -q 99 photos", "QP"),
        ("--out-dir out", "files, globs or folders"),
        ("--out-dir photos/a.png photos", "is a file"),
        ("--suffix .heic photos/a.png a.heic", "go with --out-dir"),
    ],
)
def test_mistakes_are_refused_before_any_work(pcenc, photos, arguments, words):
    before = listing(".")
    pcenc(arguments, check=False).fails(2, words)
    assert listing(".") == before and not Path("out").exists()


def test_pcdec_refuses_a_suffix_that_it_cannot_write(pcdec):
    pcdec("--out-dir out --suffix .jpg a.pcv", check=False).fails(2, ".jpg")


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_leaves_only_whole_files(installed, pcdec, coffee):
    for number in range(40):
        Image.fromarray(coffee).save(f"{number}.bmp")
    process = subprocess.Popen(
        [installed["pcenc"], "--threads", "2", "--out-dir", "out", "*.bmp"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    )
    while process.poll() is None and not list(Path().glob("out/[0-9]*.pcv")):
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert 0 < len(listing("out")) < 40 and all(name.endswith(".pcv") for name in listing("out"))
    assert "0 failed" in pcdec("--out-dir back out").out
