"""Fractional sample interpolation (8.5.3.3.3), on tiles of up to 32x32 samples.

A tile is flat. It holds samples scaled to 14 bits, less BIAS so that the extremes of two filters fit 16.
"""

from typing import Annotated

from percodec.jit import I16, I32, OneOf, Ptr, inline, kernel, stack, table
from percodec.jit.vector import load, pair_dot, ramp, reinterpret, splat, store, where
from percodec.tools.frame import Layer

TILE = 32
TILE_AREA = TILE * TILE
PRECISION = 14
BIAS = 1 << (PRECISION - 1)
TileWidth = Annotated[int, OneOf(2, 4, 8, 16, 32)]

LUMA_TAPS, CHROMA_TAPS = 8, 4
_GAIN_BITS = 6
MAX_ROWS = 48  # of a window, which is a tile with rows to spare
_BETWEEN_AREA = TILE * (MAX_ROWS + LUMA_TAPS)
_FEWEST_LANES = 8  # a narrower row spills into the next, which then overwrites that
_Lanes = Annotated[int, OneOf(_FEWEST_LANES, 16, TILE)]
_Steps = tuple[int, int, int]  # to the tile's next row, to the source's, and to its next tap


def _with_mirrors(*rows: tuple[int, ...]) -> Ptr[I16]:
    """Makes a table of all phases from those up to a half."""
    return table(I16, [*rows, *(row[::-1] for row in rows[-2:0:-1])])


# These are H.266's filters. Every fourth is one of H.265's, from Tables 8-8 and 8-9.
PHASE_BITS = 4  # of luma; chroma has one more
_LUMA = _with_mirrors(
    (0, 0, 0, 64, 0, 0, 0, 0), (0, 1, -3, 63, 4, -2, 1, 0), (-1, 2, -5, 62, 8, -3, 1, 0),
    (-1, 3, -8, 60, 13, -4, 1, 0), (-1, 4, -10, 58, 17, -5, 1, 0), (-1, 4, -11, 52, 26, -8, 3, -1),
    (-1, 3, -9, 47, 31, -10, 4, -1), (-1, 4, -11, 45, 34, -10, 4, -1), (-1, 4, -11, 40, 40, -11, 4, -1),
)  # fmt: skip
_CHROMA = _with_mirrors(
    (0, 64, 0, 0), (-1, 63, 2, 0), (-2, 62, 4, 0), (-2, 60, 7, -1), (-2, 58, 10, -2), (-3, 57, 12, -2),
    (-4, 56, 14, -2), (-4, 55, 15, -2), (-4, 54, 16, -2), (-5, 53, 18, -2), (-6, 52, 20, -2),
    (-6, 49, 24, -3), (-6, 46, 28, -4), (-5, 44, 29, -4), (-4, 42, 30, -4), (-4, 39, 33, -4),
    (-4, 36, 36, -4),
)  # fmt: skip


@inline
def tile_width(remaining: int) -> int:
    """Of the next tile in a row of them."""
    return min(remaining & -remaining, TILE)


@inline
def _filter(
    tile: Ptr[I16], source: Ptr[I16], steps: _Steps, taps: Ptr[I16], count: int, scaling: tuple[int, int],
    lanes: _Lanes, rows: int,
) -> None:  # fmt: skip
    """`scaling` is a shift, and a bias to take off.

    Wide sums are kept apart for even and odd columns, since their pairs of samples then need no shuffling.
    """
    (pitch, stride, step), (shift, bias) = steps, scaling
    source -= (count // 2 - 1) * step
    if shift == 0:  # sums of 8-bit samples fit 16 bits
        for row in range(rows):
            narrow = splat(-bias, I16, lanes)
            for tap in range(count):
                narrow += load(source + row * stride + tap * step, lanes) * taps[tap]
            store(tile + row * pitch, narrow)
        return
    is_second, nothing = ramp(I16, lanes) & 1 != 0, reinterpret(splat(0, I16, lanes), I32)
    for row in range(rows):
        even = odd = nothing - (bias << shift)
        for tap in range(0, count, 2):
            at = source + row * stride + tap * step
            pair = where(is_second, taps[tap + 1], splat(taps[tap], I16, lanes))
            a, b = load(at, lanes), load(at + step, lanes)
            if step > 1:
                raised = reinterpret(reinterpret(b, I32) << 16, I16)
                lowered = reinterpret(reinterpret(a, I32) >> 16, I16)
                a, b = where(is_second, raised, a), where(is_second, b, lowered)
            even += pair_dot(a, pair)
            odd += pair_dot(b, pair)
        store(
            tile + row * pitch,
            where(is_second, reinterpret(odd << (16 - shift), I16), reinterpret(even >> shift, I16)),
        )


@inline
def _filter_way(
    tile: Ptr[I16], source: Ptr[I16], steps: _Steps, taps: Ptr[I16], count: int, scaling: tuple[int, int],
    lanes: _Lanes, rows: int,
) -> None:  # fmt: skip
    if steps[2] > 1:
        _filter(tile, source, steps, taps, count, scaling, lanes, rows)
    else:
        _filter(tile, source, (steps[0], steps[1], 1), taps, count, scaling, lanes, rows)


@kernel
def _filter_phase(
    tile: Ptr[I16], source: Ptr[I16], steps: _Steps, count: int, phase: int, scaling: tuple[int, int],
    lanes: _Lanes, rows: int,
) -> None:  # fmt: skip
    """Each filter and each direction gets its own code, with the taps in registers."""
    taps = stack(I16, LUMA_TAPS)
    if count == LUMA_TAPS:
        store(taps, load(_LUMA + phase * LUMA_TAPS, LUMA_TAPS))
        _filter_way(tile, source, steps, taps, LUMA_TAPS, scaling, lanes, rows)
    else:
        store(taps, load(_CHROMA + phase * CHROMA_TAPS, CHROMA_TAPS))
        _filter_way(tile, source, steps, taps, CHROMA_TAPS, scaling, lanes, rows)


@kernel
def _scale_up(tile: Ptr[I16], source: Ptr[I16], stride: int, shift: int, width: TileWidth, rows: int) -> None:
    for row in range(rows):
        store(tile + row * width, (load(source + row * stride, width) << shift) - BIAS)


@inline
def tile_origin(layer: Layer, x: int, y: int) -> int:
    """A tile's offset in a reference plane. Beyond an edge all are alike, so it stays in the margin."""
    reach = LUMA_TAPS // 2
    x = min(max(x, -TILE - reach), layer.width + reach)
    y = min(max(y, -MAX_ROWS - reach), layer.height + reach)
    return y * layer.stride + x


@inline
def locate(layer: Layer, corner: tuple[int, int], x: int, y: int, chroma: bool) -> tuple[int, int, int]:
    """Follows a vector in sixteenths of a luma sample. Returns the `tile_origin`, and the two phases."""
    bits = PHASE_BITS + chroma
    if chroma:
        x, y = 2 * x >> layer.shift_x, 2 * y >> layer.shift_y
    origin = tile_origin(layer, corner[0] + (x >> bits), corner[1] + (y >> bits))
    return origin, x & ((1 << bits) - 1), y & ((1 << bits) - 1)


@kernel
def interpolate(
    tile: Ptr[I16], source: Ptr[I16], stride: int, taps: int, phases: tuple[int, int], width: int, rows: int,
    depth: int,
) -> None:  # fmt: skip
    """`source` is the whole sample above and left of the tile's first; `phases` go right and down from it."""
    (across, down), first, lanes = phases, (depth - 8, BIAS), max(width, _FEWEST_LANES)
    if across and down:
        between, above = stack(I16, _BETWEEN_AREA), taps // 2 - 1
        _filter_phase(
            between, source - above * stride, (width, stride, 1), taps, across, first, lanes, rows + taps - 1
        )
        runs = (width * rows + TILE - 1) // TILE  # both are flat, so a vector may take several rows
        _filter_phase(
            tile, between + above * width, (TILE, TILE, width), taps, down, (_GAIN_BITS, 0), TILE, runs
        )
    elif across or down:
        _filter_phase(
            tile, source, (width, stride, 1 if across else stride), taps, across + down, first, lanes, rows
        )
    else:
        _scale_up(tile, source, stride, PRECISION - depth, width, rows)
