"""The metadata of JPEG, TIFF, WebP, GIF and BMP, as the PNG chunks that a Format holds."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator

from PIL import Image, TiffImagePlugin
from PIL.ExifTags import IFD, Base

from percodec.media import exif, texts
from percodec.media.common import Warn
from percodec.media.texts import Entry

Tags = TiffImagePlugin.ImageFileDirectory_v2

_IN_A_METRE = {"inch": 10_000 / 254, "cm": 100.0}
_JFIF_UNITS, _TIFF_UNITS = {1: "inch", 2: "cm"}, {2: "inch", 3: "cm"}
_PHOTOSHOP = b"Photoshop 3.0\0"
# JPEG's segments that are carried, or that say only how the file itself is laid out.
_KNOWN_SEGMENTS = (
    b"JFIF",
    b"JFXX",
    b"ICC_PROFILE",
    b"Adobe",
    b"MPF\0",
    exif.PREFIX,
    exif.XMP_PREFIX,
    _PHOTOSHOP,
)

# TIFF's own tags end here. Most of them describe the file's layout, and these the picture.
_LAST_LAYOUT_TAG = Base.ReferenceBlackWhite
_DESCRIPTIVE = (
    *(Base.DocumentName, Base.ImageDescription, Base.Make, Base.Model, Base.PageName, Base.Software),
    *(Base.DateTime, Base.Artist, Base.HostComputer, Base.WhitePoint, Base.PrimaryChromaticities),
)
_LAYERS = 37724  # Photoshop's
_NOT_EXIF = (Base.XMLPacket, Base.IPTCNAA, Base.ImageResources, Base.InterColorProfile, _LAYERS)


def of_image(name: str, image: Image.Image, warn: Warn) -> Iterator[Entry]:
    """All but the ICC profile and EXIF, of any kind but TIFF."""
    info = image.info
    if segments := getattr(image, "applist", None):
        yield from _of_jpeg(name, segments, warn)
    else:
        for key, entry in (("xmp", texts.xmp_entry), ("comment", texts.comment_entry)):
            if content := info.get(key):
                yield entry(content.encode() if isinstance(content, str) else content)
    if "jfif_density" in info:
        yield from _density(info["jfif_density"], _JFIF_UNITS.get(info["jfif_unit"]))
    elif image.format == "BMP" and "dpi" in info:
        yield from _density(info["dpi"], "inch")


def of_gif(data: bytes) -> list[Entry]:
    """Its XMP, which Pillow skips. The packet ends at a trailer of falling bytes."""
    packet, trailer, _ = data.partition(b"\x21\xff\x0bXMP DataXMP")[2].partition(b"\x01\xff\xfe")
    return [texts.xmp_entry(packet)] if trailer else []


def _of_jpeg(name: str, segments: list[tuple[str, bytes]], warn: Warn) -> Iterator[Entry]:
    resources, unknown = b"", []
    for marker, content in segments:
        if marker == "COM":
            yield texts.comment_entry(content)
        elif content.startswith(exif.XMP_PREFIX):
            yield texts.xmp_entry(content.removeprefix(exif.XMP_PREFIX).rstrip(b"\0"))
        elif content.startswith(_PHOTOSHOP):
            resources += content.removeprefix(_PHOTOSHOP)
        elif not content.startswith(_KNOWN_SEGMENTS):
            unknown.append("extended XMP" if b"/xmp/extension/" in content[:40] else marker)
    if resources:
        yield texts.iptc_entry(resources)
    if unknown:
        warn(f"{name}: the metadata in some JPEG segments is left out ({', '.join(dict.fromkeys(unknown))})")


def _density(pixels: tuple[float, float], unit: str | None) -> Iterator[Entry]:
    """Without a unit it gives only the shape of a pixel."""
    scaled = [float(each) * (_IN_A_METRE[unit] if unit else 1) for each in pixels]
    if all(1 <= each < 1 << 31 for each in scaled) and (unit or pixels[0] != pixels[1]):
        yield "pHYs", struct.pack(">IIB", *map(round, scaled), bool(unit))


def of_tiff(name: str, tags: Tags, data: bytes, warn: Warn) -> list[Entry]:
    """All but the ICC profile, for samples that have been turned upright."""
    entries: list[Entry] = []
    try:
        entries += _tiff_blocks(tags)
        entries += _tiff_exif(tags, data)
    except Exception:  # Pillow raises every kind on a tag of the wrong type
        warn(f"{name}: some of the TIFF's metadata is damaged, and is left out")
    if _LAYERS in tags:
        warn(f"{name}: Photoshop's layers are left out")
    return entries


def tiff_orientation(tags: Tags) -> int:
    """XMP's counts where the tag is absent, as in Pillow."""
    return tags.get(Base.Orientation) or exif.take_xmp_orientation(_bytes(tags, Base.XMLPacket))[0]


def _tiff_blocks(tags: Tags) -> Iterator[Entry]:
    if packet := _bytes(tags, Base.XMLPacket):
        yield texts.xmp_entry(exif.take_xmp_orientation(packet.rstrip(b"\0"))[1])
    if iptc := _bytes(tags, Base.IPTCNAA) or _bytes(tags, Base.ImageResources):
        yield texts.iptc_entry(iptc)
    if Base.XResolution in tags and Base.YResolution in tags:
        across, down = tags[Base.XResolution], tags[Base.YResolution]
        pixels = (down, across) if tiff_orientation(tags) in (5, 6, 7, 8) else (across, down)
        yield from _density(pixels, _TIFF_UNITS.get(tags.get(Base.ResolutionUnit, 2)))


def _bytes(tags: Tags, tag: int) -> bytes:
    """As stored: writers give a block the type of bytes, of text or of 32-bit words."""
    return bytes(TiffImagePlugin.ImageFileDirectory_v1.from_v2(tags).tagdata.get(tag, b""))


def _tiff_exif(tags: Tags, data: bytes) -> Iterator[Entry]:
    """A TIFF's tags lie among those of its layout, so the block is built anew."""
    own, block = Image.Exif(), Image.Exif()
    own.bigtiff, own.endian = b"+" in data[2:4], "<" if tags.prefix == b"II" else ">"
    own.load_from_fp(io.BytesIO(data), tags.offset)
    for tag in own:
        if tag in (IFD.Exif, IFD.GPSInfo):
            block[tag] = directory = dict(own.get_ifd(tag))
            if IFD.Interop in directory:
                directory[IFD.Interop] = own.get_ifd(IFD.Interop)
        elif tag in _DESCRIPTIVE or (tag > _LAST_LAYOUT_TAG and tag not in _NOT_EXIF):
            block[tag] = own[tag]
    if len(block):
        yield "eXIf", block.tobytes().removeprefix(exif.PREFIX)
