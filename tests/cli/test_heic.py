"""HEIC files, against libheif."""

import io
import json
import struct
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from heic_files import PROFILE, distance, exif, libheif, png, theirs
from PIL import Image, ImageOps, PngImagePlugin

import percodec
from percodec.bitstream.heif.boxes import box
from percodec.bitstream.reader import read_stream


@pytest.fixture
def rgba(coffee):
    colour = coffee[100:147, 100:175]
    return np.dstack([colour, (3 * colour[::-1, :, 1].astype(int) - 100).clip(0, 255).astype(np.uint8)])


@pytest.mark.parametrize("size", [(64, 48), (75, 47), (33, 40), (40, 33), (1, 1)])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA"])
def test_libheif_and_pcdec_show_the_picture(pcenc, pcdec, rgba, size, mode):
    image = Image.fromarray(rgba).crop((0, 0, *size)).convert(mode)
    image.save("in.png")
    assert "warning" not in pcenc("in.png out.heic -q 10 -o rec.png").err
    info = pcdec("--info out.heic").out
    assert "Main Still Picture" in info and "{}x{}".format(*size) in info
    pcdec("out.heic back.png")
    assert Path("rec.png").read_bytes() == Path("back.png").read_bytes()
    wanted = np.asarray(image.convert(mode.replace("L", "RGB")))
    alpha = np.asarray(image.convert("RGBA"))[..., 3]
    theirs = np.asarray(libheif("out.heic").to_pillow().convert("RGB" + "A" * ("A" in mode)))
    for shown in (theirs, png("back.png")):
        assert distance(shown[alpha > 0, :3], wanted[alpha > 0, :3]) < 2.5
        assert np.array_equal(shown[..., 3:], wanted[..., 3:])


@pytest.mark.parametrize(
    ("options", "profile", "depth"),
    [
        ("-cf 444", "Main 4:4:4", 8),
        ("--Profile=main10", "Main 10", 8),
        ("--Profile=main12", "Main 12", 8),
        ("-cf 422", "Main 4:2:2 10", 8),
        ("--InternalBitDepth=10", "Main 10", 10),
        ("--Profile=main-444-12 --InternalBitDepth=12", "Main 4:4:4 12", 12),
    ],
)
def test_other_formats(pcenc, pcdec, rgba, options, profile, depth):
    Image.fromarray(rgba).save("in.png")
    pcenc("in.png out.heic -q 10", options)
    assert f"{profile}, level" in pcdec("--info out.heic").out
    assert Path("out.heic").read_bytes()[8:12] == b"heix" and libheif("out.heic").info["bit_depth"] == depth
    shown = np.asarray(libheif("out.heic", convert_hdr_to_8bit=False)) / (257 if depth > 8 else 1)
    assert distance(rgba, shown) < 2
    assert distance(rgba, percodec.decode(Path("out.heic").read_bytes(), bit_depth=8)) < 2


def test_lossless(pcenc, pcdec, rgba):
    Image.fromarray(rgba).save("in.png")
    pcenc("in.png out.heic --lossless")
    pcdec("out.heic back.png")
    assert np.array_equal(png("back.png"), rgba) and np.array_equal(libheif("out.heic"), rgba)


def test_a_video_frame_keeps_its_range(pcenc, pcdec, clip):
    pcenc("clip.y4m out.heic", check=False).fails(2, "one picture", "-f 1")
    assert not Path("out.heic").exists()
    pcenc("clip.y4m out.heic -f 1 -o rec.y4m")
    pcdec("out.heic back.y4m")
    assert Path("rec.y4m").read_bytes() == Path("back.y4m").read_bytes()
    pcdec("out.heic back.png")
    assert distance(png("back.png"), np.asarray(libheif("out.heic"))) < 2


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_the_profile_and_exif_are_carried(pcenc, pcdec, rgba, mode):
    Image.fromarray(rgba).convert(mode).save("in.png", icc_profile=PROFILE, exif=exif(6))
    assert "warning" not in pcenc("in.png out.heic").err
    pcdec("out.heic back.png")
    with Image.open("back.png") as back:
        for image in (libheif("out.heic").to_pillow(), back):
            assert (image.size, image.mode, image.info["icc_profile"]) == ((47, 75), mode, PROFILE)
            assert dict(image.getexif()) == {0x0112: 1, 0x010F: "a maker"}


def test_code_points_are_carried_and_gamma_gets_a_warning(pcenc, rgba):
    for name, content in ((b"cICP", bytes([12, 13, 0, 1])), (b"gAMA", (45455).to_bytes(4))):
        chunks = PngImagePlugin.PngInfo()
        chunks.add(name, content)
        Image.fromarray(rgba).save("in.png", pnginfo=chunks)
        assert ("gAMA" in pcenc("in.png out.heic").err) == (name == b"gAMA")
        assert libheif("out.heic").info["nclx_profile"]["color_primaries"] == (12 if name == b"cICP" else 2)


def test_a_target_counts_the_whole_file(pcenc, coffee):
    Image.fromarray(coffee[:127, :191]).save("in.png", icc_profile=PROFILE)
    pcenc("in.png out.heic --target-size 4000 --json out.json")
    size, report = Path("out.heic").stat().st_size, json.loads(Path("out.json").read_text())
    assert size == pytest.approx(4000, rel=0.02) and sum(report["frames"][0]["bits"].values()) == 8 * size


def test_a_native_stream_is_refused(pcenc, photo):
    pcenc("photo.png out.heic --Profile=native", check=False).fails(2, "HEIC", ".pcv")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_libheif_files_are_read_the_right_way_up(pcdec, rgba, orientation):
    theirs(rgba, exif=exif(orientation), icc_profile=PROFILE)
    pcdec("theirs.heic back.png")
    image = Image.fromarray(rgba)
    image.info["exif"] = exif(orientation)
    assert distance(png("back.png"), np.asarray(ImageOps.exif_transpose(image))) < 2
    assert np.array_equal(png("back.png")[..., 3], np.asarray(libheif("theirs.heic"))[..., 3])
    with Image.open("back.png") as back:
        assert (back.getexif()[0x0112], back.info["icc_profile"]) == (1, PROFILE)


@pytest.mark.parametrize("options", [{"chroma": 444}, {"chroma": 422}, {"thumbnails": [32]}, {}])
def test_other_libheif_files(rgba, options):
    data = theirs(rgba[..., :3] if options else rgba[..., 0], **options)
    assert distance(percodec.decode(data), np.asarray(libheif("theirs.heic"))) < 1.5


def test_a_crop_off_the_corner(rgba):
    def crop(*fractions):
        return box("clap", struct.pack(">8i", *fractions))

    data = percodec.encode(rgba, "hevc", container="heif")
    moved = data.replace(crop(75, 1, 47, 1, -1, 2, -1, 2), crop(30, 1, 20, 1, 2, 1, -3, 1))
    assert distance(percodec.decode(moved), percodec.decode(data)[11:31, 25:55]) < 0.5


def test_what_is_not_read_is_named(pcdec, rgba, coffee):
    ours = percodec.encode(rgba, "hevc", container="heif")
    two, avif = pillow_heif.from_pillow(Image.fromarray(rgba)), ours.replace(b"hvc1", b"av01")
    two.add_from_pillow(Image.fromarray(rgba))
    two.save("two.heic")
    for data, words in (
        (Path("two.heic").read_bytes(), "several pictures"),
        (avif, "AVIF"),
        (ours.replace(b"clap", b"what"), "'what'"),
        (ours + box("moov"), "sequence"),
    ):
        Path("in.heic").write_bytes(data)
        pcdec("in.heic out.png", check=False).fails(1, words, "libheif")
        assert not Path("out.png").exists()
    with pytest.raises(percodec.StreamError, match="max-pixels"):
        percodec.decode(ours, max_pixels=1000)


def test_damage_gives_a_stream_error_or_the_same_samples(rgba):
    data = percodec.encode(rgba[:15, :15], "hevc", container="heif")
    wanted = percodec.decode(data)
    for end in range(len(data)):
        with pytest.raises(percodec.StreamError):
            percodec.decode(data[:end])
    for place in range(data.index(b"mdat") + 4, len(data)):
        try:
            shown = percodec.decode(data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :])
        except percodec.StreamError:
            continue
        assert np.array_equal(shown, wanted)


def test_no_box_is_trusted(rgba):
    data, refused = theirs(rgba, exif=exif(5), icc_profile=b"profile"), 0
    for place in range(data.index(b"mdat") + 4):
        for value in (0, 255, data[place] ^ 1):
            try:
                (unit,) = read_stream(io.BytesIO(data[:place] + bytes([value]) + data[place + 1 :]))
            except percodec.StreamError:
                refused += 1
            else:
                assert 0 < unit.heif.format.width * unit.heif.format.height <= 76 * 64
    assert refused > 500
