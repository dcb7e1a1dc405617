"""The weights that the WS combiner sends (Jin eq. 15)."""

from percodec.bitstream.extensions import MAX_CANDIDATES
from percodec.encoder.state import Target
from percodec.jit import F32, I16, Ptr, kernel, stack
from percodec.jit.vector import LANES, cast, clear, load, splat, store, total
from percodec.tools.blocks import copy_rows, subtract
from percodec.tools.frame import MAX_AREA, Frame, Unit
from percodec.tools.predict.template import CHANGE_BITS, MAX_CHANGE
from percodec.tools.quantise import STEP_ONE
from percodec.tools.reconstruct import Block, derive_steps, predict
from percodec.tools.transform import DCT, forward

_ROOM = MAX_CANDIDATES * MAX_AREA
_MAX_MOVES = 64


@kernel
def _in_steps(levels: Ptr[F32], first: Ptr[I16], second: Ptr[I16], block: Block, bit_depth: int) -> None:
    """The transform of a difference, in quantiser steps."""
    difference = stack(I16, MAX_AREA)
    subtract(difference, first, second, block.area)
    forward(levels, difference, block.width, DCT, bit_depth)
    for i in range(0, block.area, LANES):
        store(levels + i, load(levels + i, LANES) * STEP_ONE / cast(load(block.steps + i, LANES), F32))


@kernel
def _norm_after(error: Ptr[F32], direction: Ptr[F32], move: float, area: int, norm: int) -> float:
    sums = splat(0, F32, LANES)
    for i in range(0, area, LANES):
        value = load(error + i, LANES) - load(direction + i, LANES) * move
        sums += abs(value) if norm == 1 else value * value
    return float(total(sums))


@kernel
def fit_weight_changes(target: Target, frame: Frame, unit: Unit, norm: int) -> bool:
    """Descends from WQ's weights, one quantised move at a time. Returns whether any move helped."""
    block = target.block
    size, area, eighth = block.width, block.area, 1 / (1 << CHANGE_BITS)
    prediction, candidate = stack(I16, MAX_AREA), stack(I16, MAX_AREA)
    error, directions = stack(F32, MAX_AREA), stack(F32, _ROOM)
    clear(block.changes, MAX_CANDIDATES)
    predict(prediction, frame, block, unit)
    derive_steps(block, frame, unit)
    _in_steps(error, target.source, prediction, block, frame.sequence.bit_depth)
    for index in range(block.matches.count):
        origin = frame.layers[0].samples + block.offset + block.matches.offsets[index]
        copy_rows(candidate, size, origin, block.stride, size, size)
        _in_steps(directions + index * area, candidate, prediction, block, frame.sequence.bit_depth)
    best = _norm_after(error, error, 0.0, area, norm)
    for moves in range(_MAX_MOVES):
        best_index = best_move = 0
        for index in range(block.matches.count):
            for move in range(-1, 2, 2):
                cost = _norm_after(error, directions + index * area, move * eighth, area, norm)
                if cost < best and abs(block.changes[index] + move) <= MAX_CHANGE:
                    best, best_index, best_move = cost, index, move
        if best_move == 0:
            return moves > 0
        block.changes[best_index] += best_move
        for i in range(0, area, LANES):
            moved = load(directions + best_index * area + i, LANES) * (best_move * eighth)
            store(error + i, load(error + i, LANES) - moved)
    return True
