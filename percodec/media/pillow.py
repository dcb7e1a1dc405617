"""JPEG, TIFF, BMP, PPM, GIF and WebP. Pillow reads them, but for deep samples, which it cuts to 8 bits."""

from __future__ import annotations

import io
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image, ImageCms, TiffImagePlugin

from percodec.errors import MediaError
from percodec.media import blocks, exif, png
from percodec.media.arrays import from_array
from percodec.media.common import Warn, check_size, only_first
from percodec.media.texts import Entry
from percodec.picture import Picture

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_PPM_HEADER = re.compile(rb"P([2356])%s(\d{1,9})%s(\d{1,9})%s(\d{1,9})\s" % (_GAP, _GAP, _GAP))
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2  # TIFF's photometric interpretations
_UNNAMED, _PREMULTIPLIED = 0, 1  # among TIFF's extra samples
_CHANNELS = {_RGB: 3, 5: 4, 6: 3, 8: 3}  # with CMYK, YCbCr and Lab; the other interpretations have one

_globals_lock = threading.Lock()


@contextmanager
def tamed(name: str, warn: Warn) -> Iterator[None]:
    """Lifts Pillow's size limit, which is lower than ours, and passes its warnings on."""
    with _globals_lock, warnings.catch_warnings(record=True) as caught:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit
    for message in dict.fromkeys(str(warning.message).strip() for warning in caught):
        warn(f"{name}: {message}")


def decode(name: str, kind: str, data: bytes, warn: Warn) -> Picture:
    if (header := _PPM_HEADER.match(data)) and int(header[4]) > 255:
        return _deep_ppm(name, header, data[header.end() :])
    with tamed(name, warn):
        if kind == "TIFF":
            return _tiff(name, data, warn)
        with Image.open(io.BytesIO(data), formats=[kind]) as image:
            more = [*blocks.of_image(name, image, warn), *(blocks.of_gif(data) if kind == "GIF" else ())]
            return _shallow(name, image, warn, more)


def tagged(
    picture: Picture, profile: bytes | None, exif_data: bytes | None, more: Iterable[Entry] = ()
) -> Picture:
    entries = [("iCCP", png.profile_chunk(profile))] if profile else []
    if exif_data:
        entries.append(("eXIf", exif_data.removeprefix(exif.PREFIX)))
    return png.with_metadata(picture, [*entries, *more])


def _shallow(name: str, image: Image.Image, warn: Warn, more: list[Entry]) -> Picture:
    """Pillow applies a TIFF's orientation itself, and gives no EXIF block for it."""
    check_size(name, *image.size)
    if image.format != "MPO" and getattr(image, "is_animated", False):  # MPO's are previews and gain maps
        warn(only_first(name))
    profile, exif_data = image.info.get("icc_profile"), image.info.get("exif")
    if image.mode in ("CMYK", "LAB"):
        warn(f"{name} is {image.mode}, and is converted to RGB")
        return tagged(from_array(np.asarray(to_rgb(image, profile))), None, exif_data, more)
    mode = "L" if Image.getmodebase(image.mode) == "L" else "RGB"
    mode += "A" * image.has_transparency_data
    samples = np.asarray(image if image.mode == mode else image.convert(mode))
    return tagged(from_array(samples), profile, exif_data, more)


def to_rgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    if profile and image.mode == "CMYK":
        srgb = ImageCms.createProfile("sRGB")
        image = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB") or image
    return image.convert("RGB")


def _tiff(name: str, data: bytes, warn: Warn) -> Picture:
    tags = _tiff_tags(data)
    if _has_unnamed_channel(name, tags, warn) or _is_deep(tags):
        picture = _plain_tiff(name, tags, data)
        if tags.next:
            warn(only_first(name))
        return tagged(
            picture, tags.get(TiffImagePlugin.ICCPROFILE), None, blocks.of_tiff(name, tags, data, warn)
        )
    if _PREMULTIPLIED in tags.get(TiffImagePlugin.EXTRASAMPLES, ()):
        warn(f"{name} has premultiplied alpha, which is divided out of its colours")
    with Image.open(io.BytesIO(data), formats=["TIFF"]) as image:
        return _shallow(name, image, warn, blocks.of_tiff(name, tags, data, warn))


def _has_unnamed_channel(name: str, tags: TiffImagePlugin.ImageFileDirectory_v2, warn: Warn) -> bool:
    """Pillow would drop it. A picture has room for one channel beside its colours, as alpha."""
    photometric = tags.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION, _BLACK_IS_ZERO)
    extra = tags.get(TiffImagePlugin.SAMPLESPERPIXEL, 1) - _CHANNELS.get(photometric, 1)
    is_unnamed = extra > 0 and _UNNAMED in tags.get(TiffImagePlugin.EXTRASAMPLES, ())
    if extra > 1 or (is_unnamed and photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB)):
        raise MediaError(
            f"{name} has {extra} extra channel{'s' * (extra > 1)}, and a TIFF is read with only one, beside "
            "grey or RGB; save the others as pictures of their own"
        )
    if is_unnamed:
        warn(f"{name} has an extra channel of unstated meaning, which is carried as alpha")
    return bool(is_unnamed)


def _tiff_tags(data: bytes) -> TiffImagePlugin.ImageFileDirectory_v2:
    """The first picture's tags, even where Pillow has no mode for its samples."""
    tags = TiffImagePlugin.ImageFileDirectory_v2(data[: 16 if b"+" in data[2:4] else 8])
    file = io.BytesIO(data)
    file.seek(tags.next)
    tags.load(file)
    return tags


def _is_deep(tags: TiffImagePlugin.ImageFileDirectory_v2) -> bool:
    is_unsigned = set(tags.get(TiffImagePlugin.SAMPLEFORMAT, (1,))) == {1}
    return not is_unsigned or bool(max(tags.get(TiffImagePlugin.BITSPERSAMPLE, (1,))) > 8)


def _plain_tiff(name: str, tags: TiffImagePlugin.ImageFileDirectory_v2, data: bytes) -> Picture:
    """The samples as they are stored, where Pillow would lose some."""
    import imagecodecs

    check_size(name, tags[TiffImagePlugin.IMAGEWIDTH], tags[TiffImagePlugin.IMAGELENGTH])
    photometric = tags.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION, _BLACK_IS_ZERO)
    if (
        set(tags[TiffImagePlugin.BITSPERSAMPLE]) not in ({8}, {16})
        or set(tags.get(TiffImagePlugin.SAMPLEFORMAT, (1,))) != {1}
        or photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB)
        or _PREMULTIPLIED in tags.get(TiffImagePlugin.EXTRASAMPLES, ())
    ):
        raise MediaError(
            f"{name}: a TIFF of float, signed, deep or extra samples is read only as unsigned grey or RGB "
            "of 8 or 16 bits, without premultiplied alpha; save it as a 16-bit PNG"
        )
    samples = np.asarray(imagecodecs.tiff_decode(data, index=0))
    if samples.ndim == 3 and tags.get(TiffImagePlugin.PLANAR_CONFIGURATION) == 2:
        samples = np.moveaxis(samples, 0, -1)
    if photometric == _WHITE_IS_ZERO:
        samples = np.atleast_3d(samples)
        samples[..., 0] = ~samples[..., 0]
    return from_array(exif.turn(samples, blocks.tiff_orientation(tags)))


def _deep_ppm(name: str, header: re.Match[bytes], body: bytes) -> Picture:
    kind, width, height, peak = map(int, header.groups())
    check_size(name, width, height)
    count = width * height * (3 if kind in (3, 6) else 1)
    if kind in (5, 6):
        samples = np.frombuffer(body, ">u2", min(count, len(body) // 2))
    else:
        samples = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[:count]).astype(np.uint32)
    if len(samples) < count or peak > 0xFFFF or samples.max() > peak:
        raise MediaError(f"{name} is a cut or damaged PPM; copy or make the file again")
    if peak & (peak + 1):  # not a whole number of bits
        samples, peak = (samples.astype(np.uint32) * 0xFFFF + peak // 2) // peak, 0xFFFF
    return from_array(samples.astype(np.uint16).reshape(height, width, -1), bit_depth=peak.bit_length())
