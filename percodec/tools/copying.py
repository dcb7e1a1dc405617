"""Prediction from elsewhere in the picture: by a vector that is sent, or that a thin template finds."""

from typing import Annotated

from percodec.jit import I16, I32, U16, Ptr, Size, Struct, inline, kernel, stack
from percodec.jit.vector import bit_length, cast, load, mask_bits, reinterpret, splat, store
from percodec.tools.blocks import block_sad, copy_rows, fill_rows
from percodec.tools.frame import COPY, MATCH, Frame, Unit, is_coded, unit_at
from percodec.tools.template import Ranking, offer

THICKNESS = 2  # of the template
BLEND = 0  # the choice that mixes the best candidates; choice n is the n-th best alone
MAX_PROBES = 128

_BLENDED = 4
_RUN = 32  # places compared at once
_CHECK = 8  # probes between looks at whether any place of a run is still in the race


class Pattern(Struct):
    """Samples to look for, at offsets from a block's corner."""

    count: int
    shift: int  # of differences, down to 9 bits
    distinct: int  # the block size, if places that hold the same block count once; else 0
    offsets: Annotated[Ptr[I32], MAX_PROBES]
    values: Annotated[Ptr[I16], MAX_PROBES]


@inline
def start_pattern(pattern: Pattern, frame: Frame, distinct: int) -> None:
    pattern.count, pattern.shift, pattern.distinct = 0, max(frame.bit_depth - 9, 0), distinct


@inline
def add_probe(pattern: Pattern, offset: int, value: int) -> None:
    pattern.offsets[pattern.count], pattern.values[pattern.count] = offset, value
    pattern.count += 1


@inline
def may_copy(frame: Frame, x: int, y: int, size: int, dx: int, dy: int) -> bool:
    """Whether the block at (x, y) may copy one that far away."""
    return x + dx >= 0 and y + dy >= 0 and is_coded(frame, x, y, x + dx + size - 1, y + dy + size - 1)


@inline
def as_vector(offset: int, stride: int, x: int) -> tuple[int, int]:
    """Of an offset in the luma plane, from a block in column x."""
    dy = (offset + x) // stride
    return offset - dy * stride, dy


@kernel
def _offer_distinct(ranking: Ranking, origin: Ptr[I16], stride: int, offset: int, score: float, size: int) -> None:
    """Of two places whose blocks differ by under a grey level or so on average, only the better stays."""
    for index in range(ranking.count):
        if block_sad(origin + offset, stride, origin + ranking.offsets[index], stride, size) < ranking.likeness:
            if score <= ranking.scores[index]:
                return
            ranking.count -= 1
            for later in range(index, ranking.count):
                ranking.offsets[later], ranking.scores[later] = ranking.offsets[later + 1], ranking.scores[later + 1]
            break
    offer(ranking, offset, score)


@inline
def _bound(ranking: Ranking) -> int:
    return int(-ranking.scores[ranking.count - 1]) if ranking.count == ranking.capacity else 0xFFFF


@kernel
def _scan_row(ranking: Ranking, pattern: Pattern, origin: Ptr[I16], stride: int, first: int, last: int) -> None:
    """Ranks a run of offsets by the sum of absolute differences, from right to left."""
    sums, shift = stack(U16, _RUN), pattern.shift
    for end in range(last + 1, first, -_RUN):
        start, bound = origin + end - _RUN, _bound(ranking)
        errors, alive = splat(0, U16, _RUN), 0
        for probes in range(0, pattern.count, _CHECK):
            for probe in range(probes, probes + _CHECK):
                difference = abs(load(start + pattern.offsets[probe], _RUN) - pattern.values[probe])
                errors += reinterpret(difference >> shift, U16)
            alive = mask_bits(errors < bound) >> max(first + _RUN - end, 0) << max(first + _RUN - end, 0)
            if not alive:
                break
        store(sums, errors)
        while alive:
            lane = bit_length(alive) - 1
            alive ^= 1 << lane
            if sums[lane] < _bound(ranking):
                if pattern.distinct:
                    _offer_distinct(ranking, origin, stride, end - _RUN + lane, -sums[lane], pattern.distinct)
                else:
                    offer(ranking, end - _RUN + lane, -sums[lane])


@kernel
def scan_area(ranking: Ranking, pattern: Pattern, frame: Frame, x: int, y: int, size: int, reach: int) -> None:
    """Over the coded places within reach, nearest rows first. The probes, a multiple of 8, stay in the picture."""
    stride = frame.layers[0].stride
    origin = frame.layers[0].samples + y * stride + x
    inset = THICKNESS if pattern.offsets[0] < 0 else 0
    left, end, cells = max(x - 2 * reach, inset if x else 0), 0, -1
    for top in range(y, max(y - reach, inset if y else 0) - 1, -1):
        if (top + size - 1) // size != cells:
            cells, end = (top + size - 1) // size, x
            while end <= x + reach and is_coded(frame, x, y, end, top + size - 1):
                end += size
        start = (top - y) * stride - x
        _scan_row(ranking, pattern, origin, stride, start + left, start + min(end, frame.width) - size)


@kernel
def find_thin_matches(matches: Ranking, frame: Frame, x: int, y: int, size: int) -> None:
    stride, pattern = frame.layers[0].stride, stack(Pattern, 1)[0]
    origin = frame.layers[0].samples + y * stride + x
    matches.count, matches.capacity = 0, max(frame.match_choices - 1, _BLENDED)
    matches.likeness = size * size << (frame.bit_depth - 8)
    start_pattern(pattern, frame, size)
    for line in range(1, THICKNESS + 1):
        for along in range(size):
            if y > 0:
                add_probe(pattern, along - line * stride, origin[along - line * stride])
            if x > 0:
                add_probe(pattern, along * stride - line, origin[along * stride - line])
    if pattern.count:
        scan_area(matches, pattern, frame, x, y, size, frame.match_reach)


@kernel
def predict_match(target: Ptr[I16], frame: Frame, matches: Ranking, offset: int, unit: Unit, size: Size) -> None:
    """Sets the unit's vector too. With too few candidates the last one serves; with none, mid-grey."""
    stride = frame.layers[0].stride
    origin = frame.layers[0].samples + offset
    unit.dx = unit.dy = 0
    if matches.count == 0:
        fill_rows(target, size, 1 << (frame.bit_depth - 1), size, size)
        return
    chosen = matches.offsets[min(max(unit.variant - 1, 0), matches.count - 1)]
    unit.dx, unit.dy = as_vector(chosen, stride, offset % stride)
    if unit.variant != BLEND:
        copy_rows(target, size, origin + chosen, stride, size, size)
        return
    for row in range(size):
        sums = splat(_BLENDED // 2, I32, size)
        for index in range(_BLENDED):
            sums += cast(load(origin + matches.offsets[index % matches.count] + row * stride, size), I32)
        store(target + row * size, sums >> 2)


@kernel
def copy_chroma(target: Ptr[I16], frame: Frame, plane: int, x: int, y: int, size: int) -> None:
    """Each unit follows its own luma vector, with half samples by averaging. One that cannot is left alone."""
    layer = frame.layers[plane]
    shift_x, shift_y, stride = layer.shift_x, layer.shift_y, layer.stride
    left, top = x << shift_x, y << shift_y
    for luma_y in range(top, top + (size << shift_y), 4):
        for luma_x in range(left, left + (size << shift_x), 4):
            unit = unit_at(frame, luma_x, luma_y)
            odd_x, odd_y = unit.dx & shift_x, unit.dy & shift_y
            far_x, far_y = luma_x + unit.dx + 3 + odd_x, luma_y + unit.dy + 3 + odd_y
            if MATCH <= unit.mode <= COPY and is_coded(frame, left & -8, top & -8, far_x, far_y):
                source = layer.samples + ((luma_y + unit.dy) >> shift_y) * stride + ((luma_x + unit.dx) >> shift_x)
                own = target + ((luma_y - top) >> shift_y) * size + ((luma_x - left) >> shift_x)
                for row in range(4 >> shift_y):
                    for column in range(4 >> shift_x):
                        at, below = source + row * stride + column, odd_y * stride
                        own[row * size + column] = (at[0] + at[odd_x] + at[below] + at[below + odd_x] + 2) >> 2
