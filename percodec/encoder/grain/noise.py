"""Tells noise from fine texture. Coding loses both, but only noise may come back as grain that moves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.grain.losses import BLOCK, DETAIL, MEAN, bands_of, figures_of
from percodec.encoder.lookahead.motion import Field, fetch
from percodec.encoder.lookahead.source import Source, match
from percodec.jit import I16, Ptr, kernel, stack
from percodec.jit.vector import load, store
from percodec.tools.frame import Layer

Variances = NDArray[np.float32]  # of the noise at each 8-bit level, as DETAIL measures it

LEVELS = 256
DISTANCE = 4  # between the frames that are compared, since a camera carries noise over to the next few
_BLOCK_AREA = BLOCK * BLOCK
_MATCHED_SHARE = 0.3  # of the blocks; the motion search may have failed in the others
_MATCHED_GAIN = 1.25  # the search and the interpolation take so much off pure noise
_QUIET_SHARE, _QUIET_GAIN = 0.1, 3  # in a single picture, noise is within so many times that quantile
_DRAWN = 0.05  # a variance below that of any camera's picture
_NOISY_DEVIATION, _NOISY_SHARES = 1.5, (0.35, 2)  # of a picture's detail; far more is motion that was missed


@kernel
def subtract_matches(target: Ptr[I16], own: Layer, other: Layer, field: Field, depth: int) -> None:
    block = stack(I16, _BLOCK_AREA)
    for index in range(field.rows * field.columns):
        x, y = index % field.columns * BLOCK, index // field.columns * BLOCK
        fetch(block, other, (x, y, BLOCK, BLOCK), field.vectors[index], False, depth)
        for row in range(BLOCK):
            samples = load(own.samples + (y + row) * own.stride + x, BLOCK)
            store(target + (y + row) * own.width + x, samples - load(block + row * BLOCK, BLOCK))


def noise_between(own: Source, neighbour: Source) -> Variances | None:
    """Returns what motion does not explain, or None if a frame is only repeated."""
    is_tiny = min(own.format.width, own.format.height) < 2 * BLOCK
    if is_tiny or np.array_equal(own.plane(0), neighbour.plane(0)):
        return None
    own, neighbour = own.bare(), neighbour.bare()
    luma, found = own.layer(0), match(own, neighbour, fades=False)
    change: Any = np.empty((luma.height, luma.width), np.int16)
    subtract_matches(change, luma, neighbour.layer(0), found.field, own.depth)
    levels = figures_of((own.plane(0),), own.format)[0, ..., MEAN]
    noise = figures_of([change], own.format)[0, : len(levels), : levels.shape[1], DETAIL] / 2
    order = np.argsort(levels, None, "stable")
    levels, noise = levels.flat[order], noise.flat[order]
    bands = bands_of(levels)
    floors = [_MATCHED_GAIN * np.quantile(noise[band], _MATCHED_SHARE) for band in bands]
    places = [levels[band].mean() for band in bands]
    return np.interp(np.arange(LEVELS), places, floors).astype(np.float32) if bands else None


def noise_within(luma: NDArray[np.float32]) -> Variances:
    """Guesses it from the quietest blocks of one picture, given their figures."""
    detail = luma[..., DETAIL][luma[..., DETAIL] > _DRAWN]
    return np.full(LEVELS, _QUIET_GAIN * np.quantile(detail, _QUIET_SHARE) if detail.size else 0, np.float32)


def is_noisy(first: Source, later: Source) -> bool:
    """Says whether noise is strong in a frame, and much of its detail."""
    if (noise := noise_between(first, later)) is None:
        return False
    (figures,), (least, most) = figures_of((first.plane(0),), first.format), _NOISY_SHARES
    usual, detail = np.median(noise[figures[..., MEAN].astype(int)]), np.median(figures[..., DETAIL])
    return bool(usual > _NOISY_DEVIATION**2 and least * detail < usual < most * detail)
