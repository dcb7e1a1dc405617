"""What decoding yields, and stand-ins for the frames that are lost."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from percodec.bitstream.params import Sequence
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
    """Holds a picture, or with `keep_going` a fault. A fault between pictures has no picture."""

    index: int
    picture: Picture | None = None
    unit: StreamPicture | None = None  # what the stream says of the picture, unless that was lost
    seconds: float = 0.0
    fault: StreamError | None = None  # if set, the picture is a stand-in
    lost: bool = False
    sequence: Sequence | None = None  # of a lost frame that has no unit, if it is known


def within_allowance(frames: Iterable[DecodedFrame], max_pixels: int) -> Iterator[DecodedFrame]:
    """A lost frame costs time and disk by its area, so the area of all must be in step with the bytes."""
    left, area, unsized = _FREE_PICTURES * max(max_pixels, DEFAULT_MAX_PIXELS), 0, 0
    for frame in frames:
        if sequence := frame.unit.sequence if frame.unit else frame.sequence:
            area = sequence.coded_width * sequence.coded_height
        left += _PIXELS_A_BYTE * frame.unit.size if frame.unit else 0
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
    """Gives each lost frame the picture before it in display order, or a grey one if there is none."""
    previous: Picture | None = None
    waiting: list[DecodedFrame] = []  # for a header that tells their size
    try:
        for frame in frames:
            if (frame.lost or waiting) and (format := _format_of(frame, bit_depth)):
                previous = previous if previous and previous.format == format else _grey(format)
                yield from (replace(each, picture=previous) if each.lost else each for each in waiting)
                waiting.clear()
            previous = frame.picture or previous
            if waiting or (frame.lost and previous is None):
                waiting.append(frame)
            else:
                yield replace(frame, picture=previous) if frame.lost else frame
    except StreamError:
        yield from waiting
        raise
    yield from waiting


def _format_of(frame: DecodedFrame, bit_depth: int | None) -> Format | None:
    if frame.unit:
        return samples.shown_format(frame.unit, bit_depth)
    return samples.output_format(frame.sequence, bit_depth) if frame.sequence and frame.lost else None


def _grey(format: Format) -> Picture:
    kind, middle = sample_type(format.bit_depth), 1 << format.bit_depth - 1
    planes = tuple(np.full(shape, middle, kind) for shape in format.plane_shapes)
    return Picture(format, planes, np.full_like(planes[0], 2 * middle - 1) if format.alpha else None)
