"""Codes planes exactly: those of a lossless native stream, and alpha. See docs/lossless.md."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from percodec.errors import MediaError, StreamError
from percodec.jit import prepare
from percodec.picture import Plane
from percodec.threads import Progress
from percodec.tools.lossless.coder import WORD_BYTES, WORD_MASK, Coder, code_flags
from percodec.tools.lossless.rows import code_rows
from percodec.tools.lossless.window import MAX_PLANES, new_window

Samples = NDArray[np.uint16]

_BAND = 1 << 16  # samples between returns to Python
_MOST_BYTES = 64 * WORD_BYTES  # for a sample: it has fewer decisions, and none emits more than a word


def compile_all() -> None:
    prepare(code_flags, code_rows)


def encode_planes(planes: Sequence[Plane], bit_depth: int, progress: Progress | None = None) -> bytes:
    """`progress` is told the fraction just done, many times a second, and may raise to cancel."""
    if any(plane.min() < 0 or int(plane.max()) >> bit_depth for plane in planes):
        raise MediaError(f"the samples do not fit {bit_depth} bits; check the bit depth")
    compile_all()
    room = np.empty(_MOST_BYTES * max(_BAND, *(MAX_PLANES * plane.shape[1] for plane in planes)), np.uint8)
    coder, data = Coder(data=room, length=len(room), high=WORD_MASK), bytearray()

    def drain() -> None:
        data.extend(room[: coder.position].data)
        coder.position = 0

    indices, tops = [], []
    for plane in planes:
        palette = _palette(plane, bit_depth)
        _code_palette(coder, palette)
        drain()
        indices.append(np.ascontiguousarray((np.cumsum(palette) - 1).astype(np.uint16)[plane]))
        tops.append(int(palette.sum()) - 1)
    for fraction in _code_bands(coder, indices, tops):
        drain()
        if progress:
            progress(fraction)
    return bytes(data) + coder.low.to_bytes(WORD_BYTES)


def decode_planes(
    data: bytes, shapes: Sequence[tuple[int, int]], bit_depth: int, progress: Progress | None = None
) -> tuple[Plane, ...]:
    """Planes of uint8 up to 8 bits, and uint16 above. Bad data raises StreamError."""
    compile_all()
    coder = Coder(reading=True, data=np.frombuffer(data, np.uint8), length=len(data), high=WORD_MASK)
    coder.assign(position=WORD_BYTES, value=int.from_bytes(data[:WORD_BYTES]))
    palettes: list[Plane] = []
    for _ in shapes:
        palette = np.zeros(1 << bit_depth, np.uint8)
        _code_palette(coder, palette)
        coder.damaged |= not palette.any()
        _check(coder)
        palettes.append(np.flatnonzero(palette).astype(np.uint8 if bit_depth <= 8 else np.uint16))
    indices = [np.zeros(shape, np.uint16) for shape in shapes]
    for fraction in _code_bands(coder, indices, [len(values) - 1 for values in palettes]):
        _check(coder)
        if progress:
            progress(fraction)
    if coder.position != len(data) or coder.value != coder.low:
        raise StreamError("the lossless data does not end where the picture does")
    return tuple(values[plane] for values, plane in zip(palettes, indices, strict=True))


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


def _code_palette(coder: Coder, palette: NDArray[np.uint8]) -> None:
    code: Callable[..., None] = code_flags
    code(coder, np.zeros(4, np.int32), palette, len(palette))


def _code_bands(coder: Coder, planes: list[Samples], tops: list[int]) -> Iterator[float]:
    """Yields the fraction of the samples that each band held. A plane of one value needs no bits."""
    whole = sum(plane.size for plane in planes)
    if flat := sum(plane.size for plane, top in zip(planes, tops, strict=True) if not top):
        yield flat / whole
    varied = [(plane, top) for plane, top in zip(planes, tops, strict=True) if top]
    for (height, width), members in groupby(varied, lambda member: member[0].shape):
        window = new_window(list(members))
        rows = max(_BAND // (width * window.planes), 1)
        for first in range(0, height, rows):
            end = min(first + rows, height)
            code_rows(coder, window, first, end)
            yield (end - first) * width * window.planes / whole
