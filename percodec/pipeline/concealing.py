"""What decoding yields, and stand-ins for the frames that are lost."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from percodec.bitstream.reader import DEFAULT_MAX_PIXELS, StreamPicture
from percodec.errors import StreamError
from percodec.media.common import sample_type
from percodec.picture import Format, Picture
from percodec.pipeline import samples

_FREE_PICTURES = 4  # of the largest size
_PIXELS_A_BYTE = 1 << 19  # about the most that a byte of a sound standard stream can code
_PIXELS_A_FRAME = 1 << 22  # a lost frame of up to this size always pays for itself


@dataclass(frozen=True, kw_only=True)
class DecodedFrame:
    """A picture, or with `keep_going` a fault. A fault between pictures has no picture."""

    index: int
    picture: Picture | None = None
    unit: StreamPicture | None = None  # what the stream says of the picture, unless that was lost
    seconds: float = 0.0
    fault: StreamError | None = None  # if set, the picture is a stand-in
    lost: bool = False


def within_allowance(frames: Iterable[DecodedFrame], max_pixels: int) -> Iterator[DecodedFrame]:
    """A lost frame costs time and disk by its area, so the area of all must be in step with the bytes."""
    left, area, unsized = _FREE_PICTURES * max(max_pixels, DEFAULT_MAX_PIXELS), 0, 0
    for frame in frames:
        if unit := frame.unit:
            area = unit.sequence.coded_width * unit.sequence.coded_height
            left += _PIXELS_A_BYTE * unit.size
        unsized += frame.lost
        if area:
            left, unsized = left - unsized * max(area - _PIXELS_A_FRAME, 0), 0
        if left < 0:
            raise StreamError(
                f"frame {max(frame.index, 0)}: too many large frames are lost for so short a stream: "
                "raise --max-pixels to conceal more"
            )
        yield frame


def concealed(frames: Iterable[DecodedFrame], bit_depth: int | None) -> Iterator[DecodedFrame]:
    """In display order. A lost frame repeats the one before it, or is grey if there is none."""
    previous: Picture | None = None
    owed: list[int] = []  # frames lost before any header told their size
    for frame in frames:
        if frame.unit is not None:
            format = samples.shown_format(frame.unit, bit_depth)
            if (owed or frame.lost) and (previous is None or previous.format != format):
                previous = _grey(format)
            yield from (DecodedFrame(index=index, picture=previous, lost=True) for index in owed)
            owed.clear()
        if frame.lost and previous is None:
            owed.append(frame.index)
        previous = frame.picture or previous
        yield replace(frame, picture=previous) if frame.lost else frame


def _grey(format: Format) -> Picture:
    kind, middle = sample_type(format.bit_depth), 1 << format.bit_depth - 1
    planes = tuple(np.full(shape, middle, kind) for shape in format.plane_shapes)
    return Picture(format, planes, np.full_like(planes[0], 2 * middle - 1) if format.alpha else None)
