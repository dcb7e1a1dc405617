"""YUV4MPEG2: a header line, then a FRAME line and planar samples for each frame."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from fractions import Fraction

from percodec.errors import MediaError
from percodec.media import planar
from percodec.media.common import check_size, ffmpeg_pipe
from percodec.media.reader import Clip, Input, Request
from percodec.picture import ASSUMED_RATE, Chroma, Format, Picture

MAGIC = b"YUV4MPEG2"
FRAME_LINE = b"FRAME\n"
MAX_LINE = 4096

_MAX_TERM = (1 << 32) - 1  # of a ratio, as in H.265's timing information
_SITINGS = {"420mpeg2": 0, "420jpeg": 1, "420paldv": 2, "420": 1}
_CHROMAS = {"mono": Chroma.MONO, "420": Chroma.YUV420, "422": Chroma.YUV422, "444": Chroma.YUV444}


def depths(chroma: Chroma) -> tuple[int, ...]:
    """The depths that other programs read."""
    return (8, 9, 10, 12, 16) if chroma is Chroma.MONO else (8, 9, 10, 12, 14, 16)


def header(format: Format) -> bytes:
    if format.chroma is Chroma.MONO:
        colour = "mono" if format.bit_depth == 8 else f"mono{format.bit_depth}"
    elif format.bit_depth > 8:
        colour = f"{format.chroma.label}p{format.bit_depth}"
    elif format.chroma is Chroma.YUV420:
        colour = {1: "420jpeg", 2: "420paldv"}.get(format.siting or 0, "420mpeg2")
    else:
        colour = format.chroma.label + "alpha" * format.alpha
    rate = format.frame_rate or ASSUMED_RATE
    aspect = f"{format.aspect.numerator}:{format.aspect.denominator}" if format.aspect else "0:0"
    tags = f" W{format.width} H{format.height} F{rate.numerator}:{rate.denominator}"
    tags += f" I{format.interlace} A{aspect} C{colour}"
    if format.full_range is not None:
        tags += " XCOLORRANGE=" + ("FULL" if format.full_range else "LIMITED")
    return MAGIC + tags.encode() + b"\n"


def _bad_tag(name: str, tag: str) -> MediaError:
    return MediaError(f"{name}: the Y4M header has the bad tag {tag[:40]!a}; correct it or remake the file")


def _ratio(name: str, tags: dict[str, str], key: str) -> Fraction | None:
    match = re.fullmatch(r"([0-9]{1,10})(?::([0-9]{1,10}))?", tags.get(key, "0:0"))
    if not match or max(terms := (int(match[1]), int(match[2] or 1))) > _MAX_TERM:
        raise _bad_tag(name, key + tags[key])
    return Fraction(*terms) if all(terms) else None


def _side(name: str, tags: dict[str, str], key: str) -> int:
    if key not in tags:
        raise MediaError(f"{name}: the Y4M header has no {key} tag, so no size; add it or remake the file")
    if not re.fullmatch(r"[0-9]{1,18}", tags[key]):
        raise _bad_tag(name, key + tags[key])
    return int(tags[key])


def _layout(name: str, colour: str) -> tuple[Chroma, int]:
    if colour in _SITINGS or colour == "444alpha":
        return _CHROMAS[colour[:3]], 8
    if match := re.fullmatch(r"(mono|420|422|444)(?:p?(8|9|1[0-6])|p)?", colour):
        return _CHROMAS[match[1]], int(match[2] or 8)
    is_float = bool(re.search(r"f(loat|16|32)|(16|32)f|p?32$|[ps]s$|ph$", colour))
    target = "yuv444p16le" if is_float else "yuv422p" if colour.startswith("411") else "yuv444p"
    raise MediaError(
        f"{name}: Y4M {'float ' * is_float}colour format {'C' + colour[:40]!a} is not supported. "
        f"Convert it:\n  {ffmpeg_pipe('-pix_fmt ' + target)}"
    )


def parse_header(name: str, line: bytes) -> Format:
    if not line.endswith(b"\n"):
        raise MediaError(f"{name}: the Y4M header is cut, or longer than {MAX_LINE} bytes; remake the file")
    first, *words = (word.decode("latin-1") for word in line.split() or [b""])
    if first != MAGIC.decode():
        raise _bad_tag(name, first)
    tags: dict[str, str] = {}
    for word in words:
        key, value = word.partition("=")[::2] if word[0] == "X" else (word[0], word[1:])
        if tags.setdefault(key, value) != value and key in ("W", "H", "C", "F"):
            raise _bad_tag(name, word)
    width, height = _side(name, tags, "W"), _side(name, tags, "H")
    check_size(name, width, height)
    colour = tags.get("C", tags.get("XYSCSS", "420jpeg")).lower()
    chroma, bit_depth = _layout(name, colour)
    interlace = tags.get("I", "p")
    if interlace == "m":
        raise MediaError(
            f"{name}: Y4M with mixed interlace (Im) is not supported. Deinterlace the video it came from:\n"
            f"  {ffmpeg_pipe('-vf yadif')}"
        )
    if interlace not in ("p", "t", "b", "?"):
        raise _bad_tag(name, "I" + interlace)
    return Format(
        width=width,
        height=height,
        chroma=chroma,
        bit_depth=bit_depth,
        alpha=colour == "444alpha",
        full_range={"FULL": True, "LIMITED": False}.get(tags.get("XCOLORRANGE", "").upper()),
        siting=_SITINGS.get(colour),
        frame_rate=_ratio(name, tags, "F"),
        aspect=_ratio(name, tags, "A"),
        interlace=interlace,
    )


def _find_frame(file: Input, format: Format, index: int) -> bool:
    """Read up to a frame's samples. False at a clean end."""
    line = file.read_line(MAX_LINE)
    if line.startswith(MAGIC):  # files joined with cat
        if parse_header(file.name, line) != format:
            raise MediaError(f"{file.name}: the format changes at frame {index}; code the parts separately")
        line = file.read_line(MAX_LINE)
    if line and not re.fullmatch(rb"FRAME( .*|\r)?\n", line):
        raise MediaError(
            f"{file.name}: frame {index} does not start with a FRAME line; "
            "the file is cut or damaged there, or its header gives a wrong size or format"
        )
    return bool(line)


def _check_whole(file: Input, format: Format, index: int, count: int) -> None:
    if count < planar.frame_bytes(format):
        raise MediaError(
            f"{file.name} is cut: frame {index} has {count} of {planar.frame_bytes(format)} bytes; "
            "copy or make the file again"
        )


def _pass_frame(file: Input, format: Format, index: int) -> bool:
    found = _find_frame(file, format, index)
    if found:
        _check_whole(file, format, index, file.skip(planar.frame_bytes(format)))
    return found


def _count(file: Input, format: Format, stop: int | None) -> int:
    """FRAME lines vary in length, so the file's size does not give this."""
    total = 0
    try:
        while total != stop and _pass_frame(file, format, total):
            total += 1
    except MediaError:
        if total == 0:  # otherwise reading reports it, after the whole frames
            raise
    return total


def _pictures(file: Input, format: Format, request: Request) -> Iterator[Picture]:
    if not all(_pass_frame(file, format, index) for index in range(request.skip)):
        return
    for index in itertools.count(request.skip):
        if index == request.stop or not _find_frame(file, format, index):
            return
        data = planar.read_bytes(file, format)
        _check_whole(file, format, index, len(data))
        yield planar.unpack(data, format, f"{file.name}: frame {index}", "the header's C tag may be wrong")


def open_y4m(file: Input, request: Request) -> Clip:
    line = file.read_line(MAX_LINE)
    format = parse_header(file.name, line)
    total = None
    if file.size is not None:
        total = _count(file, format, request.stop)
        file.seek(len(line))
    return Clip(format, total, _pictures(file, format, request))
