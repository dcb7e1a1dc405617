"""Looks for a pattern of samples in the coded part of the luma plane. All searches for matches use this."""

from typing import Annotated

from percodec.jit import F32, I16, I32, I64, U16, Ptr, Struct, inline, kernel, stack
from percodec.jit.vector import bit_length, load, mask_bits, reinterpret, splat, store
from percodec.tools.availability import is_coded
from percodec.tools.blocks import block_sad
from percodec.tools.frame import Frame

MAX_PROBES = 128  # of 9-bit differences, whose sum then fits 16 bits
_MAX_RANKED = 64
_RUN = 32  # places compared at once
_CHECK = 8  # probes between looks at whether any place of a run is still in the race
_NO_BOUND = 0xFFFF

# Work is counted in about nanoseconds. One is a probe of a run.
_RUN_WORK = 4
_PLACE_WORK = 4  # of a place that is still in the race


class Ranking(Struct):
    """The best places so far, best first. Of equals, the one offered first stays ahead."""

    count: int
    capacity: int
    work: int  # that the last scan took
    offsets: Annotated[Ptr[I64], _MAX_RANKED]  # from the block to the candidate, in the luma plane
    scores: Annotated[Ptr[F32], _MAX_RANKED]


class Window(Struct):
    """Where a block's candidates may lie: so far to the left, up and to the right, and wholly coded."""

    x: int
    y: int
    size: int
    left: int
    up: int
    right: int
    inset: int  # what a candidate needs of the picture above it and to its left, if the block has any there


class Pattern(Struct):
    """Samples to look for, at offsets from a block's corner. Their number is a multiple of 8."""

    count: int
    likeness: int  # two places whose blocks differ by a SAD under this count as one
    offsets: Annotated[Ptr[I32], MAX_PROBES]
    values: Annotated[Ptr[I16], MAX_PROBES]


@inline
def offer(ranking: Ranking, offset: int, score: float) -> None:
    place = ranking.count
    if place == ranking.capacity:
        place -= 1
        if score <= ranking.scores[place]:
            return
    else:
        ranking.count += 1
    while place > 0 and ranking.scores[place - 1] < score:
        ranking.offsets[place], ranking.scores[place] = ranking.offsets[place - 1], ranking.scores[place - 1]
        place -= 1
    ranking.offsets[place], ranking.scores[place] = offset, score


@inline
def add_probe(pattern: Pattern, offset: int, value: int) -> None:
    pattern.offsets[pattern.count], pattern.values[pattern.count] = offset, value
    pattern.count += 1


@inline
def set_window(window: Window, x: int, y: int, size: int, reach: tuple[int, int, int], inset: int) -> None:
    window.x, window.y, window.size, window.inset = x, y, size, inset
    window.left, window.up, window.right = reach


@inline
def highest_top(window: Window) -> int:
    return max(window.y - window.up, window.inset if window.y else 0)


@kernel
def columns_at(window: Window, frame: Frame, top: int) -> tuple[int, int]:
    """The first and last x of the candidates whose top row is `top`."""
    x, end = window.x, window.x
    while end <= x + window.right and is_coded(frame, x, window.y, end, top + window.size - 1):
        end += window.size
    return max(x - window.left, window.inset if x else 0), min(end, frame.sequence.width) - window.size


@kernel
def _drop_alike(
    ranking: Ranking, origin: Ptr[I16], stride: int, offset: int, score: int, alike: tuple[int, int]
) -> bool:
    """Of a new place and the first ranked one like it, the better stays. True if that is the new one."""
    size, likeness = alike
    for index in range(ranking.count):
        ranking.work += _PLACE_WORK + size * (1 + size // 16)
        if block_sad(origin + offset, stride, origin + ranking.offsets[index], stride, size) < likeness:
            if score <= ranking.scores[index]:
                return False
            ranking.count -= 1
            for later in range(index, ranking.count):
                ranking.offsets[later] = ranking.offsets[later + 1]
                ranking.scores[later] = ranking.scores[later + 1]
            break
    return True


@inline
def _bound(ranking: Ranking) -> int:
    return int(-ranking.scores[ranking.count - 1]) if ranking.count == ranking.capacity else _NO_BOUND


@inline
def _compare_run(
    sums: Ptr[U16], pattern: Pattern, start: Ptr[I16], shift: int, bound: int, alive: int
) -> tuple[int, int]:
    """Narrows a mask of places to those whose SAD is under the bound. Also gives the probes that it took."""
    errors = splat(0, U16, _RUN)
    for probes in range(0, pattern.count, _CHECK):
        for probe in range(probes, probes + _CHECK):
            difference = load(start + pattern.offsets[probe], _RUN) - pattern.values[probe]
            errors += reinterpret(abs(difference) >> shift, U16)
        if probes and not alive & mask_bits(errors < bound):
            return 0, probes + _CHECK
    store(sums, errors)
    return alive & mask_bits(errors < bound), pattern.count


@inline
def scan_window(ranking: Ranking, pattern: Pattern, frame: Frame, window: Window) -> None:
    scan_for_best(ranking, pattern, frame, window, ranking.capacity)


@kernel
def scan_for_best(ranking: Ranking, pattern: Pattern, frame: Frame, window: Window, wanted: int) -> None:
    """Offers each place with minus its SAD: from the block's own row upward, each row from right to left.

    Stops once the best `wanted` are exact, since nothing can displace those.
    """
    stride, shift, size = frame.layers[0].stride, max(frame.sequence.bit_depth - 9, 0), window.size
    origin = frame.layers[0].samples + window.y * stride + window.x
    sums, bound, first, last = stack(U16, _RUN), _bound(ranking), 0, 0
    ranking.work = 0
    for top in range(window.y, highest_top(window) - 1, -1):
        if not top & (size - 1):  # what is coded changes only from one row of blocks to the next
            first, last = columns_at(window, frame, top)
        for x in range(last + 1 - _RUN, first - _RUN, -_RUN):
            start = (top - window.y) * stride + x - window.x
            alive, probes = _compare_run(sums, pattern, origin + start, shift, bound, -1 << max(first - x, 0))
            ranking.work += _RUN_WORK + probes
            while alive:
                ranking.work += _PLACE_WORK
                lane = bit_length(alive) - 1
                alive ^= 1 << lane
                offset, error = start + lane, sums[lane]
                if error < bound and (
                    not pattern.likeness
                    or _drop_alike(ranking, origin, stride, offset, -error, (size, pattern.likeness))
                ):
                    offer(ranking, offset, -error)
                    bound = _bound(ranking)
                    if ranking.count >= wanted and ranking.scores[wanted - 1] == 0:
                        return
