"""The restoration filter: a small trained network that estimates what coding took from each sample.

It works on cells of 2x2 luma samples, in units of the picture's quantiser step, and in integers alone.
A 3x3 layer widens a cell's inputs to the trunk; each block narrows the trunk by a 1x1 layer and adds a
3x3 layer of that back; a last 1x1 layer gives the corrections.
"""

from functools import cache
from typing import Annotated

import numpy as np

from percodec import trained
from percodec.jit import I16, I32, I64, OneOf, Ptr, Struct, inline, kernel
from percodec.jit.vector import cast, load, load_pairs, load_rows, pair_dot, repeat_pair, store, store_rows
from percodec.tools.frame import Frame, unit_at
from percodec.tools.quantise import STEP_BITS, STEP_ONE, flat_step
from percodec.tools.sao import ctu_area

NETWORKS = {"small": 1, "large": 2}  # and their blocks
INPUTS, TRUNK, NARROW = 10, 32, 16
OUTPUTS = 6  # four luma samples, Cb and Cr: the first six inputs too
VALUE_BITS, WEIGHT_BITS = 8, 11  # fraction bits
CORRECTION_BITS = 2

_LOWEST_QP = 10  # finer steps would overflow the inputs
_GAIN_BITS = 12
_TILE, _TILE_ROWS = 128, 32  # cells at a time
_MAX_HALO = 1 + max(NETWORKS.values())  # cells that a network sees on each side
_CELLS = (_TILE + 2 * _MAX_HALO) * (_TILE_ROWS + 2 * _MAX_HALO + 1)
_GROUP = 4  # cells that share each load of weights
_LIMIT = 32767
_RUN = 8  # the least width of a CTU in any plane


class Convolution(Struct):
    side: int
    inputs: int
    weights: Annotated[
        Ptr[I16], 9 * NARROW * TRUNK
    ]  # by row, column, pair of inputs, output, and which of the pair
    biases: Annotated[Ptr[I32], TRUNK]


class Network(Struct):
    blocks: int
    layers: Annotated[Ptr[Convolution], 2 * _MAX_HALO]


class Tile(Struct):
    """Values for each cell of a tile and its halo, row after row."""

    trunk: Annotated[Ptr[I16], _CELLS * TRUNK]
    narrow: Annotated[Ptr[I16], _CELLS * NARROW]


class Corrections(Struct):
    """One plane each, laid out as the frame's."""

    luma: Ptr[I16]
    blue: Ptr[I16]
    red: Ptr[I16]


def layers(name: str) -> tuple[tuple[int, int, int], ...]:
    """The side of the kernel, the inputs and the outputs of each."""
    return (
        (3, INPUTS, TRUNK),
        *((1, TRUNK, NARROW), (3, NARROW, TRUNK)) * NETWORKS[name],
        (1, TRUNK, NARROW),
    )


@cache
def network(name: str) -> Network:
    """The table has a row for each output: its bias, then its weights by row, column and input."""
    result, numbers = Network(blocks=NETWORKS[name]), trained.read(f"{name}_restoration")
    for index, (side, inputs, outputs) in enumerate(layers(name)):
        rows, numbers = np.split(numbers, [outputs * (1 + side * side * inputs)])
        rows = rows.reshape(outputs, -1)
        paired = rows[:, 1:].reshape(outputs, -1, 2).transpose(1, 0, 2).ravel()
        layer = result.layers[index]
        layer.assign(side=side, inputs=inputs, biases=np.resize(rows[:, 0], TRUNK))
        layer.assign(weights=np.resize(paired, 9 * NARROW * TRUNK))
    return result


@inline
def unit_step(frame: Frame) -> int:
    """The step that the network counts in."""
    return flat_step(max(frame.qp, _LOWEST_QP) + 6 * (frame.bit_depth - 8))


@kernel
def gather_inputs(target: Ptr[I16], frame: Frame, left: int, row: int, count: int) -> None:
    """A run of cells. Outside the picture, those at its edge repeat."""
    gain, middle = (STEP_ONE << (VALUE_BITS + _GAIN_BITS)) // unit_step(frame), 1 << (frame.bit_depth - 1)
    y, stride, last, qp = (
        min(max(2 * row, 0), frame.height - 2),
        frame.layers[0].stride,
        frame.width - 2,
        frame.qp,
    )
    luma, units = frame.layers[0].samples + y * stride, frame.units + (y >> 2) * frame.unit_stride
    for index in range(count):
        x, cell = min(max(2 * (left + index), 0), last), target + index * INPUTS
        store(cell, (cast(load_rows(luma + x, stride, 2, 2), I32) - middle) * gain >> _GAIN_BITS)
        unit = units[x >> 2]
        inside = (1 << unit.tu_log2) - 1
        cell[4] = cell[5] = 0
        cell[6] = min(max(unit.qp - qp, -12), 12) << (VALUE_BITS - 2)
        cell[7] = unit.activity << (VALUE_BITS - 2)
        cell[8], cell[9] = (x & inside == 0) << VALUE_BITS, (y & inside == 0) << VALUE_BITS
    for plane in range(1, frame.planes):
        layer = frame.layers[plane]
        line, shift = layer.samples + (y >> layer.shift_y) * layer.stride, layer.shift_x
        right, below = 1 - shift, (1 - layer.shift_y) * layer.stride
        for index in range(count):
            at = line + (min(max(2 * (left + index), 0), last) >> shift)
            summed = at[0] + at[right] + at[below] + at[below + right] if below else 4 * at[0]
            target[index * INPUTS + 3 + plane] = (summed - 4 * middle) * gain >> (_GAIN_BITS + 2)


@kernel
def _convolve(
    target: Ptr[I16],
    source: Ptr[I16],
    layer: Convolution,
    cells: tuple[int, int, int],
    kept: int,
    outputs: Annotated[int, OneOf(16, 32)],
) -> None:
    """`cells` is a first, an end and the pitch of rows. The trunk is rectified; `kept` 1 adds to it."""
    side, inputs, (first, end, pitch) = layer.side, layer.inputs, cells
    floor = 0 if outputs == TRUNK else -_LIMIT
    for cell in range(first, end, _GROUP):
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
        own = target + cell * outputs
        for index in range(_GROUP):
            sums = (
                one if index == 0 else two if index == 1 else three if index == 2 else four
            ) >> WEIGHT_BITS
            sums += cast(load(own + index * outputs, outputs), I32) & -kept
            store(own + index * outputs, min(max(sums, floor), _LIMIT))


@kernel
def _scatter(
    corrections: Corrections, frame: Frame, cells: Ptr[I16], left: int, row: int, count: int
) -> None:
    """All chroma samples of a cell get the same. Lossless CUs get none."""
    chroma, stride, step = frame.layers[1], frame.layers[0].stride, unit_step(frame)
    shift, limit = VALUE_BITS + STEP_BITS - CORRECTION_BITS, 1 << (frame.bit_depth + CORRECTION_BITS - 1)
    luma, bypass = corrections.luma + 2 * (row * stride + left), frame.transquant_bypass
    for index in range(count):
        scale = 0 if bypass and unit_at(frame, 2 * (left + index), 2 * row).bypass else step
        value = cast(load(cells + index * NARROW, _RUN), I64) * scale
        store(cells + index * NARROW, min(max((value + (1 << shift >> 1)) >> shift, -limit), limit))
        store_rows(luma + 2 * index, stride, 2, load(cells + index * NARROW, 4))
    right, below = 1 - chroma.shift_x, (1 - chroma.shift_y) * chroma.stride
    for plane in range(1, frame.planes):
        at = (corrections.blue if plane == 1 else corrections.red) + (
            2 * row >> chroma.shift_y
        ) * chroma.stride
        at += left << right
        for index in range(count):
            at[0] = at[right] = at[below] = at[below + right] = cells[index * NARROW + 3 + plane]
            at += 1 + right


@kernel
def estimate_row(corrections: Corrections, frame: Frame, net: Network, tile: Tile, ctu_row: int) -> None:
    """Garbage from the ends of a tile's rows gets no further in than its halo."""
    _, top, _, bottom = ctu_area(frame, frame.layers[0], 0, ctu_row)
    top, rows, halo = top >> 1, (bottom - top) >> 1, 1 + net.blocks
    for left in range(0, frame.width >> 1, _TILE):
        count = min(_TILE, (frame.width >> 1) - left)
        pitch = count + 2 * halo
        for row in range(rows + 2 * halo):
            gather_inputs(
                tile.narrow + (1 + row * pitch) * INPUTS, frame, left - halo, top + row - halo, pitch
            )
        for block in range(halo):
            cells = 1 + (block + 1) * pitch, 1 + (rows + 2 * halo - block - 1) * pitch, pitch
            _convolve(tile.trunk, tile.narrow, net.layers[2 * block], cells, block > 0, TRUNK)
            _convolve(tile.narrow, tile.trunk, net.layers[2 * block + 1], cells, 0, NARROW)
        for row in range(rows):
            _scatter(
                corrections,
                frame,
                tile.narrow + (1 + (row + halo) * pitch + halo) * NARROW,
                left,
                top + row,
                count,
            )


@kernel
def correct_row(corrections: Ptr[I16], frame: Frame, plane: int, ctu_row: int) -> None:
    """In place. A strength counts halves of the correction."""
    layer, peak = frame.layers[plane], (1 << frame.bit_depth) - 1
    for column in range(frame.columns):
        left, top, right, bottom = ctu_area(frame, layer, column, ctu_row)
        strength = frame.strengths[3 * (ctu_row * frame.columns + column) + plane]
        for y in range(top, bottom if strength else top):
            for at in range(y * layer.stride + left, y * layer.stride + right, _RUN):
                change = (load(corrections + at, _RUN) * strength + (1 << CORRECTION_BITS)) >> (
                    CORRECTION_BITS + 1
                )
                store(layer.samples + at, min(max(load(layer.samples + at, _RUN) + change, 0), peak))
