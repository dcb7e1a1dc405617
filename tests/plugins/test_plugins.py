"""Pillow and imageio read and write .pcv."""

import copy
import io
import pickle
import subprocess
import sys

import imageio.v2 as iio2
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageSequence

import percodec
import percodec.plugins

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def rgb(root):
    return iio.imread(root / "docs/sample/coffee.png")[100:141, 100:167]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "picture.pcv"


@pytest.mark.parametrize(
    ("mode", "back"),
    [("RGB", "RGB"), ("RGBA", "RGBA"), ("L", "L"), ("LA", "LA"), ("1", "L"), ("P", "RGB"), ("YCbCr", "RGB")],
)
def test_pillow_modes(rgb, path, mode, back):
    image = Image.fromarray(np.dstack([rgb, rgb[::-1, :, 0]]) if "A" in mode else rgb).convert(mode)
    image.save(path, lossless=True)
    with Image.open(path) as opened:
        assert (opened.format, opened.mode, opened.size) == ("PCV", back, (67, 41))
        assert np.array_equal(opened, image.convert(back))
        opened.paste(0, (0, 0, 2, 2))
        assert not np.asarray(opened)[:2, :2].any()


def test_pillow_keeps_a_transparent_colour(rgb, path):
    image = Image.fromarray(rgb).quantize(8)
    image.info["transparency"] = 3
    image.save(path)
    assert np.array_equal(np.asarray(Image.open(path))[..., 3] == 0, np.asarray(image) == 3)


def test_pillow_keeps_deep_grey_and_warns_of_deep_colour(rgb, path):
    deep = rgb.astype(np.uint16) * 256 + rgb[::-1]
    Image.fromarray(deep[..., 0]).save(path, lossless=True)
    assert np.array_equal(Image.open(path), deep[..., 0])
    path.write_bytes(percodec.encode(deep, lossless=True))
    with pytest.warns(UserWarning, match="8 bits"):
        assert np.array_equal(Image.open(path), np.round(deep / 257))


@pytest.mark.parametrize("options", [{"qp": 20}, {"config": "hevc", "qp": 40, "threads": 1}])
def test_options_are_those_of_encode(rgb, path, options):
    data = percodec.encode(rgb, **options)
    Image.fromarray(rgb).save(path, **options)
    assert path.read_bytes() == data == iio.imwrite("<bytes>", rgb, extension=".pcv", **options)
    for shown in (Image.open(io.BytesIO(data)), iio.imread(data), iio.imread(path), iio2.imread(path)):
        assert np.array_equal(shown, percodec.decode(data))


def saved(image, **options):
    file = io.BytesIO()
    image.save(file, "PCV", **options)
    return file.getvalue()


def test_pillow_ignores_other_formats_options(rgb):
    image = Image.fromarray(rgb)
    foreign = {"optimize": True, "dpi": (72, 72), "loop": 0, "progressive": True, "subsampling": "4:2:0"}
    foreign |= {"compress_level": 9, "method": 6, "speed": 4, "compression": "tiff_lzw", "quality": "keep"}
    assert saved(image, **foreign) == saved(image)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "GIF", "WEBP", "TIFF", "BMP", "PCV"])
def test_pillow_takes_an_opened_files_info(rgb, path, kind):
    file = io.BytesIO()
    Image.fromarray(rgb).save(file, kind, dpi=(300, 300))
    image = Image.open(file)
    image.load()
    image.info |= {"gamma": 0.45455, "Level": "high", "Plugins": "absent.py"}  # as PNG's chunks may give
    image.save(path, **image.info)
    assert path.read_bytes() == saved(image)


def test_pillows_quality_sets_the_qp(rgb):
    image = Image.fromarray(rgb)
    sizes = [len(saved(image, quality=quality)) for quality in (0, 30, 60, 75, 90, 100)]
    assert sizes == sorted(set(sizes))
    assert saved(image, quality=90) == saved(image, qp=18)
    for ours in ({"qp": 40}, {"QP": 40}, {"zeta": 3}, {"lossless": True}):
        assert saved(image, **ours, quality=90) == saved(image, **ours)


def test_pillows_durations(rgb):
    image = Image.fromarray(rgb)
    both = {"save_all": True, "append_images": [image]}
    assert saved(image, duration=[40, 40], **both) == saved(image, duration=40, **both)
    assert saved(image, duration=[40, 80]) == saved(image, duration=40)
    uneven = Image.open(io.BytesIO(saved(image, duration=[40, 80], **both)))
    assert [frame.info["duration"] for frame in ImageSequence.Iterator(uneven)] == [40, 80]
    assert (
        Image.open(io.BytesIO(saved(image, duration=[40, 80], frame_rate=5, **both))).info["duration"] == 200
    )
    for bad in ({"duration": -1}, {"duration": "long"}, {"loop": -1}):
        with pytest.raises(percodec.SettingsError, match=next(iter(bad))):
            saved(image, **bad, **both)


def test_pillow_saves_xmp(rgb):
    packet = b"<x:xmpmeta>ours</x:xmpmeta>"
    assert Image.open(io.BytesIO(saved(Image.fromarray(rgb), xmp=packet))).info["xmp"] == packet


def test_pillow_appends_all_or_nothing(rgb, path):
    image = Image.fromarray(rgb)
    image.save(path, lossless=True)
    older = path.read_bytes()
    with pytest.raises(percodec.SettingsError, match="QP"):
        image.save(path, append=True, qp=99)
    with pytest.raises(OSError, match="mode F"):
        image.save(path, append=True, save_all=True, append_images=[image] * 9 + [image.convert("F")])
    assert path.read_bytes() == older
    Image.fromarray(rgb[::-1]).save(path, append=True, lossless=True)
    assert np.array_equal(iio.imread(path), [rgb, rgb[::-1]])


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda image: pickle.loads(pickle.dumps(image))])
@pytest.mark.parametrize("kind", ["colour", "deep grey"])
def test_an_opened_image_is_copied_and_pickled(rgb, path, clone, kind):
    samples = rgb if kind == "colour" else rgb[..., 0].astype(np.uint16) * 251
    iio.imwrite(path, [samples, samples[::-1]], lossless=True)
    with Image.open(path) as image:
        first = clone(image)
        image.seek(1)
        second = clone(image)
    assert np.array_equal(first, samples) and np.array_equal(clone(second), samples[::-1])
    assert (second.mode, second.info) == (image.mode, image.info)
    with second:
        assert np.array_equal(percodec.decode(saved(second, save_all=True, lossless=True)), samples[::-1])
    first.close()


def test_imageio_needs_no_suffix_when_the_plugin_is_named(rgb, tmp_path):
    data, file = percodec.encode(rgb), io.BytesIO()
    assert iio.imwrite("<bytes>", rgb, plugin="percodec") == data
    iio.imwrite(file, rgb, plugin="percodec")
    iio.imwrite(tmp_path / "bare", rgb, plugin="percodec")
    assert file.getvalue() == (tmp_path / "bare").read_bytes() == data
    assert np.array_equal(iio.imread(data, plugin="percodec"), percodec.decode(data))


def test_the_profile_and_exif(rgb, path):
    tags = Image.Exif()
    tags[0x010F] = "a maker"
    Image.fromarray(rgb).save(path, icc_profile=b"a profile", exif=tags)
    with Image.open(path) as image:
        assert (image.info["icc_profile"], image.getexif()[0x010F]) == (b"a profile", "a maker")
    assert iio.immeta(path)["icc_profile"] == b"a profile"


def test_pillow_sequences(rgb, path):
    frames = [rgb, rgb[::-1], rgb[:, ::-1]]
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, duration=40, lossless=True)
    with Image.open(path) as image:
        assert (image.n_frames, image.info["duration"]) == (3, 40)
        assert np.array_equal([np.array(frame) for frame in ImageSequence.Iterator(image)], frames)
        image.seek(1)
        again = io.BytesIO()
        image.save(again, "PCV", save_all=True, lossless=True)
        assert again.getvalue() == path.read_bytes() and np.array_equal(image, frames[1])


@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 2), (9, 7, 3), (9, 7, 4), (3, 9, 7), (2, 9, 7, 3)])
@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_imageio_shapes_and_types(path, shape, kind):
    noise = np.random.default_rng(0).integers(np.iinfo(kind).max, size=shape, dtype=kind)
    iio.imwrite(path, noise, lossless=True)
    np.testing.assert_array_equal(iio.imread(path), noise, strict=True)
    properties = iio.improps(path)
    assert (properties.shape, properties.dtype, properties.is_batch) == (shape, kind, shape[0] != 9)


def test_imageio_frame_by_frame(rgb, path):
    with iio.imopen(path, "w") as file:
        file.write([rgb, rgb[::-1]], lossless=True)
        file.write(rgb[:, ::-1], lossless=True)
    assert np.array_equal(list(iio.imiter(path)), [rgb, rgb[::-1], rgb[:, ::-1]])
    assert np.array_equal(iio.imread(path, index=1), rgb[::-1])
    with iio.imopen(path, "r") as file:
        assert len(list(file.iter())) == len(list(file.iter())) == len(file.read()) == 3


def test_mistakes_and_damage(rgb, path):
    iio.imwrite(path, [rgb, rgb[::-1]], lossless=True)
    data = path.read_bytes()
    with pytest.raises(percodec.SettingsError, match="Lossless"):
        iio.imwrite(path, rgb, losless=True)
    assert path.read_bytes() == data
    with pytest.raises(OSError, match="CMYK"):
        Image.new("CMYK", (4, 4)).save(io.BytesIO(), "PCV")
    path.write_bytes(data[:-50])
    with pytest.raises(percodec.StreamError, match="frame 1"):
        iio.imread(path)
    with Image.open(path) as image:
        assert np.array_equal(image, rgb)
        with pytest.raises(OSError, match="frame 1"):
            image.seek(1)
    with pytest.raises(OSError, match="frame 0"):
        Image.open(io.BytesIO(data[:100]))


def test_pillows_size_limit_holds_for_every_frame(rgb, monkeypatch):
    data = percodec.encode(rgb[:8, :8], lossless=True) + percodec.encode(rgb, lossless=True)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    with Image.open(io.BytesIO(data)) as image, pytest.raises(OSError, match="limit"):
        image.seek(1)


def test_other_formats_are_left_alone(tmp_path):
    script = """if True:
        import numpy as np, imageio.v3 as iio, percodec.plugins
        from PIL import Image
        iio.imwrite("a.png", np.eye(8, dtype=np.uint8))
        Image.open("a.png").save("a.pcv", lossless=True)
        Image.open("a.pcv").save("a.tiff")
        print(Image.open("a.png").format, Image.open("a.tiff").format, iio.imread("a.tiff").sum())
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["PNG", "TIFF", "8"], done.stderr
