"""A slip destroys no file, and running a command again needs no flag."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from PIL import Image


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def refused(command, arguments, *words):
    before = contents()
    command(arguments, check=False).fails(2, *words)
    assert contents() == before


@pytest.mark.parametrize("kind", ["WEBP", "GIF", "PPM", "JPEG", "PNG", "TIFF", "BMP", "TGA", "ICO", "QOI"])
@pytest.mark.parametrize("suffix", ["", ".webp", ".jfif", ".pnm", ".xyz", ".bin"])
def test_pcenc_on_a_glob_of_two_pictures(pcenc, photo, kind, suffix):
    for name in ("a", "b"):
        Image.open(photo).save(name + suffix, kind)
    refused(pcenc, f"a{suffix} b{suffix}", f"b{suffix}")


@pytest.mark.parametrize("suffix", ["", ".raw", ".bin", ".i420"])
def test_pcenc_on_a_glob_of_two_raw_clips(pcenc, make_clip, suffix):
    first, second = (make_clip(f"{name}_64x48{suffix}") for name in "ab")
    refused(pcenc, f"{first} {second}", f"{second} is raw video")
    refused(pcenc, f"-i {make_clip('c.y4m')} -b {second}", f"{second} is raw video")


@pytest.mark.parametrize("options", ["", "-c hevc", "--lossless", "--Container=heif"])
@pytest.mark.parametrize("suffix", ["", ".bin", ".str", ".yuv", ".y4m", ".png"])
def test_pcdec_on_a_glob_of_two_streams(pcenc, pcdec, photo, options, suffix):
    pcenc(photo, "made.bin", options)
    for name in ("a", "b"):
        shutil.copy("made.bin", name + suffix)
    refused(pcdec, f"a{suffix} b{suffix}", f"b{suffix} is a", "--force")


def test_a_stream_with_a_damaged_start_is_kept_too(pcenc, pcdec, photo):
    pcenc(photo, "a.bin -c hevc")
    Path("b.bin").write_bytes(Path("a.bin").read_bytes()[6:])
    refused(pcdec, "a.bin b.bin", "b.bin is a coded stream")


@pytest.mark.parametrize("muxer", ["matroska", "mpegts", "mp4", "avi", "nut", "yuv4mpegpipe"])
def test_clips_are_kept_under_any_name(pcenc, pcdec, clip, ffmpeg_exe, muxer):
    pcenc(clip, "a.pcv")
    subprocess.run([ffmpeg_exe, "-v", "error", "-i", clip, "-f", muxer, "kept.bin"], check=True)
    refused(pcenc, "clip.y4m kept.bin", "kept.bin is a")
    os.rename("kept.bin", "kept.yuv")
    refused(pcdec, "a.pcv kept.yuv", "kept.yuv is a")


@pytest.mark.parametrize(
    "option", ["-o", "--json", "--write-config", "--prediction", "--block-map", "--std-map"]
)
def test_every_output_of_pcenc_is_guarded(pcenc, photo, option):
    Image.open(photo).save("kept.png", "JPEG")
    refused(pcenc, f"photo.png o.pcv {option} kept.png", "kept.png is a JPEG picture")


def test_reports_and_numbered_frames_are_guarded(pcenc, pcdec, photo, make_clip):
    pcenc(photo, "a.pcv")
    shutil.copy("a.pcv", "f1.png")
    make_clip("raw.yuv")
    refused(pcdec, "a.pcv f%d.png", "f1.png is a coded stream")
    refused(pcdec, "--json raw.yuv a.pcv", "raw.yuv is raw video")
    refused(pcdec, "--info --json photo.png a.pcv", "photo.png is a PNG picture")
    refused(pcenc, "--write-config a.pcv", "a.pcv is a coded stream")


@pytest.mark.parametrize(
    ("stream", "pictures"),
    [("o.pcv", "o.png"), ("str.bin", "rec.yuv"), ("o.heic", "o.y4m"), ("s", "r"), ("s.q22", "f%02d.png")],
)
def test_a_command_runs_again_without_a_flag(pcenc, pcdec, photo, stream, pictures):
    Path(stream).touch()  # as mktemp leaves it
    streams = set()
    for options in ("-q 20", "-q 30 -c hevc", "-q 45"):
        more = "--json report --write-config settings --std-map map.png"
        pcenc("-i", photo, "-b", stream, "-o", pictures, more, options)
        pcdec("-b", stream, "-o", pictures, "--json report")
        streams.add(Path(stream).read_bytes())
    assert len(streams) == 3


def test_force_replaces_anything_but_an_input(pcenc, pcdec, photo):
    shutil.copy(photo, "a.bin")
    pcenc("--force photo.png a.bin")
    shutil.copy("a.bin", "b.bin")
    pcdec("--force a.bin b.bin")
    assert os.path.getsize("b.bin") == 75 * 47 * 3
    refused(pcdec, "--force a.bin a.bin", "same file")


@pytest.mark.parametrize("suffix", ["jxl", "ts", "webm", "M2TS", "264", "ivf", "gif", "tga", "rgb", "mpg"])
def test_another_formats_name_is_refused(pcenc, pcdec, photo, suffix):
    pcenc(photo, "a.pcv")
    refused(pcenc, f"photo.png o.{suffix}", f"o.{suffix}")
    refused(pcdec, f"a.pcv o.{suffix}", f"o.{suffix}")


def test_an_unknown_formats_name_is_warned_of(pcenc, photo):
    assert "o.flif will be a native stream" in pcenc(photo, "o.flif").err
    for name in ("o", "o.bit", "o.str", "o.qp22", "o_2.5"):
        assert "warning" not in pcenc(photo, name).err
