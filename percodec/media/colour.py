"""Conversion between colour spaces, ranges, bit depths and chroma formats.

Decoded pictures pass through here, so all of it is in integers, and its results may never change. Each
target plane is an affine map of the source planes, resampled to its grid, and is rounded once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from percodec.errors import MediaError
from percodec.jit import I16, I32, I64, U8, U16, Ptr, kernel, prepare
from percodec.jit.vector import LANES, load, store
from percodec.media.common import describe, sample_type
from percodec.media.matrices import Row, affine_map
from percodec.media.resample import TAP_BITS, Grid, filter_strip, grids, resample
from percodec.picture import Format, Picture, Plane
from percodec.threads import share

_GAIN_BITS = 34  # with 16-bit samples, TAP_BITS and headroom for the sum, this fills an int64
_STRIP_SAMPLES = 1 << 16  # temporaries of this size stay in the cache
_MAPPED_SAMPLES = 1 << 19  # more, since each step on a strip may have to wait for the GIL

_affine_map = lru_cache(maxsize=16)(affine_map)


def convert(picture: Picture, target: Format, threads: int = 1) -> Picture:
    """The picture in another format of the same size. Unchanged uint8 or uint16 planes are not copied.

    Planes may be of any integer type, and strided. Limited range changes depth by shifts, and full range
    by scaling. Alpha is dropped if the target has none, and opaque if only the target has it.
    """
    source = picture.format
    if (source.width, source.height) != (target.width, target.height):
        raise MediaError(f"cannot convert {describe(source)} to {describe(target)}: the sizes differ")
    if tuple(plane.shape for plane in picture.planes) != source.plane_shapes:
        raise MediaError(f"planes of {[p.shape for p in picture.planes]} do not make {describe(source)}")
    rows = _affine_map(source, target)
    grids_in, grids_out = grids(source), grids(target)
    planes: dict[int, Plane] = {}
    mixed: dict[Grid, list[int]] = {}
    for index, (row, grid) in enumerate(zip(rows, grids_out, strict=True)):
        used = [i for i, gain in enumerate(row.gains) if gain]
        if len(used) == 1 and grids_in[used[0]] == grid:
            alone = Row((row.gains[used[0]],), row.offset)
            planes[index] = _map_plane(picture.planes[used[0]], alone, source.bit_depth, target.bit_depth)
        else:
            mixed.setdefault(grid, []).append(index)
    for grid, indices in mixed.items():
        results = _mix(picture, {i: rows[i] for i in indices}, grid, target, threads)
        planes.update(zip(indices, results, strict=True))
    return Picture(target, tuple(planes[i] for i in range(len(rows))), _convert_alpha(picture, target))


def plane_at_depth(picture: Picture, index: int, target: Format) -> Plane:
    """Returns one plane of what `convert` gives, for a target that differs only in its bit depth."""
    row = _affine_map(picture.format, target)[index]
    alone = Row((row.gains[index],), row.offset)
    return _map_plane(picture.planes[index], alone, picture.format.bit_depth, target.bit_depth)


def _convert_alpha(picture: Picture, target: Format) -> Plane | None:
    if not target.alpha:
        return None
    peak, depth = (1 << target.bit_depth) - 1, picture.format.bit_depth
    if picture.alpha is None:
        return np.full(target.plane_shapes[0], peak, sample_type(target.bit_depth))
    scale = Row((Fraction(peak, (1 << depth) - 1),), Fraction())
    return _map_plane(picture.alpha, scale, depth, target.bit_depth)


def _strips(shape: tuple[int, ...], samples: int = _STRIP_SAMPLES) -> Iterator[slice]:
    step = max(samples // shape[1], 8)
    return (slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step))


def _fixed_point(row: Row) -> list[int]:
    """Returns the offset with the half that rounds, and the gains for samples with TAP_BITS fraction bits."""
    offset = round((row.offset + Fraction(1, 2)) * (1 << _GAIN_BITS + TAP_BITS))
    return [offset, *(round(gain * (1 << _GAIN_BITS)) for gain in row.gains)]


@kernel
def _weigh(
    target: Ptr[U16],
    first: Ptr[I32],
    second: Ptr[I32],
    third: Ptr[I32],
    terms: Ptr[I64],
    count: int,
    peak: int,
) -> None:
    """`terms` holds the offset, and then each plane's gain."""
    offset, first_gain, second_gain, third_gain = terms[0], terms[1], terms[2], terms[3]
    for at in range(count):
        summed = offset + first[at] * first_gain + second[at] * second_gain + third[at] * third_gain
        target[at] = min(max(summed >> _GAIN_BITS + TAP_BITS, 0), peak)


@kernel
def _round_to_bytes(
    target: Ptr[U8], source: Ptr[I16], stride: int, width: int, rows: int, shift: int
) -> None:
    """The rows must be at least a vector long."""
    for row in range(rows):
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            halves = load(source + row * stride + x, LANES) >> (shift - 1)
            store(target + row * width + x, min(max(halves, 0) + 1 >> 1, 255))


COLOUR_KERNELS = (filter_strip, _weigh, _round_to_bytes)


def _evaluate(samples: Sequence[NDArray[np.int32] | None], terms: list[int], out: Plane, depth: int) -> None:
    """A plane that is None or missing has no gain, so any other may stand in for it."""
    some = next((plane for plane in samples if plane is not None), np.zeros(out.shape, np.int32))
    planes = [some if plane is None else plane for plane in (*samples, None, None)[:3]]
    result = np.empty(out.shape, np.uint16)
    _weigh(result, *planes, np.array([*terms, 0, 0], np.int64), result.size, (1 << depth) - 1)  # type: ignore
    out[...] = result


def _mix(picture: Picture, rows: dict[int, Row], grid: Grid, target: Format, threads: int) -> list[Plane]:
    """Returns the target planes that share one grid."""
    shape = target.plane_shapes[min(rows)]
    results = [np.empty(shape, sample_type(target.bit_depth)) for _ in rows]
    prepare(*COLOUR_KERNELS)  # in one batch, and in this thread
    fixed = [_fixed_point(row) for row in rows.values()]
    needed = [any(row.gains[i] for row in rows.values()) for i in range(len(picture.planes))]

    def mix_strip(strip: slice) -> None:
        samples = [
            resample(plane, own_grid, grid, strip, shape) if need else None
            for plane, own_grid, need in zip(picture.planes, grids(picture.format), needed, strict=True)
        ]
        for result, terms in zip(results, fixed, strict=True):
            _evaluate(samples, terms, result[strip], target.bit_depth)

    share(mix_strip, list(_strips(shape)), threads)
    return results


@lru_cache(maxsize=16)
def _table(row: Row, depth_in: int, depth_out: int) -> Plane:
    prepare(*COLOUR_KERNELS)
    table = np.empty(1 << depth_in, sample_type(depth_out))
    _evaluate([np.arange(1 << depth_in, dtype=np.int32) << TAP_BITS], _fixed_point(row), table, depth_out)
    return table


def _is_from_the_core(plane: Plane) -> bool:
    return plane.dtype == np.int16 and plane.strides[1] == plane.itemsize and plane.shape[1] >= LANES


def _map_plane(plane: Plane, row: Row, depth_in: int, depth_out: int) -> Plane:
    """What `_mix` would give for a plane that depends on one other, sample by sample, only faster."""
    kind = sample_type(depth_out)
    shift = depth_out - depth_in
    is_shift = row == Row((Fraction(2) ** shift,), Fraction())
    if is_shift and shift == 0:
        return plane.astype(kind, copy=False)
    if is_shift and shift > 0:
        shifted: Plane = np.left_shift(plane, shift, dtype=kind, casting="unsafe")
        return shifted
    result = np.empty(plane.shape, kind)
    if is_shift and depth_out == 8 and _is_from_the_core(plane):
        _round_to_bytes(result, plane, plane.strides[0] // 2, plane.shape[1], len(plane), -shift)  # type: ignore[arg-type]
        return result
    table = _table(row, depth_in, depth_out)
    for strip in _strips(plane.shape, _MAPPED_SAMPLES):
        if is_shift:
            half = 1 << -shift - 1
            # Clipping first keeps the sum within 16 bits.
            samples = plane[strip].astype(np.uint16)
            samples.clip(np.uint16(0), np.uint16((1 << depth_in) - 1 - half), out=samples)
            samples += half
            np.right_shift(samples, -shift, out=result[strip], casting="unsafe")
        else:
            table.take(plane[strip], out=result[strip], mode="clip")
    return result
