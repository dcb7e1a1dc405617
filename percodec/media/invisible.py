"""Pixels under an alpha of 0 are replaced with what costs least to code."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.picture import Picture, Plane

_LEVELS = 5  # the visible colours reach about 2**_LEVELS samples outwards, and beyond that all is flat

_Values = NDArray[np.float32]


def is_opaque(alpha: Plane, bit_depth: int) -> bool:
    return bool(alpha.min() == (1 << bit_depth) - 1)


def smoothed(picture: Picture) -> Picture:
    """Visible samples stay as they are, and the result does not depend on the others."""
    if picture.alpha is None or picture.alpha.all():
        return picture
    format, visible = picture.format, picture.alpha > 0
    chroma = _sums(visible, 1 << format.chroma.shift_y, 1 << format.chroma.shift_x) > 0
    middle = 1 << format.bit_depth - 1
    masks = (visible, chroma, chroma)
    planes = tuple(_filled(plane, mask, middle) for plane, mask in zip(picture.planes, masks, strict=False))
    return replace(picture, planes=planes)


def _sums(values: NDArray[Any], down: int = 2, across: int = 2) -> _Values:
    even = np.pad(values, [(0, -values.shape[0] % down), (0, -values.shape[1] % across)])
    total = np.zeros((len(even) // down, even.shape[1] // across), np.float32)
    for row, column in np.ndindex(down, across):
        total += even[row::down, column::across]
    return total


def _doubled(values: _Values) -> _Values:
    """Bilinear, down the rows; and transposed, so that two calls double both sides."""
    edged = np.pad(values, [(1, 1), (0, 0)], "edge")
    result = np.empty((2 * len(values), values.shape[1]), np.float32)
    result[0::2], result[1::2] = 0.75 * values + 0.25 * edged[:-2], 0.75 * values + 0.25 * edged[2:]
    return result.T


def _filled(plane: Plane, visible: NDArray[np.bool_], middle: int) -> Plane:
    """Push and pull: means over ever larger areas, each of which fills the gaps in the next finer."""
    pyramid = [(_sums(plane * visible), _sums(visible))]
    while len(pyramid) < _LEVELS:
        pyramid.append((_sums(pyramid[-1][0]), _sums(pyramid[-1][1])))
    sums, counts = pyramid[-1]
    is_rim = (counts > 0) & (counts < 4**_LEVELS)
    flat = (
        round(float(sums[is_rim].sum(dtype=float) / counts[is_rim].sum(dtype=float)))
        if is_rim.any()
        else middle
    )
    guess: _Values = np.full(sums.shape, flat, np.float32)
    for sums, counts in reversed(pyramid):
        guess = np.where(counts > 0, sums / np.maximum(counts, 1), guess[: len(sums), : sums.shape[1]])
        guess = _doubled(_doubled(guess))
    return np.where(visible, plane, guess[: len(plane), : plane.shape[1]].round().astype(plane.dtype))
