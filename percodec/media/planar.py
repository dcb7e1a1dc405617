"""Frames stored plane after plane, in bytes or little-endian words, as in raw YUV and Y4M."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from percodec.errors import MediaError
from percodec.media.common import sample_type
from percodec.media.output import Output
from percodec.media.reader import Input
from percodec.picture import Format, Picture


def stored_shapes(format: Format) -> tuple[tuple[int, int], ...]:
    """Of every plane, with alpha last."""
    return format.plane_shapes + format.plane_shapes[: format.alpha]


def _stored_type(format: Format) -> str:
    return "<u2" if format.bit_depth > 8 else "u1"


def frame_bytes(format: Format) -> int:
    return sum(rows * columns for rows, columns in stored_shapes(format)) * (2 if format.bit_depth > 8 else 1)


def read_bytes(file: Input, format: Format) -> NDArray[np.uint8]:
    """One frame's bytes, or as many as are left."""
    data = np.empty(frame_bytes(format), np.uint8)
    return data[: file.read_into(data.data)]


def unpack(data: NDArray[np.uint8], format: Format, where: str, advice: str) -> Picture:
    samples = data.view(_stored_type(format)).astype(sample_type(format.bit_depth), copy=False)
    peak = (1 << format.bit_depth) - 1
    if format.bit_depth % 8 and samples.max() > peak:
        raise MediaError(
            f"{where} has the sample {samples.max()}, above the {format.bit_depth}-bit limit of {peak}; "
            + advice
        )
    planes = []
    for rows, columns in stored_shapes(format):
        planes.append(samples[: rows * columns].reshape(rows, columns))
        samples = samples[rows * columns :]
    alpha = planes.pop() if format.alpha else None
    return Picture(format, tuple(planes), alpha)


def write_frame(output: Output, picture: Picture) -> None:
    for plane in (*picture.planes, picture.alpha):
        if plane is not None:
            output.write(np.ascontiguousarray(plane, _stored_type(picture.format)).data)
