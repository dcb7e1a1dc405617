"""From a picture's substreams to its samples."""

import threading
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from percodec.bitstream.entropy.cabac import FAULTS, READ
from percodec.bitstream.hashes import update_crc
from percodec.bitstream.params import I_SLICE, CodedPicture, Segment, Sequence
from percodec.bitstream.validate import DEFAULT_MAX_PIXELS, search_budget
from percodec.decoder.ctu import decode_ctus
from percodec.decoder.inter import decode_inter_ctus
from percodec.errors import StreamError
from percodec.jit import array_of, prepare
from percodec.media.colour import COLOUR_KERNELS
from percodec.syntax.coding_tree import Substream
from percodec.threads import Progress
from percodec.tools.dither import dither_plane
from percodec.tools.frame import Frame
from percodec.tools.grain import GRAIN_KERNELS
from percodec.tools.jnd import set_up_vision
from percodec.tools.layout import Layout, layout_of
from percodec.tools.loop.deblock import deblock_rows
from percodec.tools.loop.filters import FilterChain
from percodec.tools.loop.long_deblock import long_deblock_rows
from percodec.tools.loop.restoration import restore_rows
from percodec.tools.loop.sao import sao_rows
from percodec.tools.quantise import curve_factors
from percodec.tools.setup import new_frame
from percodec.tools.slices import set_lists, set_references, start_slice
from percodec.tools.store import STORE_KERNELS, StoredPicture, store_picture
from percodec.tools.wavefront import RowCoder, each_ctu

_BY_TOOL = {
    "vision": set_up_vision,
    "curve": curve_factors,
    "restores": restore_rows,
    "dither": dither_plane,
    "long_deblocking": long_deblock_rows,
}


def compile_all(sequence: Sequence | None = None, *, inter: bool = False, referenced: bool = False) -> None:
    """Prepares the kernels that a sequence needs, or all."""
    kernels: list[Any] = [decode_ctus, deblock_rows]
    if sequence is None or sequence.source != sequence.format:
        kernels += COLOUR_KERNELS
    if sequence is None or inter:
        kernels += [decode_inter_ctus]
    if sequence is None or referenced:
        kernels += STORE_KERNELS
    if sequence is None or sequence.sao:
        kernels += [sao_rows]
    if sequence is None or not sequence.native:
        kernels += [update_crc]
    if sequence is None:
        kernels += GRAIN_KERNELS
    for tool, entry in _BY_TOOL.items():
        if sequence is None or getattr(sequence.extensions, tool):
            kernels += [entry]
    prepare(*kernels)


def _feed(stream: Substream, data: bytes) -> Substream:
    stream.cabac.assign(direction=READ, data=np.frombuffer(data, np.uint8), length=len(data))
    return stream


class _RunDecoder:
    """Decodes runs of CTUs, from any thread, within the picture's budget for searching."""

    def __init__(self, frame: Frame, budget: int) -> None:
        self.frame, self._left, self._lock = frame, budget, threading.Lock()
        self._searched = array_of(frame.work.searched)

    def __call__(self, stream: Substream, row: int, first: int, end: int) -> None:
        kernel = decode_ctus if self.frame.slice.type == I_SLICE else decode_inter_ctus
        self._searched[row] = start = -self._left
        fault = kernel(stream, self.frame, row, first, end)
        with self._lock:
            self._left -= int(self._searched[row]) - start
        if self._left < 0:
            raise StreamError(
                "the picture's template searches take too long for its size and bytes: if you trust the "
                f"stream, raise --max-pixels to a multiple of {DEFAULT_MAX_PIXELS} to multiply their limit"
            )
        if fault:
            raise StreamError(f"{FAULTS[fault]} (CTU row {row})")


def _decode_whole(decode: _RunDecoder, segment: Segment, threads: int, progress: Progress | None) -> None:
    """Decodes a picture of one slice and one tile, which threads can share if it has wavefronts."""
    whole = None if decode.frame.sequence.wavefronts else _feed(Substream(), segment.substreams[0])

    def start_row(row: int) -> RowCoder:
        return partial(decode, whole or _feed(Substream(), segment.substreams[row]), row)

    each_ctu(decode.frame, threads, start_row, progress)


def _decode_slices(
    decode: _RunDecoder,
    sequence: Sequence,
    coded: CodedPicture,
    layout: Layout,
    threads: int,
    progress: Progress | None,
) -> None:
    frame, stream, orders, segments = decode.frame, Substream(), list(coded.references), coded.segments
    for segment, runs in zip(segments, layout.runs, strict=True):
        opening = [bool(layout.ctus["opens"][row, first]) for row, first, _ in runs]
        if len(segment.substreams) != sum(opening):
            raise StreamError(f"a slice has {len(segment.substreams)} substreams, but needs {sum(opening)}")
        if not segment.dependent:
            start_slice(frame, sequence, segment.header, layout.ctus["slice"].flat[segment.address])
            if segment.header.type != I_SLICE:
                set_lists(frame, segment.header, coded.position, orders)
        if len(segments) == 1 and not layout.divided:
            _decode_whole(decode, segment, threads, progress)
            return
        substreams = iter(segment.substreams)
        for (row, first, end), opens in zip(runs, opening, strict=True):
            decode(_feed(stream, next(substreams)) if opens else stream, row, first, end)
            if progress:
                progress((end - first) / layout.ctus.size)


def build_picture(
    sequence: Sequence,
    coded: CodedPicture,
    references: Mapping[int, StoredPicture],
    threads: int = 1,
    progress: Progress | None = None,
    max_pixels: int = DEFAULT_MAX_PIXELS,
) -> Frame:
    """Returns all that was parsed, and the samples before the loop filters."""
    layout = layout_of(sequence, tuple((segment.address, segment.dependent) for segment in coded.segments))
    frame = new_frame(sequence, coded.header, layout, inter=coded.type != I_SLICE)
    frame.work.parsed = True
    set_references(frame, coded.position, {order: references[order] for order in coded.references})
    decode = _RunDecoder(frame, search_budget(sequence, coded, max_pixels))
    _decode_slices(decode, sequence, coded, layout, threads, progress)
    return frame


def decode_picture(
    sequence: Sequence,
    coded: CodedPicture,
    references: Mapping[int, StoredPicture] | None = None,
    *,
    referenced: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
    max_pixels: int = DEFAULT_MAX_PIXELS,
) -> StoredPicture:
    """`references` go by picture order. The headers must have passed `bitstream.validate`."""
    compile_all(sequence, inter=coded.type != I_SLICE, referenced=referenced)
    frame = build_picture(sequence, coded, references or {}, threads, progress, max_pixels)
    FilterChain(frame, [segment.header for segment in coded.segments], threads).run()
    return store_picture(frame, referenced=referenced)
