"""The rough search, which picks the luma modes that are worth a full trial."""

from typing import Annotated

from percodec.bitstream.cabac import take_bits
from percodec.encoder.distortion import open_target, rough_distortion
from percodec.encoder.state import NO_COST, Search
from percodec.jit import F32, I16, U8, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import bit_length, load, lowest, mask_bits, splat, store
from percodec.syntax.modes import Probable, code_mode, code_mode_class, probable_modes
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import DC, LAST_ANGLE, MAX_AREA, PLANAR, TEMPLATE, Frame
from percodec.tools.intra import predict_intra

_SLOTS = 64  # a power of two that holds all modes
_FIRST_ANGLE = 2
_COARSE_STEP = 4


class Shortlist(Struct):
    x: int
    y: int
    log2: int
    count: int
    modes: Annotated[Ptr[U8], _SLOTS]
    bits: Annotated[Ptr[F32], _SLOTS]  # by mode
    costs: Annotated[Ptr[F32], _SLOTS]


@inline
def _mode_bits(search: Search, frame: Frame, found: Shortlist, probable: Probable, mode: int) -> float:
    cabac = search.stream.cabac
    code_mode(cabac, probable, code_mode_class(cabac, frame, found.x, found.y, probable, mode), mode)
    return take_bits(cabac)


@inline
def _cheapest(costs: Ptr[F32], taken: int) -> int:
    """Among the modes whose bit in `taken` is clear."""
    best, best_cost = -1, NO_COST / 2
    open_modes = mask_bits(load(costs, _SLOTS) < best_cost) & ~taken
    while open_modes:
        mode = bit_length(open_modes & -open_modes) - 1
        open_modes &= open_modes - 1
        if costs[mode] < best_cost:
            best, best_cost = mode, costs[mode]
    return best


@kernel
def _measure(search: Search, frame: Frame, found: Shortlist, probable: Probable, modes: int) -> None:
    """Gives each mode in a bit mask its rough cost. An area above the largest transform goes block by block."""
    target, prediction = search.target, stack(I16, MAX_AREA)
    log2 = min(found.log2, frame.max_tu_log2)
    for y in range(found.y, found.y + (1 << found.log2), 1 << log2):
        for x in range(found.x, found.x + (1 << found.log2), 1 << log2):
            if log2 < found.log2:
                open_target(search, frame, 0, 0, x, y, log2)
            left = modes
            while left:
                mode = bit_length(left) - 1
                left ^= 1 << mode
                if x == found.x and y == found.y:
                    found.costs[mode] = found.bits[mode] = _mode_bits(search, frame, found, probable, mode)
                predict_intra(prediction, frame, target.block.border, mode, 1 << log2)
                found.costs[mode] += rough_distortion(search.goal, target, prediction, frame.bit_depth)


@kernel
def _measure_promising(search: Search, frame: Frame, found: Shortlist, probable: Probable) -> None:
    """Every fourth angle, then halves the distance round the best."""
    angles = (2 << LAST_ANGLE) - (1 << _FIRST_ANGLE)
    done = 1 << PLANAR | 1 << DC | 1 << probable[0] | 1 << probable[1] | 1 << probable[2]
    for mode in range(_FIRST_ANGLE, LAST_ANGLE + 1, _COARSE_STEP):
        done |= 1 << mode
    _measure(search, frame, found, probable, done)
    for distance in range(2, 0, -1):
        taken, near = ~angles, 0
        for _ in range(search.goal.effort.refined):
            mode = _cheapest(found.costs, taken)
            taken |= 1 << mode
            near |= 1 << (mode - distance) | 1 << (mode + distance)
        _measure(search, frame, found, probable, near & angles & ~done)
        done |= near


@inline
def _add(found: Shortlist, mode: int) -> None:
    found.modes[found.count] = mode
    found.count += 1


@kernel
def shortlist_modes(found: Shortlist, search: Search, frame: Frame, x: int, y: int, log2: int) -> None:
    """A block that is one transform must already be the open target."""
    found.x, found.y, found.log2, found.count = x, y, log2, 0
    effort, probable = search.goal.effort, probable_modes(frame, x, y)
    if not frame.matching.only:
        if log2 > frame.max_tu_log2:  # the source stands in for the blocks that are not yet coded
            layer, size = frame.layers[0], 1 << log2
            at = y * layer.stride + x
            copy_rows(
                layer.samples + at, layer.stride, search.goal.planes[0].samples + at, layer.stride, size, size
            )
        store(found.costs, splat(NO_COST, F32, _SLOTS))
        _measure_promising(search, frame, found, probable)
        limit, taken = lowest(load(found.costs, _SLOTS)) * effort.rough_margin, 0
        for _ in range(effort.finalists[log2]):
            mode = _cheapest(found.costs, taken)
            if mode >= 0 and (found.costs[mode] <= limit or not taken):
                taken |= 1 << mode
                _add(found, mode)
        for index in range(2):
            mode = probable[1] if index else probable[0]
            if not taken >> mode & 1 and found.costs[mode] <= limit:
                _add(found, mode)
    if frame.matching.on:
        found.bits[TEMPLATE] = _mode_bits(search, frame, found, probable, TEMPLATE)
        _add(found, TEMPLATE)
