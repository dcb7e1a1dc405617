"""The restoration filter's network, in integers alone.

A 3x3 layer widens a cell's inputs to the trunk; each block narrows the trunk by a 1x1 layer and adds a
3x3 layer of that back; a last 1x1 layer gives the outputs.
"""

from collections.abc import Iterator
from functools import cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from percodec import trained
from percodec.jit import I16, I32, OneOf, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import cast, load, load_pairs, pair_dot, repeat_pair, store
from percodec.tools.loop.winograd import NARROW, TRUNK, Patch, convolve_patches, is_within, new_patch

INTRA_INPUTS, ALL_INPUTS = 10, 14
# Their inputs and blocks. The first two are `Restoration`'s, and the others `DeepRestoration`'s.
NETWORKS = {
    "small": (INTRA_INPUTS, 1), "large": (INTRA_INPUTS, 2), "light": (ALL_INPUTS, 1), "deep": (ALL_INPUTS, 5),
}  # fmt: skip
OUTPUTS = 6  # four luma samples, Cb and Cr: the first six inputs too
OUTPUT_LANES = 8
VALUE_BITS, WEIGHT_BITS = 8, 11  # fraction bits

TILE_COLUMNS, TILE_ROWS = 128, 32  # cells at a time, at most
_MAX_HALO = 1 + max(blocks for _, blocks in NETWORKS.values())
_CELLS = (TILE_COLUMNS + 2 * _MAX_HALO) * (TILE_ROWS + 2 * _MAX_HALO + 1)
_MAX_WEIGHTS = 3 * 3 * NARROW * TRUNK
_GROUP = 4  # cells that share each load of weights
_LIMIT = 32767
_PAIR_SUMS = 2 * 4 * TRUNK


class Convolution(Struct):
    side: int
    inputs: int
    # By row, column, pair of inputs, output, and which of the pair.
    weights: Annotated[Ptr[I16], _MAX_WEIGHTS]
    biases: Annotated[Ptr[I32], TRUNK]
    patch: Patch  # the same weights, for a 3x3 layer


class Network(Struct):
    halo: int  # cells that it sees on each side: one for each 3x3 layer
    layers: Annotated[Ptr[Convolution], 2 * _MAX_HALO]


class Tile(Struct):
    """Values for each cell of a tile and its halo, row after row."""

    inputs: int  # of a cell
    pitch: int  # cells a row
    rows: int
    trunk: Annotated[Ptr[I16], _CELLS * TRUNK]
    narrow: Annotated[Ptr[I16], _CELLS * NARROW]  # the inputs too, and in the end the outputs


def layers(name: str) -> tuple[tuple[int, int, int], ...]:
    """The side of the kernel, the inputs and the outputs of each."""
    (inputs, blocks), block = NETWORKS[name], ((1, TRUNK, NARROW), (3, NARROW, TRUNK))
    return (3, inputs, TRUNK), *block * blocks, (1, TRUNK, OUTPUTS)


def layer_tables(name: str) -> Iterator[NDArray[np.int32]]:
    """Each has a row for each output: its bias, then its weights by row, column and input."""
    numbers = trained.read(f"{name}_restoration")
    for side, inputs, outputs in layers(name):
        rows, numbers = np.split(numbers, [outputs * (1 + side * side * inputs)])
        yield rows.reshape(outputs, -1)


@cache
def network(name: str) -> Network:
    result = Network(halo=len(layers(name)) // 2)
    for index, ((side, inputs, outputs), table) in enumerate(
        zip(layers(name), layer_tables(name), strict=True)
    ):
        rows = np.pad(table, ((0, -outputs % OUTPUT_LANES), (0, 0)))
        paired = rows[:, 1:].reshape(len(rows), -1, 2).transpose(1, 0, 2).ravel()
        result.layers[index].assign(
            side=side,
            inputs=inputs,
            biases=np.resize(rows[:, 0], TRUNK),
            weights=np.resize(paired, _MAX_WEIGHTS),
        )
        if side == 3:
            result.layers[index].patch = new_patch(rows[:, 1:].reshape(outputs, side, side, inputs))
    return result


@inline
def tile_inputs(tile: Tile, row: int) -> Ptr[I16]:
    """Of a row, halo included. One spare cell comes first, for the 3x3 layers to reach back into."""
    return tile.narrow + (1 + row * tile.pitch) * tile.inputs


@inline
def tile_outputs(tile: Tile, row: int, column: int) -> Ptr[I16]:
    return tile.narrow + (1 + row * tile.pitch + column) * OUTPUT_LANES


@kernel
def _convolve(
    tile: Tile, layer: Convolution, inset: int, outputs: Annotated[int, OneOf(OUTPUT_LANES, NARROW, TRUNK)]
) -> None:
    """All rows but `inset` at the top and the bottom. The trunk is rectified, and a block adds to it."""
    source, target = (tile.narrow, tile.trunk) if outputs == TRUNK else (tile.trunk, tile.narrow)
    side, inputs = (3, layer.inputs) if outputs == TRUNK else (1, TRUNK)
    floor, adds, pitch = 0 if outputs == TRUNK else -_LIMIT, inputs == NARROW, tile.pitch
    for cell in range(1 + inset * pitch, 1 + (tile.rows - inset) * pitch, _GROUP):
        one = two = three = four = load(layer.biases, outputs)
        weights = layer.weights
        for row in range(side):
            values = source + (cell + (row - side // 2) * pitch - side // 2) * inputs
            for _ in range(side * inputs >> 1):
                pairs = load_pairs(weights, outputs)
                one += pair_dot(repeat_pair(values, outputs), pairs)
                two += pair_dot(repeat_pair(values + inputs, outputs), pairs)
                three += pair_dot(repeat_pair(values + 2 * inputs, outputs), pairs)
                four += pair_dot(repeat_pair(values + 3 * inputs, outputs), pairs)
                weights, values = weights + 2 * outputs, values + 2
        for index in range(_GROUP):
            own = target + (cell + index) * outputs
            sums = one if index == 0 else two if index == 1 else three if index == 2 else four
            sums >>= WEIGHT_BITS
            if adds:
                sums += cast(load(own, outputs), I32)
            store(own, min(max(sums, floor), _LIMIT))


@kernel
def _widen(tile: Tile, layer: Convolution, inset: int) -> None:
    """A 3x3 layer, by the faster way unless that could overflow."""
    pitch, inputs = tile.pitch, layer.inputs
    first, rows = 1 + inset * pitch, tile.rows - 2 * inset
    if not is_within(tile.narrow + (first - pitch) * inputs, (rows + 2) * pitch * inputs, layer.patch.limit):
        _convolve(tile, layer, inset, TRUNK)
        return
    sums, end = stack(I32, _PAIR_SUMS), pitch - (inset & -2)
    for start in range(first, first + rows * pitch, 2 * pitch):
        for column in range(inset & -2, end, 4):
            convolve_patches(
                sums, tile.narrow + (start + column) * inputs, inputs, pitch * inputs, layer.patch
            )
            for cell in range(2 * min(end - column, 4)):
                own = tile.trunk + (start + column + (cell >> 1) + (cell & 1) * pitch) * TRUNK
                value = (load(sums + cell * TRUNK, TRUNK) + load(layer.biases, TRUNK)) >> WEIGHT_BITS
                if inputs == NARROW:
                    value += cast(load(own, TRUNK), I32)
                store(own, min(max(value, 0), _LIMIT))


@kernel
def run_network(net: Network, tile: Tile) -> None:
    """Garbage from the ends of the tile's rows gets no further in than its halo."""
    for inset in range(1, net.halo + 1):
        _widen(tile, net.layers[2 * inset - 2], inset)
        _convolve(tile, net.layers[2 * inset - 1], inset, NARROW if inset < net.halo else OUTPUT_LANES)
