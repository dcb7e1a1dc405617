"""PyAV's frames as pictures, and back."""

from __future__ import annotations

import io
import re
import struct
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
import numpy as np

from percodec.media import exif, hdr, png
from percodec.media.colour import convert
from percodec.media.common import Warn, sample_type
from percodec.media.matrices import IDENTITY
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture, Plane

# PyAV's threads would outlive the file until garbage is collected, and hang a process forked before then.
THREADS = 1
_PLANAR = re.compile(r"(?:gray|gbra?p|yuv[aj]?(420|422|444)p)(?:(9|10|12|14|16)le)?")
_CHROMAS = {"420": Chroma.YUV420, "422": Chroma.YUV422, "444": Chroma.YUV444}
RANGES = {1: False, 2: True}  # by ffmpeg's AVColorRange
FIELD_ORDERS = {2: "t", 3: "b", 4: "t", 5: "b"}  # by its AVFieldOrder
_SITINGS = {(1, 2): 0, (2, 2): 1, (1, 1): 2, (2, 1): 3}  # by Matroska's ChromaSitingHorz and ChromaSitingVert
# EXIF's orientation, by the signs of a display matrix's a, b, c and d.
_ORIENTATIONS = {
    (1, 0, 0, 1): 1,
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}
_UNCARRIED = {
    "DOVI_METADATA": "Dolby Vision metadata",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "A53_CC": "closed captions",
    "STEREO3D": "stereo layout",
    "SPHERICAL": "spherical mapping",
}


def layout_name(format: Format) -> str:
    """ffmpeg's name of the planar layout."""
    depth = f"{format.bit_depth}le" * (format.bit_depth > 8)
    if format.chroma is Chroma.MONO:
        return f"gray{depth}"
    alpha = "a" * format.alpha
    return f"gbr{alpha}p{depth}" if format.rgb else f"yuv{alpha}{format.chroma.label}p{depth}"


def _planar(frame: av.VideoFrame) -> av.VideoFrame:
    """The frame, or a copy in a planar layout that holds all of it."""
    layout = frame.format
    if _PLANAR.fullmatch(layout.name):
        return frame
    bits = max(component.bits for component in layout.components)
    rgb = layout.is_rgb or layout.has_palette or len(layout.components) < 3
    alpha = layout.has_palette or len(layout.components) in (2, 4)
    is_halved = layout.chroma_width(4) == 2 and not rgb
    chroma = (
        (Chroma.YUV420 if layout.chroma_height(4) == 2 else Chroma.YUV422) if is_halved else Chroma.YUV444
    )
    depth = next((depth for depth in (8, 10) if bits <= depth), 16)
    wanted = Format(width=1, height=1, chroma=chroma, bit_depth=depth, rgb=rgb, alpha=alpha)
    return frame.reformat(format=layout_name(wanted), threads=THREADS)


def _view(plane: Any, bit_depth: int) -> Plane:
    rows: Plane = np.frombuffer(plane, "<u2" if bit_depth > 8 else "u1").reshape(plane.height, -1)
    return rows[:, : plane.width]


def picture_of(given: av.VideoFrame) -> Picture:
    """With the size and layout of its samples, and nothing of their meaning."""
    frame = _planar(given)
    name = frame.format.name
    match = _PLANAR.fullmatch(name)
    assert match
    rgb, depth = name.startswith("gbr"), int(match[2] or 8)
    chroma = _CHROMAS.get(match[1], Chroma.YUV444 if rgb else Chroma.MONO)
    planes = [_view(plane, depth).astype(sample_type(depth)) for plane in frame.planes]
    if depth % 8:  # a damaged file may break its own depth, and the kernels index tables by sample
        planes = [plane.clip(0, (1 << depth) - 1) for plane in planes]
    alpha = planes.pop() if len(planes) == 4 else None
    format = Format(
        width=frame.width,
        height=frame.height,
        chroma=chroma,
        bit_depth=depth,
        rgb=rgb,
        alpha=alpha is not None,
    )
    return Picture(format, tuple(planes[-1:] + planes[:-1] if rgb else planes), alpha)


def frame_of(picture: Picture) -> av.VideoFrame:
    format, planes = picture.format, picture.planes
    frame = av.VideoFrame(format.width, format.height, layout_name(format))
    alpha = [] if picture.alpha is None else [picture.alpha]
    stored = (*(planes[1:] + planes[:1] if format.rgb else planes), *alpha)
    for plane, samples in zip(frame.planes, stored, strict=True):
        _view(plane, format.bit_depth)[...] = samples
    return frame


def _side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    return {kind.name: bytes(frame.side_data[kind]) for kind in frame.side_data}


def uncarried(frame: av.VideoFrame) -> list[str]:
    """What comes with the frame, and no output keeps."""
    present = _side_data(frame)
    return [title for kind, title in _UNCARRIED.items() if kind in present]


def described(format: Format, frame: av.VideoFrame, track: av.VideoStream) -> Format:
    """With all that the frame and its track say of the samples."""
    aspect = track.sample_aspect_ratio
    is_interlaced = frame.interlaced_frame
    matrix = frame.colorspace
    is_tagged = not format.rgb and (matrix != IDENTITY or format.chroma is Chroma.YUV444)
    return replace(
        format,
        full_range=True if format.rgb else RANGES.get(frame.color_range),
        primaries=frame.color_primaries or UNSPECIFIED,
        transfer=frame.color_trc or UNSPECIFIED,
        matrix=matrix if is_tagged else UNSPECIFIED,
        siting=_siting(track) if format.chroma is Chroma.YUV420 else None,
        aspect=Fraction(aspect.numerator, aspect.denominator) if aspect else None,
        interlace=FIELD_ORDERS.get(track.codec_context.field_order, "t") if is_interlaced else "p",
        metadata=tuple(_metadata(_side_data(frame)).items()),
    )


def _metadata(side: dict[str, bytes]) -> dict[str, bytes]:
    """ffmpeg's structs hold ten fractions and two flags, with red first; and two integers."""
    mastering = light = b""
    if content := side.get("MASTERING_DISPLAY_METADATA"):
        *terms, _, _ = struct.unpack_from("22i", content)
        *points, least, most = (a / b if b else 0 for a, b in zip(terms[::2], terms[1::2], strict=True))
        xy = [min(max(round(each * 50_000), 0), 0xFFFF) for each in points]
        levels = [min(max(round(each * 10_000), 0), 0xFFFFFFFF) for each in (most, least)]
        mastering = hdr.MASTERING.pack(*xy[2:6], *xy[:2], *xy[6:], *levels)
    if content := side.get("CONTENT_LIGHT_LEVEL"):
        light = hdr.LIGHT.pack(*(min(level, 0xFFFF) for level in struct.unpack_from("2I", content)))
    profile = {"iCCP": png.profile_chunk(side["ICC_PROFILE"])} if "ICC_PROFILE" in side else {}
    return hdr.chunks(mastering, light) | profile


def _siting(track: av.VideoStream) -> int | None:
    """PyAV does not tell it, but writes it into a Matroska header."""
    header = io.BytesIO()
    try:
        with av.open(header, "w", format="matroska") as container:
            container.add_stream_from_template(track, opaque=True)
            container.start_encoding()
    except (av.FFmpegError, ValueError):
        return None
    found = re.search(rb"\x55\xb7\x81(.)\x55\xb8\x81(.)", header.getvalue())
    return _SITINGS.get((found[1][0], found[2][0])) if found else None


def display_matrix(frame: av.VideoFrame) -> tuple[int, ...] | None:
    content = _side_data(frame).get("DISPLAYMATRIX")
    return struct.unpack("9i", content) if content else None


def orientation_of(matrix: tuple[int, ...] | None, name: str, warn: Warn) -> int:
    """As EXIF numbers them."""
    if matrix is None:
        return 1
    a, b, c, d = ((matrix[place] > 0) - (matrix[place] < 0) for place in (0, 1, 3, 4))
    if (a, b, c, d) not in _ORIENTATIONS:
        warn(f"{name} is shown turned by other than a right angle, which is not applied")
    return _ORIENTATIONS.get((a, b, c, d), 1)


def upright(picture: Picture, orientation: int) -> Picture:
    """Chroma is turned with luma and not resampled, as in ffmpeg. 4:2:2 on its side has no name."""
    if orientation == 1:
        return picture
    format = picture.format
    if orientation >= 5:
        if format.chroma is Chroma.YUV422:
            picture = convert(picture, format := replace(format, chroma=Chroma.YUV444, siting=None))
        aspect = 1 / format.aspect if format.aspect else None
        format = replace(format, width=format.height, height=format.width, aspect=aspect)
    planes = tuple(np.ascontiguousarray(exif.turn(plane, orientation)) for plane in picture.planes)
    alpha = None if picture.alpha is None else exif.turn(picture.alpha, orientation)
    return replace(picture, format=format, planes=planes, alpha=alpha)
