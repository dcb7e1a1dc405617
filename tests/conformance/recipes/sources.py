"""The pictures that the streams show."""

from dataclasses import replace

import numpy as np
import skimage.data
from PIL import Image, ImageDraw, ImageFont

from percodec import Chroma, Format, Picture
from percodec.bitstream.params import ScalingLists
from percodec.media import convert

MONO, YUV420, YUV422, YUV444 = Chroma


def photo(name, width, height, left=200, top=100, step=1):
    pixels = np.atleast_3d(getattr(skimage.data, name)())[top::step, left::step][:height, :width]
    return np.broadcast_to(pixels, (height, width, 3))


def text(width, height, period=0):
    """Coloured lines. With a period, they repeat only that far to the right."""
    image = Image.new("RGB", (width, height), (245, 240, 225))
    words, inks = ("abba cab", "a bad cab", "dab abba"), ((20, 20, 120), (170, 20, 20), (20, 20, 120))
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(11)
    for line, top in enumerate(range(0, height, 11)):
        for left in range(line % 4, width, period or 53):
            draw.text((left, top), words[line % 3], inks[line % 3], font)
    return np.asarray(image)


def rings(side):
    """Edges at every angle."""
    y, x = np.indices((side, side)) - side / 2
    return np.dstack([(128 + 100 * np.sin(np.hypot(x, y) / 1.3)).astype(np.uint8)] * 3)


def stripes():
    """A tile for each half angle."""
    y, x = np.indices((24, 24))
    slopes = [sign * slope / 64 for slope in (2, 7, 14, 22, 30, 38, 47, 58) for sign in (1, -1)]
    tiles = [128 + 100 * np.sin((x + slope * y) / 1.2) for slope in slopes]
    rows = [tiles[:8], tiles[8:], [tile.T for tile in tiles[:8]], [tile.T for tile in tiles[8:]]]
    return np.dstack([np.block(rows).astype(np.uint8)] * 3)


def dots(width, height):
    y, x = np.indices((height, width))
    return np.dstack([np.where((x * x + 3 * y * y + x * y) % 61 == 7, 20, 130).astype(np.uint8)] * 3)


def mixed(width, height):
    pixels = text(width, height).copy()
    pixels[height // 2 :, width // 2 :] = photo("astronaut", width - width // 2, height - height // 2, step=2)
    return pixels


def rgb(pixels, **fields):
    format = Format(width=pixels.shape[1], height=pixels.shape[0], chroma=YUV444, rgb=True)
    return convert(Picture(format, tuple(np.moveaxis(pixels, 2, 0))), replace(format, **fields))


def yuv(pixels, chroma=YUV420, bit_depth=8, **fields):
    return rgb(pixels, rgb=False, chroma=chroma, bit_depth=bit_depth, **fields)


def with_alpha(picture):
    y, x = np.indices(picture.planes[0].shape)
    peak = (1 << picture.format.bit_depth) - 1
    alpha = (np.clip(3 - np.hypot(x - 12, y - 10) / 4, 0, 1) * peak).astype(picture.planes[0].dtype)
    return Picture(replace(picture.format, alpha=True), picture.planes, alpha)


def uneven_lists():
    def entry(size, plane):
        return tuple(10 + (7 * i + 5 * plane + size) % 9 + i // 3 for i in range(64 if size else 16))

    factors = [[entry(2 if size == 3 and plane else size, plane) for plane in range(3)] for size in range(4)]
    dc = [[13 + plane if size > 1 else factors[size][plane][0] for plane in range(3)] for size in range(4)]
    return ScalingLists(tuple(map(tuple, factors)), tuple(map(tuple, dc)))
