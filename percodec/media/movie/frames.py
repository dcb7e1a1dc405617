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
from percodec.media.matrices import IDENTITY, is_full_range
from percodec.media.movie.opening import FIELD_ORDERS, THREADS
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture, Plane

_PLANAR = re.compile(r"(?:gray|gbra?p|yuv[aj]?(420|422|444)p)(?:(9|10|12|14|16)le)?")
_CHROMAS = {"420": Chroma.YUV420, "422": Chroma.YUV422, "444": Chroma.YUV444}
PACKED_RGB = {"gbrp": "bgr0", "gbrap": "bgra"}  # FFV1 takes 8-bit RGB in these layouts
RANGES = {1: False, 2: True}  # by ffmpeg's AVColorRange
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


def layout_name(format: Format) -> str:
    """Returns FFmpeg's name for the planar layout."""
    depth = f"{format.bit_depth}le" if format.bit_depth > 8 else ""
    if format.chroma is Chroma.MONO:
        return f"gray{depth}"
    alpha = "a" if format.alpha else ""
    return f"gbr{alpha}p{depth}" if format.rgb else f"yuv{alpha}{format.chroma.label}p{depth}"


def nearest_format(format: Format) -> Format:
    """Returns the nearest that holds every sample, of those that FFV1 and the filters have."""
    if format.matrix == IDENTITY and format.chroma is Chroma.YUV444 and is_full_range(format):
        format = replace(format, rgb=True)
    if format.alpha and format.chroma is Chroma.MONO:
        format = replace(format, chroma=Chroma.YUV444, full_range=is_full_range(format))
    layouts = {layout.name for layout in av.Codec("ffv1", "w").video_formats or ()} | PACKED_RGB.keys()
    choices = (replace(format, bit_depth=depth) for depth in range(max(format.bit_depth, 8), 17))
    return next(each for each in choices if layout_name(each) in layouts)


def _planar(frame: av.VideoFrame) -> av.VideoFrame:
    """Returns the frame, or a copy in a planar layout that holds all of it."""
    layout = frame.format
    if _PLANAR.fullmatch(layout.name):
        return frame
    bits = max(component.bits for component in layout.components)
    rgb = layout.is_rgb or layout.has_palette or len(layout.components) < 3
    alpha = _has_clear_colours(frame) if layout.has_palette else len(layout.components) in (2, 4)
    is_halved = layout.chroma_width(4) == 2 and not rgb
    chroma = (
        (Chroma.YUV420 if layout.chroma_height(4) == 2 else Chroma.YUV422) if is_halved else Chroma.YUV444
    )
    depth = next((depth for depth in (8, 10) if bits <= depth), 16)
    wanted = Format(width=1, height=1, chroma=chroma, bit_depth=depth, rgb=rgb, alpha=alpha)
    return frame.reformat(format=layout_name(wanted), threads=THREADS)


def _has_clear_colours(frame: av.VideoFrame) -> bool:
    """Tells whether a colour of the palette that the frame uses is less than opaque."""
    alphas = np.frombuffer(bytes(frame.planes[1]), np.uint32) >> 24
    return bool((alphas[_view(frame.planes[0], 8)] < 255).any())


def _view(plane: Any, bit_depth: int) -> Plane:
    rows: Plane = np.frombuffer(plane, "<u2" if bit_depth > 8 else "u1").reshape(plane.height, -1)
    return rows[:, : plane.width]


def picture_of(given: av.VideoFrame) -> Picture:
    """Returns the samples with their size and layout, and nothing of their meaning."""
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


def scaled(frame: av.VideoFrame, like: Format) -> av.VideoFrame:
    layout = layout_name(like)
    return frame.reformat(like.width, like.height, layout, interpolation="BICUBIC", threads=THREADS)


def frame_of(picture: Picture) -> av.VideoFrame:
    format, planes = picture.format, picture.planes
    frame = av.VideoFrame(format.width, format.height, layout_name(format))
    alpha = [] if picture.alpha is None else [picture.alpha]
    stored = (*(planes[1:] + planes[:1] if format.rgb else planes), *alpha)
    for plane, samples in zip(frame.planes, stored, strict=True):
        _view(plane, format.bit_depth)[...] = samples
    return frame


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    return {kind.name: bytes(frame.side_data[kind]) for kind in frame.side_data}


def described(format: Format, frame: av.VideoFrame, track: av.VideoStream, side: dict[str, bytes]) -> Format:
    """Adds all that the frame, its track and the side data say of the samples."""
    matrix = frame.colorspace
    is_tagged = not format.rgb and (matrix != IDENTITY or format.chroma is Chroma.YUV444)
    return replace(
        format,
        full_range=True if format.rgb else RANGES.get(frame.color_range),
        primaries=frame.color_primaries or UNSPECIFIED,
        transfer=frame.color_trc or UNSPECIFIED,
        matrix=matrix if is_tagged else UNSPECIFIED,
        siting=_siting(track) if format.chroma is Chroma.YUV420 else None,
        interlace=_field_order(frame, track),
        metadata=tuple(_metadata(side).items()),
    )


def _field_order(frame: av.VideoFrame, track: av.VideoStream) -> str:
    """PyAV does not tell which field of a frame is first, but a filter can select by it."""
    if not frame.interlaced_frame:
        return FIELD_ORDERS.get(track.codec_context.field_order, "p")
    graph = av.filter.Graph()
    graph.threads = THREADS
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add("select", "eq(interlace_type,TOPFIRST)"), graph.add("buffersink"))
    graph.push(frame)
    try:
        graph.pull()
    except av.BlockingIOError:
        return "b"
    return "t"


def _metadata(side: dict[str, bytes]) -> dict[str, bytes]:
    """FFmpeg's structs hold ten fractions and two flags, with red first; and two integers."""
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


def display_matrix(side: dict[str, bytes]) -> tuple[int, ...] | None:
    return struct.unpack("9i", side["DISPLAYMATRIX"]) if "DISPLAYMATRIX" in side else None


def ambient_light(side: dict[str, bytes]) -> bytes:
    """Returns the ambient viewing environment as H.265 lays it out (D.2.39), or nothing."""
    if not (content := side.get("AMBIENT_VIEWING_ENVIRONMENT")):
        return b""
    terms = struct.unpack_from("6i", content)
    lux, x, y = (a / b if b else 0 for a, b in zip(terms[::2], terms[1::2], strict=True))
    return struct.pack(
        ">I2H", round(lux * 10_000) & 0xFFFFFFFF, *(round(each * 50_000) & 0xFFFF for each in (x, y))
    )


def cropped(picture: Picture, crop: tuple[int, ...]) -> Picture:
    """Takes off so many samples at the left, right, top and bottom, unless that would leave none."""
    (left, right, top, bottom), whole = crop, picture.format
    format = replace(whole, width=whole.width - left - right, height=whole.height - top - bottom)
    if format == whole or min(format.width, format.height) < 1:
        return picture
    corners = [(top, left)] + [(top >> whole.chroma.shift_y, left >> whole.chroma.shift_x)] * 2
    planes = tuple(
        np.ascontiguousarray(plane[y : y + rows, x : x + columns])
        for plane, (y, x), (rows, columns) in zip(picture.planes, corners, format.plane_shapes, strict=False)
    )
    alpha = None if picture.alpha is None else picture.alpha[top:, left:][: format.height, : format.width]
    return replace(picture, format=format, planes=planes, alpha=alpha)


def orientation_of(matrix: tuple[int, ...] | None, name: str, warn: Warn) -> int:
    """Returns the orientation as EXIF numbers them."""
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
