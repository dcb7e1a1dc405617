"""Writes and reads HEIC files with libheif."""

import io
from pathlib import Path

import numpy as np
import pillow_heif
from PIL import Image, ImageCms

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def libheif(name, **options):
    return pillow_heif.open_heif(io.BytesIO(Path(name).read_bytes()), **options)


def png(name):
    with Image.open(name) as image:
        return np.array(image)


def distance(first, second):
    assert first.shape == second.shape
    return np.abs(first.astype(int) - second).mean()


def exif(orientation):
    tags = Image.Exif()
    tags.update({0x0112: orientation, 0x010F: "a maker"})
    return tags.tobytes()


def theirs(samples, **options):
    file = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(samples)).save(file, quality=90, **options)
    Path("theirs.heic").write_bytes(file.getvalue())
    return file.getvalue()
