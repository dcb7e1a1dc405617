"""percodec.encode codes a Pillow image as it looks."""

import io

import numpy as np
import pytest
from PIL import Image

import percodec
from percodec.media.exif import exif_of
from percodec.media.png import icc_profile

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def photo(root):
    return Image.open(root / "docs/sample/coffee.png").convert("RGB").crop((100, 100, 140, 130))


def reopened(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return Image.open(file)


def back(image):
    return percodec.decode(percodec.encode(image, lossless=True))


@pytest.mark.parametrize(
    ("mode", "shown"),
    [("P", "RGB"), ("PA", "RGBA"), ("1", "L"), ("YCbCr", "RGB"), ("HSV", "RGB"), ("RGBX", "RGB"), ("L", "L")],
)
def test_modes(photo, mode, shown):
    image = photo.convert(mode)
    assert np.array_equal(back(image), image.convert(shown))


@pytest.mark.parametrize("mode", ["RGBa", "La"])
def test_premultiplied_alpha_is_undone(photo, mode):
    photo.putalpha(100)
    image = photo.convert(mode.upper()).convert(mode)
    assert np.array_equal(back(image), image.convert(mode.upper()))


def test_a_gif_with_a_transparent_colour(photo):
    image = reopened(photo.quantize(16), "GIF", transparency=3)
    samples = back(image)
    assert np.array_equal(samples, image.convert("RGBA")) and samples[..., 3].min() == 0


@pytest.mark.parametrize(("mode", "kind"), [("CMYK", "JPEG"), ("LAB", "TIFF")])
def test_other_colour_spaces_become_rgb(photo, mode, kind):
    image = reopened(photo.convert(mode), kind, **({"quality": 100} if kind == "JPEG" else {}))
    with pytest.warns(UserWarning, match=mode):
        samples = back(image)
    assert samples.shape == (30, 40, 3) and np.abs(samples - np.asarray(photo, int)).mean() < 2


def test_deep_grey_is_kept_and_floats_are_refused():
    samples = np.arange(0, 64000, 1000, np.uint16).reshape(8, 8)
    assert np.array_equal(back(Image.fromarray(samples)), samples)
    with pytest.raises(percodec.MediaError, match="float32"):
        back(Image.fromarray(samples.astype(np.float32)))


def test_the_profile_and_orientation_are_carried(photo):
    tags = Image.Exif()
    tags[0x0112] = 6
    (picture,) = percodec.decode_frames(
        percodec.encode(reopened(photo, "JPEG", icc_profile=b"icc", exif=tags))
    )
    carried = Image.Exif()
    carried.load(exif_of(picture.format))
    assert (icc_profile(picture.format), carried[0x0112], picture.format.width) == (b"icc", 6, 40)
