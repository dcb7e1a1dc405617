"""A field of vectors between two source pictures, found from coarse to fine."""

from typing import Annotated

from percodec.encoder.cost.differences import Samples
from percodec.encoder.inter.flow import SUMS, flow_of, sum_products
from percodec.encoder.inter.state import SEED_LOG2, Vector
from percodec.encoder.inter.tried import Tried, forget, is_untried
from percodec.encoder.lookahead.pyramid import Pyramid
from percodec.jit import F32, I16, I32, OneOf, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import cast, load, pair_dot, splat, total
from percodec.tools.frame import Layer
from percodec.tools.predict.inter import average
from percodec.tools.predict.interpolate import (
    CHROMA_TAPS,
    LUMA_TAPS,
    TILE_AREA,
    interpolate,
    locate,
    tile_origin,
)

BLOCK = 1 << SEED_LOG2
COARSE_BLOCK = 8

_MAX_MOVES, _MAX_FLOWS = 8, 2
_TOP_REACH = 7  # samples that are searched in full at the top of a pyramid
_LARGE_WIDTH = 448  # from which the half-size picture is searched in large blocks too, which is quicker
_STRAY_BITS = 6  # each quarter sample that a vector is from its neighbour's costs 1/64 grey level a sample
_NO_COST = 1 << 40
_FAR = 32  # quarter samples, beyond which that cost grows no more


class Field(Struct):
    """A vector for each square block, in quarters of a sample."""

    vectors: Ptr[Vector]
    rows: int
    columns: int
    size: int


class _Hunt(Struct):
    x: int  # of the block
    y: int
    size: int
    depth: int
    near: Vector  # the neighbour's
    best: Vector
    cost: int
    tried: Tried


@kernel
def fetch(
    block: Ptr[I16], plane: Layer, area: tuple[int, int, int, int], vector: Vector, chroma: bool, depth: int
) -> None:
    """The flat block that a vector points at. `area` is its left, top, width and height."""
    tile, taps = stack(I16, TILE_AREA), CHROMA_TAPS if chroma else LUMA_TAPS
    origin, across, down = locate(plane, (area[0], area[1]), 4 * vector.x, 4 * vector.y, chroma)
    interpolate(tile, plane.samples + origin, plane.stride, taps, (across, down), area[2], area[3], depth)
    average(block, area[2], tile, tile, depth, area[2], area[3])


@inline
def _block_at(plane: Layer, hunt: _Hunt, x: int, y: int) -> Samples:
    """The block that a vector of whole samples points at."""
    return plane.samples + tile_origin(plane, hunt.x + (x >> 2), hunt.y + (y >> 2)), plane.stride


@inline
def _sad(first: Samples, second: Samples, size: Annotated[int, OneOf(COARSE_BLOCK, BLOCK)]) -> int:
    """Eight rows of 12-bit differences fit a lane."""
    ones = splat(1, I16, size)
    sums = pair_dot(ones, ones - 1)
    for top in range(0, size, COARSE_BLOCK):
        rows = splat(0, I16, size)
        for row in range(top, top + COARSE_BLOCK):
            rows += abs(load(first[0] + row * first[1], size) - load(second[0] + row * second[1], size))
        sums += pair_dot(rows, ones)
    return int(total(sums))


@inline
def _keep_if_better(hunt: _Hunt, own: Layer, there: Samples, x: int, y: int) -> bool:
    source, stray = _block_at(own, hunt, 0, 0), min(abs(x - hunt.near.x) + abs(y - hunt.near.y), _FAR)
    cost = _sad(source, there, hunt.size) + (stray * hunt.size * hunt.size << (hunt.depth - 8) >> _STRAY_BITS)
    is_better = cost < hunt.cost
    if is_better:
        hunt.best.x, hunt.best.y, hunt.cost = x, y, cost
    return is_better


@kernel
def _try(hunt: _Hunt, own: Layer, other: Layer, x: int, y: int) -> None:
    _keep_if_better(hunt, own, _block_at(other, hunt, x, y), x, y)


@inline
def _try_whole(hunt: _Hunt, own: Layer, other: Layer, x: int, y: int) -> None:
    """The nearest whole sample."""
    x, y = (x + 2) & -4, (y + 2) & -4
    if is_untried(hunt.tried, x >> 2, y >> 2):
        _try(hunt, own, other, x, y)


@kernel
def _descend(hunt: _Hunt, own: Layer, other: Layer) -> None:
    for _ in range(_MAX_MOVES):
        before = hunt.cost
        x, y = hunt.best.x, hunt.best.y
        _try_whole(hunt, own, other, x - 4, y)
        _try_whole(hunt, own, other, x + 4, y)
        x = hunt.best.x
        _try_whole(hunt, own, other, x, y - 4)
        _try_whole(hunt, own, other, x, y + 4)
        if hunt.cost == before:
            return


@kernel
def _follow_flow(hunt: _Hunt, own: Layer, other: Layer) -> None:
    """From the best whole sample to a quarter."""
    sums, block, vector, size = stack(F32, SUMS), stack(I16, TILE_AREA), stack(Vector, 1)[0], hunt.size
    source, there = _block_at(own, hunt, 0, 0), _block_at(other, hunt, hunt.best.x, hunt.best.y)
    for _ in range(_MAX_FLOWS):
        sum_products(sums, source, source, there, (size, size), hunt.depth)
        across, down = flow_of(sums)
        if not across and not down:
            return
        vector.x, vector.y, there = hunt.best.x + across, hunt.best.y + down, (block, size)
        fetch(block, other, (hunt.x, hunt.y, size, size), vector, False, hunt.depth)
        if not _keep_if_better(hunt, own, there, vector.x, vector.y):
            return


@kernel
def _try_coarser(hunt: _Hunt, own: Layer, other: Layer, coarser: Field) -> None:
    """The vectors of the nine blocks round this place, in a field of a picture of half the size."""
    row, column = hunt.y // (2 * coarser.size), hunt.x // (2 * coarser.size)
    for other_row in range(max(row - 1, 0), min(row + 2, coarser.rows)):
        for other_column in range(max(column - 1, 0), min(column + 2, coarser.columns)):
            vector = coarser.vectors[other_row * coarser.columns + other_column]
            _try_whole(hunt, own, other, 2 * vector.x, 2 * vector.y)


@kernel
def _search_field(
    field: Field, own: Layer, other: Layer, coarser: Field, reach: int, fractions: bool, depth: int
) -> float:
    """Starts from the `coarser` field, and from all within `reach` samples. Returns the summed cost."""
    hunt, summed = stack(_Hunt, 1)[0], 0.0
    hunt.size, hunt.depth, hunt.near.x, hunt.near.y = field.size, depth, 0, 0
    for row in range(field.rows):
        for column in range(field.columns):
            at = field.vectors + row * field.columns + column
            hunt.x, hunt.y, hunt.cost = column * field.size, row * field.size, _NO_COST
            if row or column:
                hunt.near = at[-1 if column else -field.columns]
            forget(hunt.tried)
            _try_whole(hunt, own, other, 0, 0)
            _try_whole(hunt, own, other, hunt.near.x, hunt.near.y)
            if row:
                _try_whole(hunt, own, other, at[-field.columns].x, at[-field.columns].y)
            _try_coarser(hunt, own, other, coarser)
            for y in range(-reach, reach + 1):
                for x in range(-reach, reach + 1):
                    _try_whole(hunt, own, other, 4 * x, 4 * y)
            _descend(hunt, own, other)
            if fractions:
                _follow_flow(hunt, own, other)
            at[0] = hunt.best
            summed += hunt.cost
    return summed


@kernel
def search_levels(field: Field, spare: Ptr[Vector], own: Pyramid, other: Pyramid, depth: int) -> float:
    """Goes down to the other's finest level, whose blocks are the `field`'s. `spare` is as large as that."""
    fields, cost = stack(Field, 2), 0.0
    fields[0], fields[1].vectors = field, spare
    for level in range(own.top, other.finest - 1, -1):
        layer, above = own.levels[level], level - other.finest
        found, coarser = fields[above & 1], fields[~above & 1]
        is_large = level == 0 or (level == 1 and above > 0 and layer.width >= _LARGE_WIDTH)
        found.size = BLOCK if is_large else COARSE_BLOCK
        found.rows, found.columns = -(-layer.height // found.size), -(-layer.width // found.size)
        if level == own.top:
            coarser.rows, coarser.columns, coarser.size = 0, 0, 1
        reach = _TOP_REACH if level == own.top else 0
        cost = _search_field(found, layer, other.levels[level], coarser, reach, above == 0, depth)
    return cost


@kernel
def moments(plane: Layer) -> tuple[float, float]:
    """The mean and the variance, of a plane whose width is a multiple of 8."""
    summed = squares = 0.0
    for y in range(plane.height):
        sums, products = splat(0, I32, 8), splat(0, F32, 8)
        for x in range(0, plane.width, 8):
            value = cast(load(plane.samples + y * plane.stride + x, 8), I32)
            sums += value
            products += cast(value * value, F32)
        summed += total(sums)
        squares += total(products)
    mean = summed / (plane.width * plane.height)
    return mean, max(squares / (plane.width * plane.height) - mean * mean, 0.0)
