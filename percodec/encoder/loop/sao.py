"""Chooses sample adaptive offsets."""

from typing import Annotated

from percodec.bitstream.entropy.cabac import ADAPT, COUNT, Cabac, refresh_costs, reset_contexts, take_bits
from percodec.encoder.cost.distortion import mean_importance
from percodec.encoder.state import NO_COST, Objective, Original
from percodec.jit import F32, I16, I32, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import (
    LANES,
    Floats,
    cast,
    clear,
    copy,
    load,
    pair_dot,
    ramp,
    splat,
    store,
    total,
    where,
)
from percodec.syntax.sao import code_sao, code_sao_plane
from percodec.tools.frame import CTU_AREA, MAX_CTU, MAX_PLANES, Frame, Layer, Sao, ctu_area, ctu_entry
from percodec.tools.loop.sao import (
    BAND,
    BAND_BITS,
    BANDS,
    EDGE,
    EDGE_CLASSES,
    FROM_ABOVE,
    FROM_LEFT,
    OFF,
    OWN,
    RUN,
    edge_shapes,
    max_offset,
)

_CLASSES = BANDS + 4 * EDGE_CLASSES  # the bands, then four shapes for each edge class
_HALF_RUN = RUN // 2
_SEEN_ONE = 8
_ROW_STEP = 2  # from one row that is counted to the next

Area = tuple[int, int, int, int]


class Errors(Struct):
    """One plane of one CTU. An offset o to a class changes the cost by o (o count - 2 sum)."""

    counts: Annotated[Ptr[F32], _CLASSES]
    sums: Annotated[Ptr[F32], _CLASSES]


@inline
def _blurred_row(layer: Layer, source: Ptr[I16], at: int, blur: float) -> Floats:
    left = cast(load(source + at - 1, LANES) - load(layer.samples + at - 1, LANES), F32)
    middle = cast(load(source + at, LANES) - load(layer.samples + at, LANES), F32)
    right = cast(load(source + at + 1, LANES) - load(layer.samples + at + 1, LANES), F32)
    return middle + (left + right - 2 * middle) * blur


@kernel
def _seen_errors(seen: Ptr[I16], layer: Layer, original: Original, area: Area) -> None:
    """The error through a 3x3 filter whose response is about the measure's weights."""
    left, top, right, bottom = area
    for x in range(left, min(right + RUN - 1, left + MAX_CTU), LANES):
        above = _blurred_row(layer, original.samples, (top - 1) * layer.stride + x, original.blur)
        middle = _blurred_row(layer, original.samples, top * layer.stride + x, original.blur)
        for y in range(top, bottom):
            below = _blurred_row(layer, original.samples, (y + 1) * layer.stride + x, original.blur)
            value = middle + (above + below - 2 * middle) * original.blur
            store(seen + (y - top) * MAX_CTU + x - left, value * _SEEN_ONE)
            above, middle = middle, below


@kernel
def _gather_edges(errors: Errors, layer: Layer, seen: Ptr[I16], area: Area, which: int) -> None:
    left, top, right, bottom = area
    ones, zeros = splat(1, I16, RUN), splat(0, I16, RUN)
    dips = low_edges = high_edges = peaks = zeros
    dip_sums = low_sums = high_sums = peak_sums = splat(0, I32, _HALF_RUN)
    for y in range(top, bottom, _ROW_STEP):
        for x in range(left, right, RUN):
            shape = where(ramp(I16, RUN) < right - x, edge_shapes(layer, x, y, which), 0)
            error = load(seen + (y - top) * MAX_CTU + x - left, RUN)
            dip, low = where(shape == -2, ones, zeros), where(shape == -1, ones, zeros)
            high, peak = where(shape == 1, ones, zeros), where(shape == 2, ones, zeros)
            dips, low_edges, high_edges, peaks = dips + dip, low_edges + low, high_edges + high, peaks + peak
            dip_sums, low_sums = dip_sums + pair_dot(error, dip), low_sums + pair_dot(error, low)
            high_sums, peak_sums = high_sums + pair_dot(error, high), peak_sums + pair_dot(error, peak)
    counts, sums = errors.counts + BANDS + 4 * which, errors.sums + BANDS + 4 * which
    counts[0], counts[1] = total(dips), total(low_edges)
    counts[2], counts[3] = total(high_edges), total(peaks)
    sums[0], sums[1], sums[2], sums[3] = total(dip_sums), total(low_sums), total(high_sums), total(peak_sums)


@kernel
def _gather_bands(errors: Errors, layer: Layer, seen: Ptr[I16], area: Area, bit_depth: int) -> None:
    left, top, right, bottom = area
    counts, sums = stack(I32, BANDS), stack(I32, BANDS)
    clear(counts, BANDS)
    clear(sums, BANDS)
    for y in range(top, bottom, _ROW_STEP):
        samples, row = layer.samples + y * layer.stride + left, seen + (y - top) * MAX_CTU
        for x in range(right - left):
            band = samples[x] >> (bit_depth - BAND_BITS)
            counts[band] += 1
            sums[band] += row[x]
    for band in range(BANDS):
        errors.counts[band], errors.sums[band] = counts[band], sums[band]


@kernel
def gather_sao_errors(errors: Ptr[Errors], objective: Objective, frame: Frame, row: int) -> None:
    seen, log2 = stack(I16, CTU_AREA), frame.sequence.ctu_log2
    for column in range(frame.sequence.columns):
        for plane in range(frame.sequence.planes):
            layer, original = frame.layers[plane], objective.planes[plane]
            own, area = errors[ctu_entry(frame, column, row) + plane], ctu_area(frame, layer, column, row)
            _seen_errors(seen, layer, original, area)
            _gather_bands(own, layer, seen, area, frame.sequence.bit_depth)
            for edge_class in range(EDGE_CLASSES):
                _gather_edges(own, layer, seen, area, edge_class)
            importance = mean_importance(objective, plane, column << log2, row << log2, log2)
            scale = original.scale * original.smooth_weight * importance * _ROW_STEP
            for index in range(_CLASSES):
                own.counts[index] *= scale
                own.sums[index] *= scale / _SEEN_ONE


@inline
def _class_of(sao: Sao, index: int) -> int:
    return (sao.position + index) & (BANDS - 1) if sao.kind == BAND else BANDS + 4 * sao.position + index


@kernel
def _change(errors: Errors, sao: Sao) -> float:
    change = 0.0
    for index in range(4 * (sao.kind != OFF)):
        offset, which = sao.offsets[index], _class_of(sao, index)
        change += offset * (offset * errors.counts[which] - 2 * errors.sums[which])
    return change


@kernel
def _fit_offsets(sao: Sao, errors: Errors, limit: int) -> float:
    """For the kind and position that `sao` has. Returns their cost, at a bit for each unit of offset."""
    summed = 0.0
    for index in range(4):
        count, error = errors.counts[_class_of(sao, index)], errors.sums[_class_of(sao, index)]
        sign = (1 if index < 2 else -1) if sao.kind == EDGE else 1 if error > 0 else -1
        best, best_cost = 0, 0.0
        for magnitude in range(1, min(int(sign * error / max(count, 1e-9) + 0.5), limit) + 1):
            cost = magnitude * (magnitude * count - 2 * sign * error) + magnitude + (sao.kind == BAND)
            if cost < best_cost:
                best, best_cost = magnitude, cost
        sao.offsets[index] = sign * best
        summed += best_cost
    return summed


@kernel
def _fit_plane(sao: Sao, errors: Errors, choice: int, limit: int) -> None:
    """`choice` is an edge class, or past them band offsets, or past that none."""
    sao.kind = EDGE if choice < EDGE_CLASSES else BAND if choice == EDGE_CLASSES else OFF
    sao.position = choice
    if sao.kind == BAND:
        best, best_cost = 0, NO_COST
        for position in range(BANDS):
            sao.position = position
            cost = _fit_offsets(sao, errors, limit)
            if cost < best_cost:
                best, best_cost = position, cost
        sao.position = best
    if sao.kind != OFF:
        _fit_offsets(sao, errors, limit)


@kernel
def _choose_own(
    chosen: Ptr[Sao], errors: Ptr[Errors], cabac: Cabac, frame: Frame, first: int, end: int
) -> None:
    """For luma, or for both chroma planes."""
    trial, best = stack(Sao, MAX_PLANES), NO_COST
    clear(trial, MAX_PLANES)
    for choice in range(EDGE_CLASSES + 2):
        cost = 0.0
        for plane in range(first, end):
            _fit_plane(trial[plane], errors[plane], choice, max_offset(frame))
            code_sao_plane(cabac, frame, trial, plane)
            cost += take_bits(cabac) + _change(errors[plane], trial[plane])
        if cost < best:
            best = cost
            copy(chosen + first, trial + first, end - first)


@kernel
def choose_sao(errors: Ptr[Errors], cabac: Cabac, frame: Frame, row: int) -> float:
    """Returns what the row's offsets cost, less what they save."""
    best_planes, summed = stack(Sao, MAX_PLANES), 0.0
    if row == 0:
        reset_contexts(cabac, frame.slice.init_type, frame.slice.qp)
    for column in range(frame.sequence.columns):
        planes, own = frame.work.sao + ctu_entry(frame, column, row), errors + ctu_entry(frame, column, row)
        cabac.direction, cabac.bits = COUNT, 0.0
        refresh_costs(cabac)
        _choose_own(planes, own, cabac, frame, 0, 1)
        _choose_own(planes, own, cabac, frame, 1, frame.sequence.planes)
        best = NO_COST
        for merge in range(OWN, FROM_ABOVE + 1):
            if merge == OWN or (column if merge == FROM_LEFT else row) > 0:
                planes[0].merge = merge
                code_sao(cabac, frame, column, row)
                cost = take_bits(cabac)
                for plane in range(frame.sequence.planes):
                    cost += _change(own[plane], planes[plane])
                if cost < best:
                    best = cost
                    copy(best_planes, planes, MAX_PLANES)
        copy(planes, best_planes, MAX_PLANES)
        cabac.direction = ADAPT
        code_sao(cabac, frame, column, row)
        summed += best
    return summed
