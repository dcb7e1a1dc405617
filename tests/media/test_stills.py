import io
import struct
import subprocess
import sys
import zlib
from fractions import Fraction

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from percodec.errors import MediaError, SettingsError
from percodec.media import CutInputError, coded_format, convert, open_sink, open_source, to_array

CARRIED = (b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"pHYs", b"eXIf", b"tEXt", b"zTXt", b"iTXt")
DEEP = np.random.default_rng(0).integers(0, 65536, (6, 10, 4), np.uint16)
RGBA = (DEEP >> 8).astype(np.uint8)


def saved(image, kind, **options):
    file = io.BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(file, kind, **options)
    return file.getvalue()


def chunks_of(data):
    return list(png.Reader(bytes=data).chunks())


def joined(chunks):
    file = io.BytesIO()
    png.write_chunks(file, chunks)
    return file.getvalue()


def plain_samples(data):
    """(H, W, channels) by the PNG specification, from pypng's bare samples."""
    width, height, rows, info = png.Reader(bytes=data).read()
    samples = np.array(list(rows), int).reshape(height, width, -1)
    peak = 2 ** info["bitdepth"] - 1
    if samples.shape[2] == 1 and not info["greyscale"]:
        return np.array(info["palette"])[samples[..., 0]]
    if "transparent" in info:
        samples = np.dstack([samples, peak * np.any(samples != info["transparent"], axis=2)])
    return samples * max(255 // peak, 1)


@pytest.fixture
def as_png(tmp_path):
    def write(picture):
        with open_sink(tmp_path / "out.png", picture.format) as sink:
            sink.write(picture)
        return (tmp_path / "out.png").read_bytes()

    return write


def test_pngsuite(shared_data, read, as_png, capfd, caplog):
    paths = sorted((shared_data / "pngsuite").glob("*.png"))
    assert len(paths) > 150
    for path in paths:
        (picture,) = read(path)
        original, written = path.read_bytes(), as_png(picture)
        gone = {kind for kind, _ in chunks_of(original)} - {kind for kind, _ in chunks_of(written)}
        assert gone <= {b"PLTE", b"hIST", b"tRNS", b"sBIT"}, path.name
        expected = plain_samples(original)
        assert np.array_equal(np.atleast_3d(to_array(picture)), expected), path.name
        assert np.array_equal(plain_samples(written), expected), path.name
        carried = [sorted(c for c in chunks_of(data) if c[0] in CARRIED) for data in (original, written)]
        assert carried[0] == carried[1], path.name
        lossy = convert(picture, coded_format(picture.format, native=True, lossless=False))
        back = np.atleast_3d(to_array(convert(lossy, picture.format)))
        assert np.abs(back - expected).max() <= (0 if picture.format.bit_depth == 8 else 23), path.name
    assert capfd.readouterr().err == "" and caplog.text == ""


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_16_bit_png_keeps_every_bit(channels, feed, read, as_png):
    file = io.BytesIO()
    writer = png.Writer(10, 6, greyscale=channels < 3, alpha=channels % 2 == 0, bitdepth=16, interlace=True)
    writer.write(file, DEEP[..., :channels].reshape(6, -1).tolist())
    (picture,) = read(feed(file.getvalue(), "wrong_16x12.yuv"))
    assert np.array_equal(plain_samples(as_png(picture)), DEEP[..., :channels])


def test_colour_chunks(feed, read, as_png):
    header, *rest = chunks_of(saved(RGBA, "PNG"))
    extra = [(b"cICP", bytes([9, 16, 0, 1])), (b"iCCP", b"p\0\0" + zlib.compress(b"profile"))]
    (picture,) = read(feed(joined([header, *extra, *rest])))
    assert (picture.format.primaries, picture.format.transfer) == (9, 16)
    assert chunks_of(as_png(picture))[1:3] == extra
    (picture,) = read(feed(joined([header, (b"sRGB", b"\0"), *rest])))
    assert (picture.format.primaries, picture.format.transfer) == (1, 13)


def test_video_becomes_png_with_its_colours_and_aspect(noise, as_png):
    picture = noise(bit_depth=10, primaries=9, transfer=16, matrix=9, aspect=Fraction(4, 3))
    data = as_png(picture)
    chunks = dict(chunks_of(data))
    assert (chunks[b"cICP"], chunks[b"sBIT"]) == (bytes([9, 16, 0, 1]), bytes([10] * 3))
    assert struct.unpack(">IIB", chunks[b"pHYs"]) == (3, 4, 0)
    assert np.array_equal(plain_samples(data), to_array(picture, bit_depth=16))


def test_a_stream_cannot_add_chunks_of_its_own(noise, as_png):
    data = as_png(noise(metadata=(("IDAT", b"x"), ("é", b""))))
    assert [kind for kind, _ in chunks_of(data)] == [b"IHDR", b"IDAT", b"IEND"]


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "WEBP"])
def test_orientation_is_applied_once(orientation, kind, feed, read, as_png):
    exif = Image.Exif()
    exif.update({0x112: orientation, 0x10F: "maker"})
    data = saved(RGBA[..., :3], kind, exif=exif)
    written = Image.open(io.BytesIO(as_png(read(feed(data))[0])))
    assert np.array_equal(written, ImageOps.exif_transpose(Image.open(io.BytesIO(data))))
    assert written.getexif().get(0x112, 1) == 1
    assert written.getexif()[0x10F] == "maker"


@pytest.mark.parametrize(
    ("kind", "mode", "shown"),
    [("JPEG", "RGB", "RGB"), ("JPEG", "L", "L"), ("BMP", "RGB", "RGB"), ("BMP", "P", "RGB"),
     ("TIFF", "RGBA", "RGBA"), ("TIFF", "LA", "LA"), ("TIFF", "1", "L"), ("TIFF", "P", "RGB"),
     ("BMP", "1", "L"), ("PPM", "RGB", "RGB"), ("PPM", "L", "L"), ("PPM", "1", "L"), ("GIF", "RGBA", "RGBA"),
     ("WEBP", "RGBA", "RGBA"), ("PNG", "1", "L"), ("PNG", "LA", "LA")],
)  # fmt: skip
def test_other_formats(kind, mode, shown, feed, read):
    source = np.dstack([RGBA[..., :3], RGBA[..., 3] * (RGBA[..., 3] > 99)])
    image = Image.fromarray(source)
    data = saved((image if "A" in mode else image.convert("RGB")).convert(mode), kind)
    assert np.array_equal(to_array(read(feed(data))[0]), Image.open(io.BytesIO(data)).convert(shown))


@pytest.mark.parametrize("kind", ["JPEG", "TIFF"])
def test_profiles_reach_the_png(kind, feed, read, as_png):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    (picture,) = read(feed(saved(RGBA[..., :3], kind, icc_profile=profile)))
    assert Image.open(io.BytesIO(as_png(picture))).info["icc_profile"] == profile


@pytest.mark.parametrize(
    ("suffix", "pix_fmt", "channels"),
    [("tiff", "rgb48le", 3), ("tiff", "rgba64le", 4), ("tiff", "gray16le", 1), ("tiff", "ya16le", 2),
     ("ppm", "rgb48be", 3), ("pgm", "gray16be", 1)],
)  # fmt: skip
def test_16_bit_tiff_and_ppm(suffix, pix_fmt, channels, ffmpeg, read, tmp_path):
    data = DEEP[..., :channels].astype("<u2" if pix_fmt.endswith("le") else ">u2").tobytes()
    ffmpeg(
        "-f", "rawvideo", "-s", "10x6", "-pix_fmt", pix_fmt, "-i", "-", tmp_path / f"a.{suffix}", data=data
    )
    assert np.array_equal(np.atleast_3d(to_array(read(tmp_path / f"a.{suffix}")[0])), DEEP[..., :channels])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("planar", [False, True])
def test_tiff_layouts(order, planar, feed, read):
    file = io.BytesIO()
    samples = np.moveaxis(DEEP[..., :3], 2, 0) if planar else DEEP[..., :3]
    layout = {"photometric": "rgb", "planarconfig": "separate" if planar else "contig"}
    tifffile.imwrite(file, samples, byteorder=order, extratags=[(0x112, "H", 1, 6)], **layout)
    assert np.array_equal(to_array(read(feed(file.getvalue()))[0]), np.rot90(DEEP[..., :3], -1))


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (16, 16)}, {"bigtiff": True}])
def test_a_cut_16_bit_tiff(options, feed, read):
    file = io.BytesIO()
    tifffile.imwrite(file, DEEP[..., :3], photometric="rgb", **options)
    assert np.array_equal(to_array(read(feed(file.getvalue()))[0]), DEEP[..., :3])
    with pytest.raises(MediaError, match="damaged"):
        open_source(feed(file.getvalue()[:-40]))


def test_ppm_peaks(feed, read):
    (picture,) = read(feed(b"P2\n# ten bits\n2 1\n1023\n7 1023\n"))
    assert (picture.format.bit_depth, to_array(picture).tolist()) == (10, [[7, 1023]])
    assert to_array(read(feed(b"P5 2 1 1000\n\x01\xf4\x03\xe8"))[0]).tolist() == [[32768, 65535]]


def test_float_tiff_is_refused(feed):
    with pytest.raises(MediaError, match="float"):
        open_source(feed(bytes(imagecodecs.tiff_encode(np.zeros((4, 4), np.float32)))))


@pytest.mark.parametrize("kind", ["PNG", "GIF", "TIFF", "WEBP"])
def test_further_pictures_in_a_file_get_a_warning(kind, feed, read):
    warnings = []
    data = saved(RGBA, kind, save_all=True, append_images=[Image.fromarray(~RGBA)])
    purpose = "stream" if kind == "TIFF" else "picture"  # a stream takes an animation whole
    assert len(read(feed(data), warn=warnings.append, purpose=purpose)) == 1
    assert len(warnings) == 1 and "first" in warnings[0]


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "PPM", "BMP"])
def test_joined_picture_files_get_a_warning(kind, feed, read):
    warnings = []
    read(feed(saved(RGBA[..., :3], kind) + saved(RGBA[..., 1:], kind)), warn=warnings.append)
    assert len(warnings) == 1 and "first" in warnings[0]


def test_cmyk(feed, read):
    warnings = []
    (picture,) = read(feed(saved(Image.new("CMYK", (8, 8), (0, 255, 255, 0)), "JPEG")), warn=warnings.append)
    assert to_array(picture)[0, 0].tolist() == [255, 0, 0] and "CMYK" in warnings[0]


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "BMP", "PPM"])
def test_cut_pictures(kind, feed):
    data = saved(RGBA[..., :3], kind)
    for length in (20, len(data) // 2, len(data) - 9):
        with pytest.raises(MediaError, match=r"cut|damaged"):
            open_source(feed(data[:length]))


def test_no_flipped_bit_in_a_png_passes(feed):
    data = saved(RGBA[:2, :2], "PNG")
    for position in range(4, len(data)):
        with pytest.raises(MediaError):
            open_source(feed(data[:position] + bytes([data[position] ^ 4]) + data[position + 1 :]))


@pytest.mark.parametrize("kind", [b"bKGD", b"hIST", b"sBIT", b"tEXt", b"gAMA", b"prVt"])
def test_a_damaged_ancillary_chunk_is_skipped(kind, feed, read):
    header, *rest = chunks_of(saved(RGBA, "PNG"))
    data, warnings = joined([header, (kind, b"intact"), *rest]).replace(b"intact", b"broken"), []
    (picture,) = read(feed(data), warn=warnings.append)
    assert np.array_equal(to_array(picture), RGBA) and picture.format.metadata == ()
    assert len(warnings) == 1 and f"{kind.decode()} is damaged" in warnings[0]


@pytest.mark.parametrize("damage", [(b"tRNS", b"tRNW"), (b"tRNS\0\1", b"tRNS\0\2"), (b"IDAT", b"iDAT")])
def test_damage_to_transparency_is_not_skipped(damage, feed):
    with pytest.raises(MediaError, match="damaged"):
        open_source(feed(saved(RGBA[..., 0], "PNG", transparency=1).replace(*damage)))


@pytest.mark.parametrize(
    ("layout", "background", "wanted"),
    [
        ({"palette": [(0, 0, 0), (9, 8, 7)]}, b"\1", (9, 8, 7)),
        ({"greyscale": True, "bitdepth": 2}, b"\0\1", (85,)),
        ({"greyscale": True, "bitdepth": 16}, b"\1\2", (258,)),
    ],
)
def test_the_background_keeps_its_colour(layout, background, wanted, feed, read, as_png):
    file = io.BytesIO()
    png.Writer(2, 1, **layout).write(file, [[0, 1]])
    *headers, samples, end = chunks_of(file.getvalue())
    (picture,) = read(feed(joined([*headers, (b"bKGD", background), samples, end])))
    assert png.Reader(bytes=as_png(picture)).read()[3]["background"] == wanted


def tiff(samples, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, samples, **options)
    return file.getvalue()


@pytest.mark.parametrize("samples", [RGBA, DEEP], ids=["8", "16"])
@pytest.mark.parametrize(("photometric", "channels"), [("rgb", 4), ("minisblack", 2)])
@pytest.mark.parametrize("planar", [False, True])
def test_a_tiffs_unnamed_channel_is_kept(samples, photometric, channels, planar, feed, read):
    samples, warnings = samples[..., :channels], []
    layout = {"photometric": photometric, "planarconfig": "separate" if planar else "contig"}
    data = tiff(np.moveaxis(samples, 2, 0) if planar else samples, extrasamples=[0], **layout)
    assert np.array_equal(to_array(read(feed(data), warn=warnings.append)[0]), samples)
    assert len(warnings) == 1 and "extra channel" in warnings[0]


@pytest.mark.parametrize("samples", [RGBA, DEEP], ids=["8", "16"])
@pytest.mark.parametrize(
    ("photometric", "channels", "extra"),
    [("rgb", 5, [2, 0]), ("minisblack", 3, [0, 0]), ("separated", 5, [0])],
)
def test_a_tiff_with_more_channels_is_refused(samples, photometric, channels, extra, feed):
    samples = np.dstack([samples, samples])[..., :channels]
    with pytest.raises(MediaError, match=f"{len(extra)} extra channel"):
        open_source(feed(tiff(samples, photometric=photometric, planarconfig="contig", extrasamples=extra)))


def test_a_png_with_too_few_rows(feed):
    header, *rest = chunks_of(saved(RGBA, "PNG"))
    with pytest.raises(MediaError, match="damaged"):
        open_source(feed(joined([(b"IHDR", struct.pack(">II", 10, 60) + header[1][8:]), *rest])))


def test_size_limits(feed):
    header, *rest = chunks_of(saved(RGBA, "PNG"))
    huge = joined([(b"IHDR", struct.pack(">II", 30000, 30000) + header[1][8:]), *rest])
    for data in (huge, b"P6 30000 30000 255\n", b"P6 30000 30000 65535\n"):
        with pytest.raises(MediaError, match="past the limit"):
            open_source(feed(data))
    limit = Image.MAX_IMAGE_PIXELS
    with pytest.raises(MediaError, match=r"truncated|not enough"):  # not refused for its size
        open_source(feed(b"P5 16384 16384 255\n\0"))
    assert limit == Image.MAX_IMAGE_PIXELS


def test_a_flag_that_contradicts_a_picture(feed):
    with pytest.raises(SettingsError, match=r"is 9, .* says 10"):
        open_source(feed(saved(RGBA, "PNG")), width=9)


@pytest.mark.parametrize("start", [0, 1, 998])
def test_numbered_frames(start, tmp_path, read):
    for index in range(4):
        (tmp_path / f"f%{start + index:03d}.png").write_bytes(saved(RGBA + index, "PNG"))
    (tmp_path / "f%7.png").write_bytes(b"another numbering")
    pictures = read(tmp_path / "f%%%03d.png", skip=1, frames=3, frame_rate=Fraction(24))
    assert np.array_equal([to_array(picture) for picture in pictures], [RGBA + 1, RGBA + 2, RGBA + 3])
    assert pictures[0].format.frame_rate == 24


def test_numbered_frames_that_differ(tmp_path, read):
    with pytest.raises(MediaError, match="no file matches"):
        open_source(tmp_path / "%d.png")
    for number, array in {1: RGBA[..., :3], 2: RGBA[..., 0], 4: RGBA}.items():
        (tmp_path / f"{number}.png").write_bytes(saved(array, "PNG"))
    assert np.array_equal(read(tmp_path / "%d.png", frames=2)[1].planes, [RGBA[..., 0]] * 3)
    warnings = []
    with pytest.raises(CutInputError, match=r"4\.png is .* with alpha"):
        read(tmp_path / "%d.png", warn=warnings.append)
    assert "3.png is missing" in warnings[0]


def test_a_real_name_with_a_percent_sign_is_no_pattern(tmp_path, read):
    (tmp_path / "50%d.png").write_bytes(saved(RGBA, "PNG"))
    assert np.array_equal(to_array(read(tmp_path / "50%d.png")[0]), RGBA)


def test_video_needs_no_picture_library(root):
    code = "import sys, percodec.media; print({'PIL', 'imageio', 'imagecodecs', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).strip() == "set()"
