"""Finds vectors for block copy: known ones, exact repeats anywhere, and the best matches nearby."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from percodec.encoder.state import Search
from percodec.jit import I16, I32, Ptr, inline, kernel, stack
from percodec.jit.vector import bit_length, cast, load_rows, mask_bits, ramp, total
from percodec.picture import Plane
from percodec.syntax.vectors import MAX_KNOWN, Known, known_vectors
from percodec.tools.blocks import block_sad
from percodec.tools.frame import Frame
from percodec.tools.planes import stride_of
from percodec.tools.predict.copying import as_vector, may_copy
from percodec.tools.predict.matching import (
    Pattern,
    Ranking,
    Window,
    add_probe,
    offer,
    scan_window,
    set_window,
)

_FOUND = 6  # by each of the two searches
MAX_VECTORS = MAX_KNOWN + 2 * _FOUND

_KEY = 8  # side of the blocks that are hashed
_KEY_AREA = _KEY * _KEY
_HASH_BITS = 20
_MAX_LINKS = 96
_PROBES = 64


@kernel
def link_repeats(
    repeats: Ptr[I32], latest: Ptr[I32], source: Ptr[I16], stride: int, height: int, width: int
) -> None:
    """Chains the positions whose blocks hash alike; 0 ends a chain. Mere stripes stay out."""
    places = ramp(I32, _KEY_AREA)
    factors = (places * 0x3779B1 + 0x1E3779B1) * (places * 0x2545F + 0x4F6CDD1D) | 1  # any odd scatter serves
    for y in range(height - _KEY + 1):
        for at in range(y * stride, y * stride + width - _KEY + 1):
            block = load_rows(source + at, stride, _KEY, _KEY)
            across = mask_bits(block != load_rows(source + at + 1, stride, _KEY, _KEY))
            if across and mask_bits(block != load_rows(source + at + stride, stride, _KEY, _KEY)):
                key = total(cast(block, I32) * factors) * 0x61C88647 >> 12 & ((1 << _HASH_BITS) - 1)
                repeats[at], latest[key] = latest[key], at


def find_repeats(luma: Plane) -> NDArray[Any]:
    stride = stride_of(luma)
    repeats: Any = np.zeros(len(luma) * stride, np.int32)
    link_repeats(repeats, np.zeros(1 << _HASH_BITS, np.int32), luma, stride, *luma.shape)  # type: ignore[arg-type]
    return np.asarray(repeats)


@kernel
def _follow_repeats(ranking: Ranking, search: Search, frame: Frame) -> None:
    """By the first of the block's 8x8 parts that has any. A 4x4 block goes by the 8x8 at its corner."""
    target, block = search.target, search.target.block
    start = block.offset
    for y in range(0, block.width, _KEY):
        for x in range(0, block.width, _KEY):
            start = start if search.objective.repeats[start] else block.offset + y * block.stride + x
    at, origin = search.objective.repeats[start], frame.layers[0].samples + block.offset
    for _ in range(_MAX_LINKS):
        if at == 0:
            return
        dx, dy = as_vector(at - start, block.stride, start % block.stride)
        if may_copy(frame, block.x, block.y, block.width, dx, dy):
            error = block_sad(target.source, block.width, origin + at - start, block.stride, block.width)
            vector_bits = bit_length(abs(dx)) + bit_length(abs(dy))
            offer(ranking, at - start, -(error * target.rough_scale + vector_bits))
        at = search.objective.repeats[at]


@kernel
def _search_nearby(ranking: Ranking, search: Search, frame: Frame) -> None:
    """On up to 64 of the block's samples, scattered so that a poor place drops out early."""
    target, block, pattern = search.target, search.target.block, stack(Pattern, 1)[0]
    pattern.count = pattern.likeness = 0
    for index in range(min(block.area, _PROBES)):
        place = index * (block.area * 5 // 13 | 1) & (block.area - 1)
        offset = (place >> block.log2) * block.stride + (place & (block.width - 1))
        add_probe(pattern, offset, target.source[place])
    window, reach = stack(Window, 1)[0], search.objective.effort.copy_reach
    set_window(window, block.x, block.y, block.width, (2 * reach, reach, reach), 0)
    scan_window(ranking, pattern, frame, window)


@inline
def _append(vectors: Ptr[I16], count: int, dx: int, dy: int) -> int:
    for index in range(count):
        if vectors[2 * index] == dx and vectors[2 * index + 1] == dy:
            return count
    vectors[2 * count], vectors[2 * count + 1] = dx, dy
    return count + 1


@kernel
def find_vectors(vectors: Ptr[I16], search: Search, frame: Frame) -> int:
    """For the open target, as pairs of dx and dy. Returns how many."""
    block, known, ranking = search.target.block, stack(Known, 1)[0], stack(Ranking, 1)[0]
    known_vectors(known, frame, block.x, block.y, block.width)
    count = 0
    for index in range(known.count):
        count = _append(vectors, count, known.dx[index], known.dy[index])
    for nearby in range(2):
        ranking.count, ranking.capacity = 0, _FOUND
        if nearby:
            _search_nearby(ranking, search, frame)
        else:
            _follow_repeats(ranking, search, frame)
        for index in range(ranking.count):
            dx, dy = as_vector(ranking.offsets[index], block.stride, block.x)
            count = _append(vectors, count, dx, dy)
    return count
