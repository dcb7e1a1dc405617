"""The suffixes that promise a file format. Samples or a stream under one of them would open nowhere."""

from __future__ import annotations

import os
import re


def _dotted(words: str) -> frozenset[str]:
    return frozenset(f".{word}" for word in words.split())


READ_PICTURES = _dotted("y4m png apng jpg jpeg jpe jfif jif mpo tif tiff bmp ppm pgm pbm pnm gif webp")
PICTURES = READ_PICTURES | _dotted(
    """dib pam pfm jxl jp2 j2k j2c jpx jxr jls bpg exr hdr dpx tga ico icns psd qoi pcx sgi dds xbm xpm svg
    pdf eps dng cr2 cr3 nef arw"""
)
CONTAINERS = _dotted(
    """mp4 m4v mov qt 3gp 3g2 mkv webm avi ts m2ts mts m2t mpg mpeg vob flv f4v ogv ogg wmv asf mxf nut ivf
    dv dif avif avifs hif heics heifs"""
)
MOVIES = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska"}  # those written, and their muxers
OTHER_CODECS = _dotted("264 h264 avc 266 h266 vvc 263 h263 obu av1 vp8 vp9 m1v m2v mjpg mjpeg")
HEVC, HEIF = (".hevc", ".265", ".h265"), (".heic", ".heif")
STREAMS = (".pcv", ".bin", ".bit", *HEVC, *HEIF)  # raw video goes by .bin and .bit too
FORMATS = PICTURES | CONTAINERS | OTHER_CODECS | {".pcv", *HEVC, *HEIF}

# Raw layouts other than planar Y, Cb, Cr, as ffmpeg and FourCC codes name them.
RGB_WORDS = r"[a0x]?(?:rgb|bgr|gbr)[a0x]?|cmyk|bayer"
OTHER_LAYOUTS = (
    r"nv(?:12|21|16|20|24|42)|p[024]1[026](?:le|be)?|yv(?:12|16|24)|yuy2|(?:yuyv|uyvy|yvyu|vyuy)(?:422)?"
    r"|v210|v410|y21[026](?:le)?|y41[06]|ayuv|vuya|(?:yuv\d+p|gray)\d+be|yuvj?4(?:10|11|40)p?|yuva4\w+"
    r"|ya(?:8|16[lb]e)|grayf\w+|gbra?p\w*|(?:x2)?(?:rgb|bgr)a?f?(?:24|32|48|64|5[56]5|888|10)(?:le|be)?"
    r"|(?:bggr|rggb|gbrg|grbg)(?:8|16[lb]e)?"
)


def suffix_of(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def is_movie(name: str | None) -> bool:
    return suffix_of(name or "") in MOVIES


def is_other_layout(suffix: str) -> bool:
    return bool(re.fullmatch(rf"\.(?:{RGB_WORDS}|{OTHER_LAYOUTS})", suffix))
