"""Fractional sample interpolation (8.5.3.3.3), on tiles of up to 32x32 samples.

A tile is flat. It holds samples scaled to 14 bits, less BIAS so that the extremes of two filters fit 16.
"""

from typing import Annotated

from percodec.jit import I16, I32, OneOf, Ptr, inline, kernel, stack, table
from percodec.jit.vector import cast, interleave, load, pair_dot, repeat_pair, splat, store
from percodec.tools.frame import Layer

TILE = 32
TILE_AREA = TILE * TILE
PRECISION = 14
BIAS = 1 << (PRECISION - 1)
TileWidth = Annotated[int, OneOf(2, 4, 8, 16, 32)]

LUMA_TAPS, CHROMA_TAPS = 8, 4
_GAIN_BITS = 6
_BETWEEN_AREA = TILE * (TILE + LUMA_TAPS)

_LUMA = table(I16, [  # Table 8-8, by quarters
    (0, 0, 0, 64, 0, 0, 0, 0), (-1, 4, -10, 58, 17, -5, 1, 0),
    (-1, 4, -11, 40, 40, -11, 4, -1), (0, 1, -5, 17, 58, -10, 4, -1),
])  # fmt: skip
_CHROMA = table(I16, [  # Table 8-9, by eighths
    (0, 64, 0, 0), (-2, 58, 10, -2), (-4, 54, 16, -2), (-6, 46, 28, -4),
    (-4, 36, 36, -4), (-4, 28, 46, -6), (-2, 16, 54, -4), (-2, 10, 58, -2),
])  # fmt: skip


@inline
def tile_width(remaining: int) -> int:
    """Of the next tile in a row of them."""
    return min(remaining & -remaining, TILE)


@inline
def _filter(
    tile: Ptr[I16], source: Ptr[I16], strides: tuple[int, int], taps: Ptr[I16], count: int,
    scaling: tuple[int, int], width: TileWidth, rows: int,
) -> None:  # fmt: skip
    """`strides` lead to the next row and to the next tap. `scaling` is a shift, and a bias to take off."""
    (stride, step), (shift, bias) = strides, scaling
    source -= (count // 2 - 1) * step
    if shift == 0:  # sums of 8-bit samples fit 16 bits, which is twice as fast
        for row in range(rows):
            narrow = splat(-bias, I16, width)
            for tap in range(count):
                narrow += load(source + row * stride + tap * step, width) * taps[tap]
            store(tile + row * width, narrow)
        return
    for row in range(rows):
        wide = splat(0, I32, width)
        for tap in range(0, count, 2):
            at = source + row * stride + tap * step
            wide += pair_dot(
                interleave(load(at, width), load(at + step, width)), repeat_pair(taps + tap, width)
            )
        store(tile + row * width, cast((wide >> shift) - bias, I16))


@kernel
def _filter_phase(
    tile: Ptr[I16], source: Ptr[I16], strides: tuple[int, int], count: int, phase: int,
    scaling: tuple[int, int], width: TileWidth, rows: int,
) -> None:  # fmt: skip
    """Each filter gets its own code, with its taps in registers."""
    taps = stack(I16, LUMA_TAPS)
    if count == LUMA_TAPS:
        store(taps, load(_LUMA + phase * LUMA_TAPS, LUMA_TAPS))
        _filter(tile, source, strides, taps, LUMA_TAPS, scaling, width, rows)
    else:
        store(taps, load(_CHROMA + phase * CHROMA_TAPS, CHROMA_TAPS))
        _filter(tile, source, strides, taps, CHROMA_TAPS, scaling, width, rows)


@kernel
def _scale_up(tile: Ptr[I16], source: Ptr[I16], stride: int, shift: int, width: TileWidth, rows: int) -> None:
    for row in range(rows):
        store(tile + row * width, (load(source + row * stride, width) << shift) - BIAS)


@inline
def tile_origin(layer: Layer, x: int, y: int) -> int:
    """A tile's offset in a reference plane. Beyond an edge all are alike, so it stays in the margin."""
    reach = LUMA_TAPS // 2
    x, y = min(max(x, -TILE - reach), layer.width + reach), min(max(y, -TILE - reach), layer.height + reach)
    return y * layer.stride + x


@kernel
def interpolate(
    tile: Ptr[I16], source: Ptr[I16], stride: int, taps: int, phases: tuple[int, int], width: int, rows: int,
    depth: int,
) -> None:  # fmt: skip
    """`source` is the whole sample above and left of the tile's first; `phases` go right and down from it."""
    (across, down), first = phases, (depth - 8, BIAS)
    if across and down:
        between, above = stack(I16, _BETWEEN_AREA), taps // 2 - 1
        _filter_phase(
            between, source - above * stride, (stride, 1), taps, across, first, width, rows + taps - 1
        )
        _filter_phase(tile, between + above * width, (width, width), taps, down, (_GAIN_BITS, 0), width, rows)
    elif across or down:
        _filter_phase(
            tile, source, (stride, 1 if across else stride), taps, across + down, first, width, rows
        )
    else:
        _scale_up(tile, source, stride, PRECISION - depth, width, rows)
