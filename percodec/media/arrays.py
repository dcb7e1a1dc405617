"""Pictures as numpy arrays of interleaved grey or RGB samples, as picture libraries hold them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from percodec.errors import MediaError
from percodec.media.colour import convert
from percodec.media.common import check_size, sample_type
from percodec.picture import UNSPECIFIED, Chroma, Format, Picture, Plane


def from_array(array: ArrayLike, *, bit_depth: int | None = None) -> Picture:
    """A view of (H, W) grey, or of (H, W, 1 to 4): grey, grey and alpha, RGB, RGBA.

    The type is uint8 or uint16. `bit_depth` says that uint16 samples use fewer than 16 bits.
    """
    samples = np.asarray(array)
    if samples.dtype.kind != "u" or samples.dtype.itemsize > 2:
        raise MediaError(f"cannot code an array of {samples.dtype}; scale and round it to uint8 or uint16")
    if samples.ndim == 2:
        samples = samples[..., None]
    if samples.ndim != 3 or not 1 <= samples.shape[2] <= 4:
        raise MediaError(f"cannot code an array of shape {samples.shape}; give (H, W) or (H, W, 1 to 4)")
    height, width, channels = samples.shape
    check_size("array", width, height)
    held = 8 * samples.dtype.itemsize
    depth = held if bit_depth is None else bit_depth
    if not 8 <= depth <= held:
        raise MediaError(f"bit depth {depth} does not suit an array of {samples.dtype}; give 8 to {held}")
    if depth < held and int(samples.max()) >> depth:
        raise MediaError(f"the sample {samples.max()} does not fit {depth} bits; give the true bit depth")
    samples = samples.astype(sample_type(depth), copy=False)
    rgb, alpha = channels >= 3, channels in (2, 4)
    chroma = Chroma.YUV444 if rgb else Chroma.MONO
    format = Format(
        width=width, height=height, chroma=chroma, bit_depth=depth, rgb=rgb, alpha=alpha, full_range=True
    )
    planes = tuple(samples[..., channel] for channel in range(channels - alpha))
    return Picture(format, planes, samples[..., -1] if alpha else None)


def to_array(picture: Picture, *, bit_depth: int | None = None) -> Plane:
    """Full-range (H, W) grey or (H, W, 2 to 4), at the picture's own depth unless another is given."""
    format = picture.format
    rgb = format.chroma is not Chroma.MONO
    target = replace(
        format,
        chroma=Chroma.YUV444 if rgb else Chroma.MONO,
        bit_depth=bit_depth or format.bit_depth,
        rgb=rgb,
        full_range=True,
        matrix=UNSPECIFIED,
    )
    shown = convert(picture, target)
    planes = shown.planes if shown.alpha is None else (*shown.planes, shown.alpha)
    return np.stack(planes, axis=-1) if len(planes) > 1 else np.ascontiguousarray(planes[0])
