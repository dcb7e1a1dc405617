"""The restoration filter: a small trained network that estimates what coding took from each sample.

It works on cells of 2x2 luma samples, in units of the picture's quantiser step.
"""

from percodec.jit import I16, I32, I64, Ptr, inline, kernel
from percodec.jit.vector import cast, load, load_rows, store, store_rows
from percodec.tools.blocks import Width
from percodec.tools.frame import (
    HEVC_CTU_LOG2,
    Frame,
    Layer,
    ctu_area,
    ctu_entry,
    is_inter,
    motion_at,
    unit_at,
)
from percodec.tools.loop.deblock import edge_strength
from percodec.tools.loop.network import (
    ALL_INPUTS,
    INTRA_INPUTS,
    OUTPUT_LANES,
    TILE_COLUMNS,
    TILE_ROWS,
    VALUE_BITS,
    Network,
    Tile,
    run_network,
    tile_inputs,
    tile_outputs,
)
from percodec.tools.planes import Planes, plane_of
from percodec.tools.quantise import STEP_BITS, STEP_ONE, flat_step
from percodec.tools.rectangles import luma_log2s
from percodec.tools.references import is_bidirectional

CORRECTION_BITS = 2

# The places of a cell's inputs, after its four luma samples. Cb's and Cr's are those of their outputs too.
_BLUE, _RED, _QP, _ACTIVITY, _LEFT_EDGE, _TOP_EDGE = range(4, INTRA_INPUTS)
_SIZE, _INTER, _TWO_SIDES, _SPAN = range(INTRA_INPUTS, ALL_INPUTS)
_MAX_QP_CHANGE = 12
_LOWEST_QP = 10  # finer steps would overflow the inputs
_GAIN_BITS = 12


@inline
def unit_step(frame: Frame) -> int:
    """The step that the network counts in."""
    return flat_step(max(frame.slice.qp, _LOWEST_QP) + 6 * (frame.sequence.bit_depth - 8))


@inline
def _add_inter_inputs(cell: Ptr[I16], frame: Frame, x: int, y: int) -> None:
    """An inter CU's edges count by their strength in deblocking, so those between like motions do not."""
    unit = unit_at(frame, x, y)
    across, down = luma_log2s(unit)
    cell[_SIZE] = (across + down - 6) << (VALUE_BITS - 2)
    cell[_INTER] = cell[_TWO_SIDES] = cell[_SPAN] = 0
    if is_inter(unit):
        cell[_INTER], cell[_SPAN] = 1 << VALUE_BITS, frame.slice.span << (VALUE_BITS - 2)
        cell[_TWO_SIDES] = is_bidirectional(motion_at(frame, x, y)) << VALUE_BITS
        inside_x, inside_y = (3, 3) if unit.shape else ((1 << across) - 1, (1 << down) - 1)
        left = edge_strength(frame, x, y, True, cell[_LEFT_EDGE] > 0) if x and not x & inside_x else 0
        top = edge_strength(frame, x, y, False, cell[_TOP_EDGE] > 0) if y and not y & inside_y else 0
        cell[_LEFT_EDGE], cell[_TOP_EDGE] = min(left, 1) << VALUE_BITS, min(top, 1) << VALUE_BITS


@kernel
def gather_inputs(target: Ptr[I16], inputs: int, frame: Frame, left: int, row: int, count: int) -> None:
    """A run of cells, with so many `inputs` each. Outside the picture, those at its edge repeat."""
    gain = (STEP_ONE << (VALUE_BITS + _GAIN_BITS)) // unit_step(frame)
    middle = 1 << (frame.sequence.bit_depth - 1)
    y, last = min(max(2 * row, 0), frame.sequence.height - 2), frame.sequence.width - 2
    stride, qp = frame.layers[0].stride, frame.slice.qp
    luma, units = frame.layers[0].samples + y * stride, frame.work.units + (y >> 2) * frame.work.unit_stride
    for index in range(count):
        x, cell = min(max(2 * (left + index), 0), last), target + index * inputs
        store(cell, (cast(load_rows(luma + x, stride, 2, 2), I32) - middle) * gain >> _GAIN_BITS)
        unit = units[x >> 2]
        across, down = luma_log2s(unit)
        cell[_BLUE] = cell[_RED] = 0
        cell[_QP] = min(max(unit.qp - qp, -_MAX_QP_CHANGE), _MAX_QP_CHANGE) << (VALUE_BITS - 2)
        cell[_ACTIVITY] = unit.activity << (VALUE_BITS - 2)
        cell[_LEFT_EDGE] = (x & ((1 << across) - 1) == 0) << VALUE_BITS
        cell[_TOP_EDGE] = (y & ((1 << down) - 1) == 0) << VALUE_BITS
        if inputs == ALL_INPUTS:
            _add_inter_inputs(cell, frame, x, y)
    for plane in range(1, frame.sequence.planes):
        layer = frame.layers[plane]
        line, shift = layer.samples + (y >> layer.shift_y) * layer.stride, layer.shift_x
        right, below = 1 - shift, (1 - layer.shift_y) * layer.stride
        for index in range(count):
            at = line + (min(max(2 * (left + index), 0), last) >> shift)
            summed = at[0] + at[right] + at[below] + at[below + right] if below else 4 * at[0]
            target[index * inputs + _BLUE + plane - 1] = (summed - 4 * middle) * gain >> (_GAIN_BITS + 2)


@kernel
def _scatter(corrections: Planes, frame: Frame, cells: Ptr[I16], left: int, row: int, count: int) -> None:
    """All chroma samples of a cell get the same. Lossless CUs get none."""
    chroma, stride, step = frame.layers[1], frame.layers[0].stride, unit_step(frame)
    shift = VALUE_BITS + STEP_BITS - CORRECTION_BITS
    limit = 1 << (frame.sequence.bit_depth + CORRECTION_BITS - 1)
    luma, bypass = corrections.luma + 2 * (row * stride + left), frame.sequence.transquant_bypass
    for index in range(count):
        cell = cells + index * OUTPUT_LANES
        scale = 0 if bypass and unit_at(frame, 2 * (left + index), 2 * row).bypass else step
        value = cast(load(cell, OUTPUT_LANES), I64) * scale
        store(cell, min(max((value + (1 << shift >> 1)) >> shift, -limit), limit))
        store_rows(luma + 2 * index, stride, 2, load(cell, 4))
    right, below = 1 - chroma.shift_x, (1 - chroma.shift_y) * chroma.stride
    for plane in range(1, frame.sequence.planes):
        at = plane_of(corrections, plane) + (2 * row >> chroma.shift_y) * chroma.stride + (left << right)
        for index in range(count):
            value = cells[index * OUTPUT_LANES + _BLUE + plane - 1]
            at[0] = value
            if below:
                at[right] = at[below] = at[below + right] = value
            at += 1 + right


@inline
def _is_restored(frame: Frame, column: int, row: int) -> bool:
    strengths = frame.work.strengths + ctu_entry(frame, column, row)
    return strengths[0] | strengths[1] | strengths[2] != 0


@kernel
def _estimate_tile(
    corrections: Planes, frame: Frame, net: Network, tile: Tile, cells: tuple[int, int, int, int]
) -> None:
    """`cells` are its left, its top, its columns and its rows."""
    (left, top, count, rows), halo = cells, net.halo
    tile.inputs, tile.pitch, tile.rows = net.layers[0].inputs, count + 2 * halo, rows + 2 * halo
    for row in range(tile.rows):
        gather_inputs(tile_inputs(tile, row), tile.inputs, frame, left - halo, top + row - halo, tile.pitch)
    run_network(net, tile)
    for row in range(rows):
        _scatter(corrections, frame, tile_outputs(tile, row + halo, halo), left, top + row, count)


@kernel
def _estimate_row(corrections: Planes, frame: Frame, net: Network, tile: Tile, ctu_row: int) -> None:
    """Only for the CTUs that have a strength."""
    _, top, _, bottom = ctu_area(frame, frame.layers[0], 0, ctu_row)
    first, ctu_cells = 0, 1 << (frame.sequence.ctu_log2 - 1)
    while first < frame.sequence.columns:
        end, furthest = first, min(first + TILE_COLUMNS // ctu_cells, frame.sequence.columns)
        while end < furthest and _is_restored(frame, end, ctu_row):
            end += 1
        left = first * ctu_cells
        count = min(end * ctu_cells, frame.sequence.width >> 1) - left
        for row in range(top >> 1, bottom >> 1 if count else 0, TILE_ROWS):
            _estimate_tile(
                corrections, frame, net, tile, (left, row, count, min((bottom >> 1) - row, TILE_ROWS))
            )
        first = max(end, first + 1)


@kernel
def _correct(
    values: Ptr[I16], frame: Frame, layer: Layer, area: tuple[int, int, int, int], strength: int, width: Width
) -> None:
    left, top, right, bottom = area
    peak = (1 << frame.sequence.bit_depth) - 1
    for line in range(top * layer.stride, bottom * layer.stride, layer.stride):
        for at in range(line + left, line + right, width):
            change = (load(values + at, width) * strength + (1 << CORRECTION_BITS)) >> (CORRECTION_BITS + 1)
            store(values + at, min(max(load(layer.samples + at, width) + change, 0), peak))


@kernel
def _correct_row(corrections: Planes, frame: Frame, row: int) -> None:
    """Turns corrections into restored samples; a strength counts halves of them.

    The frame's own samples stay as they are, since the rows above and below are estimated from them.
    """
    for plane in range(frame.sequence.planes):
        layer, values = frame.layers[plane], plane_of(corrections, plane)
        for column in range(frame.sequence.columns):
            area = ctu_area(frame, layer, column, row)
            width = 1 << (min(frame.sequence.ctu_log2, HEVC_CTU_LOG2) - layer.shift_x)
            _correct(
                values, frame, layer, area, frame.work.strengths[ctu_entry(frame, column, row) + plane], width
            )


@kernel
def estimate_rows(corrections: Planes, frame: Frame, net: Network, tile: Tile, first: int, end: int) -> None:
    for row in range(first, end):
        _estimate_row(corrections, frame, net, tile, row)


@kernel
def restore_rows(
    corrections: Planes, frame: Frame, net: Network, tile: Tile, estimated: bool, first: int, end: int
) -> None:
    """`estimated` says that `estimate_rows` has been over them."""
    for row in range(first, end):
        if not estimated:
            _estimate_row(corrections, frame, net, tile, row)
        _correct_row(corrections, frame, row)
