"""Decodes a stream frame by frame."""

from __future__ import annotations

import os
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import BinaryIO

import numpy as np

from percodec.bitstream.grain import MAX_PERCENT
from percodec.bitstream.params import I_SLICE
from percodec.bitstream.reader import DEFAULT_MAX_PIXELS, Damage, StreamPicture, read_stream
from percodec.bitstream.records import frame_name
from percodec.decoder.picture import compile_all, decode_picture
from percodec.errors import SettingsError, StreamError
from percodec.forks import check_process
from percodec.jit import prepare
from percodec.picture import Format, Picture, Plane
from percodec.pipeline import samples
from percodec.pipeline.concealing import DecodedFrame, concealed, within_allowance
from percodec.pipeline.memory import pixels_at_once
from percodec.pipeline.workers import DisplayOrder, in_parallel, thread_count
from percodec.threads import Progress, beside, share
from percodec.tools import lossless
from percodec.tools.grain import GRAIN_KERNELS
from percodec.tools.store import StoredPicture

__all__ = ["DecodedFrame", "decode_stream", "decode_unit", "decode_units", "list_stream"]


@dataclass(frozen=True, eq=False)
class _Reference:
    stored: StoredPicture
    alpha: Plane | None  # at the source's depth; None if it is absent or opaque
    source: Format


@dataclass(eq=False)
class _Job:
    unit: StreamPicture | Damage
    references: dict[int, _Job | None] = field(default_factory=dict)  # by picture order; None if lost
    stored: _Reference | None = None  # once it is decoded and verified


def decode_stream(
    file: BinaryIO,
    *,
    threads: int | None = None,
    bit_depth: int | None = None,
    max_pixels: int | None = None,
    keep_going: bool = False,
    allows_gaps: bool = False,
    first: int = 0,
    grain: int = 100,
    max_memory: float | None = None,
    progress: Progress | None = None,
) -> Generator[DecodedFrame, None, None]:
    """Yield verified frames in display order, from the index `first` on.

    The first fault raises StreamError, after the frames before the first that is missing.
    With `keep_going` a damaged frame repeats the one before it, or is grey if there is none. So does each
    frame that is predicted from a damaged one. `allows_gaps` is as in `read_stream`. `grain` is in
    percent of what the stream asks for.
    """
    if bit_depth is not None and not 8 <= bit_depth <= 16:
        raise SettingsError(f"the output bit depth must be from 8 to 16, not {bit_depth}")
    if not 0 <= grain <= MAX_PERCENT:
        raise SettingsError(f"the grain must be from 0 to {MAX_PERCENT} percent, not {grain}")
    max_pixels = max_pixels or DEFAULT_MAX_PIXELS
    units = read_stream(
        file, max_pixels=max_pixels, keep_going=keep_going, allows_gaps=allows_gaps, first=first
    )
    frames = decode_units(
        (_with_strength(unit, grain) for unit in from_key_frame(units, first)),
        threads=threads,
        bit_depth=bit_depth,
        max_memory=max_memory,
        progress=progress,
    )
    if keep_going:
        shown = concealed(in_display_order(within_allowance(frames, max_pixels), first), bit_depth)
    else:
        shown = in_display_order(_until_fault(frames), first)
    owner = os.getpid()
    with closing(frames):
        for frame in shown:
            yield frame
            check_process(owner)


def _with_strength(unit: StreamPicture | Damage, percent: int) -> StreamPicture | Damage:
    if isinstance(unit, Damage) or unit.grain is None or percent == 100:
        return unit
    return replace(unit, grain=unit.grain.scaled(percent))


def from_key_frame(units: Iterable[StreamPicture | Damage], first: int) -> Iterator[StreamPicture | Damage]:
    """Leaves out what comes before the last key frame at or before the index `first`, and what leads it."""
    held: list[StreamPicture | Damage] = []
    start, leading = 0, False
    for unit in units:
        index = unit.frame if isinstance(unit, Damage) else unit.index
        position = unit.position if isinstance(unit, Damage) else unit.coded.position
        if position and position.key:
            leading = isinstance(unit, StreamPicture) and start < index <= first
            held, start = ([], index) if leading else (held, start)
        if not (0 <= index < start or (leading and position and position.leading)):
            held.append(unit)
        if index == first or not first:
            yield from _needed(held, first)
            held, first = [], 0
    yield from _needed(held, first)


def _needed(units: list[StreamPicture | Damage], first: int) -> list[StreamPicture | Damage]:
    """Leaves out the pictures before the index `first` from which no later one can be predicted."""
    pictures = [unit for unit in units if isinstance(unit, StreamPicture)]
    needed = {pictures[-1].index, *pictures[-1].kept} if pictures and pictures[-1].index >= first else set()
    if first and not needed and units and isinstance(units[-1], Damage):
        return units
    for picture in reversed(pictures):
        if picture.index >= first or picture.index in needed or not first:
            needed |= {picture.index, *picture.references.values()}
    return [unit for unit in units if isinstance(unit, Damage) or unit.index in needed]


def decode_units(
    units: Iterable[StreamPicture | Damage],
    *,
    threads: int | None,
    bit_depth: int | None = None,
    max_memory: float | None = None,
    progress: Progress | None = None,
) -> Generator[DecodedFrame, None, None]:
    """Yields a frame for each unit, in coding order."""
    threads = thread_count(threads)
    return in_parallel(
        lambda job, own, report: _frame(job, bit_depth, own, report),
        _jobs(units),
        threads=threads,
        pixels=_area,
        most_pixels=pixels_at_once(threads, max_memory, cost=2),  # so that many threads reach several GOPs
        progress=progress,
        needs=lambda job: [other for other in job.references.values() if other],
    )


def in_display_order(frames: Iterable[DecodedFrame], first: int = 0) -> Iterator[DecodedFrame]:
    """A fault between pictures is passed on as it comes, and so is one in a picture that is not shown."""
    order = DisplayOrder[DecodedFrame](first)
    for frame in frames:
        if frame.index >= first and (frame.unit or frame.lost):
            yield from order.add(frame.index, frame)
        elif frame.fault:
            yield replace(frame, unit=None, lost=False)


def _until_fault(frames: Iterable[DecodedFrame]) -> Iterator[DecodedFrame]:
    for frame in frames:
        if frame.fault is not None:
            raise frame.fault
        yield frame


def list_stream(
    file: BinaryIO, *, max_pixels: int | None = None, keep_going: bool = False, allows_gaps: bool = False
) -> Generator[DecodedFrame, None, None]:
    """Yields the frames of `decode_stream` without their pictures, since it reads only the headers."""
    max_pixels = max_pixels or DEFAULT_MAX_PIXELS
    units = read_stream(file, max_pixels=max_pixels, keep_going=keep_going, allows_gaps=allows_gaps)
    yield from in_display_order(
        _damaged(unit) if isinstance(unit, Damage) else DecodedFrame(index=unit.index, unit=unit)
        for unit in units
    )


def _damaged(damage: Damage) -> DecodedFrame:
    return DecodedFrame(index=damage.frame, fault=damage.error, lost=damage.lost, sequence=damage.sequence)


def _jobs(units: Iterable[StreamPicture | Damage]) -> Iterator[_Job]:
    held: dict[int, _Job] = {}  # the reference pictures, by index
    for unit in units:
        if isinstance(unit, Damage):
            yield _Job(unit)
            continue
        _compile(unit)
        held = {index: job for index, job in held.items() if index in unit.kept}
        job = _Job(unit, {order: held.get(index) for order, index in unit.references.items()})
        held[unit.index] = job
        yield job


def _may_be_referenced(unit: StreamPicture) -> bool:
    return unit.sequence.inter.buffers > 1 if unit.sequence.native else not unit.heif


def _compile(unit: StreamPicture) -> None:
    """Compiles in the caller's thread, where Ctrl-C can stop it."""
    if not unit.sequence.extensions.lossless:
        compile_all(unit.sequence, inter=unit.coded.type != I_SLICE, referenced=_may_be_referenced(unit))
    if unit.grain:
        prepare(*GRAIN_KERNELS)
    if unit.sequence.extensions.lossless or unit.coded.alpha:
        lossless.compile_all()


def _area(job: _Job) -> int:
    return (
        0 if isinstance(job.unit, Damage) else job.unit.sequence.coded_width * job.unit.sequence.coded_height
    )


def _frame(job: _Job, bit_depth: int | None, threads: int, progress: Progress) -> DecodedFrame:
    unit, start = job.unit, time.perf_counter()
    if isinstance(unit, Damage):
        return _damaged(unit)
    try:
        picture, job.stored = _decode(unit, _take_references(job, unit), bit_depth, threads, progress)
    except StreamError as error:
        cause = str(error).removeprefix(f"frame {unit.index}: ")
        fault = type(error)(f"{frame_name(unit.index)}: {cause}")
        return DecodedFrame(index=unit.index, unit=unit, fault=fault, lost=True)
    return DecodedFrame(index=unit.index, picture=picture, unit=unit, seconds=time.perf_counter() - start)


def _take_references(job: _Job, unit: StreamPicture) -> dict[int, _Reference]:
    """The job lets go of them, or each picture would keep all before it alive."""
    others, job.references, references = job.references, {}, {}
    for order, other in others.items():
        if other is None or other.stored is None:
            name = frame_name(unit.references[order])
            raise StreamError(f"it is predicted from {name}, which is missing or damaged")
        references[order] = other.stored
    return references


def decode_unit(unit: StreamPicture, bit_depth: int | None, threads: int, progress: Progress) -> Picture:
    """Decodes a picture that refers to no other."""
    return _decode(unit, {}, bit_depth, threads, progress)[0]


def _decode(
    unit: StreamPicture,
    references: dict[int, _Reference],
    bit_depth: int | None,
    threads: int,
    progress: Progress,
) -> tuple[Picture, _Reference | None]:
    sequence, coded, referenced = unit.sequence, unit.coded, _may_be_referenced(unit)
    first = references[coded.references[0]] if references else None
    if sequence.extensions.lossless:
        format, data = sequence.format, coded.substreams[0]
        if first:
            planes = lossless.decode_after(data, first.stored.planes, format.bit_depth, progress)
        else:
            planes = lossless.decode_planes(data, format.plane_shapes, format.bit_depth, progress)
        # Copies, here and of alpha, since the caller may draw on the picture.
        stored = StoredPicture(tuple(plane.copy() for plane in planes if referenced), np.empty(0))
    else:
        stored = decode_picture(
            sequence,
            coded,
            {order: other.stored for order, other in references.items()},
            referenced=referenced,
            threads=threads,
            progress=progress,
            max_pixels=unit.max_pixels,
        )
        planes = stored.planes
    verify = partial(unit.verify, planes, threads)
    picture, alpha = beside(
        partial(_shown, unit, planes, first, bit_depth, threads, progress), verify, threads
    )
    if not referenced:
        return picture, None
    return picture, _Reference(stored, None if alpha is None else alpha.copy(), sequence.source)


def _shown(
    unit: StreamPicture,
    planes: tuple[Plane, ...],
    first: _Reference | None,
    bit_depth: int | None,
    threads: int,
    progress: Progress,
) -> tuple[Picture, Plane | None]:
    """Returns the picture to show, and its alpha as that was coded."""
    picture, heif = samples.cropped(unit.sequence, planes, unit.grain), unit.heif
    if heif and heif.grid:
        rest = share(lambda tile: decode_unit(tile, None, 1, lambda _: progress(0)), heif.grid.rest, threads)
        picture = heif.grid.join([picture, *rest])
    format = samples.shown_format(unit, bit_depth)
    alpha, depth = _alpha(unit, first, threads, lambda _: progress(0))
    picture = heif.view(picture) if heif else samples.dithered(unit.sequence, picture, format.bit_depth)
    shown = samples.output_picture(format, picture, unit.duration, alpha, depth, threads)
    return replace(shown, dynamic_hdr=unit.dynamic_hdr), alpha


def _alpha(
    unit: StreamPicture, first: _Reference | None, threads: int, progress: Progress
) -> tuple[Plane | None, int]:
    """Returns the plane, or None if it is absent or opaque, and its depth. `first` is the first reference."""
    sequence = unit.sequence
    if coded := unit.heif.alpha if unit.heif else unit.lossy_alpha:
        mask = decode_unit(coded, None, threads, progress)
        return mask.planes[0], mask.format.bit_depth
    data, depth, shapes = unit.coded.alpha, sequence.source.bit_depth, sequence.format.plane_shapes[:1]
    if not (data and samples.output_format(sequence).alpha):
        return None, depth
    if first is None:
        return lossless.decode_planes(data, shapes, depth, progress)[0], depth
    if (first.source.plane_shapes[:1], first.source.bit_depth) != (shapes, depth):
        raise StreamError("its alpha is predicted from a picture of another format: the stream is damaged")
    opaque = np.full(shapes[0], (1 << depth) - 1, np.uint8 if depth <= 8 else np.uint16)
    previous = opaque if first.alpha is None else first.alpha
    return lossless.decode_after(data, [previous], depth, progress)[0], depth
