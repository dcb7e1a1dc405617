"""Every kind of metadata, from every kind of picture, to every output: it comes back, or is warned of."""

import struct
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageCms
from players import read_png, write_png

import percodec
import percodec.plugins
from percodec.bitstream.validate import MAX_METADATA_BYTES

PIXELS = np.random.default_rng(0).integers(0, 256, (16, 24, 3), np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description dc:rights="mine" %s/></x:xmpmeta>'
RIGHTS = XMP % b""
IPTC = b"\x1c\x02\x74\x00\x07my own!"
RESOURCES = b"8BIM\4\4\0\0" + len(IPTC).to_bytes(4) + IPTC
MAKE, ORIENTATION, EXIF_IFD, TAKEN, GPS_IFD = 0x010F, 0x0112, 0x8769, 0x9003, 0x8825


def exif(orientation=1):
    tags = Image.Exif()
    tags.update({MAKE: "a maker", ORIENTATION: orientation})
    tags.update({EXIF_IFD: {TAKEN: "2001:02:03 04:05:06"}, GPS_IFD: {1: "N"}})
    return tags.tobytes()


def raw_profile(kind, block):
    text = f"\n{kind}\n{len(block):8}\n{block.hex()}\n"
    return b"zTXt", f"Raw profile type {kind}\0\0".encode() + zlib.compress(text.encode())


def in_png(*chunks):
    return lambda: write_png("input", PIXELS, chunks)


def by_pillow(kind, **options):
    return lambda: Image.fromarray(PIXELS).save("input", kind, **options)


def in_tiff(*tags, kind=np.uint8, **options):
    options |= {"photometric": "rgb", "metadata": None, "software": False}
    return lambda: tifffile.imwrite("input", PIXELS.astype(kind), extratags=tags, **options)


def gif_with_xmp():
    by_pillow("GIF")()
    block = b"\x21\xff\x0bXMP DataXMP" + RIGHTS + bytes([1, *range(255, -1, -1), 0])
    Path("input").write_bytes(Path("input").read_bytes()[:-1] + block + b";")


def segment(marker, content):
    return bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2) + content


def has_exif(image):
    tags = image.getexif()
    return (tags.get(MAKE), len(tags.get_ifd(EXIF_IFD)), tags.get_ifd(GPS_IFD)) == ("a maker", 1, {1: "N"})


def has_maker(image):
    return image.getexif().get(MAKE) == "a maker"


def has_xmp(image):
    return image.info.get("xmp") == RIGHTS


def has_profile(image):
    return image.info.get("icc_profile") == PROFILE


def has_iptc(image):
    return IPTC.hex() in image.info.get("Raw profile type iptc", "").replace("\n", "")


def has_comment(image):
    return image.info.get("Comment") == "caf\xe9"


def has_dpi(image):
    return image.info.get("dpi") == pytest.approx((300, 300), abs=0.1)


class Kind(NamedTuple):
    write: object
    is_in: object  # of a picture that Pillow has opened
    word: str  # of the warning
    lost_in: tuple = ()


def chunk(name, content, lost_in=()):
    def is_in(image):
        return read_png(image.filename)[1].get(name.encode()) == content

    return Kind(in_png((name.encode(), content)), is_in, name, lost_in)


HEIC, ALL = ("heic",), ("pcv", "hevc", "heic")
XMP_TAG = (700, "B", len(RIGHTS), RIGHTS)
KINDS = {
    "png sRGB": chunk("sRGB", b"\0"),
    "png cICP": chunk("cICP", bytes([12, 13, 0, 1])),
    "png gAMA": chunk("gAMA", (45455).to_bytes(4), HEIC),
    "png cHRM": chunk("cHRM", bytes(range(32)), HEIC),
    "png mDCV": chunk("mDCV", bytes(range(24))),
    "png cLLI": chunk("cLLI", struct.pack(">2I", 10_000_000, 4_000_000)),
    "png aspect": chunk("pHYs", struct.pack(">IIB", 3, 4, 0)),
    "png density": chunk("pHYs", struct.pack(">IIB", 11811, 11811, 1), HEIC),
    "png tIME": chunk("tIME", bytes([7, 209, 2, 3, 4, 5, 6]), HEIC),
    "png sBIT": chunk("sBIT", bytes([5, 6, 5]), ALL),
    "png bKGD": chunk("bKGD", bytes([0, 9, 0, 8, 0, 7]), HEIC),
    "png private": chunk("prVt", b"anything", ALL),
    "png text": Kind(
        in_png((b"tEXt", b"Comment\0caf\xe9"), (b"tEXt", b"Title\0a")), has_comment, "text", HEIC
    ),
    "png profile": Kind(by_pillow("PNG", icc_profile=PROFILE), has_profile, "ICC"),
    "png exif": Kind(by_pillow("PNG", exif=exif()), has_exif, "EXIF"),
    "png xmp": Kind(
        in_png((b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(RIGHTS))), has_xmp, "XMP"
    ),
    "png raw exif": Kind(in_png(raw_profile("exif", exif())), has_exif, "EXIF"),
    "png raw APP1": Kind(in_png(raw_profile("APP1", exif())), has_exif, "EXIF"),
    "png raw xmp": Kind(in_png(raw_profile("xmp", RIGHTS)), has_xmp, "XMP"),
    "png raw profile": Kind(in_png(raw_profile("icc", PROFILE)), has_profile, "ICC"),
    "png raw iptc": Kind(in_png(raw_profile("iptc", IPTC)), has_iptc, "IPTC", HEIC),
    "jpeg profile": Kind(by_pillow("JPEG", icc_profile=PROFILE), has_profile, "ICC"),
    "jpeg exif": Kind(by_pillow("JPEG", exif=exif()), has_exif, "EXIF"),
    "jpeg xmp": Kind(by_pillow("JPEG", xmp=RIGHTS), has_xmp, "XMP"),
    "jpeg iptc": Kind(
        by_pillow("JPEG", extra=segment(0xED, b"Photoshop 3.0\0" + RESOURCES)), has_iptc, "IPTC", HEIC
    ),
    "jpeg comment": Kind(by_pillow("JPEG", comment="caf\xe9"), has_comment, "text", HEIC),
    "jpeg density": Kind(by_pillow("JPEG", dpi=(300, 300)), has_dpi, "density", HEIC),
    "jpeg other": Kind(by_pillow("JPEG", extra=segment(0xEB, b"JP signed")), has_xmp, "APP11", ALL),
    "webp profile": Kind(by_pillow("WEBP", icc_profile=PROFILE), has_profile, "ICC"),
    "webp exif": Kind(by_pillow("WEBP", exif=exif()), has_exif, "EXIF"),
    "webp xmp": Kind(by_pillow("WEBP", xmp=RIGHTS), has_xmp, "XMP"),
    "gif comment": Kind(by_pillow("GIF", comment=b"caf\xe9"), has_comment, "text", HEIC),
    "gif xmp": Kind(gif_with_xmp, has_xmp, "XMP"),
    "bmp density": Kind(by_pillow("BMP", dpi=(300, 300)), has_dpi, "density", HEIC),
    "tiff profile": Kind(by_pillow("TIFF", icc_profile=PROFILE), has_profile, "ICC"),
    "tiff exif": Kind(by_pillow("TIFF", exif=exif()), has_exif, "EXIF"),
    "tiff xmp": Kind(in_tiff(XMP_TAG), has_xmp, "XMP"),
    "tiff iptc": Kind(in_tiff((33723, "I", 3, struct.unpack("<3I", IPTC))), has_iptc, "IPTC", HEIC),
    "tiff density": Kind(by_pillow("TIFF", dpi=(300, 300)), has_dpi, "density", HEIC),
    "deep tiff exif": Kind(
        in_tiff((MAKE, "s", 0, "a maker"), kind=np.uint16, byteorder=">"), has_maker, "EXIF"
    ),
    "big tiff exif": Kind(in_tiff((MAKE, "s", 0, "a maker"), bigtiff=True), has_maker, "EXIF"),
    "deep tiff xmp": Kind(in_tiff(XMP_TAG, kind=np.uint16), has_xmp, "XMP"),
}


@pytest.mark.parametrize("suffix", ALL)
@pytest.mark.parametrize("name", KINDS)
def test_it_comes_back_or_is_warned_of(pcenc, pcdec, name, suffix):
    kind = KINDS[name]
    kind.write()
    log = pcenc(f"input out.{suffix} --preset fast").err
    pcdec(f"out.{suffix} back.png")
    with Image.open("back.png") as back:
        assert kind.is_in(back) == (suffix not in kind.lost_in)
    is_hidden = suffix == "hevc" and kind.word in (
        "ICC",
        "EXIF",
        "XMP",
        "gAMA",
        "cHRM",
    )  # from other decoders
    assert (kind.word in log) == (suffix in kind.lost_in or is_hidden)
    if suffix == "heic" and kind.word in ("ICC", "EXIF", "XMP"):
        assert kind.is_in(pillow_heif.open_heif("out.heic").to_pillow())


TURNED = XMP % b'tiff:Orientation="6"'


@pytest.mark.parametrize("suffix", ["pcv", "heic"])
@pytest.mark.parametrize(
    "write",
    [
        in_png(raw_profile("exif", exif(6))),
        in_png((b"eXIf", exif(6)[6:]), raw_profile("xmp", TURNED)),
        in_png(raw_profile("xmp", XMP % b"><tiff:Orientation>6</tiff:Orientation><a")),
        by_pillow("TIFF", exif=exif(6)),
        by_pillow("WEBP", lossless=True, xmp=TURNED),
        in_tiff((ORIENTATION, "H", 1, 6), (700, "B", len(TURNED), TURNED)),
        in_tiff((700, "B", len(TURNED), TURNED)),
    ],
)
def test_an_orientation_is_applied_once(pcenc, pcdec, write, suffix):
    write()
    pcenc(f"input out.{suffix} --lossless")
    pcdec(f"out.{suffix} back.png")
    with Image.open("back.png") as back:
        assert np.array_equal(back, np.rot90(PIXELS, -1))
        assert back.getexif().get(ORIENTATION, 1) == 1 and b"6" not in back.info.get("xmp", b"")


def test_the_xmp_of_libheif_is_read(pcdec):
    pillow_heif.from_pillow(Image.fromarray(PIXELS)).save("theirs.heic", xmp=RIGHTS)
    pcdec("theirs.heic back.png")
    with Image.open("back.png") as back:
        assert has_xmp(back)


def test_grey_loses_only_a_colour_profile(pcenc, pcdec):
    by_pillow("PNG", icc_profile=PROFILE, exif=exif())()
    assert "ICC profile (iCCP) does not suit" in pcenc("input out.hevc -cf 400").err
    pcdec("out.hevc back.png")
    with Image.open("back.png") as back:
        assert has_exif(back) and not has_profile(back)


@pytest.mark.parametrize(
    "texts", [[b"a\0" + b"x" * MAX_METADATA_BYTES], [b"%d\0" % n for n in range(1100)]], ids=["large", "many"]
)
def test_too_much_metadata_costs_only_the_excess(pcenc, pcdec, texts):
    in_png(*((b"tEXt", text) for text in texts), (b"eXIf", exif()[6:]))()
    assert "left out: text" in pcenc("input out.pcv").err
    pcdec("out.pcv back.png")
    with Image.open("back.png") as back:
        assert has_exif(back)


def test_a_later_frames_own_metadata_is_warned_of(pcenc):
    for number in (1, 2, 3):
        write_png(f"{number}.png", PIXELS, [(b"eXIf", exif()[6:] + bytes(number))])
    assert pcenc("%d.png out.pcv").err.count("has its own EXIF") == 1


@pytest.mark.parametrize("output", ["back.y4m", "back.yuv"])
@pytest.mark.parametrize("name", ["png profile", "jpeg exif", "jpeg xmp", "png text", "png mDCV", "png cICP"])
def test_video_files_say_what_they_cannot_hold(pcenc, pcdec, name, output):
    KINDS[name].write()
    pcenc("input out.pcv")
    assert KINDS[name].word.replace("cICP", "colour description") in pcdec("out.pcv", output).err


def test_a_pillow_images_xmp_is_kept():
    by_pillow("JPEG", xmp=RIGHTS)()
    with Image.open("input") as image:
        Path("out.pcv").write_bytes(percodec.encode(image))
    with Image.open("out.pcv") as back:
        assert has_xmp(back)
