"""The restoration filter: a small trained network that estimates what coding took from each sample.

It works on cells of 2x2 luma samples, in units of the picture's quantiser step, and in integers alone.
A 3x3 layer widens a cell's inputs to the trunk; each block narrows the trunk by a 1x1 layer and adds a
3x3 layer of that back; a last 1x1 layer gives the corrections.
"""

from functools import cache
from typing import Annotated

import numpy as np

from percodec import trained
from percodec.jit import I16, I32, OneOf, Ptr, Struct, inline, kernel
from percodec.jit.vector import cast, load, load_pairs, pair_dot, repeat_pair, store
from percodec.tools.frame import Frame, unit_at
from percodec.tools.quantise import STEP_ONE, flat_step
from percodec.tools.sao import ctu_area

INPUTS, TRUNK, NARROW, BLOCKS = 10, 32, 16, 2
OUTPUTS = 6  # four luma samples, Cb and Cr: the first six inputs too
HALO = 1 + BLOCKS  # cells that the network sees on each side
VALUE_BITS, WEIGHT_BITS = 8, 11  # fraction bits
CORRECTION_BITS = 2
# The side of the kernel, the inputs and the outputs of each layer.
LAYERS = ((3, INPUTS, TRUNK), *((1, TRUNK, NARROW), (3, NARROW, TRUNK)) * BLOCKS, (1, TRUNK, NARROW))

_LOWEST_QP = 10  # finer steps would overflow the inputs
_GAIN_BITS = 12
_TILE, _TILE_ROWS = 128, 32  # cells at a time
_PITCH = _TILE + 8
_CELLS = _PITCH * (_TILE_ROWS + 2 * HALO + 1)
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
    layers: Annotated[Ptr[Convolution], len(LAYERS)]


class Tile(Struct):
    """Values for each cell of a tile and its halo, row after row."""

    trunk: Annotated[Ptr[I16], _CELLS * TRUNK]
    narrow: Annotated[Ptr[I16], _CELLS * NARROW]


class Corrections(Struct):
    """One plane each, laid out as the frame's."""

    luma: Ptr[I16]
    blue: Ptr[I16]
    red: Ptr[I16]


@cache
def network() -> Network:
    """The table has a row for each output: its bias, then its weights by row, column and input."""
    result, numbers = Network(), trained.read("restoration")
    for index, (side, inputs, outputs) in enumerate(LAYERS):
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
    luma, blue, red = frame.layers[0], frame.layers[1], frame.layers[2]
    gain, middle = (STEP_ONE << (VALUE_BITS + _GAIN_BITS)) // unit_step(frame), 1 << (frame.bit_depth - 1)
    y, stride, last, coloured = (
        min(max(2 * row, 0), frame.height - 2),
        luma.stride,
        frame.width - 2,
        frame.planes > 1,
    )
    right, below, chroma_row = (
        1 - blue.shift_x,
        (1 - blue.shift_y) * blue.stride,
        (y >> blue.shift_y) * blue.stride,
    )
    for index in range(count):
        x, cell = min(max(2 * (left + index), 0), last), target + index * INPUTS
        at, unit = luma.samples + y * stride + x, unit_at(frame, x, y)
        for sample in range(4):
            cell[sample] = (at[(sample >> 1) * stride + (sample & 1)] - middle) * gain >> _GAIN_BITS
        cell[4] = cell[5] = 0
        for plane in range(2 * coloured):
            at = (red.samples if plane else blue.samples) + chroma_row + (x >> blue.shift_x)
            summed = at[0] + at[right] + at[below] + at[below + right]
            cell[4 + plane] = (summed - 4 * middle) * gain >> (_GAIN_BITS + 2)
        inside = (1 << unit.tu_log2) - 1
        cell[6] = min(max(unit.qp - frame.qp, -12), 12) << (VALUE_BITS - 2)
        cell[7] = unit.activity << (VALUE_BITS - 2)
        cell[8], cell[9] = (x & inside == 0) << VALUE_BITS, (y & inside == 0) << VALUE_BITS


@kernel
def _convolve(
    target: Ptr[I16],
    source: Ptr[I16],
    layer: Convolution,
    first: int,
    end: int,
    kept: int,
    outputs: Annotated[int, OneOf(16, 32)],
) -> None:
    """For a run of cells, across the ends of rows. The trunk is rectified, and with `kept` 1 is added to."""
    side, inputs = layer.side, layer.inputs
    floor = 0 if outputs == TRUNK else -_LIMIT
    for cell in range(first, end, _GROUP):
        one = two = three = four = load(layer.biases, outputs)
        weights = layer.weights
        for row in range(side):
            values = source + (cell + (row - side // 2) * _PITCH - side // 2) * inputs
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
    luma, chroma, step = frame.layers[0], frame.layers[1], unit_step(frame)
    shift = VALUE_BITS + 10 - CORRECTION_BITS  # STEP_ONE is 2^10
    stride, limit, coloured = luma.stride, 1 << (frame.bit_depth + CORRECTION_BITS - 1), frame.planes > 1
    right, below = 1 - chroma.shift_x, (1 - chroma.shift_y) * chroma.stride
    chroma_row = (2 * row >> chroma.shift_y) * chroma.stride
    for index in range(count):
        x = 2 * (left + index)
        scale = 0 if frame.transquant_bypass and unit_at(frame, x, 2 * row).bypass else step
        for output in range(4 + 2 * coloured):
            value = min(
                max((cells[index * NARROW + output] * scale + (1 << shift >> 1)) >> shift, -limit), limit
            )
            if output < 4:
                corrections.luma[(2 * row + (output >> 1)) * stride + x + (output & 1)] = value
            else:
                at = (
                    (corrections.blue if output == 4 else corrections.red)
                    + chroma_row
                    + (x >> chroma.shift_x)
                )
                at[0] = at[right] = at[below] = at[below + right] = value


@kernel
def estimate_row(corrections: Corrections, frame: Frame, net: Network, tile: Tile, ctu_row: int) -> None:
    """Garbage from the ends of a tile's rows gets no further in than its halo."""
    _, top, _, bottom = ctu_area(frame, frame.layers[0], 0, ctu_row)
    top, rows = top >> 1, (bottom - top) >> 1
    for left in range(0, frame.width >> 1, _TILE):
        for row in range(rows + 2 * HALO):
            gather_inputs(
                tile.narrow + (1 + row * _PITCH) * INPUTS, frame, left - HALO, top + row - HALO, _PITCH
            )
        for block in range(BLOCKS + 1):
            first, end = 1 + (block + 1) * _PITCH, 1 + (rows + 2 * HALO - block - 1) * _PITCH
            _convolve(tile.trunk, tile.narrow, net.layers[2 * block], first, end, block > 0, TRUNK)
            _convolve(tile.narrow, tile.trunk, net.layers[2 * block + 1], first, end, 0, NARROW)
        for row in range(rows):
            cells = tile.narrow + (1 + (row + HALO) * _PITCH + HALO) * NARROW
            _scatter(corrections, frame, cells, left, top + row, min(_TILE, (frame.width >> 1) - left))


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
