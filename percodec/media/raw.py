"""Raw YUV. It has no header, so the checks here are all that stands against a misread."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from percodec import suffixes
from percodec.errors import MediaError, SettingsError
from percodec.media import planar, semiplanar
from percodec.media.common import check_size, describe, ffmpeg_pipe
from percodec.media.matrices import IDENTITY
from percodec.media.reader import Clip, Input, Request
from percodec.picture import CHROMAS, Chroma, Format, Picture

_NAMED_SIZES = {"qcif": (176, 144), "cif": (352, 288), "4cif": (704, 576)}
_CHROMAS = CHROMAS | dict.fromkeys(("gray", "grey", "mono", "y800", "y8", "y"), Chroma.MONO)
_DEEP_NEUTRAL_CHROMA = (b"\0\2" * 8, b"\0\x08" * 8)
_MIN_EVIDENCE = 64  # bytes in a frame, below which its look says nothing about its depth


def _parse_rate(text: str) -> Fraction | None:
    """23.98, 29.97 and 59.94 stand for the NTSC rates."""
    rate = Fraction(text)
    ntsc = Fraction(round(rate) * 1000, 1001)
    return (ntsc if rate.denominator > 1 and abs(rate - ntsc) < Fraction(1, 200) else rate) or None


def _words(name: str) -> str:
    """The suffix is one of them: .gray or .yuv444p says as much as a word before it."""
    return " ".join(re.findall(r"(?:[a-z0-9]|(?<=[0-9])\.(?=[0-9]))+", os.path.basename(name).lower()))


def _read_name(name: str, request: Request) -> Request:
    """Returns what a name like clip_832x480_30_10bit_422.yuv says."""
    words = _words(name)
    size = re.search(r"(?<![0-9])([0-9]{1,6})x([0-9]{1,6})(?![0-9])", words)
    named = next((_NAMED_SIZES[word] for word in words.split() if word in _NAMED_SIZES), (None, None))
    width, height = (int(size[1]), int(size[2])) if size else named
    number = r"([0-9]{1,3}(?:\.[0-9]{1,3})?)"
    rate = re.search(rf"\b{number} ?(?:fps|hz)\b", words) or re.search(
        rf"[0-9]x[0-9]+[ p](?!4(?:00|20|22|44)\b){number}p?\b(?! bit)", words
    )
    depth = re.search(r"\b(8|9|1[0-6])(?: ?bits?|b)\b", words) or re.search(
        r"(?:4(?:00|20|22|44)p|\bgr[ae]y)(8|9|1[0-6])(?:le)?\b", words
    )
    # A bare number before the size is more likely a part of the title.
    tail = words[size.end() :] if size else words
    layout = re.search(r"\b(?:yuvj?|[pi])?(400|420|422|444|gr[ae]y|mono)(?:p?[0-9]{0,2}(?:le)?)\b", tail)
    layout = layout or re.search(r"\byuvj?(400|420|422|444)", words) or re.search(r" (y800|y8|y)$", words)
    return request._replace(
        width=width,
        height=height,
        frame_rate=_parse_rate(rate[1]) if rate else None,
        bit_depth=int(depth[1]) if depth else None,
        chroma=_CHROMAS[layout[1]] if layout else None,
    )


def _layout_of(name: str, request: Request) -> str | None:
    """None is planar."""
    named = re.search(r"\b(nv12|p010)(?:le)?\b", _words(name))
    layout = request.layout or (named and named[1])
    return layout if layout in semiplanar.DEPTHS else None


def _in_layout(name: str, request: Request, layout: str) -> Request:
    depth = semiplanar.DEPTHS[layout]
    if request.bit_depth not in (None, depth) or request.chroma not in (None, Chroma.YUV420):
        raise SettingsError(
            f"{name} is {layout.upper()}, which is {depth}-bit 4:2:0; "
            "remove InputBitDepth and InputChromaFormat, or give --input-layout planar"
        )
    return request._replace(bit_depth=depth, chroma=Chroma.YUV420, layout=layout)


def _is_planar_gbr(name: str, request: Request) -> bool:
    """HM's per-sequence configs name such files, and state their chroma format."""
    return suffixes.suffix_of(name) == ".gbr" and request.chroma is Chroma.YUV444


def _check_layout(name: str, request: Request, named: Request) -> None:
    """Refuses a file whose name says that it is not planar YUV."""
    suffix, words = suffixes.suffix_of(name), _words(name)
    if suffix in suffixes.FORMATS:
        raise MediaError(
            f"{name} is not Y4M or a picture that can be read. Name raw video .yuv; decode anything else:\n"
            f"  {ffmpeg_pipe()}"
        )
    if request.layout or _is_planar_gbr(name, request):
        return
    other = re.search(rf"\b({suffixes.OTHER_LAYOUTS})\b", words)
    if other is None and (rgb := list(re.finditer(rf"\b({suffixes.RGB_WORDS})\b", words))):
        # A bare "rgb" may only tell where the video came from, as in rgb_bars_64x48.yuv.
        is_title = suffix == ".yuv" and re.search(r"[0-9]x[0-9]|cif\b", words[rgb[-1].end() :])
        is_stated = request.chroma is not None or named.chroma is not None
        if suffixes.is_other_layout(suffix) or not (is_title or is_stated):
            other = rgb[-1]
        else:
            request.warn(f"{name} is read as planar Y, Cb, Cr, though its name says {rgb[-1][1]}")
    if other:
        options = "-f rawvideo -pix_fmt FORMAT -s WxH -i INPUT -pix_fmt yuv444p"
        raise MediaError(
            f"{name}: the name says {other[1]}, not planar YUV, NV12 or P010. Rename it, or run:\n"
            f"  {ffmpeg_pipe().replace('-i INPUT', options)}"
        )


def _choose_format(name: str, request: Request) -> Format:
    named = _read_name(name, request)
    _check_layout(name, request, named)
    width = named.width if request.width is None else request.width
    height = named.height if request.height is None else request.height
    if width is None or height is None:
        raise SettingsError(
            f"{name} has no header that is known; if it is raw YUV, give its size with -wdt and -hgt, "
            "or in a name like clip_832x480_30.yuv"
        )
    check_size(name, width, height)
    depth = next(depth for depth in (request.bit_depth, named.bit_depth, 8) if depth is not None)
    if not 8 <= depth <= 16:
        raise SettingsError(f"cannot read {depth}-bit raw YUV; set InputBitDepth between 8 and 16")
    chroma = next(chroma for chroma in (request.chroma, named.chroma, Chroma.YUV420) if chroma is not None)
    rate = request.frame_rate or named.frame_rate
    format = Format(width=width, height=height, chroma=chroma, bit_depth=depth, frame_rate=rate)
    if _is_planar_gbr(name, request):
        format = replace(format, matrix=IDENTITY)
    said = (named.width, named.height, named.bit_depth, named.chroma)
    if any(a is not None and a != b for a, b in zip(said, (width, height, depth, chroma), strict=True)):
        request.warn(f"{name} is read as {describe(format)}, as the settings say, though its name disagrees")
    return format


def _better_fits(format: Format, size: int) -> list[str]:
    """The single changes of setting that would make `size` a whole number of frames."""
    fits = []
    if format.bit_depth > 8 and size % planar.frame_bytes(replace(format, bit_depth=8)) == 0:
        fits.append("8-bit (--InputBitDepth=8)")
    for chroma in (Chroma.YUV420, Chroma.YUV422, Chroma.YUV444):
        if size % planar.frame_bytes(replace(format, chroma=chroma)) == 0:
            fits.append(f"{':'.join(chroma.label)} (--InputChromaFormat={chroma.label})")
    return fits


def _uneven(name: str, format: Format, size: int) -> MediaError:
    each = planar.frame_bytes(format)
    fits = _better_fits(format, size)
    cause = f"it would fit {' or '.join(fits)}" if fits else "check the size, depth and chroma format"
    return MediaError(
        f"{name} has {size} bytes: {size // each} frames of {each} bytes ({describe(format)}) "
        f"and {size % each} over.\nEither its last frame is cut or a setting is wrong: {cause}"
    )


def _may_be_deep(name: str, format: Format, data: NDArray[np.uint8], request: Request) -> bool:
    """Deep samples read as bytes still make whole frames, but every second byte is tiny.

    Raises if that is so. True if these bytes, which start at an even position, are too dark to tell.
    """
    high = int(data[1::2].max())
    if high > 15:
        return False
    if data[::2].max() < 32 and not data.tobytes().endswith(_DEEP_NEUTRAL_CHROMA):
        return True
    depth, each = 10 if high < 4 else 12, planar.frame_bytes(format)
    message = (
        f"{name} looks like {depth}-bit video, {2 * each} bytes a frame and not {each}: "
        f"every second byte is at most {high}; set --InputBitDepth={depth}"
    )
    # Grey stripes can look like this. With chroma planes, only a picture of impossible colours can.
    if format.chroma is not Chroma.MONO or request.bit_depth is None:
        raise MediaError(message)
    request.warn(message)
    return False


def _pictures(file: Input, format: Format, request: Request) -> Iterator[Picture]:
    each = planar.frame_bytes(format)
    advice = f"it may be 8-bit, {each // 2} bytes a frame and not {each}, or deeper; set InputBitDepth"
    in_doubt = format.bit_depth == 8 and each >= _MIN_EVIDENCE and (file.size or 0) % 2 == 0
    position = file.skip(request.skip * each)
    for index in itertools.count(request.skip):
        if index == request.stop:
            break
        data = planar.read_bytes(file, format)
        position += len(data)
        if len(data) < each:
            break
        in_doubt = in_doubt and _may_be_deep(file.name, format, data[(position - each) % 2 :], request)
        where = f"{file.name}: frame {index}"
        is_planar = request.layout not in semiplanar.DEPTHS
        yield (
            planar.unpack(data, format, where, advice)
            if is_planar
            else semiplanar.unpack(data, format, where)
        )
    # Even if the odd bytes were not asked for, they may mean that the frames before them were misread.
    size = position if file.size is None else file.size
    if size % each:
        raise _uneven(file.name, format, size)


def is_described(name: str, request: Request) -> bool:
    """Tells whether the user means raw video, by giving a size to a name that promises no other format."""
    has_size = request.width or _read_name(name, request).width
    return bool(has_size) and suffixes.suffix_of(name) not in suffixes.FORMATS


def open_raw(file: Input, request: Request) -> Clip:
    if layout := _layout_of(file.name, request):
        request = _in_layout(file.name, request, layout)
    format = _choose_format(file.name, request)
    total = None
    if file.size is not None:
        total, over = divmod(file.size, planar.frame_bytes(format))
        if over and (total <= request.skip or (not layout and _better_fits(format, file.size))):
            raise _uneven(file.name, format, file.size)
    return Clip(format, total, _pictures(file, format, request))
