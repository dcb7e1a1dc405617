"""Finds the blocks that hold only noise, and how much of it they lost at each brightness."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from percodec.jit import F32, I16, OneOf, Ptr, kernel
from percodec.jit.vector import cast, load, splat, swap, total
from percodec.picture import Format, Plane
from percodec.tools.planes import stride_of

BLOCK = 16
# What is measured of a block, in 8-bit levels: its mean, and its variance within squares of 2, 4 and 8.
MEAN, FINE, DETAIL, COARSE = range(4)
_FIGURES = 4

_FLATNESS, _SLOPE = 2.0, 0.3  # COARSE is within so many times DETAIL, plus that; a texture's is about 2.5
_FLOOR_SHARE, _OVER_FLOOR = 0.2, 2.8  # noise is within so many times that quantile of flat blocks' DETAIL
_OVER_NOISE = 2  # a loss may pass the noise, since a camera carries some of that from frame to frame
_TEXTURED = 8  # a band with so many times the noise in its quietest blocks says nothing of the grain
_LEAST_LOSS = 0.3  # a variance; less is rounding, or a gradient
_BIN, _FEWEST, _MOST_BANDS = 4, 8, 24  # levels; blocks in a band of brightness


@kernel
def measure_blocks(
    figures: Ptr[F32], samples: Ptr[I16], stride: int, rows: int, columns: int,
    width: Annotated[int, OneOf(8, 16)], height: int,
) -> None:  # fmt: skip
    for index in range(rows * columns):
        corner, area = samples + index // columns * height * stride + index % columns * width, width * height
        sums = squares = twos = fours = eights = two = four = eight = splat(0, F32, width)
        for y in range(height):
            line = cast(load(corner + y * stride, width) - corner[0], F32)
            sums, squares, two = sums + line, squares + line * line, two + line
            if y & 1:
                two += swap(two, 1)
                twos, four, two = twos + two * two, four + two, two * 0
            if y & 3 == 3:
                four += swap(four, 2)
                fours, eight, four = fours + four * four, eight + four, four * 0
            if y & 7 == 7:
                eight += swap(eight, 4)
                eights, eight = eights + eight * eight, eight * 0
        own = figures + index * _FIGURES
        own[MEAN], own[FINE] = corner[0] + total(sums) / area, total(squares - twos / 8) / area
        own[DETAIL], own[COARSE] = total(squares - fours / 64) / area, total(squares - eights / 512) / area


def figures_of(planes: tuple[Plane, ...] | list[Plane], format: Format) -> NDArray[np.float32]:
    """Returns the figures by plane, by row and column of whole blocks, and by kind."""
    rows, columns = (side // BLOCK for side in planes[0].shape)
    figures: Any = np.zeros((len(planes), rows, columns, _FIGURES), np.float32)
    for index, plane in enumerate(planes):
        samples: Any = plane if plane.dtype == np.int16 else plane.astype(np.int16, order="C")
        sides = [BLOCK >> (index and shift) for shift in (format.chroma.shift_x, format.chroma.shift_y)]
        measure_blocks(figures[index], samples, stride_of(samples), rows, columns, *sides)
    return np.asarray(figures / np.float32(1 << format.bit_depth - 8) ** np.array([1, 2, 2, 2], np.float32))


def _is_flat(luma: NDArray[np.float32]) -> NDArray[np.bool_]:
    return np.asarray(luma[..., COARSE] <= _FLATNESS * luma[..., DETAIL] + _SLOPE)


class Band(NamedTuple):
    """Holds what the flat blocks of like brightness lost."""

    levels: tuple[float, float, float]  # the lowest, the mean and the highest
    blocks: NDArray[np.intp]  # counted row by row
    lost: NDArray[Any]  # by plane and figure


def bands_of(levels: NDArray[np.float32]) -> list[slice]:
    """Parts sorted levels where their bin changes. A full bin stands alone, since it may be a black bar."""
    fewest, bands, start = max(_FEWEST, len(levels) // _MOST_BANDS), [], 0
    counts = np.unique((levels + _BIN / 2) // _BIN, return_counts=True)[1].tolist()
    for end, count, following in zip(np.cumsum(counts).tolist(), counts, [*counts[1:], fewest], strict=False):
        if max(end - start, count, following) >= fewest:
            if end - start >= _FEWEST // 2:
                bands.append(slice(start, end))
            start = end
    return bands


def lost_by_brightness(
    source: NDArray[np.float32], decoded: NDArray[np.float32], noise: NDArray[np.float32]
) -> list[Band]:
    """Takes the figures of both, and the noise by level.

    A loss is the difference of their energies, since some grain may be kept. The rest of it is texture.
    """
    lost = (source - decoded).reshape(len(source), -1, _FIGURES)
    levels, detail = decoded[0, ..., MEAN].ravel(), source[0, ..., DETAIL].ravel()
    flat = np.flatnonzero(_is_flat(source[0]))
    flat, bands = flat[np.argsort(levels[flat], kind="stable")], []
    for part in bands_of(levels[flat]):
        blocks = flat[part]
        floor = np.sort(detail[blocks])[int(_FLOOR_SHARE * len(blocks))]
        blocks = blocks[detail[blocks] <= _OVER_FLOOR * floor]
        if floor > _TEXTURED * noise[int(levels[blocks[0]])] + _LEAST_LOSS:
            continue
        own, means = levels[blocks].tolist(), lost[:, blocks].mean(1)
        level = sum(own) / len(own)
        means *= min(_OVER_NOISE * noise[int(level)] / max(means[0, DETAIL], _LEAST_LOSS), 1)
        means[means[:, DETAIL] < _LEAST_LOSS] = 0
        bands.append(Band((own[0], level, own[-1]), blocks, means))
    return bands
