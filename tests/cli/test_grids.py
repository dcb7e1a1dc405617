"""HEIC grids in and out, against libheif."""

import io
import json
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from heic_files import PROFILE, distance, exif, libheif, png, theirs
from PIL import Image

import percodec
from percodec.containers import heif

FAST = "--preset fast"
XMP = b"<x:xmpmeta>a phone</x:xmpmeta>"


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(heif, "_LARGEST_AREA", 128 * 128)
    monkeypatch.setattr(heif, "_TILE_SIDE", 64)


@pytest.mark.parametrize("orientation", [1, 2, 6, 7])
def test_both_commands_read_libheifs_grid(pcenc, pcdec, coffee, orientation):
    theirs(coffee[:150, :200], tile_size=64, exif=exif(orientation), xmp=XMP, icc_profile=PROFILE, chroma=444)
    assert "grid of 12 tiles" in pcdec("theirs.heic direct.png").out
    assert distance(png("direct.png"), np.asarray(libheif("theirs.heic"))) < 0.1
    pcenc("--lossless theirs.heic a.pcv")
    pcdec("a.pcv back.png")
    assert np.array_equal(png("back.png"), png("direct.png"))
    with Image.open("back.png") as back:
        assert (back.info["icc_profile"], back.info["xmp"]) == (PROFILE, XMP)
        assert (back.getexif()[0x010F], back.getexif().get(0x0112, 1)) == ("a maker", 1)


def test_a_picture_past_what_phones_decode_becomes_a_grid(pcenc, pcdec, coffee):
    wide = np.tile(coffee[100:133], (1, 20, 1))[:, :4097]
    Image.fromarray(wide).save("wide.png")
    Image.fromarray(wide[:, :4096]).save("narrower.png")
    pcenc(f"{FAST} narrower.png whole.heic")
    assert "grid" not in pcdec("--info whole.heic").out
    pcenc(f"{FAST} -q 20 wide.png grid.heic")
    assert "grid of 3 tiles" in pcdec("grid.heic back.png").out
    assert distance(np.asarray(libheif("grid.heic")), wide) < 3 and distance(png("back.png"), wide) < 3


@pytest.mark.parametrize("size", [(192, 128), (201, 131), (130, 190)])
def test_libheif_shows_our_grid_with_its_alpha_and_metadata(pcenc, pcdec, coffee, small_tiles, size):
    rgba = np.dstack([coffee, coffee[::-1, :, 1] | 1])[: size[1], : size[0]]
    Image.fromarray(rgba).save("in.png", exif=exif(1), icc_profile=PROFILE)
    pcenc(f"{FAST} -q 12 in.png out.heic -o rec.png --json log.json --block-map map.png")
    shown = libheif("out.heic")
    assert np.array_equal(np.asarray(shown)[..., 3], rgba[..., 3]) and distance(np.asarray(shown), rgba) < 2
    assert shown.info["icc_profile"] == PROFILE and b"a maker" in shown.info["exif"]
    assert "grid" in pcdec("out.heic back.png").out
    assert np.array_equal(png("back.png"), png("rec.png")) and distance(png("back.png"), rgba) < 2
    (frame,) = json.loads(Path("log.json").read_text())["frames"]
    assert sum(frame["bits"].values()) == 8 * Path("out.heic").stat().st_size and frame["psnr_y"] > 40
    assert png("map.png").shape[:2] == size[::-1]


def test_a_lossless_grid_is_exact_and_a_target_counts_the_file(coffee, small_tiles):
    part = coffee[:131, :201]
    data = percodec.encode(part, "hevc", container="heif", lossless=True)
    assert np.array_equal(pillow_heif.open_heif(io.BytesIO(data)), part)
    data = percodec.encode(part, "hevc_perceptual", container="heif", preset="fast", target_size=4000)
    assert len(data) == pytest.approx(4000, rel=0.02)


def test_a_damaged_grid_is_refused(pcenc, pcdec, coffee):
    data = theirs(coffee[:128, :128], tile_size=64)
    layout = b"\0\0\1\1\0\x80\0\x80"
    assert data.count(layout) == 1
    for wrong in (
        b"\0\0\1\2\0\x80\0\x80",
        b"\0\0\1\1\0\x81\0\x80",
        b"\0\0\1\1\0\0\0\x80",
        b"\0\0\0\3\0\x80\0\x80",
    ):
        Path("bad.heic").write_bytes(data.replace(layout, wrong))
        pcdec("bad.heic out.png", check=False).fails(1, "damaged")
        pcenc("bad.heic out.pcv", check=False).fails(1, "bad.heic", "damaged")
    pcdec("--max-pixels 10000 theirs.heic out.png", check=False).fails(1, "128x128", "--max-pixels")


def test_a_glob_of_two_photographs_loses_neither(pcenc, coffee):
    Path("second.heic").write_bytes(data := theirs(coffee[:64, :64]))
    pcenc("theirs.heic second.heic", check=False).fails(2, "--out-dir", "--force")
    assert Path("second.heic").read_bytes() == data
    pcenc(f"{FAST} --force theirs.heic second.heic")
    assert libheif("second.heic").size == (64, 64) and Path("second.heic").read_bytes() != data


@pytest.mark.parametrize("name", ["arrow.heic", "aux_YCbCr.heic", "cat.hif", "pug.heic", "xiaomi.heic"])
def test_real_photographs(shared_data, name):
    path = shared_data / "heic" / name
    (picture,) = percodec.decode_frames(path.read_bytes())
    reference = libheif(path)
    assert (picture.format.width, picture.format.height) == reference.size
    assert distance(percodec.media.to_array(picture, bit_depth=8)[::7], np.asarray(reference)[::7]) < 1
    assert "eXIf" in dict(picture.format.metadata)
    assert percodec.media.png.icc_profile(picture.format) == reference.info.get("icc_profile", b"")


def test_a_gain_map_is_warned_of(pcdec, shared_data):
    for name in ("pug.heic", "aux_YCbCr.heic"):
        assert "the HDR gain map is left out" in pcdec("--info", shared_data / "heic" / name).err
