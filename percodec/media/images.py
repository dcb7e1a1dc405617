"""Pillow's images as pictures. Their arrays alone would be palette indices, inks or the like."""

from __future__ import annotations

import numpy as np
from PIL import Image

from percodec.media import blocks
from percodec.media.arrays import from_array
from percodec.media.common import Warn
from percodec.media.pillow import tagged, to_rgb
from percodec.picture import Picture

_OTHER_SPACES = ("CMYK", "LAB")


def samples_of(image: Image.Image, *, bit_depth: int | None = None) -> Picture:
    """Grey or RGB with any alpha, as the image looks, and without its metadata."""
    if image.mode in _OTHER_SPACES:
        image = to_rgb(image, image.info.get("icc_profile"))
    elif not image.mode.startswith(("I", "F")):  # converting these would clip them to 8 bits
        mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
        mode += "A" * image.has_transparency_data
        image = image if image.mode == mode else image.convert(mode)
    return from_array(np.asarray(image), bit_depth=bit_depth)


def from_image(image: Image.Image, warn: Warn, *, bit_depth: int | None = None) -> Picture:
    """With its metadata. The orientation is carried, so the picture keeps the image's size."""
    picture = samples_of(image, bit_depth=bit_depth)
    profile = image.info.get("icc_profile")
    if image.mode in _OTHER_SPACES:
        warn(f"the image is {image.mode}, and is converted to RGB")
        profile = None
    return tagged(picture, profile, image.info.get("exif"), blocks.of_image("the image", image, warn))
