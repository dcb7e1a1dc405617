"""A stream in, pictures out, frame by frame."""

from __future__ import annotations

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import BinaryIO

import numpy as np

from percodec.api import samples
from percodec.api.workers import in_parallel, thread_count
from percodec.bitstream.reader import DEFAULT_MAX_PIXELS, Damage, StreamPicture, read_stream
from percodec.decoder.picture import compile_all, decode_picture
from percodec.errors import SettingsError, StreamError, UnsupportedError
from percodec.media.common import sample_type
from percodec.picture import Format, Picture, Plane
from percodec.threads import Progress, beside
from percodec.tools import lossless


@dataclass(frozen=True, kw_only=True)
class DecodedFrame:
    """A picture, or with `keep_going` a fault. A fault between pictures has no picture."""

    index: int
    picture: Picture | None = None
    unit: StreamPicture | None = None  # what the stream says of the picture, unless that was lost
    seconds: float = 0.0
    fault: StreamError | None = None  # if set, the picture is a stand-in
    lost: bool = False


def decode_stream(
    file: BinaryIO,
    *,
    threads: int | None = None,
    bit_depth: int | None = None,
    max_pixels: int | None = None,
    keep_going: bool = False,
    progress: Progress | None = None,
) -> Generator[DecodedFrame, None, None]:
    """Yield verified frames. The first fault raises StreamError, after the whole frames before it.

    With `keep_going` a damaged frame repeats the one before it, or is grey if there is none.
    """
    if bit_depth is not None and not 8 <= bit_depth <= 16:
        raise SettingsError(f"the output bit depth must be from 8 to 16, not {bit_depth}")
    units = read_stream(file, max_pixels=max_pixels or DEFAULT_MAX_PIXELS, keep_going=keep_going)
    frames = in_parallel(
        lambda unit, share, report: _frame(unit, bit_depth, share, report),
        map(_with_kernels, units),
        threads=thread_count(threads),
        pixels=_area,
        progress=progress,
    )
    with closing(frames):
        if keep_going:
            yield from _concealed(frames, bit_depth)
        for frame in frames:
            if frame.fault is not None:
                raise frame.fault
            yield frame


def list_stream(
    file: BinaryIO, *, max_pixels: int | None = None, keep_going: bool = False
) -> Generator[DecodedFrame, None, None]:
    """As decode_stream, but only the headers are read, so no frame has a picture."""
    for unit in read_stream(file, max_pixels=max_pixels or DEFAULT_MAX_PIXELS, keep_going=keep_going):
        yield _damaged(unit) if isinstance(unit, Damage) else DecodedFrame(index=unit.index, unit=unit)


def _damaged(damage: Damage) -> DecodedFrame:
    fault = (UnsupportedError if damage.unsupported else StreamError)(str(damage))
    return DecodedFrame(index=damage.frame, fault=fault, lost=damage.lost)


def _with_kernels(unit: StreamPicture | Damage) -> StreamPicture | Damage:
    """Compiles in the caller's thread, where Ctrl-C can stop it."""
    if isinstance(unit, StreamPicture):
        if not unit.sequence.extensions.lossless:
            compile_all(unit.sequence)
        if unit.sequence.extensions.lossless or unit.coded.alpha:
            lossless.compile_all()
    return unit


def _area(unit: StreamPicture | Damage) -> int:
    return 0 if isinstance(unit, Damage) else unit.sequence.coded_width * unit.sequence.coded_height


def _frame(
    unit: StreamPicture | Damage, bit_depth: int | None, threads: int, progress: Progress
) -> DecodedFrame:
    if isinstance(unit, Damage):
        return _damaged(unit)
    start = time.perf_counter()
    try:
        picture = decode_unit(unit, bit_depth, threads, progress)
    except StreamError as error:
        place = f"frame {unit.index}: "
        fault = type(error)(place + str(error).removeprefix(place))
        return DecodedFrame(index=unit.index, unit=unit, fault=fault, lost=True)
    return DecodedFrame(index=unit.index, picture=picture, unit=unit, seconds=time.perf_counter() - start)


def decode_unit(unit: StreamPicture, bit_depth: int | None, threads: int, progress: Progress) -> Picture:
    """One picture that `list_stream` found."""
    sequence, coded, format = unit.sequence, unit.coded, unit.sequence.format
    if sequence.extensions.lossless:
        planes = lossless.decode_planes(coded.substreams[0], format.plane_shapes, format.bit_depth, progress)
    else:
        planes = decode_picture(sequence, coded, threads=threads, progress=progress)
    verify = partial(unit.verify, planes, threads)
    return beside(partial(_shown, unit, planes, bit_depth, threads, progress), verify, threads)


def _shown(
    unit: StreamPicture, planes: tuple[Plane, ...], bit_depth: int | None, threads: int, progress: Progress
) -> Picture:
    sequence, coded, format, alpha = unit.sequence, unit.coded, unit.sequence.format, None
    if unit.heif:
        picture, depth = unit.heif.view(samples.cropped(sequence, planes)), format.bit_depth
        if unit.heif.alpha:
            mask = decode_unit(unit.heif.alpha, None, threads, lambda _: progress(0))
            alpha, depth = mask.planes[0], mask.format.bit_depth
        return samples.with_alpha(samples.shown_format(unit, bit_depth), picture, alpha, depth, threads)
    if samples.output_format(sequence).alpha:
        shapes, depth = format.plane_shapes[:1], sequence.source.bit_depth
        (alpha,) = lossless.decode_planes(coded.alpha, shapes, depth, lambda _: progress(0))
    return samples.output_picture(sequence, samples.cropped(sequence, planes), alpha, bit_depth, threads)


def _concealed(
    frames: Generator[DecodedFrame, None, None], bit_depth: int | None
) -> Generator[DecodedFrame, None, None]:
    previous: Picture | None = None
    owed: list[int] = []  # frames lost before any header told their size
    for frame in frames:
        if frame.unit is not None:
            format = samples.shown_format(frame.unit, bit_depth)
            if (owed or frame.lost) and (previous is None or previous.format != format):
                previous = _grey(format)
            yield from (DecodedFrame(index=index, picture=previous, lost=True) for index in owed)
            owed.clear()
        if frame.lost and previous is None:
            owed.append(frame.index)
        previous = frame.picture or previous
        yield replace(frame, picture=previous) if frame.lost else frame


def _grey(format: Format) -> Picture:
    kind, middle = sample_type(format.bit_depth), 1 << format.bit_depth - 1
    planes = tuple(np.full(shape, middle, kind) for shape in format.plane_shapes)
    return Picture(format, planes, np.full_like(planes[0], 2 * middle - 1) if format.alpha else None)
