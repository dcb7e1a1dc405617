"""Codes planes exactly: those of a lossless native stream, and alpha. See docs/format/lossless.md."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from percodec.errors import MediaError, StreamError
from percodec.jit import prepare
from percodec.picture import Plane
from percodec.threads import Progress
from percodec.tools.lossless.blocks import Blocks, Shape, code_blocks, grid_of, new_blocks
from percodec.tools.lossless.coder import WORD_BYTES, WORD_MASK, Coder, code_flags
from percodec.tools.lossless.matching import Vectors, choose_blocks, surely_helps
from percodec.tools.lossless.rows import code_rows
from percodec.tools.lossless.window import MAX_PLANES, add_past, new_window

Samples = NDArray[np.uint16]
Past = tuple[Sequence[Plane], Blocks]  # the previous picture's planes, and how they are used

KERNELS = (code_flags, code_blocks, code_rows)
ALONE, REPEATED, PREDICTED = b"\1", b"\2", b"\3"  # the first byte, where there is a previous picture

_BAND = 1 << 16  # samples between returns to Python
_MOST_BYTES = 64 * WORD_BYTES  # for a sample: it has fewer decisions, and none emits more than a word


def compile_all() -> None:
    prepare(*KERNELS)


def encode_planes(planes: Sequence[Plane], bit_depth: int, progress: Progress | None = None) -> bytes:
    """`progress` is told the fraction just done, many times a second, and may raise to cancel."""
    return _encode(planes, bit_depth, progress or _unheard, None)


def encode_after(
    planes: Sequence[Plane],
    previous: Sequence[Plane],
    bit_depth: int,
    search: Callable[[], Vectors],
    progress: Progress | None = None,
) -> bytes:
    """Given the previous picture's planes. `search` says roughly where each block lies in those."""
    progress = progress or _unheard
    if all(np.array_equal(plane, other) for plane, other in zip(planes, previous, strict=True)):
        progress(1)
        return REPEATED
    _check_depth(planes, bit_depth)
    vectors, unchanged = choose_blocks(planes, previous, search())
    blocks = new_blocks([plane.shape for plane in planes], vectors, unchanged)
    data = PREDICTED + _encode(planes, bit_depth, progress, (previous, blocks))
    if surely_helps(planes[0], previous[0], vectors):
        return data
    return min(ALONE + _encode(planes, bit_depth, lambda _: progress(0), None), data, key=len)


def decode_planes(
    data: bytes, shapes: Sequence[Shape], bit_depth: int, progress: Progress | None = None
) -> tuple[Plane, ...]:
    """Planes of uint8 up to 8 bits, and uint16 above. Bad data raises StreamError."""
    return _decode(data, shapes, bit_depth, progress or _unheard, None)


def decode_after(
    data: bytes, previous: Sequence[Plane], bit_depth: int, progress: Progress | None = None
) -> tuple[Plane, ...]:
    """What `encode_after` was given. The previous planes must fit the depth."""
    progress, shapes = progress or _unheard, [plane.shape for plane in previous]
    if data == REPEATED:
        progress(1)
        return tuple(plane.copy() for plane in previous)
    if data[:1] not in (ALONE, PREDICTED):
        raise StreamError("the lossless data is of no known kind")
    past = (previous, new_blocks(shapes)) if data[:1] == PREDICTED else None
    return _decode(data[1:], shapes, bit_depth, progress, past)


def _unheard(fraction: float) -> None:
    """Progress that nobody asked for."""


def _check_depth(planes: Sequence[Plane], bit_depth: int) -> None:
    if any(plane.min() < 0 or int(plane.max()) >> bit_depth for plane in planes):
        raise MediaError(f"the samples do not fit {bit_depth} bits; check the bit depth")


def _encode(planes: Sequence[Plane], bit_depth: int, progress: Progress, past: Past | None) -> bytes:
    _check_depth(planes, bit_depth)
    compile_all()
    rows, columns = grid_of(planes[0].shape)
    most = max(_BAND, 2 * rows * columns, *(MAX_PLANES * plane.shape[1] for plane in planes))
    room = np.empty(_MOST_BYTES * most, np.uint8)
    coder, data = Coder(data=room, length=len(room), high=WORD_MASK), bytearray()

    def drain() -> None:
        data.extend(room[: coder.position].data)
        coder.position = 0

    if past:
        code_blocks(coder, past[1])
        drain()
    palettes = [_palette(plane, bit_depth) for plane in planes]
    for number, palette in enumerate(palettes):
        _code_palette(coder, palette, past[0][number] if past else None)
        drain()
    indices = [_indices(plane, palette) for plane, palette in zip(planes, palettes, strict=True)]
    for fraction in _code_bands(coder, indices, palettes, past):
        drain()
        progress(fraction)
    return bytes(data) + coder.low.to_bytes(WORD_BYTES)


def _decode(
    data: bytes, shapes: Sequence[Shape], bit_depth: int, progress: Progress, past: Past | None
) -> tuple[Plane, ...]:
    compile_all()
    coder = Coder(reading=True, data=np.frombuffer(data, np.uint8), length=len(data), high=WORD_MASK)
    coder.assign(position=WORD_BYTES, value=int.from_bytes(data[:WORD_BYTES]))
    if past:
        code_blocks(coder, past[1])
    palettes = [np.zeros(1 << bit_depth, np.uint8) for _ in shapes]
    for number, palette in enumerate(palettes):
        _code_palette(coder, palette, past[0][number] if past else None)
        coder.damaged |= not palette.any()
        _check(coder)
    indices = [np.zeros(shape, np.uint16) for shape in shapes]
    for fraction in _code_bands(coder, indices, palettes, past):
        _check(coder)
        progress(fraction)
    if coder.position != len(data) or coder.value != coder.low:
        raise StreamError("the lossless data does not end where the picture does")
    kind = np.uint8 if bit_depth <= 8 else np.uint16
    values: list[Plane] = [np.flatnonzero(palette).astype(kind) for palette in palettes]
    return tuple(own[plane] for own, plane in zip(values, indices, strict=True))


def _check(coder: Coder) -> None:
    if coder.position > coder.length:
        raise StreamError("the lossless data ends too soon")
    if coder.damaged:
        raise StreamError("a value in the lossless data is out of range")


def _palette(plane: Plane, bit_depth: int) -> NDArray[np.uint8]:
    """Flags the values that the plane may take. Gaps are closed only if they are no accident."""
    palette = np.zeros(1 << bit_depth, np.uint8)
    palette[plane] = 1
    used = np.flatnonzero(palette)
    if 4 * len(used) > 3 * (used[-1] - used[0]) or plane.size < 8 * len(used):
        palette[used[0] : used[-1]] = 1
    return palette


def _indices(plane: Plane, palette: NDArray[np.uint8]) -> Samples:
    """A value that the palette lacks counts as the next one down, or else as the least."""
    return np.ascontiguousarray((np.maximum(np.cumsum(palette), 1) - 1).astype(np.uint16)[plane])


def _code_palette(coder: Coder, palette: NDArray[np.uint8], previous: Plane | None) -> None:
    code: Callable[..., None] = code_flags
    if previous is not None:
        hints = np.zeros_like(palette)
        hints[previous] = 2
        palette |= hints
    code(coder, np.zeros(8, np.int32), palette, len(palette))


def _code_bands(
    coder: Coder, planes: list[Samples], palettes: list[NDArray[np.uint8]], past: Past | None
) -> Iterator[float]:
    """Yields the fraction of the samples that each band held. A plane of one value needs no bits."""
    whole, tops = sum(plane.size for plane in planes), [int(palette.sum()) - 1 for palette in palettes]
    if flat := sum(plane.size for plane, top in zip(planes, tops, strict=True) if not top):
        yield flat / whole
    varied = [number for number, top in enumerate(tops) if top]
    for (height, width), members in groupby(varied, lambda number: planes[number].shape):
        numbers = list(members)
        window = new_window([(planes[number], tops[number]) for number in numbers])
        if past:
            previous = {number: _indices(past[0][number], palettes[number]) for number in numbers}
            add_past(window, previous, past[1], planes[0].shape)
        rows = max(_BAND // (width * window.planes), 1)
        for first in range(0, height, rows):
            end = min(first + rows, height)
            code_rows(coder, window, first, end)
            yield (end - first) * width * window.planes / whole
