"""NV12 and P010: 4:2:0 as a luma plane, and then Cb and Cr in turns. P010 fills the top of its words."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from percodec.errors import MediaError
from percodec.media import planar
from percodec.media.matrices import BT601, IDENTITY
from percodec.media.output import Output
from percodec.picture import Chroma, Format, Picture

DEPTHS = {"nv12": 8, "p010": 10}


def stored_format(format: Format, layout: str) -> Format:
    """`format` is YCbCr or grey."""
    matrix = BT601 if format.matrix == IDENTITY else format.matrix
    return replace(format, chroma=Chroma.YUV420, bit_depth=DEPTHS[layout], matrix=matrix)


def unpack(data: NDArray[np.uint8], format: Format, where: str) -> Picture:
    samples = data if format.bit_depth == 8 else data.view("<u2") >> 6
    luma, chroma, _ = format.plane_shapes
    pairs = samples[luma[0] * luma[1] :].reshape(*chroma, 2)
    # Hardware may leave anything in the low bits, but real chroma is never all so near to 0.
    if format.bit_depth > 8 and pairs.max() < 16:
        raise MediaError(f"{where} has its samples in the low bits, unlike P010; try --input-layout planar")
    return Picture(
        format, (samples[: luma[0] * luma[1]].reshape(luma), pairs[..., 0].copy(), pairs[..., 1].copy())
    )


def write_frame(output: Output, picture: Picture) -> None:
    luma, *chroma = picture.planes
    shift = -picture.format.bit_depth % 8
    planar.write_frame(output, replace(picture, planes=(luma << shift, np.stack(chroma, axis=-1) << shift)))
