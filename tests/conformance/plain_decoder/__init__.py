"""A slow decoder of native streams, written from docs/format.md and H.265.

It takes only the container reader from percodec. It assumes that the stream is valid.
"""

import io
from dataclasses import dataclass

import numpy as np
from tools import lossless_reference

from percodec.bitstream.reader import read_stream

from .checks import verify_checks
from .filters import deblock, restore, sample_offsets
from .output import convert
from .picture import Picture
from .syntax import SliceReader


@dataclass
class Decoded:
    planes: list  # in the coded format, and cropped
    picture: Picture | None = None
    alpha: np.ndarray | None = None


def _lossless(data, shapes, depth, previous, seen):
    if previous is None:
        return [np.array(plane) for plane in lossless_reference.decode(data, shapes, depth)]
    seen.add(("after another", data[0]))
    planes = lossless_reference.decode_after(data, [plane.tolist() for plane in previous], depth)
    return [np.array(plane) for plane in planes]


def _lossy(sequence, coded, held, seen):
    picture = Picture(sequence, coded, {order: held[order].picture for order in coded.references}, seen)
    SliceReader(picture).read(coded.substreams)
    for plane in range(len(picture.planes)):
        if coded.header.deblock:
            deblock(picture, plane)
        sample_offsets(picture, plane)
    if picture.tools.restoration or picture.tools.deep_restoration:
        restore(picture)
    left, _, top, _ = sequence.margins
    shapes = zip(picture.planes, picture.shifts, sequence.format.plane_shapes, strict=False)
    return Decoded(
        [p[top >> sy :, left >> sx :][:rows, :columns] for p, (sx, sy), (rows, columns) in shapes], picture
    )


def _alpha(unit, previous, seen):
    source = unit.sequence.source
    seen.add(
        ("alpha", "lossy" if unit.lossy_alpha else "exact" if unit.coded.alpha else "opaque", bool(previous))
    )
    if unit.lossy_alpha:
        return _output(unit.lossy_alpha, _decode(unit.lossy_alpha, {}, seen))[0]
    if not unit.coded.alpha:
        return np.full(source.plane_shapes[0], (1 << source.bit_depth) - 1)
    return _lossless(
        unit.coded.alpha, source.plane_shapes[:1], source.bit_depth, previous and [previous.alpha], seen
    )[0]


def _decode(unit, held, seen):
    sequence, coded, format = unit.sequence, unit.coded, unit.sequence.format
    previous = held[coded.header.lists[0][0]] if coded.header.lists[0] else None
    if sequence.extensions.lossless:
        before = previous and previous.planes
        decoded = Decoded(_lossless(coded.substreams[0], format.plane_shapes, format.bit_depth, before, seen))
    else:
        decoded = _lossy(sequence, coded, held, seen)
    decoded.alpha = _alpha(unit, previous, seen) if sequence.source.alpha else None
    return decoded


def _output(unit, decoded):
    source = unit.sequence.source
    return convert(decoded.planes, unit.sequence.format, source) + [decoded.alpha] * source.alpha


def decode(data, seen):
    """Yields each picture's planes, with alpha last, and their depth. Adds what the slices use to `seen`."""
    runs = []  # from one IDR picture to the next
    units = list(read_stream(io.BytesIO(data)))
    verify_checks(data, units)
    for unit in units:
        order = unit.coded.position.order
        if order == 0:
            held = {}
            runs.append({})
        held[order] = _decode(unit, held, seen)
        runs[-1][order] = _output(unit, held[order]), unit.sequence.source.bit_depth
    yield from (run[order] for run in runs for order in sorted(run))
