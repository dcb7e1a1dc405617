"""The rough search, which picks the luma modes that are worth a full trial."""

from typing import Annotated

from percodec.bitstream.entropy.cabac import take_bits
from percodec.encoder.cost.distortion import open_target, rough_distortion
from percodec.encoder.search.copy_search import MAX_VECTORS, find_vectors
from percodec.encoder.state import NO_COST, Search
from percodec.jit import F32, I16, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import bit_length, load, lowest, mask_bits, splat, store
from percodec.syntax.modes import code_luma_mode, may_match, part_log2, probable_modes
from percodec.tools.blocks import copy_rows
from percodec.tools.frame import COPY, DC, LAST_ANGLE, MATCH, MAX_AREA, PLANAR, TEMPLATE, Frame, Unit
from percodec.tools.predict.intra import predict_intra
from percodec.tools.reconstruct import match_once, predict

_SLOTS = 64  # a power of two that holds all modes
_FIRST_ANGLE = 2
_COARSE_STEP = 4
MAX_CHOICES = 24
_VECTOR_ROOM = 2 * MAX_VECTORS


class Choice(Struct):
    """A mode with its parameters."""

    mode: int
    variant: int
    dx: int
    dy: int
    bits: float
    cost: float


class Shortlist(Struct):
    x: int
    y: int
    log2: int
    probable: Annotated[Ptr[I16], 3]
    costs: Annotated[Ptr[F32], _SLOTS]  # by mode
    bits: Annotated[Ptr[F32], _SLOTS]
    count: int
    choices: Annotated[Ptr[Choice], MAX_CHOICES]


@inline
def mode_bits(search: Search, frame: Frame, found: Shortlist, unit: Unit) -> float:
    """With a charge for the decoder's time, which the thin template takes."""
    probable = found.probable[0], found.probable[1], found.probable[2]
    code_luma_mode(search.stream.cabac, frame, found.x, found.y, probable, unit)
    return take_bits(search.stream.cabac) + (unit.mode == MATCH) * search.objective.effort.match_bits


@inline
def take_choice(unit: Unit, choice: Choice) -> float:
    """Returns its bits."""
    unit.mode, unit.variant, unit.dx, unit.dy = choice.mode, choice.variant, choice.dx, choice.dy
    return choice.bits


@inline
def keep_choice(choice: Choice, unit: Unit, bits: float, cost: float) -> None:
    choice.mode, choice.variant, choice.dx, choice.dy = unit.mode, unit.variant, unit.dx, unit.dy
    choice.bits, choice.cost = bits, cost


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


@inline
def _best_angle(found: Shortlist) -> float:
    """Its rough cost."""
    return float(lowest(load(found.costs, _SLOTS)))


@kernel
def _measure(search: Search, frame: Frame, found: Shortlist, unit: Unit, modes: int) -> None:
    """Gives each mode in a bit mask its rough cost. A large area goes transform by transform."""
    target, prediction = search.target, stack(I16, MAX_AREA)
    log2 = min(found.log2, frame.sequence.max_tu_log2)
    for y in range(found.y, found.y + (1 << found.log2), 1 << log2):
        for x in range(found.x, found.x + (1 << found.log2), 1 << log2):
            if log2 < found.log2:
                open_target(search, frame, 0, 0, x, y, log2)
            left = modes
            while left:
                unit.mode = mode = bit_length(left) - 1
                left ^= 1 << mode
                if x == found.x and y == found.y:
                    found.costs[mode] = found.bits[mode] = mode_bits(search, frame, found, unit)
                if unit.splits or (frame.tools.fine_prediction and search.objective.effort.half_angles):
                    predict(prediction, frame, target.block, unit)
                else:
                    predict_intra(prediction, frame, target.block.border, mode, 1 << log2)
                found.costs[mode] += rough_distortion(
                    search.objective, target, prediction, frame.sequence.bit_depth
                )


@kernel
def _measure_promising(search: Search, frame: Frame, found: Shortlist, unit: Unit) -> None:
    """Every fourth angle, then halves the distance round the best."""
    angles = (2 << LAST_ANGLE) - (1 << _FIRST_ANGLE)
    done = 1 << PLANAR | 1 << DC | 1 << found.probable[0] | 1 << found.probable[1] | 1 << found.probable[2]
    for mode in range(_FIRST_ANGLE, LAST_ANGLE + 1, _COARSE_STEP):
        done |= 1 << mode
    unit.variant = 0
    store(found.costs, splat(NO_COST, F32, _SLOTS))
    _measure(search, frame, found, unit, done)
    for distance in range(2, 0, -1):
        taken, near = ~angles, 0
        for _ in range(search.objective.effort.refined):
            mode = _cheapest(found.costs, taken)
            taken |= 1 << mode
            near |= 1 << (mode - distance) | 1 << (mode + distance)
        _measure(search, frame, found, unit, near & angles & ~done)
        done |= near


@kernel
def _add(found: Shortlist, unit: Unit, bits: float, cost: float, first: int, room: int) -> None:
    """From `first` on, keeps only the `room` cheapest choices."""
    place = found.count
    if place - first == room:
        place = first
        for other in range(first + 1, found.count):
            place = other if found.choices[other].cost > found.choices[place].cost else place
        if cost >= found.choices[place].cost:
            return
    else:
        found.count += 1
    keep_choice(found.choices[place], unit, bits, cost)


@kernel
def add_half_angles(found: Shortlist, search: Search, frame: Frame, unit: Unit, mode: int) -> None:
    """On either side of a mode."""
    if frame.tools.fine_prediction and search.objective.effort.half_angles and DC < mode <= LAST_ANGLE:
        for below in range(max(mode - 1, DC + 1), min(mode + 1, LAST_ANGLE)):
            unit.mode, unit.variant = below, 1
            _add(found, unit, mode_bits(search, frame, found, unit), 0.0, 0, MAX_CHOICES)


@kernel
def _add_angles(found: Shortlist, search: Search, frame: Frame, unit: Unit) -> None:
    """The cheapest of H.265's modes, and the first two probable ones."""
    if found.log2 > frame.sequence.max_tu_log2:  # the source stands in for the blocks that are not yet coded
        layer, size = frame.layers[0], 1 << found.log2
        at = found.y * layer.stride + found.x
        copy_rows(
            layer.samples + at,
            layer.stride,
            search.objective.planes[0].samples + at,
            layer.stride,
            size,
            size,
        )
    _measure_promising(search, frame, found, unit)
    finalists, taken = search.objective.effort.finalists[found.log2], 0
    for index in range(finalists + 2):
        mode = _cheapest(found.costs, taken) if index < finalists else found.probable[index - finalists]
        if mode >= 0 and not taken >> mode & 1:
            taken |= 1 << mode
            unit.mode = mode
            _add(found, unit, found.bits[mode], found.costs[mode], 0, MAX_CHOICES)


@kernel
def _add_copy(found: Shortlist, search: Search, frame: Frame, unit: Unit, first: int) -> None:
    target, prediction = search.target, stack(I16, MAX_AREA)
    predict(prediction, frame, target.block, unit)
    bits = mode_bits(search, frame, found, unit)
    cost = bits + rough_distortion(search.objective, target, prediction, frame.sequence.bit_depth)
    _add(found, unit, bits, cost, first, search.objective.effort.copies)


@kernel
def _add_copies(found: Shortlist, search: Search, frame: Frame, unit: Unit) -> None:
    """The cheapest thin-template choices and block vectors, unless an angle is already good."""
    block, vectors = search.target.block, stack(I16, _VECTOR_ROOM)
    if _best_angle(found) < search.objective.effort.copy_bits:
        return
    if may_match(frame, unit):
        match_once(block, frame)
        unit.mode, first = MATCH, found.count
        for choice in range(min(frame.tools.thin.choices, block.thin_matches.count + 1)):
            unit.variant = choice
            _add_copy(found, search, frame, unit, first)
    if frame.tools.block_copy:
        unit.mode, unit.variant, first = COPY, 0, found.count
        for index in range(find_vectors(vectors, search, frame)):
            unit.dx, unit.dy = vectors[2 * index], vectors[2 * index + 1]
            _add_copy(found, search, frame, unit, first)


@kernel
def _drop_hopeless(found: Shortlist, margin: float) -> None:
    limit, kept = NO_COST, 0
    for index in range(found.count):
        limit = min(limit, found.choices[index].cost)
    for index in range(found.count):
        if found.choices[index].cost <= max(limit * margin, limit):
            found.choices[kept] = found.choices[index]
            kept += 1
    found.count = kept


@kernel
def shortlist_modes(found: Shortlist, search: Search, frame: Frame, unit: Unit, x: int, y: int) -> None:
    """A block that is one transform must already be the open target. Changes the unit's mode."""
    found.x, found.y, found.count = x, y, 0
    found.log2 = search.target.block.log2 if unit.splits else part_log2(unit)
    found.probable[0], found.probable[1], found.probable[2] = probable_modes(frame, x, y)
    if not frame.tools.matching.only:
        _add_angles(found, search, frame, unit)
        if found.log2 <= frame.sequence.max_tu_log2 and not unit.splits:
            _add_copies(found, search, frame, unit)
        _drop_hopeless(found, search.objective.effort.rough_margin)
    may_match_widely = frame.tools.matching.on and not unit.splits
    if frame.tools.matching.only or (
        may_match_widely and _best_angle(found) >= search.objective.effort.template_bits
    ):
        unit.mode, unit.variant = TEMPLATE, 0
        _add(found, unit, mode_bits(search, frame, found, unit), 0.0, 0, MAX_CHOICES)
